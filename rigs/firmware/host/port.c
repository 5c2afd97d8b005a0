#define _XOPEN_SOURCE 600
#include "port.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

/* In slcan, a standard frame is "t", then identifier, length and data in hexadecimal. */
#define REQUEST_PREFIX "t680"
#define REPLY_PREFIX "t681"
enum { PREFIX_SIZE = 4, FRAME_SIZE = 8, LINE_SIZE = PREFIX_SIZE + 1 + 2 * FRAME_SIZE + 1 };

static int terminal;
static bool is_slcan;
static char output[4096];
static size_t output_length;

const char *port_open(bool as_slcan)
{
    struct termios settings;
    is_slcan = as_slcan;
    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    if (terminal < 0 || grantpt(terminal) || unlockpt(terminal)) {
        return NULL;
    }
    /* The host's end stays open here too, or ours would fail between two hosts. */
    const char *path = ptsname(terminal);
    const int hosts_end = path ? open(path, O_RDWR | O_NOCTTY) : -1;
    if (hosts_end < 0 || tcgetattr(hosts_end, &settings)) {
        return NULL;
    }
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    if (tcsetattr(hosts_end, TCSANOW, &settings) || fcntl(terminal, F_SETFL, O_NONBLOCK)) {
        return NULL;
    }
    return path;
}

void port_wait(int milliseconds)
{
    struct pollfd watched = {terminal, output_length ? POLLIN | POLLOUT : POLLIN, 0};
    poll(&watched, 1, milliseconds);
}

static void receive_slcan(hil_link *link, char letter)
{
    static char line[LINE_SIZE];
    static size_t length;
    if (letter != '\r') {
        if (length < sizeof line - 1) {
            line[length++] = letter;
        }
        return;
    }
    line[length] = '\0';
    if (strncmp(line, REQUEST_PREFIX, PREFIX_SIZE) == 0) {
        for (size_t at = PREFIX_SIZE + 1; at + 1 < length; at += 2) {
            const char digits[] = {line[at], line[at + 1], '\0'};
            hil_receive(link, (uint8_t)strtoul(digits, NULL, 16));
        }
    }
    length = 0;
}

void port_receive(hil_link *link)
{
    char input[512];
    const ssize_t count = read(terminal, input, sizeof input);
    for (ssize_t at = 0; at < count; at++) {
        if (is_slcan) {
            receive_slcan(link, input[at]);
        } else {
            hil_receive(link, (uint8_t)input[at]);
        }
    }
}

static bool queue_byte(hil_link *link)
{
    const int byte = hil_next_byte(link);
    if (byte >= 0) {
        output[output_length++] = (char)byte;
    }
    return byte >= 0;
}

static bool queue_frame(hil_link *link)
{
    static const char DIGITS[] = "0123456789ABCDEF";
    uint8_t payload[FRAME_SIZE];
    const uint8_t length = hil_next_frame(link, payload, FRAME_SIZE);
    if (length == 0) {
        return false;
    }
    memcpy(output + output_length, REPLY_PREFIX, PREFIX_SIZE);
    output_length += PREFIX_SIZE;
    output[output_length++] = DIGITS[length];
    for (uint8_t at = 0; at < length; at++) {
        output[output_length++] = DIGITS[payload[at] / 16];
        output[output_length++] = DIGITS[payload[at] % 16];
    }
    output[output_length++] = '\r';
    return true;
}

bool port_transmit(hil_link *link)
{
    bool has_more = true;
    do {
        while (has_more && output_length + LINE_SIZE <= sizeof output) {
            has_more = is_slcan ? queue_frame(link) : queue_byte(link);
        }
        const ssize_t written = output_length ? write(terminal, output, output_length) : 0;
        if (written > 0) {
            output_length -= (size_t)written;
            memmove(output, output + written, output_length);
        }
    } while (has_more && output_length == 0);
    return output_length == 0;
}
