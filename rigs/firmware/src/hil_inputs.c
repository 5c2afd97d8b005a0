/* Waveforms on the inputs. Each is a uniform B-spline, so the work for a sample is bounded. */
#include "hil_private.h"

#if HIL_INPUTS

hil_input hil_input_at(hil_link *link, uint8_t index)
{
    const hil_config *config = link->config;
    if (index > 0) {
        return config->inputs[index - 1];
    }
    return (hil_input){
        "setpoint", &link->setpoint, config->setpoint_min, config->setpoint_max, HIL_SETPOINT};
}

/* Whatever the host has stored, an input stays within its range. NaN leaves it as it is. */
static void set_input(hil_link *link, uint8_t index, float value)
{
    const hil_input input = hil_input_at(link, index);
    if (value < input.min) {
        *input.value = input.min;
    } else if (value > input.max) {
        *input.value = input.max;
    } else if (hil_within(value, input.min, input.max)) {
        *input.value = value;
    }
}

bool hil_init_inputs(hil_link *link)
{
    set_input(link, 0, 0);
    return link->config->input_count < HIL_INPUTS;
}

static float point_at(const uint8_t *points, uint16_t index, bool int16)
{
    if (!int16) {
        return hil_get_float(points + 4u * index);
    }
    const uint16_t code = hil_get_u16(points + 2u * index);
    return (float)((int32_t)(code ^ 0x8000u) - INT32_C(0x8000));
}

/* De Boor's algorithm, with knots at the whole numbers. */
static float value_of(const hil_spline *spline, const uint8_t *memory)
{
    const uint16_t span = (uint16_t)(spline->position >> SPAN_BITS);
    if (span >= spline->spans) {
        return spline->level;
    }
    const float within = (float)(uint32_t)(spline->position >> (SPAN_BITS - 32)) / 4294967296.0f;
    const bool int16 = spline->flags & SPLINE_INT16;
    float points[HIGHEST_DEGREE + 1];
    for (uint8_t index = 0; index <= spline->degree; index++) {
        points[index] = point_at(memory + spline->offset, (uint16_t)(span + index), int16);
    }
    for (uint8_t left = spline->degree; left > 0; left--) {
        const float share = 1.0f / left;
        for (uint8_t index = 0; index < left; index++) {
            const float weight = (within + (float)(left - 1 - index)) * share;
            points[index] += weight * (points[index + 1] - points[index]);
        }
    }
    return spline->level + spline->gain * points[0];
}

static void move_on(hil_spline *spline)
{
    const uint64_t end = (uint64_t)spline->spans << SPAN_BITS;
    spline->position += spline->step;
    if (spline->position >= end) {
        spline->position = spline->flags & SPLINE_REPEAT ? spline->position - end : end;
    }
}

void hil_advance_inputs(hil_link *link)
{
    const bool is_over = link->to_record == 0;
    uint32_t left = link->playing;
    for (uint8_t index = 0; left != 0; index++, left >>= 1) {
        if (left & 1) {
            hil_spline *spline = &link->splines[index];
            const uint8_t *memory = link->config->waveform_memory;
            set_input(link, index, is_over ? spline->level : value_of(spline, memory));
            move_on(spline);
        }
    }
    if (is_over) {
        link->playing = 0;
    }
}

void hil_start_inputs(hil_link *link, uint32_t chosen)
{
    hil_release_inputs(link);
    for (uint8_t index = 0; index < HIL_INPUTS; index++) {
        link->splines[index].position = 0;
    }
    link->playing = chosen;
    hil_advance_inputs(link);
}

void hil_release_inputs(hil_link *link)
{
    const hil_config *config = link->config;
    link->playing = 0;
    for (uint8_t index = 0; index < config->input_count; index++) {
        if (config->inputs[index].kind != HIL_SETPOINT) {
            *config->inputs[index].value = 0;
        }
    }
}

#endif
