"""Compares each test before and after, and says whether the result meets its requirements."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median_high
from typing import Any, cast

import numpy as np

from fuzzy_quality import Reading
from hil.core.experiment import Graded, Test, TestGrade
from hil.core.results import TRIPPED, Figures, MeasuredLoop, PassSummary, Robustness, TestComparison
from hil.core.wording import significant
from hil.execution.candidate import Pass
from hil.rig.experiment.margins import MarginsGrade
from hil.rig.file import Rig

MOST_CURVE_POINTS, CURVE_DIGITS = 300, 5


def compare_tests(rig: Rig, before: Sequence[Pass], after: Sequence[Pass]) -> list[TestComparison]:
    return [
        _compare(rig, test, _samples(before, index), _samples(after, index))
        for index, test in enumerate(rig.tests)
    ]


def measured_robustness(tests: Sequence[TestComparison]) -> Robustness | None:
    """From the margins test with the highest peak sensitivity. None if any of them is in doubt."""
    measured = [test for test in tests if test["kind"] == "margins"]
    if not measured or any(test["after"].get("peak_sensitivity") is None for test in measured):
        return None
    worst = max(measured, key=lambda test: test["after"]["peak_sensitivity"] or 0.0)
    before, after = (
        {name: value for name, value in side.items() if name != "grade"}
        for side in (worst["before"], worst["after"])
    )
    known = {**before, "source": "measured"} if before.get("peak_sensitivity") else None
    return cast(Robustness, {**after, "source": "measured", "before": known})


def add_verdict(result: PassSummary, rig: Rig) -> None:
    """Adds `missed` and `requirements_met`, from the result's tests and its robustness."""
    missed = [
        f"{test['name']}: {_shortfall(name, test['after'].get(name), test['allowed'].get(name))}"
        for test in result["tests"]
        for name in test["missed"]
    ]
    missed += missed_on_model(result.get("robustness"), rig).values()
    if result["grade"] >= TRIPPED:
        missed.insert(0, "a pass tripped a limit")
    result["missed"], result["requirements_met"] = missed, not missed


def binding_features(rig: Rig, test: Test) -> Sequence[str]:
    """With a goal, only the requirements on steps that the user has stated bind."""
    is_eased = rig.tables.quality.goal and test.position is not None
    return rig.stated_features if is_eased else test.analysis.feature_names


def limits_on_model(rig: Rig) -> dict[str, float]:
    """The limits of `[robustness]` that no test measures, so that only a model can check them."""
    table = rig.tables.robustness
    is_measured = any(test.analysis.kind == "margins" for test in rig.tests)
    return table.model_dump(exclude=set(table.margins if is_measured else ()), exclude_none=True)


def missed_on_model(robustness: Mapping[str, Any] | None, rig: Rig) -> dict[str, str]:
    """Those of `limits_on_model` that are missed or were not checked, each in words."""
    missed = {}
    for name, limit in limits_on_model(rig).items():
        if robustness is None or name not in robustness:
            need = "a [model]" if name == "effort_noise" else "a [model] or a margins test"
            missed[name] = f"robustness: {name} was not checked, which needs {need}"
        elif (value := robustness[name]) is not None and (
            value < limit if name.endswith("_margin") else value > limit
        ):
            missed[name] = f"robustness: {_shortfall(name, value, limit)}"
    return missed


def _samples(passes: Sequence[Pass], index: int) -> list[Sequence[Graded]]:
    """For each pass that played the test: how it did on each case."""
    found = (
        [tests[index] for tests in played.tests_by_case if index in tests] for played in passes
    )
    return [cases for cases in found if cases]


def _compare(
    rig: Rig, test: Test, before: Sequence[Sequence[Graded]], after: Sequence[Sequence[Graded]]
) -> TestComparison:
    readings = next((cases[0].readings for cases in (*after, *before)), {})
    binding = binding_features(rig, test)
    compared: TestComparison = {
        "name": test.name,
        "kind": test.analysis.kind,
        "position": test.position,
        "allowed": {name: reading.allowed for name, reading in readings.items()},
        "before": typical_figures(before),
        "after": typical_figures(after),
        "missed": [
            name for name in binding if not _is_met([_worst(cases, name) for cases in after])
        ],
    }
    if curve := _curve(after):
        compared["open_loop"] = {"before": _curve(before), "after": curve}
    return compared


def _worst(cases: Sequence[Graded], name: str) -> Reading:
    return max((graded.readings[name] for graded in cases), key=lambda reading: reading.ratio)


def _is_met(readings: Sequence[Reading]) -> bool:
    """In most passes. A time that never came has a ratio of 1 at the least."""
    met = sum(r.ratio < 1 or (r.ratio == 1 and r.value is not None) for r in readings)
    return 2 * met > len(readings)


def typical_figures(samples: Sequence[Sequence[Graded]]) -> Figures:
    """The mean grade and each feature's median, on the worst case. None if most passes lack it."""
    if not samples:
        return {}
    worst = [max(cases, key=lambda graded: graded.grade) for cases in samples]
    typical: Figures = {"grade": fmean(graded.grade for graded in worst)}
    ungraded = [graded.values for graded in worst if isinstance(graded, TestGrade)]
    for name in ungraded[0] if ungraded else ():
        typical[name] = _median_or_none(values[name] for values in ungraded)
    for name in worst[0].readings:
        typical[name] = _median_or_none(_worst(cases, name).value for cases in samples)
    return typical


def _median_or_none(values: Iterable[float | None]) -> float | None:
    """The upper median, where None counts as the largest."""
    middle = median_high(math.inf if value is None else value for value in values)
    return None if middle == math.inf else middle


def _curve(samples: Sequence[Sequence[Graded]]) -> MeasuredLoop | None:
    """The open loop that a margins test has measured, in the pass with the middle grade."""
    worst = [max(cases, key=lambda graded: graded.grade) for cases in samples]
    measured = [graded for graded in worst if isinstance(graded, MarginsGrade)]
    if not measured:
        return None
    # As with the figures, a doubt stands only if it does in most passes.
    typical = sorted(measured, key=lambda one: (bool(one.doubt), one.grade))[len(measured) // 2]
    lines, smoothed, loop = typical.sensitivity, typical.sensitivity.smoothed, typical.open_loop
    every = math.ceil(len(loop) / MOST_CURVE_POINTS)
    frequencies = smoothed.frequencies[::every]
    return {
        "frequencies": _rounded(frequencies),
        "gains": _rounded(20 * np.log10(np.abs(loop[::every]) + 1e-12)),
        "phases": _rounded(np.degrees(np.unwrap(np.angle(-loop)))[::every] - 180),
        "coherence": _rounded(np.interp(frequencies, lines.frequencies, lines.coherence)),
        "resonances": typical.resonances,
        "doubt": typical.doubt,
    }


def _rounded(values: np.ndarray) -> list[float]:
    return [significant(value, CURVE_DIGITS) for value in values.tolist()]


def _shortfall(name: str, value: float | None, allowed: float | None) -> str:
    limit = "" if allowed is None else f", against a limit of {allowed:.3g}"
    return f"{name} {'has no value' if value is None else f'is {value:.3g}'}{limit}"
