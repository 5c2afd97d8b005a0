"""Makes a run repeatable: whatever came from outside is recorded once, and then read back.

One build of the loop is deterministic, given its steps and its decisions. A resumed run therefore
starts from the beginning and is served from the journal, until that ends and the rig takes over.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from hil.core.records import Event, Listener, Step
from hil.errors import InputError
from hil.journal import Journal

# What depends on the budget, the clock or the user's code is stored, and not worked out again.
DECISIONS = ("cut", "plan", "trial", "finish", "result")


class DivergenceError(InputError):
    """The journal holds something other than what the loop would do now."""


class JournalCursor:
    """The place that a run has reached in its journal. It begins at the last restart, if any.

    Without a journal it only counts the steps, and tells the listener.
    """

    def __init__(self, journal: Journal | None = None, listener: Listener | None = None):
        self.journal = journal
        self.restart: Mapping[str, Any] | None = None
        self.steps = 0
        self._listener = listener or (lambda record: None)
        self._decisions: deque[Event] = deque()
        self._recorded: set[tuple[str, int]] = set()
        for event in journal.events() if journal else ():
            if event.kind == "restart":
                self.restart, self.steps = event.data, event.after_step
                self._decisions.clear()
            elif event.kind in DECISIONS:
                self._decisions.append(event)
            else:
                self._recorded.add((event.kind, event.after_step))
        self._stored: Iterator[Step] = journal.steps(after=self.steps) if journal else iter(())
        self._stored_count = journal.step_count if journal else 0

    @property
    def is_live(self) -> bool:
        """Whether all that was stored has been read."""
        return self.steps >= self._stored_count and not self._decisions

    def is_due(self, kind: str) -> bool:
        """Whether a stored decision of this kind comes next."""
        return self._due() == kind

    def stored_cut(self) -> bool:
        """Whether the run had used up the present phase's steps at this point."""
        if self._due() == "cut":
            self._decisions.popleft()
            return True
        return False

    def stored_round(self) -> list[Step]:
        """The next step, with any that were played at the same time."""
        if kind := self._due():
            raise self.divergence(f"the {kind} after step {self.steps} now comes later")
        steps: list[Step] = []
        while not steps or self.steps < (steps[0].round_end or 0):
            step = next(self._stored, None)
            if step is None or step.number != self.steps + step.cost:
                raise self.divergence(f"step {self.steps + 1} is missing")
            steps.append(step)
            self._hear(step)
        return steps

    def add_step(self, step: Step) -> None:
        if self.journal:
            self.journal.add_step(step)
        self._hear(step)

    def decide(self, kind: str, decision: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
        """The stored decision if there is one. Otherwise it is taken now, and stored."""
        if self.is_live:
            return self.record(kind, decision()).data
        if self._due() != kind:
            raise self.divergence(f"the {kind} now comes after step {self.steps}")
        event = self._decisions.popleft()
        self._listener(event)
        return event.data

    def record(self, kind: str, data: Mapping[str, Any]) -> Event:
        event = (
            self.journal.add_event(kind, data) if self.journal else Event(self.steps, kind, data)
        )
        self._listener(event)
        return event

    def record_once(self, kind: str, data: Mapping[str, Any]) -> None:
        """For news that follows from the steps, and so comes up again in a resumed run."""
        if self.is_live and (kind, self.steps) not in self._recorded:
            self._recorded.add((kind, self.steps))
            self.record(kind, data)
        else:
            self.notify(kind, data)

    def notify(self, kind: str, data: Mapping[str, Any]) -> None:
        """For news that only the listener gets."""
        self._listener(Event(self.steps, kind, data))

    def divergence(self, difference: str) -> DivergenceError:
        return DivergenceError(f"the search now differs from the stored one: {difference}")

    def _due(self) -> str | None:
        if self._decisions and self._decisions[0].after_step <= self.steps:
            return self._decisions[0].kind
        return None

    def _hear(self, step: Step) -> None:
        self.steps = step.number
        self._listener(step)
