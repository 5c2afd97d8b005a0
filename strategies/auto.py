"""The default strategy."""

import math

from strategies.cma import Cma


class Auto(Cma):
    """CMA-ES with a generous population, which averages out noise and small local minima."""

    def _default_population(self) -> int:
        usual = super()._default_population()
        if self.budget is None:
            return 2 * usual
        return max(usual, min(4 * usual, round(math.sqrt(self.budget) / 1.5)))
