"""The page about one run or several, which can be kept fresh while they are going."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hil.execution.stored_run import record_errors
from hil.journal.files import is_going
from hil.reports.html.comparison import compare
from hil.reports.html.course import Course, follow
from hil.reports.html.experiment import Experiment, examine
from hil.reports.html.overlay import Cases, Front, cases_of, front_of
from hil.reports.html.page import check_target, write_page
from hil.reports.html.parameters import Parameters, survey
from hil.reports.html.run import Run, read_run
from hil.reports.html.sweep import Bode, TrippedSine, bode_of, tripped_sine_of
from hil.reports.html.twin import Twin, twin_of

SHORTEST_PAUSE = 2.0
# The run needs the processor more than its page does.
PAUSE_PER_SECOND_OF_WORK = 4.0
LOOK_EVERY = 0.2


@dataclass(frozen=True)
class Chapter:
    run: Run
    experiment: Experiment
    course: Course
    parameters: Parameters
    front: Front | None
    cases: Cases | None
    bode: Bode | None
    tripped_sine: TrippedSine | None
    twin: Twin | None


def write_run_page(runs: Sequence[Path], out: Path, *, live: bool = False) -> None:
    """Replaces `out` in one step. A run may be unfinished, or still going."""
    check_target(out)
    write_chapters([read_chapter(path) for path in runs], out, live)


def read_chapter(path: Path) -> Chapter:
    with record_errors(path):
        run = read_run(path)
        return Chapter(
            run=run,
            experiment=examine(run),
            course=follow(run),
            parameters=survey(run),
            front=front_of(run),
            cases=cases_of(run),
            bode=bode_of(run),
            tripped_sine=tripped_sine_of(run),
            twin=twin_of(run),
        )


def write_chapters(chapters: Sequence[Chapter], out: Path, live: bool) -> None:
    if len(chapters) == 1:
        write_page(out, "run.html", live=live, chapter=chapters[0])
    else:
        comparison = compare([chapter.run for chapter in chapters])
        write_page(out, "runs.html", live=live, chapters=chapters, comparison=comparison)


def keep_fresh(runs: Sequence[Path], out: Path, on_live: Callable[[Path], None]) -> None:
    """Returns once no run is going any more, or at Ctrl-C. The page is then still a live one."""
    is_announced = False
    with suppress(KeyboardInterrupt):
        while any(map(is_going, runs)):
            begun = time.monotonic()
            write_chapters([read_chapter(run) for run in runs], out, live=True)
            if not is_announced:
                is_announced = True
                on_live(out)
            now = time.monotonic()
            due = now + max(SHORTEST_PAUSE, PAUSE_PER_SECOND_OF_WORK * (now - begun))
            while time.monotonic() < due and any(map(is_going, runs)):
                time.sleep(LOOK_EVERY)
