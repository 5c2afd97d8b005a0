"""The plain method: a strategy of the library, told the grade of each pass."""

from __future__ import annotations

from hil.core.results import Findings
from hil.execution.candidate import Candidate
from hil.tuning.budget import StoppingRule
from hil.tuning.forecast import Forecaster
from hil.tuning.repeats import RepeatPolicy
from hil.tuning.search import RunContext, Search
from strategies import Strategy

# Told only the grades, a strategy needs about this many times more passes than with surrogates.
SLOWNESS = 4


class PlainMethod:
    """Follows the strategy that the settings name, from the start or from a better seed."""

    def __init__(self, context: RunContext, search: Search | None = None):
        evaluator, self._settings = context.evaluator, context.settings
        self._evaluator, self._rig = evaluator, evaluator.rig
        self.search = search or Search(
            context, RepeatPolicy(evaluator, self._settings.repeats), forecaster=Forecaster()
        )
        self.strategy: Strategy | None = None

    def run(self) -> None:
        if self.strategy is None:
            self.search.measure_start()
            self.strategy = self.make_strategy(self.search.measure_seeds())
        self.follow(self.strategy)

    def follow(self, strategy: Strategy) -> None:
        """Until it has stopped gaining."""
        rule, repeats = StoppingRule(self._evaluator, slowness=SLOWNESS), self.search.repeats
        self.search.follow(
            strategy, lambda: strategy.converged or rule.is_met(repeats.leader.value)
        )

    def make_strategy(self, spread: float | None) -> Strategy:
        """Around the best candidate so far."""
        return self._settings.make_strategy(self._rig, self.search.repeats.leader.point, spread)

    def finalists(self) -> list[Candidate]:
        leader, shortlist = self.search.repeats.leader, self.search.repeats.shortlist
        return [leader, *shortlist[:1], *self.search.guesses(self.strategy), *shortlist[1:]]

    def findings(self) -> Findings:
        return {}
