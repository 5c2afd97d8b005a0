"""The breeder genetic algorithm of Schlierkamp-Voosen (1999), §3.5."""

from typing import Unpack

from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions
from strategies.demes.breeding import BreederDeme
from strategies.demes.strategy import DemeStrategy

CHILDREN = (12, 64)
TRUNCATION = 0.125


class Breeder(DemeStrategy):
    """Breeds from the best eighth and the elite, with steps of every scale."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        children: int | None = None,
        parents: int | None = None,
        recombination: str = "fuzzy",
        mutation: str = "standard",
        precision: float | None = None,
        reach: float | None = None,
        survival: str = "elite",
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        if parents is not None:
            parents = checks.point_count("parents", parents, 1)
        if children is None:
            children = max(self._default_children(), 2 * (parents or 0))
        children = checks.point_count("children", children, 1)
        if parents is None:
            # An eighth of a small brood would leave nothing to recombine.
            parents = max(int(TRUNCATION * children), min(children // 3, 3), 1)
        deme = BreederDeme(
            self.domain,
            children,
            parents,
            survival,
            recombination=recombination,
            mutation=mutation,
            precision=self._default_precision() if precision is None else precision,
            reach=self._longest_step() if reach is None else reach,
        )
        self.demes = [deme]

    def _default_children(self) -> int:
        least, most = CHILDREN
        if self.budget is None:
            return most
        return min(max(self.budget // (10 * self.dimension + 20), least), most)
