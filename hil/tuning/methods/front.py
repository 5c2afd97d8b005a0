"""The search for a front, on a rig with several objectives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest

import numpy as np

import strategies
from hil.core.results import Findings
from hil.errors import InputError
from hil.execution.candidate import Candidate
from hil.rig.file import Rig
from hil.tuning.front_selection import portfolio_of, table_of
from hil.tuning.methods.model_free import MOST_PARAMETERS, ModelFreeMethod
from hil.tuning.methods.plain import PlainMethod
from hil.tuning.repeats import RepeatPolicy
from hil.tuning.search import RunContext, Search
from strategies import Strategy, fronts
from strategies.checks import MULTI_OBJECTIVE

ARCHIVE = 150
MOST_FINALISTS = 40
PRESEARCH_SHARE = 1 / 3
SPREAD_AFTER_PRESEARCH = 0.1
# A surrogate saves passes while they are few. Later it mostly costs time on the computer.
MOST_PASSES_FOR_A_SURROGATE = 1500
# With 24, it found no better front than `pareto`, and tripped more than twice as often.
MOST_PARAMETERS_FOR_A_SURROGATE = 12


class FrontMethod:
    """Follows a strategy for several objectives, and keeps the leading fronts of all it measures.

    The best grade still leads: it does the homing, and is what the progress display shows.
    """

    def __init__(self, context: RunContext):
        self._context, self._evaluator = context, context.evaluator
        rig, settings = self._evaluator.rig, context.settings
        # The best grade decides nothing here, so no pass is spent on confirming it.
        repeats = RepeatPolicy(self._evaluator, settings.repeats or 1)
        self._search = Search(context, repeats, objectives=True)
        self._search.on_trial = self._keep
        self._presearch = ScalarPresearch(context) if settings.strategy == "auto" else None
        name = strategy_for(rig, settings.strategy, settings.planned_passes(rig))
        self._settings = replace(settings, strategy=name)
        self._strategy: Strategy | None = None
        self._archive: list[Candidate] = []

    def run(self) -> None:
        search = self._search
        if self._strategy is None:
            search.measure_start()
            spread = search.measure_seeds()
            # A presearch keeps near the start, and near one that trips it would find only trips.
            if spread is None and self._presearch and not self._evaluator.start.trip:
                search.repeats.confirm(self._presearch.run(self._keep))
                spread = SPREAD_AFTER_PRESEARCH
            start = search.repeats.leader.point
            self._strategy = self._settings.make_strategy(self._evaluator.rig, start, spread)
        strategy = self._strategy
        search.follow(strategy, lambda: strategy.converged)

    def finalists(self) -> list[Candidate]:
        """In turn from the strategy's front, which may see through noise, and from the archive."""
        sound = [candidate for candidate in self._archive if candidate.is_sound]
        pairs = zip_longest(self._strategys_front(), portfolio_of(sound, MOST_FINALISTS))
        return [candidate for pair in pairs for candidate in pair if candidate]

    def findings(self) -> Findings:
        return {}

    def _strategys_front(self) -> list[Candidate]:
        if self._strategy is None:
            return []
        points, table = self._strategy.front()
        known = {c.point.tobytes(): c for c in self._archive} | self._search.parents
        found = {
            row: candidate
            for row, point in enumerate(points)
            if (candidate := known.get(point.tobytes())) and candidate.is_sound
        }
        return portfolio_of(list(found.values()), MOST_FINALISTS, table[list(found)])

    def _keep(self, candidate: Candidate) -> None:
        self._archive.append(candidate)
        if len(self._archive) >= 2 * ARCHIVE:
            sound = [kept for kept in self._archive if kept.is_sound]
            self._archive = [sound[row] for row in fronts.leading(table_of(sound), ARCHIVE)]


class ScalarPresearch:
    """Follows the grade alone for a share of the passes, as most of a front is of no use."""

    def __init__(self, context: RunContext):
        self._evaluator, rig = context.evaluator, context.evaluator.rig
        steps = round(PRESEARCH_SHARE * context.settings.planned_steps)
        own = replace(context, settings=replace(context.settings, options={}, planned_steps=steps))
        self._passes = own.settings.planned_passes(rig)
        is_small = len(rig.space.names) <= MOST_PARAMETERS
        self._method = ModelFreeMethod(own) if is_small else PlainMethod(own)

    def run(self, on_trial: Callable[[Candidate], None]) -> Candidate:
        """Returns the best that it measured."""
        method, search, tally = self._method, self._method.search, self._evaluator.tally
        search.on_trial = on_trial
        if method.strategy is None:
            search.measure_start()
            method.strategy = method.make_strategy(None)
        strategy = method.strategy
        search.follow(strategy, lambda: tally.passes >= self._passes or strategy.converged)
        for guess in search.guesses(strategy):
            search.repeats.confirm(search.try_out(guess))
        if isinstance(method, ModelFreeMethod):
            self._evaluator.observers.remove(method.hear)
        return search.repeats.leader


def strategy_for(rig: Rig, name: str, passes: int) -> str:
    """`name`, or what `auto` stands for. One that cannot weigh the objectives is refused."""
    if name == "auto":
        is_small = len(rig.space.names) <= MOST_PARAMETERS_FOR_A_SURROGATE
        return "surrogate" if is_small and passes <= MOST_PASSES_FOR_A_SURROGATE else "pareto"
    if name not in strategies.names() or not _may_suit(name, len(rig.space.names)):
        raise InputError(
            f"{rig.name}: the strategy {name} tunes one grade, but [objectives] asks for a "
            f"trade-off; choose from auto, {', '.join(MULTI_OBJECTIVE)}, or remove that table"
        )
    return name


def _may_suit(name: str, dimension: int) -> bool:
    try:
        return strategies.create(name, np.zeros(dimension), np.ones(dimension)).is_multi_objective
    except (ValueError, TypeError):  # making it with the rig file's options will tell what is wrong
        return True
