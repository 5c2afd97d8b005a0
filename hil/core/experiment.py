"""Tests and their analyses. A pass is all tests of a rig, once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from fuzzy_quality import Quality, Reading, Rules, Trace, grade_ratios
from fuzzy_quality.many import grade_many
from fuzzy_quality.trace import Floats
from hil.core.segments import Segment

Features = Mapping[str, float | None]
"""Values by name, as a run file stores them. None stands for one that does not exist."""

# Ratios are modelled as logarithms, which would exaggerate differences near zero without this.
RATIO_OFFSET = 0.25
LARGEST_LOGARITHM = 30.0
# A cautious pass plays no move that is more than this many times its largest so far.
LARGEST_HEIGHT_RATIO = 10.0

# Under a step's rules, a test with one feature would grade 6 anywhere from 1 to 1.5 times its
# allowed value, which gives a search no slope. Under these the grade keeps rising, even for a
# following error that is a thousand times too large for lack of feed-forward.
SIZE_RULES = Rules(
    vetoes=(0.0, 0.0, 0.0, 0.0, 0.3, 2.0),
    penalty_peaks=(1.0, 4.5, 15.0, 150.0, 1e4),
    penalties=(0.0, 6.0, 10.0, 17.0, 20.0),
)


class Graded(Protocol):
    """What an analysis makes of a test: its features as ratios to what is allowed, and a grade."""

    @property
    def grade(self) -> float: ...

    @property
    def readings(self) -> Mapping[str, Reading]: ...


@dataclass(frozen=True)
class TestGrade:
    """A grade with its readings. `values` also holds the features that nothing is required of."""

    __test__ = False  # for pytest, which would collect it

    grade: float
    readings: Mapping[str, Reading]
    values: Features

    @staticmethod
    def of(readings: Mapping[str, Reading], rules: Mapping[str, Rules]) -> TestGrade:
        return TestGrade(0.0, {}, {}).with_readings(readings, rules)

    @staticmethod
    def of_sizes(
        sizes: Mapping[str, tuple[float | None, float]], allowed: Mapping[str, float]
    ) -> TestGrade:
        """Each feature has its value, if it exists, and a size to compare with what is allowed."""
        readings = {
            n: Reading(sizes[n][0], limit, sizes[n][1] / limit) for n, limit in allowed.items()
        }
        values = {name: value for name, (value, _) in sizes.items()}
        return TestGrade(0.0, {}, values).with_readings(
            readings, dict.fromkeys(allowed, SIZE_RULES)
        )

    def with_readings(self, further: Mapping[str, Reading], rules: Mapping[str, Rules]) -> Self:
        readings = {**self.readings, **further}
        ratios = {name: reading.ratio for name, reading in readings.items()}
        return replace(
            self, grade=grade_ratios(ratios, rules) if ratios else 0.0, readings=readings
        )


class Analysis(ABC):
    """Reads the traces of one test. It raises `UngradableError` where they allow no true grade."""

    requirements: ClassVar[str] = ""
    """The keys that state a requirement, for a message that none is stated."""

    @property
    @abstractmethod
    def kind(self) -> str: ...

    @property
    def signals(self) -> Sequence[str]:
        """Those that it reads beside the response."""
        return ()

    @property
    @abstractmethod
    def feature_names(self) -> Sequence[str]: ...

    @property
    def rules(self) -> Mapping[str, Rules]:
        """By feature. One that is left out has the rules of a step's feature."""
        return dict.fromkeys(self.feature_names, SIZE_RULES)

    @abstractmethod
    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> Graded:
        """From one trace for each segment.

        With `stored`, the user's own features are taken from there, so that no user's code runs.
        """

    def segment_features(self, index: int, trace: Trace) -> Features:
        """What a run file keeps of one segment, beside the readings of the whole test."""
        return {}

    def figure(self, measure: str, graded: Graded, traces: Sequence[Trace]) -> float | None:
        """The finite value of an objective's measure, to be minimised, if this test has it."""
        reading = graded.readings.get(measure)
        if reading is None:
            return None
        return reading.ratio * reading.allowed if reading.value is None else reading.value

    def under(self, quality: Quality) -> Self:
        """The same analysis with other requirements on steps."""
        return self

    @classmethod
    def feature_model(cls, alike: Sequence[Self]) -> FeatureModel:
        """For analyses of this class that have the same features."""
        return FeatureModel(alike[0].feature_names, alike[0].rules)


class FeatureModel:
    """Describes tests by numbers that vary smoothly with the parameters, for a search to predict.

    The numbers are the logarithms of the features' ratios, and then that of the grade.
    """

    def __init__(self, names: Sequence[str], rules: Mapping[str, Rules]):
        self.names, self.rules = list(names), rules
        self.width = len(names) + 1

    def describe(self, index: int, graded: Graded, traces: Sequence[Trace]) -> Floats:
        """`index` counts among the tests that the model was made for."""
        ratios = [graded.readings[name].ratio for name in self.names]
        return np.asarray(np.log(np.array([*ratios, graded.grade]) + RATIO_OFFSET))

    def grades(self, numbers: Floats) -> tuple[Floats, Floats]:
        """From (..., tests, numbers): the grades that the features give, and the predicted ones."""
        sizes = self._sizes(numbers)
        return grade_many(sizes[..., :-1], self.names, self.rules), sizes[..., -1]

    def _sizes(self, numbers: Floats) -> Floats:
        logarithms = np.minimum(numbers[..., : len(self.names) + 1], LARGEST_LOGARITHM)
        return np.asarray(np.exp(logarithms) - RATIO_OFFSET)


@dataclass(frozen=True)
class Test:
    """Some segments, played in a row from rest, and the analysis of their traces."""

    __test__ = False  # for pytest, which would collect it

    name: str
    segments: tuple[Segment, ...]
    analysis: Analysis
    homing: Segment
    """Brings the rig to where the test begins."""
    band: float
    """How near to that the response must be to count as at rest."""
    height: float | None = None
    """How far it moves the set point. A cautious search plays small moves first."""
    position: int | None = None
    """Its place among the steps of `[experiment]`, if it is one of them."""
    is_graded: bool = True
    """Whether it enters the grade of a pass. Otherwise it serves only objectives."""

    @property
    def cost(self) -> int:
        return sum(segment.cost for segment in self.segments)


def small_moves_first(tests: Sequence[Test]) -> list[int]:
    """An order that begins with the smallest move, and lets the moves grow only gradually.

    Otherwise it keeps to the rig file's order, since each jump in it costs a homing step. Tests
    that do not move the set point come last.
    """
    heights = {index: test.height for index, test in enumerate(tests) if test.height}
    waiting = list(heights)
    successors = dict(zip(waiting, waiting[1:] + waiting[:1], strict=True))
    order: list[int] = []
    while waiting:
        following = successors[order[-1]] if order else -1
        largest = max((heights[index] for index in order), default=0.0)
        if following not in waiting or heights[following] > LARGEST_HEIGHT_RATIO * largest:
            following = min(waiting, key=heights.__getitem__)
        order.append(following)
        waiting.remove(following)
    return [*order, *(index for index in range(len(tests)) if index not in heights)]
