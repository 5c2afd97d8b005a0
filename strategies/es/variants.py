"""The decentralised strategies: the shared generation under other rules."""

from typing import Unpack

from numpy.typing import ArrayLike

from strategies.es import rules
from strategies.es.criteria import MultiCriteria
from strategies.es.generation import GenerationOptions
from strategies.es.pairing import Nearness, Rejection

PAIR_WIDTH = 0.44  # of the variable-run-time form with several criteria


class Alternating(MultiCriteria):
    """Alternates between searching in breadth and in depth (§6.1)."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        run_time: str = "constant",
        **options: Unpack[GenerationOptions],
    ) -> None:
        self.run_time = run_time
        super().__init__(lower, upper, seed, **options)

    def _rules(self) -> rules.Rules:
        return rules.alternating(self.run_time)

    def _dominance_rule(self, scalar: rules.Tournaments, rounds: int) -> rules.Selection:
        if self.run_time == "variable":
            return rules.DominanceTournaments(Nearness(PAIR_WIDTH), rounds, Rejection())
        return super()._dominance_rule(scalar, rounds)


class Simultaneous(MultiCriteria):
    """Searches in depth with its good individuals and in breadth with its poor ones (§6.2)."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        form: str = "asymmetric",
        **options: Unpack[GenerationOptions],
    ) -> None:
        self.form = form
        super().__init__(lower, upper, seed, **options)

    def _rules(self) -> rules.Rules:
        return rules.simultaneous(self.form)
