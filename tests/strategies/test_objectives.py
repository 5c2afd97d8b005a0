"""What every strategy for several objectives promises."""

import pickle

import numpy as np
import pytest

import strategies
from strategies import checks, fronts
from strategies.es import rules
from strategies.es.pairing import Nearness, Pool, QualityAndDistance, Rejection
from tests.strategies.driving import LOWER, OPTIMUM, SPAN, START, UPPER, bowl, create, drive

every_name = pytest.mark.parametrize("name", checks.MULTI_OBJECTIVE)
OTHER = LOWER + SPAN * [0.6, 0.6, 0.7]  # 0.5 from the optimum, in the unit cube


def two_bowls(points):
    return np.stack([bowl(points), bowl(points - OTHER + OPTIMUM)], axis=-1)


def test_the_error_names_exactly_the_strategies_that_take_several():
    able = [name for name in strategies.names() if create(name).is_multi_objective]
    search = create("cma")
    with pytest.raises(ValueError, match=f"2 criteria.*use one of {', '.join(able)}$"):
        search.tell(search.ask(), two_bowls(search.ask()))


@pytest.mark.parametrize(
    ("name", "budget", "options"),
    [
        ("surrogate", 100, {}),
        ("pareto", 600, {}),
        ("pareto", 600, {"mutation": "all", "insertion": 0}),
        ("es-alternating", 600, {}),
        ("es-alternating", 600, {"run_time": "variable"}),
        ("es-simultaneous", 600, {"life_span": 3}),
    ],
)
def test_minimize_returns_the_front(name, budget, options):
    result = strategies.minimize(two_bowls, LOWER, UPPER, name, budget, **options)
    assert (result.success, result.nfev) == (True, budget)
    assert np.array_equal(result.fun, two_bowls(result.x))
    assert not fronts.ranks(result.fun).any()
    assert (np.diff(result.fun[:, 0]) > 0).all()
    distances = np.sqrt(result.fun)  # on the true front, they add up to 0.5
    assert np.median(distances.sum(axis=1)) < 0.53
    assert np.ptp(distances[:, 0]) > 0.3
    assert len(result.x) >= 15


@every_name
def test_failures_may_come_before_the_number_of_objectives_is_known(name):
    calls = []

    def f(x):
        calls.append(x)
        return None if len(calls) < 25 else [bowl(x), np.nan] if x[0] > 0.5 else two_bowls(x)

    result = strategies.minimize(f, LOWER, UPPER, name, 70)
    assert result.success
    assert (result.x[:, 0] <= 0.5).all()
    assert np.array_equal(result.fun, two_bowls(result.x))


@every_name
def test_the_last_unfinished_batch_counts(name):
    result = strategies.minimize(two_bowls, LOWER, UPPER, name, 1)
    assert np.array_equal(result.fun, two_bowls(result.x))
    assert result.fun.shape == (1, 2)


@every_name
def test_another_number_of_objectives_is_refused_and_the_batch_stays(name):
    search = create(name)
    drive(search, 1, two_bowls)
    candidates = search.ask()
    for values in (bowl(candidates), candidates):
        with pytest.raises(ValueError, match="but had 2 before"):
            search.tell(candidates, values)
    search.tell(candidates, two_bowls(candidates))


@every_name
def test_a_revised_lucky_reading_leaves_the_front(name):
    search = create(name, x0=UPPER)
    search.tell(search.ask(), [[-1.0, -1.0]])
    drive(search, 30, two_bowls)
    assert np.array_equal(search.front()[0], [UPPER])
    assert np.array_equal(search.recommend(), UPPER)
    search.revise([UPPER], [[np.nan, 0.0]])
    drive(search, 20, two_bowls)
    points, values = search.front()
    assert len(points)
    assert np.array_equal(values, two_bowls(points))


@every_name
def test_takes_any_readings_and_resumes_identically(name):
    rng = np.random.default_rng(0)
    readings = [*rng.random(40), np.nan, -np.inf, 1.7e308, -1.7e308, 5e-324, 0.0]
    options = {"budget": 200, "x0": START, "spread": 0.1, "integers": [False, False, True]}
    unbroken, resumed = create(name, **options), create(name, **options)
    for _ in range(20):
        resumed = pickle.loads(pickle.dumps(resumed))
        candidates = resumed.ask()
        assert np.array_equal(candidates, unbroken.ask())
        values = rng.choice(readings, (len(candidates), 3))
        for search in (unbroken, resumed):
            search.tell(candidates, values)
            held = search.incumbents()[:1]
            search.revise(held, values[: len(held)])
        points, front = unbroken.front()  # which must not disturb the run
        assert np.isfinite(front).all()
        assert set(map(bytes, points)) <= set(map(bytes, unbroken.incumbents()))
    assert resumed.best is None
    assert resumed.ask().shape[0] == resumed.stakes().keep


def test_one_objective_has_a_front_of_its_best():
    search = create("es")
    assert [part.shape for part in search.front()] == [(0, 3), (0, 1)]
    drive(search, 20)
    np.testing.assert_equal(search.front(), ([search.best[0]], [[search.best[1]]]))


def test_minimize_refuses_what_makes_no_sense_with_several():
    with pytest.raises(ValueError, match="target needs one objective"):
        strategies.minimize(two_bowls, LOWER, UPPER, "pareto", target=0)
    with pytest.raises(ValueError, match="values at one point and"):
        strategies.minimize(lambda x: x[: 2 + (x[0] > 0.2)], LOWER, UPPER, "pareto")
    with pytest.raises(ValueError, match="niches needs a single one"):
        strategies.minimize(two_bowls, LOWER, UPPER, "es-alternating", niches=1)


@pytest.mark.parametrize("pairs", [None, Rejection()])
def test_tournaments_remove_the_dominated_and_no_others(pairs):
    values = np.array([[0, 3], [1, 2], [2, 1], [3, 0], [2, 2], [4, 4], [np.inf, np.inf]])
    pool = Pool(np.linspace(0, 1, 7)[:, None], values, values / 4)
    rule, rng = rules.DominanceTournaments(Nearness(1.0), 200, pairs), np.random.default_rng(0)
    assert sorted(rule(pool, 2, rng)) == [0, 1, 2, 3]
    assert len(rule(pool, 5, rng)) == 5


def test_affinities_add_up_over_the_criteria():
    rng = np.random.default_rng(0)
    unit, quality, affinity = (
        rng.random((5, 2)),
        rng.random((5, 2)),
        QualityAndDistance(0, 0.2, 0.2),
    )
    each = [np.exp(affinity(Pool(unit, column, column))) for column in quality.T]
    assert np.exp(affinity(Pool(unit, quality, quality))) == pytest.approx(sum(each) / 2)


def test_undominated_parents_grow_to_four_times_their_number():
    search = create("es-simultaneous", parents=3, children=20)
    drive(search, 100, lambda batch: np.column_stack([batch[:, 0], -batch[:, 0]]))
    assert len(search.population) == 12
