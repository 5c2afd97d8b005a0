"""Grades in words: which step, which feature, which rule or veto."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from fuzzy_quality.closed_form import grade_ratios
from fuzzy_quality.features import Reading
from fuzzy_quality.inference import FiredRule, infer
from fuzzy_quality.quality import StepGrade, grade_pass
from fuzzy_quality.rules import Rules

_CONCLUSIONS = {"grade": "grade {:g}", "veto": 'veto "too good" x{:g}', "penalty": "{:g} points"}


Explained = tuple[str, Mapping[str, Reading], Mapping[str, Rules]]
"""Anything that is graded: its name, its features, and their rules."""


def explain_step(step: StepGrade) -> str:
    """The sum behind the grade, then each feature with the rules that it fired, worst first."""
    return _explain(*_named(step))


def explain_pass(steps: Sequence[StepGrade]) -> str:
    """The pass's grade, then each step's explanation, worst first."""
    return explain_tests(list(map(_named, steps)))


def explain_tests(tests: Sequence[Explained]) -> str:
    """As `explain_pass`, for tests of any kind."""
    grades = [grade_ratios(_ratios(readings), rules) for _, readings, rules in tests]
    total = grade_pass(grades)
    mean = sum(grades) / len(grades)
    heading = f"pass: grade {total:.2f} = mean {mean:.2f} + {total - mean:.2f} for uneven steps"
    worst_first = sorted(range(len(tests)), key=grades.__getitem__, reverse=True)
    return "\n".join([heading, *(_explain(*tests[index]) for index in worst_first)])


def _named(step: StepGrade) -> Explained:
    return f"step {step.start:g} to {step.target:g}", step.readings, step.rules


def _ratios(readings: Mapping[str, Reading]) -> dict[str, float]:
    return {name: reading.ratio for name, reading in readings.items()}


def _explain(title: str, readings: Mapping[str, Reading], rules: Mapping[str, Rules]) -> str:
    inference = infer(_ratios(readings), rules)
    lines = [
        f"{title}: grade {grade_ratios(_ratios(readings), rules):.2f}"
        f" = {inference.centre:.2f} from the rules"
        f" + {max(inference.school_grade - inference.centre, 0.0):.2f} from vetoes"
        f" + {inference.penalty:.2f} penalty points"
    ]

    def blame(name: str) -> float:
        return sum(r.activation * r.conclusion for r in inference.fired if r.feature == name)

    for name in sorted(readings, key=blame, reverse=True):
        lines.append(f"  {name}: {_reading(readings[name])}")
        lines += [f"    {_rule(rule)}" for rule in inference.fired if rule.feature == name]
    return "\n".join(lines)


def _reading(reading: Reading) -> str:
    value = "not achieved" if reading.value is None else f"{reading.value:.3g}"
    return f"{value}, allowed {reading.allowed:.3g}, ratio {reading.ratio:.2f}"


def _rule(rule: FiredRule) -> str:
    conclusion = _CONCLUSIONS[rule.kind].format(rule.conclusion)
    return f"near {rule.peak:g} ({rule.activation:.0%}): {conclusion}"
