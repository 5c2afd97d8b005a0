#include "valve.h"

#include <math.h>
#include <stdlib.h>

static const double CURRENT_LAG = 0.3e-3, CURRENT_SLEW = 900, FLUX_LAG = 0.4e-3, PLAY = 0.02;
static const double OMEGA = 260, DAMPING = 0.15, GAIN = 22, GAIN_SLOPE = 0.008;
static const double FRICTION = 0.012, END_STOP = 11, SENSOR_NOISE = 0.003;
enum { SUBSTEPS = 2 };

static double clip(double value, double min, double max)
{
    return fmin(fmax(value, min), max);
}

double valve_measure(const valve *spool)
{
    /* Three uniform numbers from -1 to 1 add up to a bell with a deviation of 1. */
    double noise = 0;
    for (int term = 0; term < 3; term++) {
        noise += 2.0 * rand() / RAND_MAX - 1;
    }
    return spool->position + SENSOR_NOISE * noise;
}

static void substep(valve *spool, double demand, double dt)
{
    const double slope = (demand - spool->current) / CURRENT_LAG;
    spool->current += dt * clip(slope, -CURRENT_SLEW, CURRENT_SLEW);
    spool->flux += dt * (spool->current - spool->flux) / FLUX_LAG;
    spool->play = clip(spool->play, spool->flux - PLAY, spool->flux + PLAY);

    const double drive = (spool->play + spool->flux) / 2 + spool->load;
    const double aim = GAIN * drive * (1 + GAIN_SLOPE * spool->position);
    const double pull = OMEGA * OMEGA * (aim - spool->position);
    const double unbraked = spool->velocity + dt * (pull - 2 * DAMPING * OMEGA * spool->velocity);
    /* Dry friction can stop the spool, but never reverse it. */
    const double braking = dt * OMEGA * OMEGA * GAIN * FRICTION;
    spool->velocity = unbraked - clip(unbraked, -braking, braking);

    spool->position += dt * spool->velocity;
    if (fabs(spool->position) > END_STOP) {
        spool->position = copysign(END_STOP, spool->position);
        spool->velocity = 0;
    }
}

void valve_advance(valve *spool, double demand, double seconds)
{
    for (int step = 0; step < SUBSTEPS; step++) {
        substep(spool, demand, seconds / SUBSTEPS);
    }
}
