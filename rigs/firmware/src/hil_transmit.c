/* Makes replies and events a few bytes at a time, so that no whole message is ever stored. */
#include "hil_private.h"

typedef struct {
    uint16_t bytes;
    bool may_grow;
} waiting_samples;

static waiting_samples look_at_ring(const hil_link *link)
{
    waiting_samples waiting;
    hil_mask(link, true);
    waiting.bytes = link->ring_used;
    waiting.may_grow = link->to_record > 0;
    hil_mask(link, false);
    return waiting;
}

static void add_byte(hil_link *link, uint8_t value)
{
    link->out[link->out_length++] = value;
}

static void add_u32(hil_link *link, uint32_t value)
{
    hil_put_u32(link->out + link->out_length, value);
    link->out_length = (uint8_t)(link->out_length + 4);
}

static void add_float(hil_link *link, const float *value)
{
    uint32_t bits;
    memcpy(&bits, value, sizeof bits);
    add_u32(link, bits);
}

static void add_text(hil_link *link, const char *text)
{
    uint8_t length = 0;
    while (length < UINT8_MAX && text[length]) {
        length++;
    }
    add_byte(link, length);
    link->out_text = text;
    link->out_left = length;
    link->out_part = PART_TEXT;
}

static void add_identity(hil_link *link)
{
    const hil_config *config = link->config;
    add_byte(link, VERSION);
    add_u32(link, link->sequence);
    add_u32(link, hil_capabilities(config));
    add_byte(link, config->parameter_count);
    add_float(link, &config->sample_period);
    add_float(link, &config->response.resolution);
    add_float(link, &config->response.offset);
    add_float(link, &config->effort.resolution);
    add_float(link, &config->effort.offset);
    add_text(link, config->name);
}

#if HIL_INPUTS
static void add_input(hil_link *link)
{
    const hil_input input = hil_input_at(link, link->reply_parameter);
    add_byte(link, (uint8_t)(link->config->input_count + 1));
    add_u32(link, link->config->waveform_memory_size);
    add_byte(link, (uint8_t)input.kind);
    add_float(link, &input.min);
    add_float(link, &input.max);
    add_text(link, input.name);
}
#endif

#if HIL_SIGNALS
static void add_signal(hil_link *link)
{
    const hil_signal *signal = &link->config->signals[link->reply_parameter];
    add_byte(link, link->config->signal_count);
    add_float(link, &signal->scale.resolution);
    add_float(link, &signal->scale.offset);
    add_text(link, signal->name);
}
#endif

static void add_status(hil_link *link)
{
    hil_mask(link, true);
    const uint8_t ended = link->overrun ? STREAM_OVERRUN : STREAM_ENDED;
    add_byte(link, link->mode);
    add_byte(link, link->streaming ? (uint8_t)STREAM_OPEN : ended);
    add_u32(link, link->sent);
    if (link->mode >= MODE_RESPONSE_TRIP) {
        add_float(link, &link->seen.trip.response);
        add_float(link, &link->seen.trip.effort);
    } else {
        add_u32(link, 0);
        add_u32(link, 0);
    }
    if (link->mode == MODE_OSCILLATION_TRIP) {
        add_float(link, &link->seen.trip.swing);
    }
#if HIL_SIGNALS
    if (link->mode == MODE_SIGNAL_TRIP) {
        add_byte(link, link->tripped_signal);
    }
    if (link->mode >= MODE_RESPONSE_TRIP) {
        for (uint8_t index = 0; index < link->config->signal_count; index++) {
            add_float(link, &link->signals_at_trip[index]);
        }
    }
#endif
    hil_mask(link, false);
}

static void add_header(hil_link *link, uint8_t kind, uint32_t sequence)
{
    link->out_crc = CRC_START;
    link->out_part = PART_CRC;
    add_byte(link, kind);
    add_u32(link, sequence);
}

static void begin_reply(hil_link *link)
{
    const uint8_t command = link->reply_command;
    link->reply_waits = false;
    add_header(link, (uint8_t)(command | REPLY), link->reply_sequence);
    add_byte(link, link->reply_result);
    if (link->reply_result != RESULT_OK) {
        return;
    }
    if (command == COMMAND_HELLO) {
        add_identity(link);
    } else if (command == COMMAND_DESCRIBE) {
        const hil_parameter *parameter = &link->config->parameters[link->reply_parameter];
        add_float(link, &parameter->min);
        add_float(link, &parameter->max);
        add_text(link, parameter->name);
    } else if (command == COMMAND_READ) {
        link->out_left = link->config->parameter_count;
        link->out_part = PART_VALUES;
    } else if (command == COMMAND_STATUS) {
        add_status(link);
#if HIL_INPUTS
    } else if (command == COMMAND_INPUT) {
        add_input(link);
#endif
#if HIL_SIGNALS
    } else if (command == COMMAND_SIGNAL) {
        add_signal(link);
#endif
    }
}

static bool begin_message(hil_link *link)
{
    if (link->reply_waits) {
        begin_reply(link);
    } else if (link->streaming) {
        const waiting_samples waiting = look_at_ring(link);
        if (waiting.bytes > 0) {
            add_header(link, EVENT_SAMPLES, link->step_sequence);
            add_u32(link, link->sent);
            link->out_left = link->block;
            link->out_part = PART_SAMPLES;
        } else if (!waiting.may_grow) {
            link->streaming = false;
            add_header(link, EVENT_END, link->step_sequence);
            add_status(link);
        }
    }
    return link->out_part != PART_IDLE;
}

static void add_sample(hil_link *link)
{
    link->out_length = link->sample_size;
    memcpy(link->out, hil_ring(link) + link->ring_out, link->sample_size);
    link->sent++;
    hil_mask(link, true);
    link->ring_out = (uint16_t)(link->ring_out + link->sample_size);
    if (link->ring_out == RING_LENGTH(link)) {
        link->ring_out = 0;
    }
    link->ring_used = (uint16_t)(link->ring_used - link->sample_size);
    hil_mask(link, false);
}

/* Puts the message's next few bytes into `out`, unless they have yet to be measured. */
static void continue_message(hil_link *link)
{
    const hil_config *config = link->config;
    bool has_more = link->out_part != PART_CRC && link->out_left > 0;
    if (has_more && link->out_part == PART_SAMPLES) {
        const waiting_samples waiting = look_at_ring(link);
        /* A reply ends the block early rather than wait for it. */
        has_more = !link->reply_waits && (waiting.bytes > 0 || waiting.may_grow);
        if (has_more && waiting.bytes == 0) {
            return;
        }
    }
    if (!has_more) {
        add_u32(link, ~link->out_crc);
        link->out_part = PART_FLAG;
        return;
    }
    if (link->out_part == PART_SAMPLES) {
        add_sample(link);
    } else if (link->out_part == PART_VALUES) {
        add_float(link, config->parameters[config->parameter_count - link->out_left].value);
    } else {
        add_byte(link, (uint8_t)*link->out_text++);
    }
    link->out_left--;
}

int hil_next_byte(hil_link *link)
{
    uint8_t byte = link->out_escaped;
    if (byte) {
        link->out_escaped = 0;
        return byte;
    }
    if (link->out_position == link->out_length) {
        link->out_position = link->out_length = 0;
        if (link->out_part == PART_IDLE) {
            return begin_message(link) ? FLAG : -1;
        }
        if (link->out_part == PART_FLAG) {
            link->out_part = PART_IDLE;
            return FLAG;
        }
        continue_message(link);
        if (link->out_length == 0) {
            return -1;
        }
    }
    byte = link->out[link->out_position++];
    link->out_crc = hil_crc(link->out_crc, byte);
    if (byte == FLAG || byte == ESCAPE) {
        link->out_escaped = byte ^ ESCAPE_BIT;
        return ESCAPE;
    }
    return byte;
}

/* Half-empty frames would waste the bus, and in the middle of a message cannot be padded. */
static bool must_wait_for_samples(const hil_link *link, uint8_t size)
{
    const bool is_idle = link->out_part == PART_IDLE;
    if (link->reply_waits || !(is_idle || link->out_part == PART_SAMPLES)) {
        return false;
    }
    const waiting_samples waiting = look_at_ring(link);
    const uint16_t rest_of_block = is_idle ? link->block : link->out_left;
    return waiting.may_grow && waiting.bytes < size &&
           waiting.bytes < (uint16_t)(rest_of_block * link->sample_size);
}

static bool is_frame_length(uint8_t length)
{
    return length <= 8 || (length <= 24 ? length % 4 : length % 16) == 0;
}

uint8_t hil_next_frame(hil_link *link, uint8_t *payload, uint8_t size)
{
    uint8_t length = 0;
    if (must_wait_for_samples(link, size)) {
        return 0;
    }
    do {
        const int byte = hil_next_byte(link);
        if (byte < 0) {
            break;
        }
        payload[length++] = (uint8_t)byte;
    } while (length < size && link->out_part != PART_IDLE);
    while (length < size && !is_frame_length(length)) {
        payload[length++] = FLAG;
    }
    return length;
}
