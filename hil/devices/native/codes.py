"""The codes and constants of the protocol. Released codes never change."""

from __future__ import annotations

from enum import IntEnum, IntFlag

VERSION = 1
REPLY = 0x80
"""Added to a command to make the kind of its reply."""
WINDOW = 256
"""How far a request's sequence number may be ahead of the last one that the device accepted."""
MOST_CYCLES = 127
"""In a limit on swings, so that a device can count them in one byte."""
TURN = 2**32
"""A whole period of a sine, in the unit of its phase step."""
SPAN = 2**48
"""One span of a spline, in the unit of its step."""
NO_WATCHDOG = 2**32 - 1
"""In place of a watchdog's samples, for a device that has `HOLD`."""
HIGHEST_DEGREE = 5
MOST_POINT_BYTES = 64
MOST_INPUTS = 32
MOST_SIGNALS = 16


class Command(IntEnum):
    """The kind of a request."""

    HELLO = 0x01
    OPEN = 0x02
    DESCRIBE = 0x03
    READ = 0x04
    WRITE = 0x05
    LIMITS = 0x06
    STEP = 0x07
    STATUS = 0x08
    STOP = 0x09
    SAVE = 0x0A
    SWINGS = 0x0B
    SINE = 0x0C
    INPUT = 0x0D
    POINTS = 0x0E
    SPLINE = 0x0F
    PLAY = 0x10
    SIGNAL = 0x11
    MONITOR = 0x12


class Event(IntEnum):
    """The kind of a message that the device sends unasked."""

    SAMPLES = 0x40
    END = 0x41


class Result(IntEnum):
    """The first byte of every reply."""

    OK = 0
    OUT_OF_SEQUENCE = 1
    UNSUPPORTED = 2
    MALFORMED = 3
    OUT_OF_RANGE = 4
    ASLEEP = 5
    FAILED = 6


class Capability(IntFlag):
    EFFORT = 1
    INT16 = 2
    SAVE = 4
    SWINGS = 8
    SINE = 16
    INPUTS = 32
    SIGNALS = 64
    HOLD = 128


class StepFlag(IntFlag):
    WAKE = 1
    INT16 = 2


class SplineFlag(IntFlag):
    REPEAT = 1
    INT16 = 2


class MonitorFlag(IntFlag):
    RECORD = 1
    LIMIT = 2


class InputKind(IntEnum):
    DISTURBANCE = 0
    SPEED = 1
    ACCELERATION = 2
    SETPOINT = 3


class Mode(IntEnum):
    """Either the controller runs, or the reason why the device is in its safe state."""

    RUNNING = 0
    BOOTED = 1
    STOPPED = 2
    WATCHDOG = 3
    RESPONSE_TRIP = 4
    EFFORT_TRIP = 5
    OSCILLATION_TRIP = 6
    SIGNAL_TRIP = 7


TRIPS = (Mode.RESPONSE_TRIP, Mode.EFFORT_TRIP, Mode.OSCILLATION_TRIP, Mode.SIGNAL_TRIP)


class Stream(IntEnum):
    """How the samples of the last step are getting on."""

    ENDED = 0
    OPEN = 1
    OVERRUN = 2
