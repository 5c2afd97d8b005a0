/* The library around a simulated valve, as a process. Prints the [device] table that reaches it. */
#define _XOPEN_SOURCE 600
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "controller.h"
#include "hil.h"
#include "port.h"
#include "valve.h"

enum { BURST = 250, SAMPLES_TO_REST = 3000 };

static float load, injection, current;
#if HIL_INPUTS
static const hil_input inputs[] = {
    {"load", &load, -0.5f, 0.5f, HIL_DISTURBANCE},
    {"injection", &injection, -0.5f, 0.5f, HIL_DISTURBANCE},
};
static uint8_t waveform_memory[4096];
#endif
#if HIL_SIGNALS
static const hil_signal signals[] = {{"current", &current, {1.0f / 16384, 0}}};
#endif
static uint8_t buffer[HIL_BUFFER_SIZE(CONTROLLER_PARAMETER_COUNT, 32768)];
static const hil_config config = {
    .name = "valve-24 in C",
    .parameters = controller_parameters,
    .parameter_count = CONTROLLER_PARAMETER_COUNT,
    .sample_period = CONTROLLER_PERIOD,
    .setpoint_min = -10,
    .setpoint_max = 10,
    .response = {1.0f / 2048, 0},
    .effort = {1.0f / 16384, 0},
    .has_effort = true,
    .buffer = buffer,
    .buffer_size = sizeof buffer,
#if HIL_INPUTS
    .inputs = inputs,
    .input_count = 2,
    .waveform_memory = waveform_memory,
    .waveform_memory_size = sizeof waveform_memory,
#endif
#if HIL_SIGNALS
    .signals = signals,
    .signal_count = 1,
#endif
};
static hil_link tuner;
static valve spool;

/* On a microcontroller, this is the control interrupt. */
static void control(void)
{
    static float applied;
    const float position = (float)valve_measure(&spool);
    float demand = controller_update(hil_setpoint(&tuner), position, injection);
    current = (float)spool.current;
    spool.load = load;
    if (!hil_sample(&tuner, position, demand)) {
        controller_reset(position);
        demand = 0;
    }
    valve_advance(&spool, applied, CONTROLLER_PERIOD);
    applied = demand;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* Skips the time that a step takes, and the time that the spring needs to centre the spool. */
static void hurry(bool link_has_room)
{
    static bool was_running;
    for (int sample = 0; link_has_room && sample < BURST && hil_recording(&tuner); sample++) {
        was_running = true;
        control();
    }
    if (was_running && !hil_running(&tuner)) {
        was_running = false;
        for (int sample = 0; sample < SAMPLES_TO_REST; sample++) {
            control();
        }
    }
}

static void serve(bool is_fast)
{
    double simulated_until = now();
    bool link_has_room = true;
    for (;;) {
        const double time = now();
        const bool is_hurried = is_fast && hil_recording(&tuner) && link_has_room;
        const bool is_behind = time - simulated_until > 1e-3;
        port_wait(is_hurried || is_behind ? 0 : 1);
        for (int sample = 0; sample < BURST && simulated_until < time; sample++) {
            control();
            simulated_until += (double)CONTROLLER_PERIOD;
        }
        port_receive(&tuner);
        if (is_fast) {
            hurry(link_has_room);
        }
        link_has_room = port_transmit(&tuner);
    }
}

int main(int count, char **arguments)
{
    const bool is_can = count > 1 && strcmp(arguments[1], "can") == 0;
    const bool is_serial = count > 1 && strcmp(arguments[1], "serial") == 0;
    const bool is_fast = count == 3 && strcmp(arguments[2], "--fast") == 0;
    if (!(is_can || is_serial) || count != (is_fast ? 3 : 2)) {
        fputs("usage: valve serial|can [--fast]\n", stderr);
        return 2;
    }
    const char *path = port_open(is_can);
    if (!path) {
        perror("cannot make a pseudo-terminal");
        return 1;
    }
    if (!hil_init(&tuner, &config)) {
        fputs("build with -DHIL_INPUTS=3\n", stderr);
        return 1;
    }
    if (is_can) {
        printf("[device]\ndriver = \"can\"\ninterface = \"slcan\"\nchannel = \"%s\"\n\n", path);
    } else {
        printf("[device]\ndriver = \"serial\"\nport = \"%s\"\nbaud = 921600\n\n", path);
    }
    fflush(stdout);
    serve(is_fast);
}
