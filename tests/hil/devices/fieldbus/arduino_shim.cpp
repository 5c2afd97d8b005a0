// Enough of an Arduino to run a sketch on standard input and output, with an RC filter on its pins.
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define A0 0
#define constrain(x, low, high) ((x) < (low) ? (low) : (x) > (high) ? (high) : (x))

static double charge;
static int analogRead(int) { return (int)charge; }
static void analogWrite(int, int duty) { charge += 0.5 * (4.0 * duty - charge); }

static unsigned long millis() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  unsigned long ms = now.tv_sec * 1000UL + now.tv_nsec / 1000000;
  static unsigned long boot = ms;
  return ms - boot;
}

static struct {
  void begin(long) { setvbuf(stdout, nullptr, _IOLBF, 256); }
  int available() {
    pollfd input = {0, POLLIN, 0};
    return poll(&input, 1, 1);
  }
  int read() {
    char byte;
    if (::read(0, &byte, 1) != 1) exit(0);
    return byte;
  }
  void print(const char *text) { fputs(text, stdout); }
  void print(char letter) { putchar(letter); }
  void print(int number) { printf("%d", number); }
  void print(unsigned long number) { printf("%lu", number); }
  void print(float number, int decimals) { printf("%.*f", decimals, number); }
  template <typename... T> void println(T... what) {
    print(what...);
    print("\r\n");
  }
} Serial;

#include "../../../../examples/columns/columns.ino"

int main() {
  for (setup();;) loop();
}
