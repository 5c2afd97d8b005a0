import numpy as np
import pytest

import strategies
from benchmarks.functions import BUDGET, PROBLEMS, TARGET
from strategies.es import rules
from tests.strategies.driving import START, bowl, create, drive


def step(search, values):
    candidates = search.ask()
    search.tell(candidates, np.broadcast_to(values, len(candidates)))
    return candidates


@pytest.mark.parametrize(
    ("dimension", "budget", "sizes"),
    [(2, 50_000, (15, 100)), (24, 16_000, (30, 200)), (24, 10**7, (30, 200)), (24, 20, (3, 4))],
)
def test_default_sizes(dimension, budget, sizes):
    search = strategies.create("es", [0] * dimension, [1] * dimension, budget=budget)
    assert (search.parents, search.children) == sizes


def test_a_generation_with_its_stakes():
    search = create("es", parents=2, children=3)
    step(search, [4.0, 6.0])
    search.ask()
    assert (search.stakes().keep, search.stakes().bars.tolist()) == (2, [6, 6, 6])
    children = step(search, [1.0, 5.0, 9.0])
    search.ask()
    assert search.stakes().bars.tolist() == [1, 5, 6]
    mutants = step(search, [2.0, 3.0, 8.0])  # the first loses to its child, though second best
    assert np.array_equal(search.incumbents(), [children[0], mutants[1]])


def test_revising_a_parent_revises_its_clones_among_the_children():
    search = create("es", parents=2, children=2)
    founders = step(search, [4.0, 6.0])
    search.ask()
    search.tell(founders, [3.0, 1.0])
    search.revise(founders[1:], [5.0])
    search.ask()
    assert search.stakes().bars.tolist() == [3, 5]


def test_copies_of_the_start_are_not_measured():
    asked = drive(create("es", x0=START, children=10), 11)
    assert len(np.unique(asked, axis=0)) == len(asked) == 11


@pytest.mark.parametrize("keep_steps", [True, False])
def test_a_child_keeps_the_steps_of_its_rejected_mutant(keep_steps):
    search = create("es", parents=2, children=4, keep_steps=keep_steps)
    step(search, 5.0)
    inherited = search.population.steps
    step(search, 1.0)
    step(search, 9.0)
    assert np.isin(search.population.steps, inherited).all() != keep_steps


@pytest.mark.parametrize(
    ("options", "quality"), [({}, [0, 0.5, 1, 1]), ({"value_range": (0, 8)}, [0.25, 0.5, 0.75, 1])]
)
def test_own_rules_see_a_quality_free_of_failures_and_revised_luck(options, quality):
    seen = []

    def mating(pool, count, rng):
        seen.append(pool.quality.tolist())
        return np.full((count, 2), 1)

    search = create("es-simultaneous", parents=4, mating=mating, **options)
    founders = step(search, [-50.0, 4.0, 6.0, np.nan])
    search.revise(founders[:1], [2.0])
    assert (search.ask() == founders[1]).all()
    assert seen == [quality]


def test_own_selection_decides_who_survives():
    def worst(pool, count, rng):
        return rules.truncation(pool, len(pool), rng)[-count:]

    search = create("es", selection=worst)
    drive(search, 100)
    assert bowl(search.recommend()) > search.best[1]


def test_a_faulty_rule_is_named():
    search = create("es", mating=lambda pool, count, rng: np.full((count, 2), len(pool)))
    with pytest.raises(ValueError, match="the mating rule must return"):
        drive(search, 20)


def finish_generation(search, child_value, probe_value=1000.0):
    """Returns the probes spent after it, and the copy's step sizes over the original's."""
    step(search, 1000.0)
    step(search, [child_value] + [1000.0] * (search.children - 1))
    original = search.population.fittest().steps[0]
    probes = 0
    while len(search.population) == search.parents:
        assert len(step(search, probe_value)) == 1
        probes += 1
    return probes, *set((search.population.steps[-1] / original).round(9))


def test_the_hybrid_follows_the_published_table():
    options = {"local_share": 0.5, "step_limits": (1e-9, 1e9), "change": "value"}
    search = create("es-hybrid", parents=3, children=6, **options)
    step(search, 900.0)
    outcomes = [finish_generation(search, value) for value in (800, 700, 699, 698, 697, 600)]
    first, changed, unchanged, blocked = (6, 1), (6, 0.5), (6, 1), (0, 10)
    assert outcomes == [first, changed, unchanged, blocked, unchanged, changed]


@pytest.mark.parametrize(("spread", "factor"), [(1e-4, 1), (0.2, 0.5)])
def test_the_hybrid_counts_a_move_of_one_percent_as_a_change(spread, factor):
    search = create("es-hybrid", x0=START, spread=spread, step_limits=(spread / 1e4, 1e9))
    step(search, 900.0)
    step(search, 800.0)
    while len(search.population) == search.parents:
        step(search, 1000.0)
    assert finish_generation(search, 700.0)[1] == factor


def test_the_hybrid_revises_its_local_search_and_hands_on_the_result():
    search = create("es-hybrid", parents=3, children=6)
    for value in (9.0, 8.0, 7.0):
        step(search, value)
    probe = step(search, 1.0)
    assert np.array_equal(search.incumbents()[0], probe[0])
    search.revise(probe, [2.0])
    search.ask()
    assert search.stakes().bars.tolist() == [2.0]
    while len(search.ask()) == 1:
        step(search, 9.0)
    assert np.array_equal(search.population.told[-1], probe[0])
    assert search.best[1] == search.population.values[-1] == 2.0


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_hybrid_solves_the_published_functions(problem):
    result = strategies.minimize(
        problem.f, *problem.bounds, "es-hybrid", BUDGET, TARGET, problem.start
    )
    assert result.success


def test_copies_are_merged_before_the_selection():
    search = create("es", parents=3, children=6)
    founders = step(search, [1.0, 2.0, 3.0])
    search.ask()
    search.tell(founders[[0] * 6], np.ones(6))
    step(search, 9.0)
    assert np.array_equal(search.incumbents(), founders)


def test_untested_children_make_a_generation_of_one_batch():
    search = create("es", parents=2, children=4, test_children=False)
    step(search, 5.0)
    mutants = step(search, [9.0, 1.0, 2.0, 9.0])
    assert search.generation == 1
    assert np.array_equal(search.incumbents(), mutants[1:3])


def test_siblings_mutate_together():
    options = {"x0": [0.5] * 3, "groups": ["a", "a", None], "step_limits": (0.02, 0.021)}
    search = strategies.create("es", [0] * 3, [1] * 3, children=400, correlation=0.8, **options)
    step(search, 1.0)
    assert np.corrcoef(search.ask().T)[0, 1:] == pytest.approx([0.8, 0], abs=0.12)


def test_mutations_learn_the_direction_of_a_valley():
    options = {"test_children": False, "covariance_rate": 0.2, "step_limits": (0.04, 0.05)}
    search = strategies.create("es", [0, 0], [1, 1], x0=[0.5, 0.5], **options)
    for _ in range(20):
        points = search.ask()
        search.tell(points, np.abs(points[:, 0] - points[:, 1]))
    assert np.corrcoef(search.covariance.sample(500, search.rng).T)[0, 1] > 0.8
