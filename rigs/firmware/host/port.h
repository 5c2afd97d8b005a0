/* A pseudo-terminal that stands for a UART, or for an slcan adapter with the device on its bus. */
#ifndef PORT_H
#define PORT_H

#include "hil.h"

/* Returns the terminal's path, or NULL with errno set. */
const char *port_open(bool as_slcan);

/* Waits until the host sends, stalled output can move, or the time is up. */
void port_wait(int milliseconds);

void port_receive(hil_link *link);

/* Returns false if the host has yet to take some of the output. */
bool port_transmit(hil_link *link);

#endif
