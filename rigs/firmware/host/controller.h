/* The valve-24 law: a PI controller whose gains depend on the error, and state feedback. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#include "hil.h"

#define CONTROLLER_PERIOD 1e-4f
enum { CONTROLLER_PARAMETER_COUNT = 24 };

extern const hil_parameter controller_parameters[CONTROLLER_PARAMETER_COUNT];

/* The current to demand, in amperes. It includes `injection`. */
float controller_update(float setpoint, float position, float injection);

/* Forgets the past, so that the controller can take over at `position` without a kick. */
void controller_reset(float position);

#endif
