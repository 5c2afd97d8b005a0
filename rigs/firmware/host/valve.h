/* A simulated proportional spool valve. Its constants are plausible, not measured. */
#ifndef VALVE_H
#define VALVE_H

/* All zero is the valve at rest. Positions are in volts of the sensor, the rest in amperes. */
typedef struct {
    double current, flux, play, position, velocity;
    double load; /* A force on the spool, as the current that would give it. */
} valve;

double valve_measure(const valve *spool);
void valve_advance(valve *spool, double demand, double seconds);

#endif
