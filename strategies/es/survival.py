"""Who lives on, around the selection rule: a limited life span, and Kahlert's niches (4.19)."""

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks, fronts
from strategies.checks import Indices
from strategies.es.pairing import Pool
from strategies.es.rules import SelectionRule
from strategies.scored import Population

LARGEST_GROWTH = 4  # of the parents, where several criteria leave many undominated


class Survival:
    """Which individuals enter the selection, and which are added to those that it chooses."""

    def __init__(
        self, parents: int, children: int, life_span: int | None, niches: int, niche_power: float
    ) -> None:
        self.parents = parents
        self.life_span = None
        if life_span is not None:
            self.life_span = checks.whole_number("life_span", life_span, 1)
            if children < parents:
                raise ValueError(
                    f"with a life_span all {parents} parents can die at once, "
                    f"so children must be at least {parents}, not {children}"
                )
        self.niches = checks.point_count("niches", niches, 0)
        if self.niches >= parents:
            raise ValueError(f"niches must be fewer than the {parents} parents, not {niches}")
        self.niche_power = checks.positive("niche_power", niche_power)
        if self.niche_power <= 2:
            # Up to 2, the slope of the best individual's own bowl would win the places.
            raise ValueError(f"niche_power must be above 2, not {niche_power!r}")

    def living(self, parents: Population) -> Population:
        """The parents that may compete with their children."""
        return parents if self.life_span is None else parents.where(parents.ages < self.life_span)

    def contestants(self, parents: Population, offspring: Population) -> Population:
        """Parents and offspring, with equal points merged as far as enough remain.

        Copies would otherwise take over the parents.
        """
        everyone = self.living(parents).joined(offspring)
        worst_first = np.argsort(-everyone.table[:, 0], kind="stable")
        best = {everyone.told[row].tobytes(): row for row in worst_first}
        is_kept = np.isin(np.arange(len(everyone)), list(best.values()))
        is_kept[np.flatnonzero(~is_kept)[: max(self.parents - len(best), 0)]] = True
        return everyone.where(is_kept)

    def must_beat_a_parent(self, parents: Population) -> bool:
        """Whether a child that is worse than every parent has no chance."""
        return not self.niches and len(self.living(parents)) == len(parents)

    def chosen(self, pool: Pool, rule: SelectionRule, rng: np.random.Generator) -> Indices:
        """The next parents."""
        count = self.parents - self.niches
        returned = np.asarray(rule(pool, count, rng))
        if pool.values.ndim == 1:
            chosen = checked_indices("selection", returned, (count,), len(pool))
            return self._with_niches(pool, chosen) if self.niches else chosen
        chosen = checked_indices("selection", returned, (max(count, returned.size),), len(pool))
        return chosen[fronts.leading(pool.values[chosen], LARGEST_GROWTH * count)]

    def _with_niches(self, pool: Pool, chosen: Indices) -> Indices:
        """Adds those who are good for their distance from the best, and from earlier niches."""
        best = int(pool.values.argmin())
        distance = np.linalg.norm(pool.unit - pool.unit[best], axis=1)
        for _ in range(self.niches):
            with np.errstate(all="ignore"):
                ratio = (pool.values - pool.values[best]) / distance**self.niche_power
            order = np.lexsort((pool.values, np.where(np.isnan(ratio), np.inf, ratio)))
            row = order[~np.isin(order, chosen)][0]
            chosen = np.append(chosen, row)
            distance = np.minimum(distance, np.linalg.norm(pool.unit - pool.unit[row], axis=1))
        return chosen


def checked_indices(rule: str, returned: ArrayLike, shape: tuple[int, ...], size: int) -> Indices:
    chosen = np.asarray(returned)
    if (
        chosen.shape != shape
        or chosen.dtype.kind not in "iu"
        or not 0 <= chosen.min() <= chosen.max() < size
    ):
        raise ValueError(f"the {rule} rule must return {shape} whole indices from 0 to {size - 1}")
    return chosen.astype(np.intp)
