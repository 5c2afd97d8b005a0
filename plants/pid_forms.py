"""The forms and units in which products take their PID gains."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from plants.compiled import Floats
from plants.pid import DEFAULT_FILTER_SAMPLES, Gains, Pid

PidStructure = Literal["parallel", "standard", "series", "cascade"]
TimeUnit = Literal["s", "min", "ms", "sample"]

_SECONDS = {"s": 1.0, "min": 60.0, "ms": 1e-3}
# A law's parameters have these names in every form, and these are what devices call them.
_ALIASES = {
    "kp": "kp kc k p gain pgain proportional pb xp band proportionalband posgain",
    "ki": "ki i igain integral ti tn tr integraltime reset resettime repeats velintegratorgain",
    "kd": "kd d dgain derivative td tv derivativetime rate ratetime velgain",
    "tf": "tf filter filtertime",
    "n": "n",
    "b": "b beta pweighting",
    "c": "c gamma dweighting",
    "bias": "bias",
}
_TERMS = {alias: term for term, aliases in _ALIASES.items() for alias in aliases.split()}
_BANDS = {"pb", "xp", "band", "proportionalband"}
_TIMES = {"ti", "tn", "tr", "integraltime", "resettime", "td", "tv", "derivativetime", "ratetime"}
TERMS = tuple(_ALIASES)


@dataclass(frozen=True)
class PidForm:
    """How the entries `kp`, `ki` and `kd` of a device become gains of the common form.

    In the standard and series forms, `ki` and `kd` are times, and a time of 0 means off. In a
    cascade they are the integral and proportional gains of the inner, velocity loop.
    """

    structure: PidStructure = "parallel"
    band: bool = False
    """`kp` is a proportional band, which stands for a gain of 100/band."""
    repeats: bool = False
    """`ki` is the inverse of the integral time."""
    time_unit: TimeUnit | float = "s"
    """A number stands for so many seconds."""
    scale: float = 1.0
    """A factor on all gains. It is negative for reverse action."""
    b: float = 1.0
    c: float = 0.0
    tf: float | None = None
    """In seconds. Without it, the filter is the derivative time over `n`, or `filter_samples`."""
    n: float = 0.0
    filter_samples: float = DEFAULT_FILTER_SAMPLES
    integral_lag: float = 0.0
    """The share of the newest error that the integral still lacks: 0.5 for the trapezoidal rule."""
    winds_up: bool = False
    """As `Pid.winds_up`."""

    def gains(self, entered: Mapping[str, float], period: float) -> Gains:
        unit = self._seconds(period)
        p, i, d = (entered.get(term, 0.0) for term in ("kp", "ki", "kd"))
        p = 100 * _inverse(p) if self.band else p
        b = entered.get("b", self.b)
        if self.structure == "parallel":
            kp, ki, kd = p, i / unit, d * unit
        elif self.structure == "cascade":
            kp, ki, kd = p * d + i, p * i, d
            b = p * d * _inverse(kp)
        else:
            rate, td = (i if self.repeats else _inverse(i)) / unit, d * unit
            kp, ki, kd = p * (1 + td * rate * (self.structure == "series")), p * rate, p * td
        if "tf" in entered:
            tf = entered["tf"]
        elif n := entered.get("n", self.n):
            tf = abs(kd * _inverse(p)) / n
        else:
            tf = self.filter_samples * period if self.tf is None else self.tf
        kp, ki, kd = (self.scale * gain for gain in (kp - self.integral_lag * ki * period, ki, kd))
        return Gains(kp, ki, kd, tf, b, entered.get("c", self.c), entered.get("bias", 0.0))

    def entered(self, gains: Gains, period: float) -> dict[str, float]:
        """The inverse of `gains`. Raises `ValueError` if this form cannot express them."""
        unit = self._seconds(period)
        kp, ki, kd = (gain / self.scale for gain in gains[:3])
        kp += self.integral_lag * ki * period
        if self.structure in ("series", "cascade"):
            if kp * kp < 4 * ki * kd * (1 - 1e-9) or (self.structure == "cascade" and not kd):
                raise ValueError(f"the {self.structure} form needs real zeros: Ti of 4·Td or more")
            kp = (kp + math.copysign(math.sqrt(max(kp * kp - 4 * ki * kd, 0.0)), kp)) / 2
        if self.structure == "parallel":
            p, i, d = kp, ki * unit, kd / unit
        elif self.structure == "cascade":
            p, i, d = ki * _inverse(kp), kp, kd
            p, i = (i / d, p * d) if not p or gains.b >= 0.5 else (p, i)
        elif not kp:
            raise ValueError(f"the {self.structure} form needs a proportional gain")
        else:
            p, i, d = kp, ki / kp * unit, kd / kp / unit
            i = i if self.repeats else _inverse(i)
        return {"kp": 100 * _inverse(p) if self.band else p, "ki": i, "kd": d}

    def _seconds(self, period: float) -> float:
        unit = self.time_unit
        return _SECONDS.get(unit, period) if isinstance(unit, str) else unit

    def law(self, terms: Iterable[str] = ()) -> type[Pid]:
        """`terms` are parameters that it has beside the three gains."""
        form, names = self, ("kp", "ki", "kd", *terms)

        class FormedPid(Pid):
            winds_up = form.winds_up

            @property
            def defaults(self) -> Mapping[str, float]:
                return dict.fromkeys(names, 0.0)

            def rest_state(self, reading: float) -> Floats:
                return np.array([0.0, 0.0, reading, reading])

            def constants(self, parameters: Mapping[str, float]) -> Floats:
                return self._packed(form.gains(parameters, self.sample_period))

        return FormedPid

    def __str__(self) -> str:
        units = {"s": "seconds", "min": "minutes", "ms": "milliseconds", "sample": "samples"}
        size, unit = abs(self.scale), self.time_unit
        time = units[unit] if isinstance(unit, str) else f"units of {unit:g} s"
        parts = (
            f"{self.structure} form in {time}",
            "a proportional band" * self.band,
            "the integral in repeats" * self.repeats,
            f"gains scaled by {size:.4g}" * (size != 1),
            "reverse action" * (self.scale < 0),
            f"a set-point weight of {self.b:.2g}" * (self.b != 1),
            "derivative kick" * (self.c != 0),
            "an integral that winds up to the limit" * self.winds_up,
        )
        return ", ".join(filter(None, parts))


_STANDARD = PidForm("standard")
FORMS: Mapping[str, PidForm] = {
    "parallel": PidForm(),
    "standard": _STANDARD,
    "series": PidForm("series"),
    "band": replace(_STANDARD, band=True),
    "siemens": replace(_STANDARD, n=5.0),
    "rockwell-independent": PidForm(time_unit="min", filter_samples=0),
    "rockwell-dependent": replace(_STANDARD, time_unit="min", filter_samples=0),
    "eurotherm": replace(_STANDARD, band=True),
    "marlin": PidForm(filter_samples=19),
    "klipper": PidForm(scale=1 / 255, tf=0.7),
    "arduino": PidForm(filter_samples=0, winds_up=True),
    "simplefoc": PidForm(c=1.0, filter_samples=0, integral_lag=0.5, winds_up=True),
    "odrive": PidForm("cascade", filter_samples=0),
}


def term_of(name: str) -> str | None:
    """Which of `TERMS` a device means by a name such as `Kc`, `pid_Ki` or `axis0.vel_gain`."""
    return _TERMS.get(_alias(name))


def are_pid_entries(names: Collection[str]) -> bool:
    """Whether each name is that of another entry of one PID controller."""
    terms = set(map(term_of, names))
    return None not in terms and len(terms) == len(names) and bool(terms & {"kp", "ki"})


def form_suggested_by(names: Iterable[str]) -> PidForm:
    """What the device's names say about its form."""
    aliases = set(map(_alias, names))
    if "velgain" in aliases:
        return FORMS["odrive"]
    if aliases & _BANDS:
        return FORMS["band"]
    if "repeats" in aliases:
        return replace(_STANDARD, repeats=True, time_unit="min")
    return _STANDARD if aliases & _TIMES else PidForm()


def _alias(name: str) -> str:
    """The longest ending of the name's words that is a known alias."""
    words = re.findall(r"[a-z]+", name.lower())
    endings = ("".join(words[first:]) for first in range(len(words)))
    return next((ending for ending in endings if ending in _TERMS), "")


def _inverse(value: float) -> float:
    return 1 / value if value else 0.0
