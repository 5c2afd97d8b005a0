"""The live display. It knows only the journal's records, and shows nothing when piped."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from hil.core.records import Event, Purpose, Step
from hil.core.wording import as_word, plain, span

_PHASES = {
    Purpose.BASELINE: "measuring the start",
    Purpose.SEARCH: "searching",
    Purpose.RACE: "racing the finalists",
    Purpose.VERIFY: "verifying",
}


class Progress:
    """A progress bar with the phase, the best grade and the latest news of a run."""

    def __init__(self) -> None:
        self._run: str | None = None
        self._budget = self._steps = self._stored = self._trips = self._faults = 0
        self._deadline: float | None = None
        self._rig_time = self._elapsed = 0.0
        self._live_since: tuple[float, int] | None = None
        self._phase = "connecting"
        self._best: float | None = None
        self._news = ""
        self._live: Live | None = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            console = Console(file=sys.stderr)
            self._live = Live(console=console, get_renderable=self._render, transient=True)
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            with suppress(OSError):  # the terminal hung up
                self._live.stop()

    @property
    def advice(self) -> str:
        return f"go on with `hil resume {as_word(self._run)}`" if self._run else ""

    def hear(self, record: Step | Event) -> None:
        if isinstance(record, Step):
            self._hear_step(record)
        elif record.kind == "sitting":
            self._run, self._stored = record.data["run"], record.after_step
            self._budget, self._deadline = record.data["budget"], record.data["deadline"]
        elif record.kind == "operator":  # the display would overwrite the questions
            self.__exit__()
        elif record.kind == "best":
            self._best = record.data["grade"]
        elif record.kind == "drift":
            self._news = f"drift: the start's grade has moved by {record.data['change']:+.2f}"
        elif record.kind == "thinking":
            self._phase = f"round {record.data['round']}, {record.data['about']}"
        elif record.kind == "plan" and not record.data["problem"]:
            self._news = f"the model expects a grade of {record.data['expected']:.2f}"
        elif record.kind in ("restart", "handover"):
            self._news = record.data["reason"]
        elif record.kind == "fault":
            self._hear_fault(record.data["message"])

    def _hear_step(self, step: Step) -> None:
        self._steps, self._elapsed = step.number, step.elapsed
        self._phase = _PHASES.get(step.purpose, self._phase)
        self._rig_time += step.played.seconds
        if self._live_since is None and step.number > self._stored:
            self._live_since = time.monotonic(), step.number
        if step.played.trip:
            self._trips += 1
            self._news = f"last trip: {step.played.trip}"
        elif step.played.fault and not step.played.is_called_off:
            self._hear_fault(step.played.fault)

    def _hear_fault(self, message: str) -> None:
        self._faults += 1
        self._news = f"last fault: {message}"

    def _seconds_left(self) -> float | None:
        if self._live_since is None or self._steps == self._live_since[1]:
            return None
        pace = (time.monotonic() - self._live_since[0]) / (self._steps - self._live_since[1])
        left = pace * (self._budget - self._steps)
        return left if self._deadline is None else min(left, max(self._deadline - self._elapsed, 0))

    def _render(self) -> RenderableType:
        done = max(self._steps / max(self._budget, 1), self._elapsed / (self._deadline or 1e300))
        left = self._seconds_left()
        phase = "reading the journal" if self._steps < self._stored else self._phase
        progress = f"{phase}: step {self._steps:,} of {self._budget:,}" if self._run else phase
        if left is not None:
            progress += f", {span(max(round(left), 1))} left"
        best = "-" if self._best is None else f"{self._best:.2f}"
        figures = (
            f"best grade {best}   rig time {span(self._rig_time)}   "
            f"trips {self._trips}   faults {self._faults}"
        )
        lines = (Text(plain(line)) for line in (progress, figures, self._news) if line)
        return Group(ProgressBar(total=1, completed=done, width=60), Text(), *lines)
