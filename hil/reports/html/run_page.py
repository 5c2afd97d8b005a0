"""The page about one run or several, which can be kept fresh while they are going."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hil.execution.interrupts import run_with_cleanup
from hil.execution.stored_run import record_errors
from hil.journal.files import is_going
from hil.reports.html.comparison import compare
from hil.reports.html.frequency import Bode, measured_loops, sweep_of
from hil.reports.html.history import History, history_of
from hil.reports.html.overlay import Cases, Front, cases_of, front_of
from hil.reports.html.page import check_target, write_page
from hil.reports.html.parameters import ParameterSection, parameters_of
from hil.reports.html.passes import DrawnTests, draw_signals, draw_tests, draw_trip
from hil.reports.html.requirements import Requirement
from hil.reports.html.responses import ResponseChart
from hil.reports.html.run import Run, read_run
from hil.reports.html.twin import Predicted, Twin, predicted_of, twin_of
from hil.reports.html.values import ValueSet, values_of
from hil.reports.html.verdict import Reasons, reasons_of, requirements_of, steps_beside_goal

SHORTEST_PAUSE = 2.0
# The run needs the processor more than its page does.
PAUSE_PER_SECOND_OF_WORK = 4.0
LOOK_EVERY = 0.2


@dataclass(frozen=True)
class RunSections:
    """All that a page shows of one run."""

    run: Run
    requirements: Sequence[Requirement]
    steps_beside_goal: Sequence[Requirement]
    values: Sequence[ValueSet]
    front: Front | None
    cases: Cases | None
    tests: Sequence[DrawnTests]
    trip: ResponseChart | None
    sweep: Bode | None
    open_loops: Sequence[Bode]
    signals: Sequence[ResponseChart]
    predicted: Predicted | None
    reasons: Reasons | None
    twin: Twin | None
    history: History
    parameters: ParameterSection | None


def write_run_page(runs: Sequence[Path], out: Path) -> None:
    """Replaces `out` in one step. A run may be unfinished, or still going."""
    check_target(out)
    write_sections([read_sections(path) for path in runs], out)


def read_sections(path: Path) -> RunSections:
    with record_errors(path):
        run = read_run(path)
        return RunSections(
            run=run,
            requirements=requirements_of(run),
            steps_beside_goal=steps_beside_goal(run),
            values=values_of(run),
            front=front_of(run),
            cases=cases_of(run),
            tests=draw_tests(run),
            trip=draw_trip(run),
            sweep=sweep_of(run),
            open_loops=measured_loops(run),
            signals=draw_signals(run),
            predicted=predicted_of(run),
            reasons=reasons_of(run),
            twin=twin_of(run),
            history=history_of(run),
            parameters=parameters_of(run),
        )


def write_sections(
    all_sections: Sequence[RunSections], out: Path, pause: float | None = None
) -> None:
    """Writes the page. With a `pause` it is live, and due again after so many seconds."""
    if len(all_sections) == 1:
        write_page(out, "run.html", pause=pause, sections=all_sections[0])
    else:
        comparison = compare([sections.run for sections in all_sections])
        write_page(out, "runs.html", pause=pause, all_sections=all_sections, comparison=comparison)


def keep_fresh(runs: Sequence[Path], out: Path, on_live: Callable[[Path], None]) -> None:
    """Rewrites a live page until no run is going, or until Ctrl-C or a hang-up."""

    def rewrite() -> None:
        is_announced = False
        while any(map(is_going, runs)):
            begun = time.monotonic()
            all_sections = [read_sections(run) for run in runs]
            pause = max(SHORTEST_PAUSE, PAUSE_PER_SECOND_OF_WORK * (time.monotonic() - begun))
            write_sections(all_sections, out, pause)
            if not is_announced:
                is_announced = True
                on_live(out)
            due = time.monotonic() + pause
            while time.monotonic() < due and any(map(is_going, runs)):
                time.sleep(LOOK_EVERY)

    with suppress(KeyboardInterrupt):
        run_with_cleanup(rewrite, lambda: None)
