/* Finds requests in the incoming bytes, and lets each through to its command at most once. */
#include "hil_private.h"

enum { IN_PLAIN, IN_ESCAPED, IN_DAMAGED };

/* What the CRC register holds after any intact message with its CRC. */
#define CRC_OF_INTACT UINT32_C(0xDEBB20E3)

/* The moment of the first HELLO differs from boot to boot, so a request that was under way during
 * a reboot does not fit the next session. */
static void greet(hil_link *link)
{
    if (link->session == SESSION_NONE) {
        link->session = SESSION_GREETED;
        hil_mask(link, true);
        link->sequence = link->seen.ticks_since_boot;
        hil_mask(link, false);
    }
}

static void feed_watchdog(hil_link *link)
{
    hil_mask(link, true);
    link->watchdog_left = link->watchdog;
    hil_mask(link, false);
}

static bool describes(uint8_t command)
{
    return command == COMMAND_DESCRIBE || (HIL_INPUTS && command == COMMAND_INPUT) ||
           (HIL_SIGNALS && command == COMMAND_SIGNAL);
}

static uint8_t answer(hil_link *link, const uint8_t *request, uint16_t length)
{
    const uint8_t command = request[0];
    const uint32_t sequence = link->reply_sequence;
    const uint32_t ahead = sequence - link->sequence;
    const bool is_open = link->session == SESSION_OPEN;
    const bool is_repeat = is_open && ahead == 0 && command == link->last_command;

    if (command == COMMAND_HELLO) {
        greet(link);
        return RESULT_OK;
    }
    if (is_repeat) {
        feed_watchdog(link);
        if (!describes(command)) {
            return link->last_result;
        }
    } else if (command != COMMAND_OPEN) {
        if (!is_open || ahead == 0 || ahead > WINDOW) {
            return RESULT_OUT_OF_SEQUENCE;
        }
        feed_watchdog(link);
        link->sequence = sequence;
    }
    const uint8_t result = hil_execute(link, command, request + HEADER_SIZE, length);
    if (command == COMMAND_OPEN) {
        if (result != RESULT_OK) {
            return result;
        }
        feed_watchdog(link);
        link->sequence = sequence;
    }
    link->last_command = command;
    link->last_result = result;
    return result;
}

static void finish_message(hil_link *link)
{
    const uint8_t *request = link->config->buffer;
    const bool is_intact = link->in_state == IN_PLAIN && link->in_crc == CRC_OF_INTACT &&
                           link->in_length >= HEADER_SIZE + CRC_SIZE;
    if (is_intact && request[0] < EVENT_SAMPLES) {
        const uint16_t length = (uint16_t)(link->in_length - HEADER_SIZE - CRC_SIZE);
        link->reply_command = request[0];
        link->reply_sequence = hil_get_u32(request + 1);
        link->reply_result = answer(link, request, length);
        link->reply_waits = true;
    }
    link->in_state = IN_PLAIN;
    link->in_length = 0;
    link->in_crc = CRC_START;
}

void hil_receive(hil_link *link, uint8_t byte)
{
    if (byte == FLAG) {
        finish_message(link);
        return;
    }
    if (link->in_state == IN_ESCAPED) {
        byte ^= ESCAPE_BIT;
        link->in_state = byte == FLAG || byte == ESCAPE ? IN_PLAIN : IN_DAMAGED;
    } else if (link->in_state == IN_PLAIN && byte == ESCAPE) {
        link->in_state = IN_ESCAPED;
    }
    if (link->in_state != IN_PLAIN) {
        return;
    }
    /* Bytes beyond the longest request that we know count towards the CRC, and no further. */
    if (link->in_length < link->config->buffer_size - link->ring_size) {
        link->config->buffer[link->in_length] = byte;
    }
    link->in_crc = hil_crc(link->in_crc, byte);
    if (++link->in_length > HEADER_SIZE + MAX_BODY + CRC_SIZE) {
        link->in_state = IN_DAMAGED;
    }
}
