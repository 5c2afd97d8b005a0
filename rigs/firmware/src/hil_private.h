/* The protocol's numbers, and what the library's files share. */
#ifndef HIL_PRIVATE_H
#define HIL_PRIVATE_H

#include <string.h>

#include "hil.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The limit check must see NaN: build this library without -ffast-math."
#endif

enum { VERSION = 1, WINDOW = 256, HEADER_SIZE = 5, CRC_SIZE = 4, MAX_BODY = 4096, MOST_CYCLES = 127 };
enum { FLAG = 0x7E, ESCAPE = 0x7D, ESCAPE_BIT = 0x20 };

enum {
    COMMAND_HELLO = 1,
    COMMAND_OPEN,
    COMMAND_DESCRIBE,
    COMMAND_READ,
    COMMAND_WRITE,
    COMMAND_LIMITS,
    COMMAND_STEP,
    COMMAND_STATUS,
    COMMAND_STOP,
    COMMAND_SAVE,
    COMMAND_SWINGS,
    COMMAND_SINE,
    COMMAND_INPUT,
    COMMAND_POINTS,
    COMMAND_SPLINE,
    COMMAND_PLAY,
    COMMAND_SIGNAL,
    COMMAND_MONITOR,
    EVENT_SAMPLES = 0x40,
    EVENT_END,
    REPLY = 0x80
};

enum {
    RESULT_OK,
    RESULT_OUT_OF_SEQUENCE,
    RESULT_UNSUPPORTED,
    RESULT_MALFORMED,
    RESULT_OUT_OF_RANGE,
    RESULT_ASLEEP,
    RESULT_FAILED
};

enum {
    MODE_RUNNING,
    MODE_BOOTED,
    MODE_STOPPED,
    MODE_WATCHDOG,
    MODE_RESPONSE_TRIP,
    MODE_EFFORT_TRIP,
    MODE_OSCILLATION_TRIP,
    MODE_SIGNAL_TRIP
};

enum { STREAM_ENDED, STREAM_OPEN, STREAM_OVERRUN };
enum { CAN_REPORT_EFFORT = 1, CAN_SEND_INT16 = 2, CAN_SAVE = 4, CAN_COUNT_SWINGS = 8 };
enum { CAN_PLAY_SINE = HIL_SINE ? 16 : 0, CAN_PLAY_INPUTS = HIL_INPUTS ? 32 : 0 };
enum { CAN_REPORT_SIGNALS = 64, CAN_HOLD = HIL_HOLD ? 128 : 0 };
enum { STEP_WAKE = 1, STEP_INT16 = 2 };
enum { SPLINE_REPEAT = 1, SPLINE_INT16 = 2, SPAN_BITS = 48, HIGHEST_DEGREE = 5 };
enum { MONITOR_RECORD = 1, MONITOR_LIMIT = 2 };
enum { SESSION_NONE, SESSION_GREETED, SESSION_OPEN };

/* What follows the bytes in `out`. */
enum { PART_IDLE, PART_TEXT, PART_VALUES, PART_SAMPLES, PART_CRC, PART_FLAG };

#define NO_WATCHDOG UINT32_C(0xFFFFFFFF)
#define CRC_START UINT32_C(0xFFFFFFFF)

uint32_t hil_crc(uint32_t crc, uint8_t byte);

static inline uint16_t hil_get_u16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] | (unsigned)bytes[1] << 8);
}

uint32_t hil_get_u32(const uint8_t *bytes);
float hil_get_float(const uint8_t *bytes);
void hil_put_u32(uint8_t *bytes, uint32_t value);
void hil_put_float(uint8_t *bytes, float value);

void hil_mask(const hil_link *link, bool masked);
bool hil_within(float value, float min, float max);
uint8_t hil_capabilities(const hil_config *config);
uint8_t *hil_ring(const hil_link *link);

/* A whole turn of the phase is 2^32. Only with HIL_SINE. */
float hil_sine(uint32_t phase);

/* With the interrupt masked, and only while running. */
void hil_forget_swings(hil_link *link);

/* Carries a command of the session out, and returns its result. */
uint8_t hil_execute(hil_link *link, uint8_t command, const uint8_t *body, uint16_t length);

#if HIL_INPUTS
/* Input 0 is the main set point. */
hil_input hil_input_at(hil_link *link, uint8_t index);
bool hil_init_inputs(hil_link *link);

/* These three are for the control interrupt, or need it masked. */
void hil_start_inputs(hil_link *link, uint32_t chosen);
void hil_advance_inputs(hil_link *link);
/* Set points stay where they are, and the other inputs become 0. */
void hil_release_inputs(hil_link *link);
#else
#define hil_init_inputs(link) true
#define hil_advance_inputs(link) (void)0
#define hil_release_inputs(link) (void)0
#endif

#if HIL_SIGNALS
#define SIGNAL_COUNT(config) ((config)->signal_count)
/* A multiple of the sample size, so that no sample wraps around. */
#define RING_LENGTH(link) ((link)->ring_length)
#else
#define SIGNAL_COUNT(config) 0
#define RING_LENGTH(link) ((link)->ring_size)
#endif

#endif
