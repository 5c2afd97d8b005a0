"""The model-free method: no model of the plant, but a surrogate of each test's features."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import lru_cache

from fuzzy_quality.trace import Floats
from hil.core.records import Purpose, Step
from hil.execution.candidate import Candidate
from hil.execution.scorecard import Assessment
from hil.tuning.methods.decomposition import GradeDecomposition, Observation
from hil.tuning.methods.plain import PlainMethod
from hil.tuning.repeats import CautiousRepeats, MinimalRepeats
from hil.tuning.search import RunContext, Search
from strategies import Strategy
from strategies.guided import SurrogateAssisted
from strategies.guided.models import WINDOW

# The surrogates look at too few points to say much about more parameters than this.
MOST_PARAMETERS = 48
# The surrogates steer clear of trips, so a cautious search may begin wider than a blind one.
BOLDER = 4 / 3
# The many passes of a race would crowd all others out of the surrogates.
OBSERVED = (Purpose.BASELINE, Purpose.SEARCH, Purpose.REPEAT)


class ModelFreeMethod(PlainMethod):
    """Shows every test to a surrogate-assisted CMA-ES, and follows that."""

    def __init__(self, context: RunContext):
        evaluator, settings = context.evaluator, context.settings
        policy = CautiousRepeats if settings.cautious else MinimalRepeats
        super().__init__(context, Search(context, policy(evaluator, settings.repeats), True))
        self._decomposition = GradeDecomposition(self._rig)
        self._early: deque[Observation] = deque(maxlen=WINDOW * self._decomposition.parts)
        self._observe: Callable[[Floats, int, Floats | None], None] = lambda *seen: (
            self._early.append(seen)
        )
        self._point_of = lru_cache(maxsize=2)(self._rig.space.point)
        evaluator.observers.append(self.hear)

    def make_strategy(self, spread: float | None, shape: Floats | None = None) -> Strategy:
        """`shape` is the covariance of the first candidates, if something is known about it."""
        settings, start = self._settings, self.search.repeats.leader.point
        options = settings.strategy_options(self._rig, start, spread)
        if settings.cautious and spread is None and shape is None:
            options["growing"] = True
            options["spread"] = settings.options.get("spread", BOLDER * options["spread"])
        lower, upper, objective = [0] * len(start), [1] * len(start), self._decomposition
        strategy = SurrogateAssisted(
            lower, upper, settings.seed, objective=objective, shape=shape, **options
        )
        self._observe = strategy.observe
        while self._early:
            strategy.observe(*self._early.popleft())
        return strategy

    def finalists(self) -> list[Candidate]:
        """The surrogates' guess leads: it rests on all passes, and the leader on a few."""
        repeats = self.search.repeats
        return [*self.search.guesses(self.strategy), repeats.leader, *repeats.shortlist]

    def hear(self, step: Step, assessment: Assessment | None) -> None:
        if step.purpose in OBSERVED and (seen := self._decomposition.observed(step, assessment)):
            self._observe(self._point_of(step.parameters), *seen)
