import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import strategies
from tests.strategies.driving import LOWER, START, UPPER, bowl


def recorded(name, **arguments):
    values = []

    def f(x):
        values.append(bowl(x))
        x[:] = np.nan  # a careless objective must not harm the search
        return values[-1]

    return strategies.minimize(f, LOWER, UPPER, name, **arguments), values


@pytest.mark.parametrize("name", strategies.names())
@pytest.mark.parametrize("budget", [1, 37])
def test_the_budget_is_a_hard_cap_and_the_last_values_count(name, budget):
    result, values = recorded(name, budget=budget)
    assert isinstance(result, OptimizeResult)
    assert result.nfev == len(values) == budget
    assert result.fun == min(values) == bowl(result.x)
    assert result.success


@pytest.mark.parametrize("name", strategies.names())
def test_stops_at_the_first_value_that_meets_the_target(name):
    result, values = recorded(name, budget=2000, target=0.01)
    assert result.success
    assert result.nfev == len(values)
    assert min(values[:-1]) > 0.01 >= values[-1]


def test_a_missed_target_is_no_success():
    result, _ = recorded("es", budget=30, target=-1)
    assert not result.success
    assert result.message == "spent the budget without reaching the target"


def test_stops_when_hooke_jeeves_has_converged():
    result, _ = recorded("hooke-jeeves", budget=10_000)
    assert result.message == "converged"
    assert result.nfev < 1000


@pytest.mark.parametrize("failure", [np.nan, None, -np.inf])
def test_reports_that_every_evaluation_failed(failure):
    result = strategies.minimize(lambda x: failure, LOWER, UPPER, budget=30, target=0, x0=START)
    assert (result.success, result.fun, result.nfev) == (False, np.inf, 30)
    assert np.array_equal(result.x, START)


def test_an_exception_of_the_objective_propagates():
    with pytest.raises(ZeroDivisionError):
        strategies.minimize(lambda x: 1 / 0, LOWER, UPPER)


def test_several_values_are_refused():
    with pytest.raises(ValueError, match="f must return one number"):
        strategies.minimize(lambda x: x, LOWER, UPPER)
