"""Noise handling for a search whose models already average over neighbours."""

from __future__ import annotations

from collections.abc import Sequence

from hil.loop.candidate import Candidate
from hil.loop.referee import Referee
from strategies import Stakes

REPEATS_PER_TRIAL = 0.08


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

    def _consider(self, candidate: Candidate) -> None:
        if self._repeats is not None or candidate.count > 1:
            self.confirm(candidate)
        else:
            self._enlist(candidate)
