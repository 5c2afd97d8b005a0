"""The model-free method: no model of the plant, but a surrogate of each test's features."""

from __future__ import annotations

import math
from collections import deque
from functools import lru_cache
from typing import Any

from fuzzy_quality.trace import Floats
from hil.core.records import Purpose, Step
from hil.errors import InputError
from hil.execution.candidate import Candidate
from hil.execution.scorecard import Assessment
from hil.rig.file import Rig
from hil.tuning.budget import StoppingRule
from hil.tuning.methods.decomposition import GradeDecomposition, Observation
from hil.tuning.methods.plain import PlainMethod
from hil.tuning.repeats import RepeatPolicy
from hil.tuning.search import RunContext, Search
from hil.tuning.settings import Settings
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
    """Shows every test to the surrogates, and plays what they pick of a strategy's children."""

    def __init__(self, context: RunContext):
        evaluator, settings = context.evaluator, context.settings
        repeats = RepeatPolicy(evaluator, settings.repeats, is_rationed=True)
        super().__init__(context, Search(context, repeats, retreats=True))
        self._decomposition = GradeDecomposition(self._rig)
        self._early: deque[Observation] = deque(maxlen=WINDOW * self._decomposition.parts)
        """What was measured before there was a strategy to show it to."""
        self._assisted: SurrogateAssisted | None = None
        self._point_of = lru_cache(maxsize=2)(self._rig.space.point)
        evaluator.observers.append(self.hear)

    def make_strategy(self, spread: float | None, shape: Floats | None = None) -> Strategy:
        """`shape` is the covariance of the first candidates, if something is known about it."""
        start = self.search.repeats.leader.point
        strategy = assisted(self._settings, self._rig, self._decomposition, start, spread, shape)
        self._assisted = strategy
        while self._early:
            strategy.observe(*self._early.popleft())
        return strategy

    def follow(self, strategy: Strategy, attainable: float | None = None) -> None:
        """Until it has stopped gaining. `attainable` is what a model of the plant expects."""
        assert isinstance(strategy, SurrogateAssisted)
        rule = StoppingRule(self._evaluator, attainable, self._settings.slowness)
        # Short moves may still be on their way to where the surrogates expect their best.
        has_short_moves = self._settings.cautious or attainable is not None

        def is_done() -> bool:
            reached = self.search.repeats.leader.value if has_short_moves else -math.inf
            return rule.is_met(max(strategy.estimate.value, reached))

        self.search.follow(strategy, is_done)

    def finalists(self) -> list[Candidate]:
        """The surrogates' guess leads: it rests on all passes, and the leader on a few."""
        repeats = self.search.repeats
        has_searched = self.strategy is not None and self.strategy.best is not None
        guesses = self.search.guesses(self.strategy) if has_searched else []
        return [*guesses, repeats.leader, *repeats.shortlist]

    def hear(self, step: Step, assessment: Assessment | None) -> None:
        if step.purpose in OBSERVED and (seen := self._decomposition.observed(step, assessment)):
            observation = self._point_of(step.parameters), *seen
            if self._assisted is None:
                self._early.append(observation)
            else:
                self._assisted.observe(*observation)


def assisted(
    settings: Settings,
    rig: Rig,
    objective: GradeDecomposition,
    start: Floats,
    spread: float | None = None,
    shape: Floats | None = None,
    **layer: Any,
) -> SurrogateAssisted:
    """The run's strategy under the surrogates. A named one gets the rig file's options."""
    options = settings.strategy_options(rig, start, spread)
    if settings.cautious and spread is None and shape is None:
        options["growing"] = True
        options["spread"] = settings.options.get("spread", BOLDER * options["spread"])
    if settings.named_strategy:
        own = {key: options.pop(key) for key in settings.options if key not in ("spread", "x0")}
        options |= {"strategy": settings.named_strategy, "options": own}
    lower, upper = [0] * len(start), [1] * len(start)
    try:
        return SurrogateAssisted(
            lower, upper, settings.seed, objective=objective, shape=shape, **options | layer
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"{rig.name}: search: {error}") from None
