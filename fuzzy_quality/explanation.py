"""Grades in words: which step, which feature, which rule or veto."""

from __future__ import annotations

from collections.abc import Sequence

from fuzzy_quality.features import Reading
from fuzzy_quality.inference import FiredRule
from fuzzy_quality.quality import StepGrade, grade_pass

_CONCLUSIONS = {"grade": "grade {:g}", "veto": 'veto "too good" x{:g}', "penalty": "{:g} points"}


def explain_step(step: StepGrade) -> str:
    """The sum behind the grade, then each feature with the rules that it fired, worst first."""
    inference = step.inference()
    lines = [
        f"step {step.start:g} to {step.target:g}: grade {step.grade:.2f}"
        f" = {inference.centre:.2f} from the rules"
        f" + {max(inference.school_grade - inference.centre, 0.0):.2f} from vetoes"
        f" + {inference.penalty:.2f} penalty points"
    ]

    def blame(name: str) -> float:
        return sum(r.activation * r.conclusion for r in inference.fired if r.feature == name)

    for name in sorted(step.readings, key=blame, reverse=True):
        lines.append(f"  {name}: {_reading(step.readings[name])}")
        lines += [f"    {_rule(rule)}" for rule in inference.fired if rule.feature == name]
    return "\n".join(lines)


def explain_pass(steps: Sequence[StepGrade]) -> str:
    """The pass's grade, then each step's explanation, worst first."""
    grades = [step.grade for step in steps]
    total = grade_pass(grades)
    mean = sum(grades) / len(grades)
    heading = f"pass: grade {total:.2f} = mean {mean:.2f} + {total - mean:.2f} for uneven steps"
    worst_first = sorted(steps, key=lambda step: step.grade, reverse=True)
    return "\n".join([heading, *map(explain_step, worst_first)])


def _reading(reading: Reading) -> str:
    value = "not achieved" if reading.value is None else f"{reading.value:.3g}"
    return f"{value}, allowed {reading.allowed:.3g}, ratio {reading.ratio:.2f}"


def _rule(rule: FiredRule) -> str:
    conclusion = _CONCLUSIONS[rule.kind].format(rule.conclusion)
    return f"near {rule.peak:g} ({rule.activation:.0%}): {conclusion}"
