"""What the user knows beyond the log."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.roles import NO_COLUMN
from hil.errors import InputError
from plants import Pid
from plants.fitting.family import Range

Numbers = str | Sequence[float]
LARGEST = 1e30


@dataclass(frozen=True)
class Hints:
    """The flags of `hil identify` that say what a log lacks. `checked` parses them."""

    effort: str | int | None = None
    effort_range: Range | None = None
    step: Range | None = None
    pid: Mapping[str, float] | None = None
    kick: bool = False
    rest_effort: float | None = None
    between: Range | None = None

    @classmethod
    def checked(
        cls,
        effort: str | int | None,
        effort_range: Numbers | None,
        step: Numbers | None,
        pid: Numbers | None,
        kick: bool,
        rest_effort: float | None,
        between: Numbers | None,
    ) -> Self:
        limits = _rising("--effort-range", effort_range, "LOW,HIGH")
        gains = None
        if pid is not None:
            values = _numbers("--pid", pid, "KP,KI,KD or KP,KI,KD,TF", (3, 4))
            gains = dict(zip(("kp", "ki", "kd", "tf"), values, strict=False))
            if not any(values[:3]) or gains.get("tf", 0.0) < 0:
                raise InputError("--pid: needs a gain other than zero, and no negative TF")
        elif kick or rest_effort is not None:
            raise InputError("--kick and --rest-effort describe the controller of --pid; add it")
        if rest_effort is not None:
            _numbers("--rest-effort", [rest_effort], "a number", (1,))
        if pid is not None and effort not in (None, NO_COLUMN):
            raise InputError("--pid stands in for a logged effort; drop it, or --effort")
        if step is not None and (pid is not None or effort not in (None, NO_COLUMN)):
            raise InputError("--step stands in for a logged effort; drop it, or --effort and --pid")
        levels, times = _pair("--step", step, "FROM,TO"), _rising("--between", between, "START,END")
        return cls(effort, limits, levels, gains, kick, rest_effort, times)

    def rebuilt_effort(self, period: float, setpoint: Floats, response: Floats) -> Floats:
        """What the PID controller must have put out."""
        assert self.pid is not None
        rest = self.rest_effort or 0.0
        low, high = self.effort_range or (-LARGEST, LARGEST)
        law = Pid(period, (low - rest, high - rest))
        if self.kick:
            setpoint, response = np.zeros_like(setpoint), response - setpoint
        return rest + law.efforts(self.pid, law.rest_state(response[0]), setpoint, response)


def _rising(flag: str, given: Numbers | None, form: str) -> Range | None:
    pair = _pair(flag, given, form)
    if pair and pair[0] > pair[1]:
        raise InputError(f"{flag}: give the lower number first")
    return pair


def _pair(flag: str, given: Numbers | None, form: str) -> Range | None:
    if given is None:
        return None
    first, second = _numbers(flag, given, form, (2,))
    if math.isclose(first, second):
        raise InputError(f"{flag}: the two numbers must differ")
    return first, second


def _numbers(flag: str, given: Numbers, form: str, counts: tuple[int, ...]) -> list[float]:
    try:
        values = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        values = []
    if len(values) not in counts or not all(abs(value) < LARGEST for value in values):
        raise InputError(f"{flag}: write {form}, with decimal points, not {given!r}")
    return values
