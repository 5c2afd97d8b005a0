"""Figures and features in words."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from markupsafe import Markup, escape

from fuzzy_quality.rules import WORST
from hil.core.experiment import Test
from hil.core.wording import plain, significant, span
from hil.rig.experiment.table import SignalAnalysis
from hil.rig.file import Rig


@dataclass(frozen=True)
class Units:
    """The units of the response and the effort, where they are known."""

    response: str = ""
    effort: str = ""

    @classmethod
    def of(cls, rig: Rig, test: Test | None = None) -> Units:
        """The units of a test's signals. A rig file gives those of its main loop only."""
        if test and isinstance(test.analysis, SignalAnalysis):
            return cls.of(rig) if test.analysis.response == "response" else cls("", rig.effort_unit)
        return cls(rig.tables.experiment.unit, rig.effort_unit)

    def of_signal(self, name: str) -> str:
        return {"response": self.response, "effort": self.effort}.get(name, "")


@dataclass(frozen=True)
class FeatureLabel:
    """How a feature is shown. `unit` is a unit, or the signal whose unit it has."""

    title: str
    meaning: str
    unit: str = ""
    absent: str = "never"
    """What stands for a value that does not exist."""
    is_minimum: bool = False
    """Whether its limit is the least that it may be."""

    def value(self, value: float | None, units: Units) -> str:
        if value is None:
            return self.absent
        if self.unit == "s":
            return span(value)
        known = {**vars(units), "response·s": units.response and f"{units.response}·s"}
        unit = known.get(self.unit, self.unit)
        return f"{number(value)}{'' if unit == '°' else ' '}{unit}".rstrip()

    def limit(self, allowed: float, units: Units) -> str:
        return "≥ " * self.is_minimum + self.value(allowed, units)


FEATURES = {
    "step": {
        "reach_time": FeatureLabel("Reach time", "until within 5 % of the step", "s"),
        "overshoot": FeatureLabel("Overshoot", "largest error after arriving", "response"),
        "ring_down": FeatureLabel("Ring-down", "from arriving until it stays in the band", "s"),
        "rise_time": FeatureLabel("Rise time", "from 10 % to 90 % of the step", "s"),
        "settling_time": FeatureLabel("Settling time", "until it stays in the band", "s"),
        "undershoot": FeatureLabel("Undershoot", "farthest point behind the start", "response"),
        "oscillation": FeatureLabel("Oscillation", "squared error while it rings"),
    },
    "move": {
        "following_error": FeatureLabel("Following error", "largest, in a move", "response"),
        "settling_time": FeatureLabel("Settling after a move", "until it stays in the band", "s"),
        "overshoot": FeatureLabel("Overshoot of a move", "farthest beyond the target", "response"),
    },
    "load": {
        "peak_error": FeatureLabel("Peak error", "largest, under a load", "response"),
        "recovery_time": FeatureLabel(
            "Recovery time", "from a load until it stays in the band", "s"
        ),
        "iae": FeatureLabel("Integrated error", "absolute, under a load", "response·s"),
    },
    "sweep": {
        "bandwidth": FeatureLabel("Bandwidth", "of the closed loop", "Hz", "below the sweep", True),
        "peak": FeatureLabel("Resonance peak", "of the closed loop", "dB"),
    },
    "margins": {
        "peak_sensitivity": FeatureLabel(
            "Peak sensitivity", "worst amplification of a disturbance", absent="unknown"
        ),
        "worst_peak_sensitivity": FeatureLabel(
            "Peak sensitivity at worst", "within the uncertainty of the fit", absent="unstable"
        ),
        "phase_margin": FeatureLabel(
            "Phase margin", "further lag until unstable", "°", "none", True
        ),
        "gain_margin": FeatureLabel(
            "Gain margin", "change of gain until unstable", "dB", "no crossing", True
        ),
        "delay_margin": FeatureLabel(
            "Delay margin", "further delay until unstable", "s", "none", True
        ),
        "crossover": FeatureLabel("Crossover", "where the open loop's gain is one", "Hz", "none"),
        "load_peak": FeatureLabel("Peak error", "after a load of 1 on the effort", "response"),
        "load_error": FeatureLabel(
            "Integrated error", "after that load", "response·s", "unbounded"
        ),
        "effort_noise": FeatureLabel("Noise in the effort", "standard deviation", "effort"),
    },
}
_MEASURES = {
    "peak": "largest magnitude",
    "rms": "root mean square",
    "noise": "standard deviation at standstill",
}


def number(value: float, digits: int = 3) -> str:
    return f"{significant(value, digits) + 0.0:.{max(digits, 6)}g}"


def grade(value: float) -> str:
    return f"{value:.2f}"


def grade_place(value: float) -> float:
    """Where a grade lies on a log scale from the best to the worst, in percent."""
    return round(100 * math.log(min(max(value, 1.0), WORST), WORST), 1)


def with_code(sentence: str) -> Markup:
    """A message for the terminal as HTML, with what stands in backticks set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(plain(sentence)))))


def unbroken(figure: str) -> Markup:
    """A figure as HTML that a browser will not break at the minus of an exponent."""
    escaped = str(escape(plain(figure)))
    return Markup(re.sub(r"[-\d.]+e-\d+", r'<span class="together">\g<0></span>', escaped))


def sentence(clause: str) -> Markup:
    return with_code(f"{clause[:1].upper()}{clause[1:].rstrip('.')}.")


def feature(kind: str, name: str) -> FeatureLabel:
    if known := FEATURES.get(kind, {}).get(name):
        return known
    subject, _, measure = name.rpartition(".")
    if subject and measure == "coupling":
        return FeatureLabel(f"Coupling to {subject}", "how far that loop is pushed")
    if subject and measure in _MEASURES:
        unit = subject if subject in ("response", "effort") else ""
        return FeatureLabel(f"{subject}: {measure}", _MEASURES[measure], unit)
    return FeatureLabel(name, "a feature of the rig file's own")


def step_title(start: float, target: float, unit: str) -> str:
    return f"{number(start, 6)} → {number(target, 6)} {unit}".rstrip()


def title_of(rig: Rig, test: Test) -> str:
    if test.position is None:
        return test.name
    experiment = rig.tables.experiment
    _, bracket, repeat = test.name.partition(" (")
    return step_title(*experiment.steps[test.position], experiment.unit) + bracket + repeat
