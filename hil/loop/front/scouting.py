"""Most of a front is of no use, and its knee is narrow. So `auto` first follows the grade there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.loop.candidate import Candidate
from hil.loop.caution import SafeRegion
from hil.loop.guided.search import GuidedSearch
from hil.loop.search import Search
from hil.loop.settings import Settings
from hil.rig.file import Rig
from strategies import Stakes, Strategy

SCOUTING_SHARE = 1 / 3


class Scout(Search):
    """The search that the rig would get without objectives, until its share of passes is spent."""

    def explore(self, region: SafeRegion | None, keep: Callable[[Candidate], None]) -> Candidate:
        """Returns the best that it measured. `keep` hears of every candidate."""
        self._region, self._keep = region, keep
        self.run()
        for guess in self._guesses():
            self._try(guess, Stakes(1, np.array([np.inf])), 0)
            self._referee.confirm(guess)
        return self._referee.leader

    def _measure_seeds(self) -> float | None:
        """The search for the front has tried them."""
        return None

    def _has_converged(self, strategy: Strategy) -> bool:
        return self._tally.passes >= self._settings.planned_passes(self._rig) or strategy.converged

    def _try(self, candidate: Candidate, stakes: Stakes, index: int) -> None:
        super()._try(candidate, stakes, index)
        self._keep(candidate)


class GuidedScout(Scout, GuidedSearch):
    def explore(self, region: SafeRegion | None, keep: Callable[[Candidate], None]) -> Candidate:
        best = super().explore(region, keep)
        self._player.followers.remove(self._hear)
        return best


def scouting_for(rig: Rig, settings: Settings) -> tuple[type[Scout], Rig, Settings]:
    """The kind of scout, with the rig and the settings as it is to see them."""
    # Only here, as that module imports the front's search.
    from hil.loop.methods import search_class

    steps = round(SCOUTING_SHARE * settings.planned_steps)
    plain, own = replace(rig, objectives=()), replace(settings, options={}, planned_steps=steps)
    return GuidedScout if search_class(own, plain) is GuidedSearch else Scout, plain, own
