/* What each command does. A refused command changes nothing. */
#include <float.h>

#include "hil_private.h"

enum { STEP_SIZE = 11, MOST_POINT_BYTES = 64 };

static bool is_allowed(float value, float min, float max)
{
    return hil_within(value, min, max) && hil_within(value, -FLT_MAX, FLT_MAX);
}

/* With the interrupt masked. A block that is half sent ends without its CRC, and so counts for
 * nothing. */
static void abandon_step(hil_link *link)
{
    if (HIL_INPUTS && link->to_record > 0) {
        hil_release_inputs(link);
    }
    link->to_record = 0;
    link->ring_out = link->ring_used = 0;
    link->streaming = false;
    if (link->out_part == PART_SAMPLES) {
        link->out_part = PART_IDLE;
        link->out_position = link->out_length = link->out_escaped = 0;
    }
}

static uint8_t open_session(hil_link *link, const uint8_t *body, uint16_t length)
{
    if (length < 8) {
        return RESULT_MALFORMED;
    }
    if (link->session == SESSION_NONE || hil_get_u32(body) != link->sequence) {
        return RESULT_OUT_OF_SEQUENCE;
    }
    const uint32_t watchdog = hil_get_u32(body + 4);
    if (watchdog == 0) {
        return RESULT_OUT_OF_RANGE;
    }
    link->watchdog = watchdog;
    link->session = SESSION_OPEN;
#if HIL_SIGNALS
    link->wanted = link->named_in_session = 0; /* The new host may know nothing of signals. */
#endif
    hil_mask(link, true);
    abandon_step(link);
    hil_mask(link, false);
    return RESULT_OK;
}

/* One of `count` parameters, inputs or signals. */
static uint8_t describe(hil_link *link, const uint8_t *body, uint16_t length, uint8_t count)
{
    if (length < 1) {
        return RESULT_MALFORMED;
    }
    link->reply_parameter = body[0];
    return body[0] < count ? RESULT_OK : RESULT_OUT_OF_RANGE;
}

static bool is_selected(const uint8_t *mask, uint8_t index)
{
    return mask[index / 8] >> index % 8 & 1;
}

static uint8_t write_parameters(hil_link *link, const uint8_t *body, uint16_t length)
{
    const hil_parameter *parameters = link->config->parameters;
    const uint8_t count = link->config->parameter_count;
    const uint8_t mask_size = (uint8_t)((count + 7) / 8);
    if (length < mask_size || (count % 8 != 0 && body[mask_size - 1] >> count % 8)) {
        return RESULT_MALFORMED;
    }
    uint8_t result = RESULT_OK;
    uint16_t offset = mask_size;
    for (uint8_t index = 0; index < count; index++) {
        if (is_selected(body, index)) {
            if (length - offset < 4) {
                return RESULT_MALFORMED;
            }
            const hil_parameter *parameter = &parameters[index];
            if (!is_allowed(hil_get_float(body + offset), parameter->min, parameter->max)) {
                result = RESULT_OUT_OF_RANGE;
            }
            offset = (uint16_t)(offset + 4);
        }
    }
    if (result == RESULT_OK) {
        const uint8_t *value = body + mask_size;
        hil_mask(link, true);
        for (uint8_t index = 0; index < count; index++) {
            if (is_selected(body, index)) {
                *parameters[index].value = hil_get_float(value);
                value += 4;
            }
        }
        hil_mask(link, false);
    }
    return result;
}

static uint8_t set_limits(hil_link *link, const uint8_t *body, uint16_t length)
{
    float limits[4];
    if (length < sizeof limits) {
        return RESULT_MALFORMED;
    }
    for (uint8_t index = 0; index < 4; index++) {
        limits[index] = hil_get_float(body + 4 * index);
    }
    if (!(limits[0] <= limits[1] && limits[2] <= limits[3])) {
        return RESULT_OUT_OF_RANGE;
    }
    hil_mask(link, true);
    memcpy(link->limits, limits, sizeof limits);
    hil_mask(link, false);
    return RESULT_OK;
}

static uint8_t set_swing_limit(hil_link *link, const uint8_t *body, uint16_t length)
{
    if (length < 5) {
        return RESULT_MALFORMED;
    }
    const float swing = hil_get_float(body);
    if (!(swing >= 0) || body[4] > MOST_CYCLES) {
        return RESULT_OUT_OF_RANGE;
    }
    hil_mask(link, true);
    link->swing_limit = swing;
    link->most_swings = (uint8_t)(2 * body[4]);
    if (link->mode == MODE_RUNNING) {
        hil_forget_swings(link);
    }
    hil_mask(link, false);
    return RESULT_OK;
}

#if HIL_INPUTS
/* A recording that still runs may be reading what these two requests change. */
static void make_way(hil_link *link)
{
    hil_mask(link, true);
    abandon_step(link);
    hil_mask(link, false);
}

static uint8_t store_points(hil_link *link, const uint8_t *body, uint16_t length)
{
    if (length < 3 || length - 3 < body[2]) {
        return RESULT_MALFORMED;
    }
    const uint16_t offset = hil_get_u16(body);
    const uint8_t size = body[2];
    if (!size || size > MOST_POINT_BYTES ||
        (uint32_t)offset + size > link->config->waveform_memory_size) {
        return RESULT_OUT_OF_RANGE;
    }
    make_way(link);
    memcpy(link->config->waveform_memory + offset, body + 3, size);
    return RESULT_OK;
}

static uint8_t set_spline(hil_link *link, const uint8_t *body, uint16_t length)
{
    if (length < 23) {
        return RESULT_MALFORMED;
    }
    const hil_spline spline = {
        .flags = body[1],
        .degree = body[2],
        .offset = hil_get_u16(body + 3),
        .spans = hil_get_u16(body + 5),
        .level = hil_get_float(body + 7),
        .gain = hil_get_float(body + 11),
        .step = hil_get_u32(body + 15) | (uint64_t)hil_get_u32(body + 19) << 32,
    };
    if (spline.flags > (SPLINE_REPEAT | SPLINE_INT16)) {
        return RESULT_UNSUPPORTED;
    }
    const uint32_t size =
        ((uint32_t)spline.spans + spline.degree) * (spline.flags & SPLINE_INT16 ? 2u : 4u);
    if (body[0] > link->config->input_count || spline.degree > HIGHEST_DEGREE ||
        spline.offset + size > link->config->waveform_memory_size ||
        spline.step > (uint64_t)spline.spans << SPAN_BITS ||
        !is_allowed(spline.gain, -FLT_MAX, FLT_MAX)) {
        return RESULT_OUT_OF_RANGE;
    }
    make_way(link);
    link->splines[body[0]] = spline;
    return RESULT_OK;
}

static bool may_play(hil_link *link, uint32_t chosen)
{
    for (uint8_t index = 0; index <= link->config->input_count; index++, chosen >>= 1) {
        const hil_input input = hil_input_at(link, index);
        if (chosen & 1 && !is_allowed(link->splines[index].level, input.min, input.max)) {
            return false;
        }
    }
    return chosen == 0;
}
#else
#define may_play(link, chosen) false
#endif

#if HIL_SIGNALS
static uint8_t monitor(hil_link *link, const uint8_t *body, uint16_t length)
{
    if (length < 10) {
        return RESULT_MALFORMED;
    }
    const uint8_t index = body[0], flags = body[1];
    const float min = hil_get_float(body + 2), max = hil_get_float(body + 6);
    if (flags > (MONITOR_RECORD | MONITOR_LIMIT)) {
        return RESULT_UNSUPPORTED;
    }
    if (index >= link->config->signal_count || !(min <= max)) {
        return RESULT_OUT_OF_RANGE;
    }
    const unsigned bit = 1u << index;
    link->named_in_session = (uint16_t)(link->named_in_session | bit);
    link->wanted = (uint16_t)(flags & MONITOR_RECORD ? link->wanted | bit : link->wanted & ~bit);
    hil_mask(link, true);
    link->limited = (uint16_t)(flags & MONITOR_LIMIT ? link->limited | bit : link->limited & ~bit);
    link->signal_limits[index][0] = min;
    link->signal_limits[index][1] = max;
    hil_mask(link, false);
    return RESULT_OK;
}

/* The bytes that the wanted signals add to a sample. */
static uint8_t size_of_signals(const hil_link *link, bool int16)
{
    uint8_t size = 0;
    for (uint8_t index = 0; index < link->config->signal_count; index++) {
        if (link->wanted >> index & 1) {
            const bool is_scaled = int16 && link->config->signals[index].scale.resolution > 0;
            size = (uint8_t)(size + (is_scaled ? 2 : 4));
        }
    }
    return size;
}
#endif

/* STEP, SINE or PLAY. */
static uint8_t start_step(hil_link *link, uint8_t command, const uint8_t *body, uint16_t length)
{
    const hil_config *config = link->config;
    const bool is_sine = HIL_SINE && command == COMMAND_SINE;
    const bool is_play = HIL_INPUTS && command == COMMAND_PLAY;
    if (length < (is_sine ? STEP_SIZE + 8 : STEP_SIZE)) {
        return RESULT_MALFORMED;
    }
    const uint8_t flags = body[0];
    const float setpoint = hil_get_float(body + 1);
    const uint32_t count = hil_get_u32(body + 5);
    const uint16_t block = hil_get_u16(body + 9);
    const bool int16 = flags & STEP_INT16;
    if (flags > (STEP_WAKE | STEP_INT16) ||
        (int16 && !(hil_capabilities(config) & CAN_SEND_INT16))) {
        return RESULT_UNSUPPORTED;
    }
    if (!count || !block ||
        !(is_play ? may_play(link, hil_get_u32(body + 1))
                  : is_allowed(setpoint, config->setpoint_min, config->setpoint_max))) {
        return RESULT_OUT_OF_RANGE;
    }
#if HIL_SINE
    const float amplitude = is_sine ? hil_get_float(body + STEP_SIZE) : 0;
    const uint32_t phase_step = is_sine ? hil_get_u32(body + STEP_SIZE + 4) : 0;
    if (is_sine &&
        !(amplitude > 0 && phase_step > 0 && phase_step <= INT32_MAX &&
          is_allowed(setpoint - amplitude, config->setpoint_min, config->setpoint_max) &&
          is_allowed(setpoint + amplitude, config->setpoint_min, config->setpoint_max))) {
        return RESULT_OUT_OF_RANGE;
    }
#endif
    const uint8_t halvings = (uint8_t)(int16 + !config->has_effort);
#if HIL_SIGNALS
    const uint8_t sample_size = (uint8_t)((8 >> halvings) + size_of_signals(link, int16));
    const uint16_t longest_block = (uint16_t)((MAX_BODY - 4) / sample_size);
#else
    const uint16_t longest_block = (uint16_t)((MAX_BODY - 4) >> (3 - halvings));
#endif

    hil_mask(link, true);
    const bool may_start = link->mode == MODE_RUNNING || (flags & STEP_WAKE);
    if (may_start) {
        abandon_step(link);
        link->mode = MODE_RUNNING;
        hil_forget_swings(link);
        if (!is_play) {
            link->setpoint = setpoint;
        }
        link->to_record = count;
        link->int16 = int16;
        link->sample_size = (uint8_t)(8 >> halvings);
        link->overrun = false;
        link->streaming = true;
        link->block = block < longest_block ? block : longest_block;
        link->step_sequence = link->sequence;
        link->sent = 0;
#if HIL_SINE
        link->amplitude = amplitude;
        link->phase = 0;
        link->phase_step = phase_step;
#endif
#if HIL_INPUTS
        hil_start_inputs(link, is_play ? hil_get_u32(body + 1) : 0);
#endif
#if HIL_SIGNALS
        link->limited &= link->named_in_session;
        link->recorded = link->wanted;
        link->sample_size = sample_size;
        link->ring_length = (uint16_t)(link->ring_size - link->ring_size % sample_size);
#endif
    }
    hil_mask(link, false);
    return may_start ? RESULT_OK : RESULT_ASLEEP;
}

static uint8_t stop(hil_link *link)
{
    hil_mask(link, true);
    link->mode = MODE_STOPPED;
    hil_release_inputs(link);
    abandon_step(link);
    hil_mask(link, false);
    return RESULT_OK;
}

static uint8_t save(const hil_config *config)
{
    if (!config->save) {
        return RESULT_UNSUPPORTED;
    }
    return config->save() ? RESULT_OK : RESULT_FAILED;
}

uint8_t hil_execute(hil_link *link, uint8_t command, const uint8_t *body, uint16_t length)
{
    switch (command) {
    case COMMAND_OPEN:
        return open_session(link, body, length);
    case COMMAND_DESCRIBE:
        return describe(link, body, length, link->config->parameter_count);
    case COMMAND_WRITE:
        return write_parameters(link, body, length);
    case COMMAND_LIMITS:
        return set_limits(link, body, length);
    case COMMAND_SWINGS:
        return set_swing_limit(link, body, length);
#if HIL_SIGNALS
    case COMMAND_SIGNAL:
    case COMMAND_MONITOR:
        if (link->config->signal_count == 0) {
            return RESULT_UNSUPPORTED;
        }
        return command == COMMAND_SIGNAL ? describe(link, body, length, link->config->signal_count)
                                         : monitor(link, body, length);
#endif
#if HIL_INPUTS
    case COMMAND_INPUT:
        return describe(link, body, length, (uint8_t)(link->config->input_count + 1));
    case COMMAND_POINTS:
        return store_points(link, body, length);
    case COMMAND_SPLINE:
        return set_spline(link, body, length);
    case COMMAND_PLAY:
#endif
#if HIL_SINE
    case COMMAND_SINE:
#endif
    case COMMAND_STEP:
        return start_step(link, command, body, length);
    case COMMAND_STOP:
        return stop(link);
    case COMMAND_SAVE:
        return save(link->config);
    case COMMAND_READ:
    case COMMAND_STATUS:
        return RESULT_OK; /* Their fields are looked up as the reply goes out. */
    default:
        return RESULT_UNSUPPORTED;
    }
}
