"""The result of a run, for people."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from hil.cli.output import print_table, say
from hil.core.results import (
    TRIPPED,
    Member,
    ObjectiveSummary,
    Outcome,
    Regraded,
    Robustness,
    StepComparison,
    TestComparison,
)
from hil.core.wording import as_word, counted, significant, span
from hil.reports.front_columns import ObjectiveColumn

_TOP = 10
_UNITS = {
    **dict.fromkeys(
        ("recovery_time", "settling_time", "delay_margin", "reach_time", "ring_down"), "[s]"
    ),
    **dict.fromkeys(("crossover", "bandwidth"), "[Hz]"),
    **dict.fromkeys(("gain_margin", "peak"), "[dB]"),
    "phase_margin": "[deg]",
}
_TIMES = ("reach_time", "ring_down")
_ROBUSTNESS = {
    "peak_sensitivity": "peak sensitivity",
    "worst_peak_sensitivity": "  at worst, within the fit's uncertainty",
    "phase_margin": "phase margin [deg]",
    "gain_margin": "gain margin [dB]",
    "delay_margin": "delay margin [s]",
    "crossover": "crossover [Hz]",
    "load_peak": "peak error after a load{unit}",
    "load_error": "its integrated absolute error",
    "effort_noise": "noise in the effort",
}
_SHOWN = ("reach_time", "overshoot", "ring_down")


def print_outcome(outcome: Outcome, explain: bool, is_search: bool = True) -> None:
    """Prints the tables and the verdict. Without a search there is no "before" to show."""
    if explain:
        for line in outcome.explanation.splitlines():
            say(line)
        say()
    if isinstance(outcome, Regraded):
        _print_ranking(outcome)
    rows = [
        (name, outcome.units[name], f"{outcome.start[name]:.6g}", f"{value:.6g}")
        for name, value in outcome.parameters.items()
    ]
    if is_search:
        print_table(("parameter", "unit", "before", "after"), rows, left=2)
    else:
        print_table(("parameter", "unit", "value"), [row[:3] for row in rows], left=2)
    say()
    if outcome.responses:
        _print_responses(outcome, is_search)
        say()
    if further := [test for test in outcome.tests if test["position"] is None]:
        _print_tests(further, is_search)
        say()
    print_robustness(outcome.robustness, outcome.response_unit)
    if outcome.cases:
        _print_cases(outcome)
        say()
    if outcome.front:
        print_front(outcome.objectives, outcome.front)
        command = f"hil choose {as_word(outcome.run)}"
        say(f"All other figures are those of the default, marked *. For another: {command}")
        say()
    for line in _verdict(outcome, is_search):
        say(line)


def _verdict(outcome: Outcome, is_search: bool) -> list[str]:
    grade = _grade(outcome.grade)
    if outcome.interval:
        low, high = outcome.interval
        kind = "fresh" if outcome.verified else "stored"
        grade += f" (95 % interval {low:.2f} to {high:.2f}, {outcome.passes} {kind} passes)"
    grade += " (predicted)" * (outcome.grade_source == "model")
    baseline = _grade(outcome.baseline) + " (predicted)" * (outcome.baseline_source == "model")
    if outcome.improved:
        lines = [f"Grade {baseline} -> {grade}. 1 is very good, 6 has failed."]
    elif not is_search:
        lines = [f"Grade {grade}. 1 is very good, 6 has failed."]
    elif len(outcome.front) > 1:
        lines = [f"The starting parameters are the best compromise. Grade {grade}."]
    elif outcome.prediction:
        lines = [f"The model finds nothing better than the starting parameters. Grade {grade}."]
    else:
        lines = [f"Nothing beat the starting parameters, so they are the result. Grade {grade}."]
    lines += _requirements(outcome)
    if outcome.start_trip:
        lines.append(f"The starting parameters tripped in this run: {outcome.start_trip}.")
    lines += _about_the_model(outcome)
    if outcome.drift is not None:
        lines.append(
            f"The rig drifted: the start's grade moved by {outcome.drift:+.2f} in this run."
        )
    lines.append(
        f"{counted(outcome.steps, 'step')} ({span(outcome.rig_time)} of rig time), "
        f"{counted(outcome.trials, 'trial')}, {counted(outcome.trips, 'trip')}, "
        f"{counted(outcome.faults, 'fault')}."
    )
    lines.append(f"Run file: {outcome.run}")
    if outcome.report:
        lines.append(f"Report: {outcome.report}")
    return lines


def _about_the_model(outcome: Outcome) -> Iterator[str]:
    if (model := outcome.model) and not model["handover"] and model["expected"] is not None:
        basis = "The design on the measured frequency response"
        if plants := model["plants"]:
            names = ", ".join(dict.fromkeys(plant["plant"] for plant in plants))
            misfit = max(0.1, *(100 * plant["misfit"] for plant in plants))
            basis = f"The {names} model follows the steps to {misfit:.2g} % of their height, and"
        yield f"{basis} expected a grade of {model['expected']:.2f}."
    if (prediction := outcome.prediction) and prediction["goal"]:
        yield f'The gains were designed for the goal "{prediction["goal"]}", not for the grade.'
    if prediction and prediction["law"]:
        yield f"The controller is a PID in the {prediction['law']}."
    kinds = {test["kind"] for test in outcome.tests}
    if outcome.robustness is None and "margins" not in kinds:
        unchecked = "Margins" if "load" in kinds else "Margins and loads"
        yield f"{unchecked} were not checked: that needs a linear model or a test of them."


def _requirements(outcome: Outcome) -> list[str]:
    if outcome.requirements_met is None or outcome.grade >= TRIPPED:
        return []
    if outcome.requirements_met:
        return ["All requirements are met."]
    more = [f"  and {len(outcome.missed) - _TOP} more"] * (len(outcome.missed) > _TOP)
    return [
        "Not all requirements are met:",
        *(f"  {line}" for line in outcome.missed[:_TOP]),
        *more,
    ]


def _print_tests(tests: Sequence[TestComparison], is_search: bool) -> None:
    sides: list[Literal["before", "after"]] = ["before", "after"] if is_search else ["after"]
    rows = []
    for test in tests:
        names = [name for name in {**test["before"], **test["after"]} if name != "grade"]
        for name in (*names, "grade"):
            figures = [_figure(test[side].get(name)) for side in sides]
            limit = _figure(test["allowed"][name]) if name in test["allowed"] else ""
            title = test["name"] if name == (*names, "grade")[0] else ""
            rows.append((title, f"{name} {_UNITS.get(name, '')}", *figures, limit))
    print_table(("test", "measured", *(sides if is_search else ["value"]), "limit"), rows, left=2)
    for test in tests:
        if (curves := test.get("open_loop")) and (found := curves["after"]["resonances"]):
            say(f"{test['name']}: resonances at {', '.join(f'{hz:.3g}' for hz in found)} Hz")


def print_robustness(after: Robustness | None, unit: str) -> None:
    """Prints the margins that a model predicts. Measured ones are printed with their test."""
    if after is None or after["source"] != "model":
        return

    def cells(figures: Mapping[str, Any] | None, key: str) -> str:
        return "unstable" if figures is None else _figure(figures.get(key))

    sides = {"before": after["before"], "after": after} if "before" in after else {"value": after}
    rows = [
        (
            label.format(unit=f" [{unit}]" * bool(unit)),
            *(cells(side, key) for side in sides.values()),
        )
        for key, label in _ROBUSTNESS.items()
    ]
    print_table(("predicted by the model", *sides), rows)
    say("The load is a step of 1 on the effort. A dash means that a figure is unbounded.")
    say()


def print_front(
    objectives: Mapping[str, ObjectiveSummary],
    front: Sequence[Member],
    chosen: int | None = None,
) -> None:
    """Prints a row for each member. A star marks `chosen`, or else the default."""
    columns = [ObjectiveColumn.of(name, objective, front) for name, objective in objectives.items()]
    rows = []
    for member in front:
        is_marked = member["is_default"] if chosen is None else member["member"] == chosen
        name = f"{'*' if is_marked else ' '} {member['member']}{' (start)' * member['is_start']}"
        cells = [column.text(member["objectives"][column.name]) for column in columns]
        rows.append((name, *cells, f"{member['grade']:.2f}", member["passes"]))
    if not any(member["is_start"] for member in front):
        cells = [column.text(objectives[column.name]["baseline"]) for column in columns]
        rows.append(("  start", *cells, "", ""))
    print_table(("member", *(column.heading for column in columns), "grade", "passes"), rows)
    say("These are means of fresh passes, and +- covers their 95 % interval.")


def _print_cases(outcome: Outcome) -> None:
    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    rows = [
        (
            name,
            number(case["before"]),
            number(case["after"]),
            " to ".join(map(number, case["interval"] or [])) or "-",
        )
        for name, case in outcome.cases.items()
    ]
    print_table(("case", "grade before", "after", "95 % interval"), rows)


def _figure(value: float | None) -> str:
    """Three digits, so that 1234 is 1230 and not 1.23e+03."""
    return "-" if value is None else f"{significant(value, 3):g}"


def _grade(value: float) -> str:
    return f"{value:.2f}" if value < TRIPPED else "none (trips a limit)"


def _print_ranking(outcome: Regraded) -> None:
    shown = [e for e in outcome.ranking if e["rank"] <= _TOP or e["former_rank"] == 1]
    rows = [
        (
            e["rank"],
            e["former_rank"],
            e["trial"],
            f"{e['grade']:.2f}",
            f"{e['former_grade']:.2f}",
            e["passes"],
        )
        for e in shown
    ]
    print_table(("rank", "was", "trial", "grade", "was", "passes"), rows, left=0)
    say(f"{len(outcome.ranking):,} candidates are ranked; one with few passes has a handicap.")
    if partial := [str(entry["trial"]) for entry in outcome.partial]:
        listed = ", ".join(partial[:_TOP]) + (" ... (--json lists all)" if partial[_TOP:] else "")
        say(f"{len(partial):,} have only part of a pass, or tripped, and are not: trials {listed}")
    say()


def _print_responses(outcome: Outcome, is_search: bool) -> None:
    unit = f" [{outcome.response_unit}]" if outcome.response_unit else ""
    allowed = [step["allowed"].get("reach_time", 1.0) for step in outcome.responses]
    factor, time_unit = (1000, "ms") if max(allowed) < 1 else (1, "s")

    def cell(step: StepComparison, name: str) -> str:
        scale = factor if name in _TIMES else 1

        def number(figures: Mapping[str, float | None]) -> str:
            if (value := figures.get(name)) is None:
                return "-"
            return f"{value:.1f}" if name == "grade" else _figure(scale * value)

        change = f"{number(step['before'])} -> " * is_search + number(step["after"])
        return change if name == "grade" else f"{change} ({number(step['allowed'])})"

    headings = (f"reach time [{time_unit}]", f"overshoot{unit}", f"ring-down [{time_unit}]")
    rows = [
        (f"{step['from']:g} to {step['to']:g}", *(cell(step, name) for name in (*_SHOWN, "grade")))
        for step in outcome.responses
    ]
    print_table((f"step{unit}", *headings, "grade"), rows)
    before, after = (
        f"{side} (predicted)" if source == "model" else side
        for side, source in (("before", outcome.baseline_source), ("after", outcome.grade_source))
    )
    shown = f"{before} -> {after}" if is_search else "measured"
    say(f"Each cell is: {shown} (allowed). A dash means that it never got there.")
