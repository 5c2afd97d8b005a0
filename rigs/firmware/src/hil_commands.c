/* What each command does. A refused command changes nothing. */
#include <float.h>

#include "hil_private.h"

enum { STEP_SIZE = 11 };

static bool is_allowed(float value, float min, float max)
{
    return hil_within(value, min, max) && hil_within(value, -FLT_MAX, FLT_MAX);
}

/* With the interrupt masked. A block that is half sent ends without its CRC, and so counts for
 * nothing. */
static void abandon_step(hil_link *link)
{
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
    hil_mask(link, true);
    abandon_step(link);
    hil_mask(link, false);
    return RESULT_OK;
}

static uint8_t describe(hil_link *link, const uint8_t *body, uint16_t length)
{
    if (length < 1) {
        return RESULT_MALFORMED;
    }
    link->reply_parameter = body[0];
    return body[0] < link->config->parameter_count ? RESULT_OK : RESULT_OUT_OF_RANGE;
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

/* `sine` points to an amplitude and a phase step, or is NULL. */
static uint8_t start_step(hil_link *link, const uint8_t *body, uint16_t length, const uint8_t *sine)
{
    const hil_config *config = link->config;
    if (length < (sine ? STEP_SIZE + 8 : STEP_SIZE)) {
        return RESULT_MALFORMED;
    }
    const uint8_t flags = body[0];
    const float setpoint = hil_get_float(body + 1);
    const uint32_t count = hil_get_u32(body + 5);
    const uint16_t block = (uint16_t)(body[9] | (unsigned)body[10] << 8);
    const bool int16 = flags & STEP_INT16;
    if (flags > (STEP_WAKE | STEP_INT16) ||
        (int16 && !(hil_capabilities(config) & CAN_SEND_INT16))) {
        return RESULT_UNSUPPORTED;
    }
    if (!count || !block || !is_allowed(setpoint, config->setpoint_min, config->setpoint_max)) {
        return RESULT_OUT_OF_RANGE;
    }
#if HIL_SINE
    const float amplitude = sine ? hil_get_float(sine) : 0;
    const uint32_t phase_step = sine ? hil_get_u32(sine + 4) : 0;
    if (sine && !(amplitude > 0 && phase_step > 0 && phase_step <= INT32_MAX &&
                  is_allowed(setpoint - amplitude, config->setpoint_min, config->setpoint_max) &&
                  is_allowed(setpoint + amplitude, config->setpoint_min, config->setpoint_max))) {
        return RESULT_OUT_OF_RANGE;
    }
#endif
    const uint8_t halvings = (uint8_t)(int16 + !config->has_effort);
    const uint16_t longest_block = (uint16_t)((MAX_BODY - 4) >> (3 - halvings));

    hil_mask(link, true);
    const bool may_start = link->mode == MODE_RUNNING || (flags & STEP_WAKE);
    if (may_start) {
        abandon_step(link);
        link->mode = MODE_RUNNING;
        hil_forget_swings(link);
        link->setpoint = setpoint;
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
    }
    hil_mask(link, false);
    return may_start ? RESULT_OK : RESULT_ASLEEP;
}

static uint8_t stop(hil_link *link)
{
    hil_mask(link, true);
    link->mode = MODE_STOPPED;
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
        return describe(link, body, length);
    case COMMAND_WRITE:
        return write_parameters(link, body, length);
    case COMMAND_LIMITS:
        return set_limits(link, body, length);
    case COMMAND_SWINGS:
        return set_swing_limit(link, body, length);
    case COMMAND_STEP:
        return start_step(link, body, length, NULL);
#if HIL_SINE
    case COMMAND_SINE:
        return start_step(link, body, length, body + STEP_SIZE);
#endif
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
