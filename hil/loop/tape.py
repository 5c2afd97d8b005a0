"""Makes a run repeatable: whatever came from outside is recorded once, and then played back.

The loop is deterministic given its steps and its decisions. A resumed run therefore starts from
the beginning and is served from the journal, until that runs out and the rig takes over.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from hil.errors import InputError
from hil.journal import Event, Journal, Step

Listener = Callable[[Step | Event], None]

# What depends on the budget, the clock or the user's code is stored, and not worked out again.
DECISIONS = ("cut", "plan", "finish", "result")


class DivergenceError(InputError):
    """The journal holds something other than what the loop would do now."""


class EndOfJournal(Exception):  # noqa: N818 (it ends a replay, and is no error)
    pass


class Tape:
    """It begins at the journal's last restart, if it has one."""

    def __init__(self, journal: Journal, listener: Listener):
        self.journal = journal
        self.restart: Mapping[str, Any] | None = None
        self.steps = 0
        self._listener = listener
        self._decisions: deque[Event] = deque()
        self._announced: set[tuple[str, int]] = set()
        for event in journal.events():
            if event.kind == "restart":
                self.restart, self.steps = event.data, event.after_step
                self._decisions.clear()
            elif event.kind in DECISIONS:
                self._decisions.append(event)
            else:
                self._announced.add((event.kind, event.after_step))
        self._stored = journal.steps(after=self.steps)
        self._stored_count = journal.step_count

    @property
    def is_live(self) -> bool:
        return self.steps >= self._stored_count and not self._decisions

    def stored_cut(self) -> bool:
        """Whether the run had used up the present phase's steps at this point."""
        if self._due() == "cut":
            self._decisions.popleft()
            return True
        return False

    def stored_step(self) -> Step:
        if kind := self._due():
            raise self.divergence(f"the {kind} after step {self.steps} now comes later")
        step = next(self._stored, None)
        if step is None or step.number != self.steps + 1:
            raise self.divergence(f"step {self.steps + 1} is missing")
        self._hear(step)
        return step

    def add_step(self, step: Step) -> None:
        self.journal.add_step(step)
        self._hear(step)

    def decide(self, kind: str, decision: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
        """The stored decision if there is one. Otherwise it is taken now, and stored."""
        if self.is_live:
            if not self.journal.is_appending:
                raise EndOfJournal
            return self.note(kind, decision()).data
        if self._due() != kind:
            raise self.divergence(f"the {kind} now comes after step {self.steps}")
        event = self._decisions.popleft()
        self._listener(event)
        return event.data

    def announce(self, kind: str, data: Mapping[str, Any]) -> None:
        """News that follows from the steps. It is stored for readers, and only once."""
        if self.is_live and self.journal.is_appending and (kind, self.steps) not in self._announced:
            self._announced.add((kind, self.steps))
            self.note(kind, data)
        else:
            self.mention(kind, data)

    def mention(self, kind: str, data: Mapping[str, Any]) -> None:
        """News for the listener alone."""
        self._listener(Event(self.steps, kind, data))

    def note(self, kind: str, data: Mapping[str, Any]) -> Event:
        if not self.journal.is_appending:
            raise EndOfJournal
        event = self.journal.add_event(kind, data)
        self._listener(event)
        return event

    def divergence(self, difference: str) -> DivergenceError:
        return DivergenceError(f"{self.journal.path}: the replay differs: {difference}")

    def _due(self) -> str | None:
        if self._decisions and self._decisions[0].after_step <= self.steps:
            return self._decisions[0].kind
        return None

    def _hear(self, step: Step) -> None:
        self.steps = step.number
        self._listener(step)
