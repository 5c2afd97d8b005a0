/* Start-up, and all that runs in the control interrupt: limits, recording and the watchdog. */
#include <math.h>

#include "hil_private.h"

enum { SMALLEST_RING = 64, LARGEST_SAMPLE = 8, SATURATED = 32767 };

static uint16_t request_size(const hil_config *config)
{
    return (uint16_t)HIL_REQUEST_SIZE(config->parameter_count);
}

bool hil_init(hil_link *link, const hil_config *config)
{
    const uint16_t reserved = request_size(config);
    memset(link, 0, sizeof *link);
    link->config = config;
    link->mode = MODE_BOOTED;
    link->in_crc = CRC_START;
    link->limits[0] = link->limits[2] = -INFINITY;
    link->limits[1] = link->limits[3] = INFINITY;
    const unsigned smallest_ring = SMALLEST_RING + 8u * SIGNAL_COUNT(config);
    if (config->buffer_size < reserved + smallest_ring || SIGNAL_COUNT(config) > HIL_SIGNALS) {
        return false;
    }
    /* A multiple of every size that a sample has without signals, so that none wraps around. */
    link->ring_size = (uint16_t)(config->buffer_size - reserved);
    link->ring_size = (uint16_t)(link->ring_size - link->ring_size % LARGEST_SAMPLE);
    return hil_init_inputs(link);
}

uint8_t *hil_ring(const hil_link *link)
{
    return link->config->buffer + (link->config->buffer_size - link->ring_size);
}

void hil_mask(const hil_link *link, bool masked)
{
    if (link->config->mask_interrupt) {
        link->config->mask_interrupt(masked);
    }
}

/* False for NaN. */
bool hil_within(float value, float min, float max)
{
    return value >= min && value <= max;
}

uint8_t hil_capabilities(const hil_config *config)
{
    const bool effort_is_scaled = !config->has_effort || config->effort.resolution > 0;
    const bool is_scaled = config->response.resolution > 0 && effort_is_scaled;
    return (uint8_t)(CAN_COUNT_SWINGS | CAN_PLAY_SINE | CAN_PLAY_INPUTS | CAN_HOLD |
                     (SIGNAL_COUNT(config) > 0 ? CAN_REPORT_SIGNALS : 0) |
                     (config->has_effort ? CAN_REPORT_EFFORT : 0) |
                     (is_scaled ? CAN_SEND_INT16 : 0) | (config->save ? CAN_SAVE : 0));
}

bool hil_running(const hil_link *link)
{
    return link->mode == MODE_RUNNING;
}

float hil_setpoint(const hil_link *link)
{
#if HIL_SINE
    /* However the recording ends, the sine ends with it. */
    if (link->to_record > 0 && link->phase_step > 0) {
        return link->setpoint + link->amplitude * hil_sine(link->phase);
    }
#endif
    return link->setpoint;
}

bool hil_recording(const hil_link *link)
{
    return link->to_record > 0;
}

static uint8_t *put_reading(uint8_t *bytes, float value, const hil_scale *scale, bool int16)
{
    if (!int16) {
        hil_put_float(bytes, value);
        return bytes + 4;
    }
    const float exact = (value - scale->offset) / scale->resolution;
    const bool is_negative = exact < 0;
    const float rounded = (is_negative ? -exact : exact) + 0.5f;
    const int size = rounded < SATURATED ? (int)rounded : SATURATED;
    const uint16_t code = (uint16_t)(is_negative ? -size : size);
    bytes[0] = (uint8_t)code;
    bytes[1] = (uint8_t)(code >> 8);
    return bytes + 2;
}

static void record(hil_link *link, float response, float effort)
{
    const hil_config *config = link->config;
    if (link->ring_used == RING_LENGTH(link)) {
        link->overrun = true;
        link->to_record = 0;
        hil_release_inputs(link);
        return;
    }
    const uint16_t to_end = (uint16_t)(RING_LENGTH(link) - link->ring_out);
    uint8_t *next = hil_ring(link);
    next += link->ring_used < to_end ? link->ring_out + link->ring_used : link->ring_used - to_end;
    next = put_reading(next, response, &config->response, link->int16);
    if (config->has_effort) {
        next = put_reading(next, effort, &config->effort, link->int16);
    }
#if HIL_SIGNALS
    for (uint8_t index = 0; index < config->signal_count; index++) {
        const hil_signal *signal = &config->signals[index];
        if (link->recorded >> index & 1) {
            const bool int16 = link->int16 && signal->scale.resolution > 0;
            next = put_reading(next, *signal->value, &signal->scale, int16);
        }
    }
#endif
    link->ring_used = (uint16_t)(link->ring_used + link->sample_size);
    link->to_record--;
    hil_advance_inputs(link);
#if HIL_SINE
    link->phase += link->phase_step;
#endif
}

void hil_forget_swings(hil_link *link)
{
    link->swings = 0;
    link->seen.running.low = INFINITY;
    link->seen.running.high = -INFINITY;
}

/* After a rise only a fall counts, and the other way round. The extreme that does not count is
 * NaN, with which every comparison fails. */
static bool swings_too_often(hil_link *link, float response)
{
    float *low = &link->seen.running.low, *high = &link->seen.running.high;
    if (response < *low) {
        *low = response;
    }
    if (response > *high) {
        *high = response;
    }
    const float rise = response - *low;
    const bool has_risen = rise > link->swing_limit;
    const float swing = has_risen ? rise : *high - response;
    if (!(swing > link->swing_limit)) {
        return false;
    }
    *low = *high = response;
    *(has_risen ? low : high) = NAN;
    link->seen.trip.swing = swing;
    return link->swings++ == link->most_swings;
}

static uint8_t check_limits(hil_link *link, float response, float effort)
{
    if (!hil_within(response, link->limits[0], link->limits[1])) {
        return MODE_RESPONSE_TRIP;
    }
    if (link->config->has_effort && !hil_within(effort, link->limits[2], link->limits[3])) {
        return MODE_EFFORT_TRIP;
    }
#if HIL_SIGNALS
    for (uint8_t index = 0; index < link->config->signal_count; index++) {
        const float reading = *link->config->signals[index].value;
        const float *limits = link->signal_limits[index];
        if (link->limited >> index & 1 && !hil_within(reading, limits[0], limits[1])) {
            link->tripped_signal = index;
            return MODE_SIGNAL_TRIP;
        }
    }
#endif
    if (link->most_swings > 0 && swings_too_often(link, response)) {
        return MODE_OSCILLATION_TRIP;
    }
    return MODE_RUNNING;
}

bool hil_sample(hil_link *link, float response, float effort)
{
    if (link->mode == MODE_BOOTED) {
        link->seen.ticks_since_boot++;
    }
    if (link->mode != MODE_RUNNING) {
        return false;
    }
    link->mode = check_limits(link, response, effort);
    if (link->mode != MODE_RUNNING) {
        link->seen.trip.response = response;
        link->seen.trip.effort = effort;
#if HIL_SIGNALS
        for (uint8_t index = 0; index < link->config->signal_count; index++) {
            link->signals_at_trip[index] = *link->config->signals[index].value;
        }
#endif
    } else if (link->watchdog_left == 0) {
        link->mode = MODE_WATCHDOG;
    } else {
        if (!(HIL_HOLD && link->watchdog_left == NO_WATCHDOG)) {
            link->watchdog_left--;
        }
        if (link->to_record > 0) {
            record(link, response, effort);
        }
        return true;
    }
    link->to_record = 0;
    hil_release_inputs(link);
    return false;
}
