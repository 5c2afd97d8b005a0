/* The device's end of hil-tuner's protocol. C99, no heap, never waits. See docs/guides/firmware.md. */
#ifndef HIL_H
#define HIL_H

#include <stdbool.h>
#include <stdint.h>

/* The options are plain numbers, and must be the same in every file. */

/* 1 adds a sine on the set point. */
#ifndef HIL_SINE
#define HIL_SINE 0
#endif

/* The most inputs that play waveforms, 0 to 32. The set point counts as one. */
#ifndef HIL_INPUTS
#define HIL_INPUTS 0
#endif

/* The most signals beside response and effort, 0 to 16. */
#ifndef HIL_SIGNALS
#define HIL_SIGNALS 0
#endif

/* 1 lets the host switch the watchdog off, for a plant that cannot be let go. */
#ifndef HIL_HOLD
#define HIL_HOLD 0
#endif

#if HIL_INPUTS > 32 || HIL_SIGNALS > 16
#error "The protocol carries at most 32 inputs and 16 signals."
#endif

/* The link's size depends on them, so files that disagree must fail to link. */
#if HIL_SINE || HIL_INPUTS || HIL_SIGNALS
#define HIL_JOIN(a, b, c) hil_init_with_sine_##a##_inputs_##b##_signals_##c
#define HIL_INIT_WITH(a, b, c) HIL_JOIN(a, b, c)
#define hil_init HIL_INIT_WITH(HIL_SINE, HIL_INPUTS, HIL_SIGNALS)
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *name;
    float *value;
    float min, max;
} hil_parameter;

/* A 16-bit sample stands for offset + code * resolution, with codes from -32766 to 32766. */
typedef struct {
    float resolution, offset;
} hil_scale;

typedef enum {
    HIL_DISTURBANCE,  /* Such as a load. It is 0 unless a test sets it, and in the safe state. */
    HIL_SPEED,        /* The first derivative of the input of the same name, for feed-forward. */
    HIL_ACCELERATION, /* The second. */
    HIL_SETPOINT      /* That of a further loop. It stays where it is. */
} hil_input_kind;

/* The library keeps `*value` up to date for the next control interrupt, and within its range. */
typedef struct {
    const char *name;
    float *value;
    float min, max;
    hil_input_kind kind;
} hil_input;

/* hil_sample reads `*value`. With a resolution of 0, it travels as float32. */
typedef struct {
    const char *name;
    const float *value;
    hil_scale scale;
} hil_signal;

typedef struct {
    const char *name;
    const hil_parameter *parameters;
    uint8_t parameter_count;
    float sample_period; /* Seconds between two calls of hil_sample. */
    float setpoint_min, setpoint_max;
    hil_scale response; /* With a resolution of 0, samples travel as float32. */
    hil_scale effort;
    bool has_effort;
    uint8_t *buffer;
    uint16_t buffer_size;
    /* Holds the control interrupt off, or lets it in again. Calls never nest. NULL if the control
     * loop and the link run in the same context. */
    void (*mask_interrupt)(bool masked);
    /* Makes the parameters permanent and tells whether that worked. NULL if the device cannot. */
    bool (*save)(void);
#if HIL_INPUTS
    const hil_input *inputs; /* Beside the main set point, whose name is "setpoint". */
    uint8_t input_count;
    uint8_t *waveform_memory;
    uint16_t waveform_memory_size;
#endif
#if HIL_SIGNALS
    const hil_signal *signals;
    uint8_t signal_count;
#endif
} hil_config;

/* The longest request: a write of every parameter, or else points, a sine or the limits. */
#define HIL_FIXED_SIZE (HIL_INPUTS ? 67 : HIL_SINE ? 19 : 16)
#define HIL_REQUEST_SIZE(parameters)                               \
    (5 + ((parameters) < (HIL_FIXED_SIZE + 2) / 4 ? HIL_FIXED_SIZE \
                                                  : ((parameters) + 7) / 8 + 4 * (parameters)))

/* The buffer holds one request, and samples that wait for the link: at least 64 bytes of them. */
#define HIL_BUFFER_SIZE(parameters, sample_bytes) (HIL_REQUEST_SIZE(parameters) + (sample_bytes))

/* Private: the waveform of one input. A span is 2^48 in `position` and `step`. */
typedef struct {
    uint64_t position, step;
    float level, gain;
    uint16_t offset, spans;
    uint8_t flags, degree;
} hil_spline;

/* The fields are private. They are here so that the link can be a static variable. */
typedef struct {
    const hil_config *config;

    /* The main loop's. What it uses most comes first, where an AVR reaches it with less code. */
    uint32_t sequence, reply_sequence, in_crc, out_crc, sent;
    uint16_t in_length, out_left, block, ring_size;
    uint8_t session, last_command, last_result, in_state;
    uint8_t reply_command, reply_result;
    uint8_t out_part, out_position, out_length, out_escaped;
    bool reply_waits, streaming;

    /* Shared with the control interrupt, and changed elsewhere only while that is masked. */
    uint8_t mode, sample_size;
    bool int16, overrun;
    uint16_t ring_out, ring_used;
    uint32_t to_record, watchdog_left;
    union { /* `mode` tells which. */
        uint32_t ticks_since_boot;
        struct {
            float low, high;
        } running;
        struct {
            float response, effort, swing;
        } trip;
    } seen;
    float setpoint, limits[4], swing_limit;
    uint8_t most_swings, swings;

    /* The main loop's again. */
    uint8_t reply_parameter;
    /* The longest run of fixed fields is in the reply to HELLO, or else in a status. */
    uint8_t out[37 + 4 * HIL_SIGNALS];
    uint32_t watchdog, step_sequence;
    const char *out_text;

#if HIL_SINE
    /* Shared with the control interrupt. A whole turn of the phase is 2^32. */
    float amplitude;
    uint32_t phase, phase_step;
#endif
#if HIL_INPUTS
    /* Shared with the control interrupt while they play. One bit for each input. */
    uint32_t playing;
    hil_spline splines[HIL_INPUTS];
#endif
#if HIL_SIGNALS
    /* One bit for each signal. */
    uint16_t wanted, named_in_session;
    /* Shared with the control interrupt. */
    uint16_t recorded, limited;
    uint16_t ring_length;
    float signal_limits[HIL_SIGNALS][2], signals_at_trip[HIL_SIGNALS];
    uint8_t tripped_signal;
#endif
} hil_link;

/* Call before the control interrupt starts. `config` must outlive the link. Returns false if the
 * buffer or an option is too small, and the link must then not be used. The device starts in its
 * safe state. */
bool hil_init(hil_link *link, const hil_config *config);

/* ---- For the control loop ---- */

/* False while the output must be safe: after boot, a stop, a trip or the watchdog. */
bool hil_running(const hil_link *link);

/* Ask anew in every sample period: during a waveform it changes each time. */
float hil_setpoint(const hil_link *link);

/* Whether a step is being recorded, for instance to hold other work back or to light a lamp. */
bool hil_recording(const hil_link *link);

/* Call once in every sample period, also in the safe state, before the effort is applied. Checks
 * limits, oscillation and watchdog, and records. Returns false if the output must be safe. */
bool hil_sample(hil_link *link, float response, float effort);

/* ---- For the main loop; all from one context, which the control interrupt may preempt ---- */

/* Takes a byte from the UART, or each byte in turn of a CAN frame with the request identifier. */
void hil_receive(hil_link *link, uint8_t byte);

/* The next byte for the UART, or -1 if there is none now. */
int hil_next_byte(hil_link *link);

/* Fills the next CAN frame and returns its length, or 0 if there is none now. `size` is 8, or 64
 * for CAN FD. Frames must reach the bus in this order. */
uint8_t hil_next_frame(hil_link *link, uint8_t *payload, uint8_t size);

#ifdef __cplusplus
}
#endif

#endif
