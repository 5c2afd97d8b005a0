/* In place of the valve: a spring and a mass, whose loop python-control can work out exactly. */
#include <stdlib.h>

#include "valve.h"

double valve_measure(const valve *spool)
{
    return spool->position + 0.0003 * (2.0 * rand() / RAND_MAX - 1);
}

void valve_advance(valve *spool, double demand, double seconds)
{
    const double aim = 22 * (demand + spool->load);
    spool->current = demand;
    spool->velocity += seconds * (260 * 260 * (aim - spool->position) - 78 * spool->velocity);
    spool->position += seconds * spool->velocity;
}
