"""The plain method: a strategy of the library, told the grade of each pass."""

from __future__ import annotations

from hil.core.results import Findings
from hil.execution.candidate import Candidate
from hil.tuning.repeats import RepeatPolicy
from hil.tuning.search import RunContext, Search
from strategies import Strategy


class PlainMethod:
    """Follows the strategy that the settings name, from the start or from a better seed."""

    def __init__(self, context: RunContext, search: Search | None = None):
        evaluator, self._settings = context.evaluator, context.settings
        self._rig = evaluator.rig
        self.search = search or Search(context, RepeatPolicy(evaluator, self._settings.repeats))
        self.strategy: Strategy | None = None

    def run(self) -> None:
        if self.strategy is None:
            self.search.measure_start()
            self.strategy = self.make_strategy(self.search.measure_seeds())
        strategy = self.strategy
        self.search.follow(strategy, lambda: strategy.converged)

    def make_strategy(self, spread: float | None) -> Strategy:
        """Around the best candidate so far."""
        return self._settings.make_strategy(self._rig, self.search.repeats.leader.point, spread)

    def finalists(self) -> list[Candidate]:
        leader, shortlist = self.search.repeats.leader, self.search.repeats.shortlist
        return [leader, *shortlist[:1], *self.search.guesses(self.strategy), *shortlist[1:]]

    def findings(self) -> Findings:
        return {}
