"""Noise handling for a search whose models already average over neighbours."""

from __future__ import annotations

from collections.abc import Sequence

from fuzzy_quality.rules import FAILED
from hil.loop.candidate import Candidate
from hil.loop.player import Forecast
from hil.loop.referee import Referee
from strategies import Stakes

REPEATS_PER_TRIAL = 0.08
# A step is wild if its grade is this much worse than failed, and than any of the start's.
WILD = 3.0


class ThriftyReferee(Referee):
    """Repeats only to find a leader for homing and for the final race, and rations even that."""

    def settle_close_calls(self, batch: Sequence[Candidate], stakes: Stakes) -> None:
        if self._repeats is not None:
            return
        self._credit = min(self._credit + REPEATS_PER_TRIAL * len(batch), len(batch) + 2)
        challengers = [c for c in self.shortlist if c.is_sound and c.value < self.leader.value]
        if challengers and self._credit >= 2:
            challenger = min(challengers, key=self._cautious_value)
            before = challenger.count
            self.confirm(challenger)
            self._credit -= challenger.count - before

    def _forecast(self, bar: float) -> Forecast | None:
        """Whole passes teach the models more than dropping saves."""
        return None

    def _consider(self, candidate: Candidate) -> None:
        if self._repeats is not None or candidate.count > 1:
            self.confirm(candidate)
        else:
            self._enlist(candidate)


class WaryReferee(ThriftyReferee):
    """For cautious search: what answers a small step wildly never meets a large one."""

    def _forecast(self, bar: float) -> Forecast | None:
        known = [step.grade for played in self._start.passes for step in played.steps]
        wild, last = max([FAILED, *known]) + WILD, len(self._player.order)
        return lambda grades: grades[-1] if grades[-1] > wild and len(grades) < last else None
