/* The RAM that a user sets aside for the library, with 24 parameters and no samples. */
#include "hil.h"

hil_link link = {0};
uint8_t buffer[HIL_BUFFER_SIZE(24, 0)] = {0};
