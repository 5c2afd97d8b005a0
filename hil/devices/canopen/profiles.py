"""The state machines and modes of CiA 408 valves and CiA 402 drives, as tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from hil.devices.canopen.entries import Entry, standard

CONTROL_WORD = standard(0x6040, 0, "uint16", "control word")
STATUS_WORD = standard(0x6041, 0, "uint16", "status word")


@dataclass(frozen=True)
class State:
    """A state of a profile's state machine.

    `onward` is the control word that leads towards running, where the host has a say.
    """

    name: str
    mask: int
    bits: int
    onward: int | None = None
    is_fault: bool = False


@dataclass(frozen=True)
class Stop:
    """A control word, and the states that it has to lead out of."""

    word: int
    leaves: tuple[str, ...]
    only_in: tuple[str, ...] = ()
    """If given, the word would switch the device on in any other state."""
    on_lost_host: int = 0
    """The code of 0x6007 with which a drive stops in this way by itself."""


@dataclass(frozen=True)
class OperatingMode:
    """A mode of a profile, with the entries of its set point and response."""

    number: int
    setpoint: Entry
    response: Entry
    scale: float = 1.0


@dataclass(frozen=True)
class Profile:
    """The states and modes of one device profile. The first of `stops` is the default."""

    states: tuple[State, ...]
    running: str
    off_word: int
    reset_bit: int
    stops: Mapping[str, Stop]
    mode_entry: Entry
    modes: Mapping[str, OperatingMode]
    hindrance: str
    usual_mode: str | None = None
    shown_mode: Entry | None = None
    settings: Mapping[Entry, int] = field(default_factory=dict)
    local_bit: int = 0
    cyclic_modes: tuple[int, ...] = ()
    """In these, the device takes a set point with each SYNC and interpolates between them."""
    announcing_modes: tuple[int, ...] = ()
    """In these, each new set point has to be announced in the control word."""

    def state(self, status: int) -> State:
        known = (state for state in self.states if status & state.mask == state.bits)
        return next(known, State(f"no standard state (status word 0x{status:04X})", 0, 0))


def _signals(quantity: str, kind: str, target: int, actual: int) -> tuple[Entry, Entry]:
    return (
        standard(target, 0, kind, f"target {quantity}"),
        standard(actual, 0, kind, f"actual {quantity}"),
    )


_SPOOL = standard(0x6300, 1, "int16", "spool set point"), standard(0x6301, 1, "int16", "spool")
_PERCENT = 100 / 16384
VALVE = Profile(
    states=(
        State("INIT", 0xF, 0x8, onward=0x1),
        State("DISABLED", 0xF, 0x9, onward=0x3),
        State("HOLD", 0xF, 0xB, onward=0x7),
        State("ACTIVE", 0xF, 0xF, onward=0x7),
        State("FAULT INIT", 0xF, 0x0, is_fault=True),
        State("FAULT DISABLED", 0xF, 0x1, is_fault=True),
        State("FAULT HOLD", 0xF, 0x3, is_fault=True),
        State("FAULT REACTION", 0xF, 0x7, is_fault=True),
    ),
    running="ACTIVE",
    off_word=0x1,
    reset_bit=0x8,
    stops={
        "disable": Stop(0x1, ("ACTIVE", "HOLD", "FAULT HOLD")),
        "hold": Stop(0x3, ("ACTIVE",), only_in=("ACTIVE", "HOLD")),
    },
    mode_entry=standard(0x6043, 0, "int8", "control mode"),
    modes={
        "spool": OperatingMode(2, *_SPOOL, _PERCENT),
        "spool-open-loop": OperatingMode(1, *_SPOOL, _PERCENT),
    },
    hindrance="check its enable input and its supply",
    usual_mode="spool",
    settings={standard(0x6042, 0, "uint8", "device mode"): 1},  # the set point comes from the bus
    local_bit=0x10,
)

_POSITION = _signals("position", "int32", 0x607A, 0x6064)
_VELOCITY = _signals("velocity", "int32", 0x60FF, 0x606C)
_TORQUE = _signals("torque", "int16", 0x6071, 0x6077)
_BRAKING = "QUICK STOP ACTIVE and still braking"
DRIVE = Profile(
    states=(
        State("NOT READY TO SWITCH ON", 0x4F, 0x00),
        State("SWITCH ON DISABLED", 0x4F, 0x40, onward=0x6),
        State("READY TO SWITCH ON", 0x6F, 0x21, onward=0x7),
        State("SWITCHED ON", 0x6F, 0x23, onward=0xF),
        State("OPERATION ENABLED", 0x6F, 0x27, onward=0xF),
        State("QUICK STOP ACTIVE", 0x46F, 0x407, onward=0x0),
        State(_BRAKING, 0x6F, 0x07),
        State("FAULT REACTION ACTIVE", 0x4F, 0x0F, is_fault=True),
        State("FAULT", 0x4F, 0x08, is_fault=True),
    ),
    running="OPERATION ENABLED",
    off_word=0x0,
    reset_bit=0x80,
    stops={
        "quick-stop": Stop(0x2, ("OPERATION ENABLED", "SWITCHED ON", _BRAKING), on_lost_host=3),
        "disable": Stop(
            0x0, ("OPERATION ENABLED", "SWITCHED ON", "QUICK STOP ACTIVE", _BRAKING), on_lost_host=2
        ),
    },
    mode_entry=standard(0x6060, 0, "int8", "modes of operation"),
    modes={
        "position": OperatingMode(8, *_POSITION),
        "velocity": OperatingMode(9, *_VELOCITY),
        "torque": OperatingMode(10, *_TORQUE),
        "profile-position": OperatingMode(1, *_POSITION),
        "profile-velocity": OperatingMode(3, *_VELOCITY),
        "profile-torque": OperatingMode(4, *_TORQUE),
    },
    hindrance="check its enable and safe-torque-off inputs and its supply",
    shown_mode=standard(0x6061, 0, "int8", "modes of operation display"),
    cyclic_modes=(8, 9, 10),
    announcing_modes=(1,),
)
NEW_SETPOINT = 0x10
AT_ONCE = 0x20
SETPOINT_TAKEN = 0x1000

PROFILES = {408: VALVE, 402: DRIVE}
