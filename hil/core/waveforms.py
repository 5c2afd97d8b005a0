"""Waveforms: the course of one of a device's inputs over a segment."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from fuzzy_quality.trace import Floats

Profile = Literal["ramp", "trapezoid", "s-curve", "minimum-jerk"]

CREST_ROUNDS = 60


class Waveform(ABC):
    """The course of one input. A run file stores its `shape`, and the attributes in `keys`."""

    shape: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    """In the order of the constructor's arguments. Released ones never change."""

    ends_still: ClassVar[bool] = True
    """Whether it comes to rest before the segment is over."""

    level: float
    """The value that the input has once the segment is over."""

    def __call__(self, time: ArrayLike, derivative: int = 0) -> Floats:
        """The values at these seconds since the segment began, or their derivative (1 or 2)."""
        if derivative not in (0, 1, 2):
            raise ValueError(f"derivative must be 0, 1 or 2, not {derivative!r}")
        return self._values(np.asarray(time, dtype=np.float64), derivative)

    def as_stored(self) -> dict[str, Any]:
        return {"shape": self.shape, **{key: getattr(self, key) for key in self.keys}}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> Waveform:
        if (kind := _SHAPES.get(stored["shape"])) is None:
            raise ValueError(f"the waveform {stored['shape']!r} is of a newer version of hil-tuner")
        values = (stored[key] for key in kind.keys)
        return kind(*(tuple(value) if isinstance(value, list) else value for value in values))

    @abstractmethod
    def _values(self, time: Floats, derivative: int) -> Floats: ...


@dataclass(frozen=True)
class Constant(Waveform):
    """A step to `level`, from wherever the input was."""

    shape, keys = "constant", ("level",)

    level: float

    def _values(self, time: Floats, derivative: int) -> Floats:
        return np.full(time.shape, 0.0 if derivative else self.level)


@dataclass(frozen=True)
class Sine(Waveform):
    """level + amplitude·sin(2π·frequency·t)"""

    shape, keys = "sine", ("level", "amplitude", "frequency")
    ends_still = False

    level: float
    amplitude: float
    frequency: float

    def _values(self, time: Floats, derivative: int) -> Floats:
        omega = math.tau * self.frequency
        wave = self.amplitude * omega**derivative * np.sin(omega * time + derivative * math.pi / 2)
        return wave if derivative else self.level + wave


@dataclass(frozen=True)
class Move(Waveform):
    """From `start` to `level` in `move_time` seconds, and then still."""

    shape, keys = "move", ("start", "level", "move_time", "profile")

    start: float
    level: float
    move_time: float
    profile: Profile

    def _values(self, time: Floats, derivative: int) -> Floats:
        share = np.clip(time / self.move_time, 0.0, 1.0)
        pieces = _pieces(self.profile, derivative)
        index = np.minimum((share * len(pieces)).astype(int), len(pieces) - 1)
        along = np.choose(index, [piece(share) for piece in pieces])
        scaled = (self.level - self.start) / self.move_time**derivative * along
        if derivative:
            return np.where((time >= 0) & (time < self.move_time), scaled, 0.0)
        return np.where(share < 1, self.start + scaled, self.level)


@cache
def _pieces(profile: Profile, derivative: int) -> list[Polynomial]:
    """A move from 0 to 1 in one second, as polynomials over equal stretches of that second."""
    if profile == "minimum-jerk":
        return [Polynomial([0, 0, 0, 10, -15, 6]).deriv(derivative)]
    # The lowest derivative that is constant in each stretch, and its sign there. A trapezoid
    # speeds up for a third of the time. So does an S-curve, with its jerk limited.
    order, signs = {
        "ramp": (1, [1]),
        "trapezoid": (2, [1, 0, -1]),
        "s-curve": (3, [1, -1, 0, 0, -1, 1]),
    }[profile]
    pieces = [Polynomial([sign]) for sign in signs]
    for _ in range(order):
        value = 0.0
        for index, piece in enumerate(pieces):
            pieces[index] = piece.integ(lbnd=index / len(signs)) + value
            value = float(pieces[index]((index + 1) / len(signs)))
    return [(piece / value).deriv(derivative) for piece in pieces]


@dataclass(frozen=True)
class Table(Waveform):
    """Straight lines through the user's points, and then still. `times` begin at 0."""

    shape, keys = "table", ("times", "values")

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", self.values[-1])

    @cached_property
    def _columns(self) -> list[Floats]:
        columns = [np.array(self.times), np.array(self.values)]
        for _ in range(2):
            columns.append(np.gradient(columns[-1], columns[0]))
        return columns

    def _values(self, time: Floats, derivative: int) -> Floats:
        beyond = 0.0 if derivative else None
        times, column = self._columns[0], self._columns[1 + derivative]
        return np.asarray(np.interp(time, times, column, beyond, beyond))


@dataclass(frozen=True)
class Multisine(Waveform):
    """Sines of equal size at multiples of `fundamental`, whose sum stays within ±`amplitude`."""

    shape, keys = "multisine", ("amplitude", "fundamental", "harmonics")
    ends_still = False
    level = 0.0

    amplitude: float
    fundamental: float
    harmonics: tuple[int, ...]

    @property
    def frequencies(self) -> Floats:
        return self.fundamental * np.array(self.harmonics, dtype=np.float64)

    @property
    def phasors(self) -> np.ndarray:
        """The waveform is the real part of the sum of these times exp(2πi·frequency·t)."""
        return np.asarray(self.amplitude * _low_crest_phasors(self.harmonics))

    def _values(self, time: Floats, derivative: int) -> Floats:
        rates = 1j * math.tau * self.frequencies
        terms = np.zeros(self.harmonics[-1] + 1, dtype=np.complex128)
        terms[list(self.harmonics)] = self.phasors * rates**derivative
        turn = np.exp(1j * math.tau * self.fundamental * time)
        return np.asarray(np.polynomial.polynomial.polyval(turn, terms).real)


@cache
def _low_crest_phasors(harmonics: tuple[int, ...]) -> np.ndarray:
    """Phases that put the most power within ±1, found by clipping the peaks again and again."""
    lines, size = list(harmonics), 1 << (16 * harmonics[-1]).bit_length()
    place = np.arange(len(lines))
    phasors = np.exp(1j * math.pi * place * place / len(lines))  # Schroeder's, to begin with
    spectrum, best = np.zeros(size // 2 + 1, dtype=np.complex128), phasors * 0
    for _ in range(CREST_ROUNDS):
        spectrum[lines] = phasors
        wave = np.fft.irfft(spectrum) * size / 2
        # A peak between two of these points may be 2 % higher.
        peak = 1.02 * np.abs(wave).max()
        best = max(best, phasors / peak, key=lambda found: abs(found[0]))
        phasors = np.exp(
            1j * np.angle(np.fft.rfft(np.clip(wave, -0.75 * peak, 0.75 * peak))[lines])
        )
    return np.asarray(best)


_SHAPES: dict[str, type[Waveform]] = {
    kind.shape: kind for kind in (Constant, Sine, Move, Table, Multisine)
}
