"""What every strategy promises."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import strategies
from tests.strategies.driving import LOWER, OPTIMUM, SPAN, START, UPPER, bowl, create, drive

FORMS = [
    ("es-alternating", {"run_time": "variable"}),
    ("es-simultaneous", {"form": "symmetric"}),
    ("es-hybrid", {"variant": "es", "change": "value"}),
    ("islands", {"survival": "comma", "correlated": True}),
    ("islands", {"islands": 2, "children": 6, "survival": "plus", "period": 2}),
    ("ga", {"coding": "gray"}),
    ("bga", {"mutation": "pca"}),
    (
        "competition",
        {"subpopulations": [{"kind": "es1", "size": 8}, {"kind": "blr", "size": 8}], "period": 3},
    ),
]
# The last coordinate is real. The bounds of the others need not be whole.
MIXED_LOWER, MIXED_UPPER = np.array([-20.5, 0.0, 3.0, -1.0]), np.array([40.0, 1.0, 9.7, 1.0])
MIXED_OPTIMUM = np.array([17.0, 1.0, 3.0, 0.3])
INTEGERS = np.array([True, True, True, False])

every_form = pytest.mark.parametrize(
    ("name", "options"), [(name, {}) for name in strategies.names()] + FORMS
)
every_name = pytest.mark.parametrize("name", strategies.names())
every_holder = pytest.mark.parametrize("name", sorted(set(strategies.names()) - {"auto", "cma"}))


@every_form
def test_finds_the_bottom_of_a_bowl(name, options):
    search = create(name, **options)
    drive(search, 800)
    assert bowl(search.recommend()) < 1e-3
    assert search.best[1] == bowl(search.best[0]) < 1e-3


@every_name
def test_works_in_one_dimension(name):
    result = strategies.minimize(lambda x: (x[0] - 2) ** 2, [-5], [5], name, 400, target=1e-3)
    assert result.success


@every_name
def test_improves_within_twenty_evaluations(name):
    result = strategies.minimize(bowl, LOWER, UPPER, name, budget=20, x0=START, spread=0.05)
    assert result.nfev == 20
    assert result.fun < bowl(START)


@every_name
@settings(max_examples=5)
@given(data=st.data())
def test_stays_in_any_box_whatever_it_is_told(name, data):
    dimension = data.draw(st.integers(1, 4))
    lower = np.array([data.draw(st.floats(-1e6, 1e6)) for _ in range(dimension)])
    upper = lower + [data.draw(st.floats(1e-6, 1e6)) for _ in range(dimension)]
    search = strategies.create(
        name,
        lower,
        upper,
        seed=data.draw(st.integers(0, 2**40)),
        budget=100,
        x0=data.draw(st.sampled_from([None, lower, upper])),
        spread=data.draw(st.sampled_from([None, 0.01, 1.0])),
        boundary=data.draw(st.sampled_from(["redraw", "reflect", "clip"])),
    )
    extremes = [np.nan, -np.inf, 1.7e308, -1.7e308, 5e-324, 0.0]
    readings = data.draw(st.lists(st.floats() | st.sampled_from(extremes), min_size=1, max_size=9))
    rng = np.random.default_rng(0)
    for _ in range(15):
        candidates = search.ask()
        assert candidates.shape[0] >= search.stakes().keep >= 1
        assert ((candidates >= lower) & (candidates <= upper)).all()
        search.tell(candidates, rng.choice(readings, len(candidates)))
        held = search.incumbents()[:1]
        search.revise(held, rng.choice(readings, len(held)))
        assert ((search.recommend() >= lower) & (search.recommend() <= upper)).all()


@every_name
def test_the_seed_decides_the_run(name):
    first, again, other = (drive(create(name, seed=seed), 60) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@every_form
def test_a_copy_made_at_any_moment_continues_identically(name, options):
    unbroken, resumed = (create(name, budget=300, **options) for _ in range(2))
    for clone in [copy.deepcopy, lambda search: pickle.loads(pickle.dumps(search))] * 15:
        resumed = clone(resumed)
        candidates = resumed.ask()
        assert np.array_equal(candidates, unbroken.ask())
        resumed = clone(resumed)
        for search in (unbroken, resumed):
            search.tell(candidates, bowl(candidates))


@every_name
def test_shares_no_array_with_its_caller(name):
    def run(scribble):
        arguments = [LOWER.copy(), UPPER.copy(), START.copy()]
        search = strategies.create(name, *arguments[:2], x0=arguments[2], budget=200)
        for _ in range(10):
            candidates = search.ask()
            values = bowl(candidates)
            values[1::3] = np.nan
            before = candidates.copy(), values.copy()
            search.tell(candidates, values[:, None])
            np.testing.assert_equal((candidates, values), before)
            returned = [search.best[0], search.recommend(), search.incumbents(), search.ask()]
            for array in [*arguments, candidates, values, *returned, search.stakes().bars]:
                if scribble:
                    array[:] = 0
        return search.ask()

    assert np.array_equal(run(scribble=True), run(scribble=False))


@every_name
def test_asking_again_gives_the_same_batch(name):
    search = create(name)
    assert np.array_equal(search.ask(), search.ask())


@every_name
def test_the_start_is_asked_first_and_exactly(name):
    start = np.array([0.1, 0.2, -0.1])  # does not survive the unit cube unchanged
    assert np.array_equal(create(name, x0=start).ask()[0], start)


@every_name
@pytest.mark.parametrize("start", [START, UPPER])
def test_a_small_spread_begins_near_the_start(name, start):
    asked = drive(create(name, x0=start, spread=0.01), 8)[:8]
    assert 0.002 < np.abs((asked - start) / SPAN).max() < 0.1


@every_name
def test_every_kind_of_failure_is_the_same_and_ranks_last(name):
    def run(failure):
        search = create(name, x0=START)
        failing = lambda x: x[0] > START[0] - 0.02 * SPAN[0]  # noqa: E731
        asked = drive(
            search, 500, lambda batch: [failure if failing(x) else bowl(x) for x in batch]
        )
        assert bowl(search.recommend()) < 0.01
        assert search.best[1] == bowl(search.best[0])
        return asked

    assert np.array_equal(run(None), run(-np.inf))


@every_name
def test_recovers_after_everything_has_failed(name):
    search = create(name)
    drive(search, 100, lambda batch: np.full(len(batch), np.nan))
    assert search.best is None
    assert not len(search.incumbents())
    assert not search.converged
    drive(search, 600)
    assert bowl(search.recommend()) < 0.01


@every_name
def test_adopts_moved_candidates(name):
    floor = OPTIMUM + 0.1 * SPAN
    search, told = create(name), set()
    for _ in range(120):
        moved = np.maximum(search.ask(), floor)
        search.tell(moved, bowl(moved))
        told |= {point.tobytes() for point in moved}
        assert {point.tobytes() for point in [*search.incumbents(), search.best[0]]} <= told
    assert np.abs((search.recommend() - floor) / SPAN).max() < 0.02


@every_name
def test_state_does_not_grow(name):
    rng = np.random.default_rng(0)
    search = create(name, budget=300)
    sizes = []
    for evaluations in (250, 600):
        drive(search, evaluations, lambda batch: rng.random(len(batch)))
        sizes.append(len(pickle.dumps(search)))
    assert sizes[1] < 1.5 * sizes[0]


@every_holder
def test_incumbents_are_distinct_and_best_first(name):
    search = create(name, x0=START)
    drive(search, 300)
    held = search.incumbents()
    assert len(np.unique(held, axis=0)) == len(held) >= 1
    assert (np.diff(bowl(held)) >= 0).all()
    assert np.array_equal(search.recommend(), held[0])


@every_holder
def test_a_revised_lucky_reading_does_not_rule(name):
    search = create(name, x0=START)
    search.tell(search.ask(), [-100.0])
    drive(search, 30)
    assert np.array_equal(search.recommend(), START)
    search.revise([START], [bowl(START)])
    assert search.best[1] >= 0
    drive(search, 600)
    assert bowl(search.recommend()) < 0.01


@every_name
def test_revising_unknown_points_changes_nothing(name):
    revised, untouched = create(name), create(name)
    for _ in range(12):
        revised.revise([OPTIMUM], [-1.0])
        assert np.array_equal(drive(revised, 1), drive(untouched, 1))
    assert revised.best[1] == untouched.best[1]


@every_name
def test_bad_tells_are_refused_and_leave_the_batch_pending(name):
    search = create(name)
    with pytest.raises(RuntimeError, match="call ask"):
        search.tell([START], [1.0])
    candidates = search.ask()
    values = bowl(candidates)
    mistakes = [
        (candidates[:, :2], values, "candidates must have shape"),
        (candidates + 2 * SPAN, values, "within the bounds"),
        (candidates * np.nan, values, "within the bounds"),
        (candidates, [*values, 1.0], "values must have shape"),
    ]
    if not search.is_multi_objective:
        mistakes.append((candidates, np.column_stack([values, values]), "2 criteria"))
    for points, told, cause in mistakes:
        with pytest.raises(ValueError, match=cause):
            search.tell(points, told)
    search.tell(candidates, values)
    assert search.best[1] == values.min()


@every_form
def test_asks_whole_numbers_for_integers_and_finds_the_right_ones(name, options):
    def f(points):
        return (((points - MIXED_OPTIMUM) / (MIXED_UPPER - MIXED_LOWER)) ** 2).sum(axis=-1)

    bounds = MIXED_LOWER, MIXED_UPPER
    search = strategies.create(name, *bounds, budget=600, integers=INTEGERS, **options)
    asked = np.vstack([drive(search, 600, f), search.recommend(), search.incumbents()])
    assert ((asked >= MIXED_LOWER) & (asked <= MIXED_UPPER)).all()
    assert ((asked % 1 == 0).all(axis=0) == INTEGERS).all()
    assert np.array_equal(search.best[0][INTEGERS], MIXED_OPTIMUM[INTEGERS])
    assert search.best[1] < 1e-3


@every_form
def test_steps_far_below_a_whole_number_still_move_an_integer(name, options):
    options = {"x0": [0, 4], "spread": 0.01, "integers": [True, True], **options}
    result = strategies.minimize(
        lambda x: abs(x - [2, 3]).sum(), [0, 0], [4, 4], name, 400, target=0, **options
    )
    assert result.x.tolist() == [2, 3]
