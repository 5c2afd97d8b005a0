/* The library driven line by line from standard input, with one line of output for each.
 *
 *   r HEX           receive these bytes
 *   s Y U           one control interrupt; prints whether it may run, and the set point
 *   i               prints the inputs, the set point first
 *   t COUNT         prints up to COUNT bytes for a UART
 *   f SIZE          prints the CAN frames that are ready
 *   d               prints the samples that are left until the watchdog expires
 *   w               prints in how many masked sections the parameters have changed
 */
#include <assert.h>
#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hil.h"

enum { COUNT = 10 };
static float values[COUNT], seen[COUNT];
static int changes;
static hil_link link;
static float speed, acceleration, load, second = 0.25f, current, heat;

static void mask_interrupt(bool masked)
{
    static bool is_masked;
    assert(masked != is_masked);
    is_masked = masked;
    const bool has_changed = memcmp(values, seen, sizeof values) != 0;
    assert(!(masked && has_changed));
    changes += has_changed;
    memcpy(seen, values, sizeof values);
}

static bool save(void)
{
    return values[0] < 5;
}

static void obey(const char *line)
{
    char *rest;
    uint8_t frame[64], length;
    int byte;
    if (line[0] == 'r') {
        for (const char *at = line + 2; at[0] != '\n'; at += 2) {
            hil_receive(&link, (uint8_t)strtoul((char[]){at[0], at[1], 0}, NULL, 16));
        }
    } else if (line[0] == 's') {
        const float response = strtof(line + 1, &rest), effort = strtof(rest, NULL);
        current = -response;
        heat = 2 * effort;
        const bool may_run = hil_sample(&link, response, effort);
        assert(may_run == hil_running(&link));
        printf("%d %g", may_run, (double)hil_setpoint(&link));
    } else if (line[0] == 'i') {
        const float inputs[] = {hil_setpoint(&link), speed, acceleration, load, second};
        for (int index = 0; index < 5; index++) {
            printf("%.9g ", (double)inputs[index]);
        }
    } else if (line[0] == 't') {
        for (int left = atoi(line + 1); left > 0 && (byte = hil_next_byte(&link)) >= 0; left--) {
            printf("%02x", (unsigned)byte);
        }
    } else if (line[0] == 'f') {
        while ((length = hil_next_frame(&link, frame, (uint8_t)atoi(line + 1))) > 0) {
            for (int at = 0; at < length; at++) {
                printf("%02x", frame[at]);
            }
            putchar(' ');
        }
    } else if (line[0] == 'd') {
        printf("%lu", (unsigned long)link.watchdog_left);
    } else {
        printf("%d", changes);
    }
    putchar('\n');
    fflush(stdout);
}

/* Arguments: ticks since boot, bytes for samples, and "bare" for a device without options. */
int main(int count, char **arguments)
{
    static char names[COUNT][8] = {"gain"}, line[1 << 16];
    static hil_parameter parameters[COUNT];
    for (int index = 0; index < COUNT; index++) {
        if (index > 0) {
            snprintf(names[index], sizeof names[index], "spare%c", '0' + index - 1);
        }
        seen[index] = values[index] = index ? 0.1f : 1;
        parameters[index] = (hil_parameter){names[index], &values[index], 0.05f, 5};
    }
    const bool is_bare = count > 3;
    const uint16_t size = (uint16_t)HIL_BUFFER_SIZE(COUNT, atoi(arguments[2]));
    static hil_config config;
    config = (hil_config){
        .name = "ramp",
        .parameters = parameters,
        .parameter_count = COUNT,
        .sample_period = 1e-4f,
        .setpoint_min = is_bare ? -1 : -FLT_MAX,
        .setpoint_max = is_bare ? 1 : FLT_MAX,
        .response = {is_bare ? 0 : 1.0f / 2048, 0},
        .effort = {1.0f / 16384, 0},
        .has_effort = !is_bare,
        .buffer = malloc(size), /* On the heap, where the sanitizer guards both ends. */
        .buffer_size = size,
        .mask_interrupt = mask_interrupt,
        .save = is_bare ? NULL : save,
    };
#if HIL_INPUTS
    const float most = is_bare ? 1 : FLT_MAX;
    const hil_input inputs[] = {
        {"setpoint", &speed, -FLT_MAX, FLT_MAX, HIL_SPEED},
        {"setpoint", &acceleration, -FLT_MAX, FLT_MAX, HIL_ACCELERATION},
        {"load", &load, -most, most, HIL_DISTURBANCE},
        {"setpoint2", &second, -most, most, HIL_SETPOINT},
    };
    config.inputs = inputs;
    config.input_count = is_bare ? 4 : 3;
    config.waveform_memory_size = 32768;
    config.waveform_memory = calloc(config.waveform_memory_size, 1);
#endif
#if HIL_SIGNALS
    const hil_signal signals[] = {{"current", &current, {1.0f / 2048, 0}}, {"heat", &heat, {0, 0}}};
    config.signals = signals;
    config.signal_count = is_bare ? 0 : 2;
#endif
    if (!hil_init(&link, &config)) {
        return 3;
    }
    link.seen.ticks_since_boot = (uint32_t)strtoul(arguments[1], NULL, 10);
    while (fgets(line, sizeof line, stdin)) {
        obey(line);
    }
    return 0;
}
