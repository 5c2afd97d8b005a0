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

# Events of these kinds come in the same order in every replay. Others belong to one sitting.
REPLAYED = ("cut", "best", "drift", "finish", "result")


class Tape:
    def __init__(self, journal: Journal, listener: Listener):
        self.journal = journal
        self.steps = 0
        self._listener = listener
        self._events = deque(journal.events(*REPLAYED))
        self._stored = journal.steps()
        self._stored_count = journal.step_count

    @property
    def is_live(self) -> bool:
        return self.steps >= self._stored_count and not self._events

    def stored_cut(self) -> bool:
        """Whether the run had used up the present phase's steps at this point."""
        if self._events and (self._events[0].kind, self._events[0].after_step) == (
            "cut",
            self.steps,
        ):
            self._events.popleft()
            return True
        return False

    def stored_step(self) -> Step:
        if self._events and self._events[0].after_step <= self.steps:
            raise self.divergence()
        step = next(self._stored, None)
        if step is None or step.number != self.steps + 1:
            raise self.divergence()
        self._hear(step)
        return step

    def add_step(self, step: Step) -> None:
        self.journal.add_step(step)
        self._hear(step)

    def decide(self, kind: str, decision: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
        """The stored decision if there is one. Otherwise it is taken now, and stored."""
        if self.is_live:
            return self.note(kind, decision()).data
        if not self._events or self._events[0].kind != kind:
            raise self.divergence()
        event = self._events.popleft()
        self._listener(event)
        return event.data

    def note(self, kind: str, data: Mapping[str, Any]) -> Event:
        event = self.journal.add_event(kind, data)
        self._listener(event)
        return event

    def divergence(self) -> InputError:
        return InputError(
            f"{self.journal.path}: after step {self.steps} this installation decides differently "
            "from the one that recorded the run; resume it with the same versions of hil-tuner, "
            "numpy and your own features"
        )

    def _hear(self, step: Step) -> None:
        self.steps = step.number
        self._listener(step)
