import pickle

import numpy as np
import pytest

import strategies
from benchmarks.trade_offs.problems import BEAM, ZDT1, beam, beam_strength, zdt1
from strategies.pareto import breeding, directions
from tests.strategies.driving import LOWER, START, UPPER, bowl, create, drive


def test_the_beam_is_the_published_one():
    compromise = np.array([79.981, 49.352, 0.910, 1.837])
    assert beam(compromise[None])[0] == pytest.approx([250.76, 0.0161], rel=3e-3)


def test_finds_both_ends_of_the_beams_front_and_keeps_its_constraint():
    search = strategies.create(
        "pareto", BEAM.lower, BEAM.upper, children=20, archive=20, constraints=beam_strength
    )
    drive(search, 1500, beam)
    points, values = search.front()
    assert len(points) == 20
    assert min(map(beam_strength, points)) >= 0
    assert values.min(axis=0) == pytest.approx([127.46, 0.0059], rel=2e-3)


def test_directed_search_reaches_the_front_sooner():
    def volume(insertion):
        search = strategies.create("pareto", [0] * 10, [1] * 10, children=20, insertion=insertion)
        drive(search, 600, zdt1)
        return ZDT1.volume(search.front()[1], (1.1, 1.1))

    assert volume(0.5) > max(volume(0), 65)


def test_a_copy_continues_in_the_middle_of_a_descent():
    unbroken, resumed = (create("pareto", insertion=1) for _ in range(2))
    for _ in range(20):
        resumed = pickle.loads(pickle.dumps(resumed))
        assert np.array_equal(drive(resumed, 1), drive(unbroken, 1))
    assert resumed.best[1] < 1e-8  # which mutation alone does not reach so soon


@pytest.mark.parametrize("noise", [0, 0.01])
def test_takes_finite_differences_only_of_exact_values(noise):
    rng = np.random.default_rng(0)
    search = create("pareto", insertion=1)
    asked = drive(search, 200, lambda batch: bowl(batch) + noise * rng.random(len(batch)))
    moves = np.abs(np.diff(search.box.to_unit(asked), axis=0)).max(axis=1)
    assert ((moves > 0) & (moves < 2e-7)).any() == (not noise)


def test_a_cautious_descent_stays_near():
    search = create("pareto", x0=START, spread=0.01, insertion=1, children=4)
    asked = search.box.to_unit(drive(search, 25))
    assert np.abs(asked - search.start).max() < 0.2


@pytest.mark.parametrize(
    "option",
    [{"constraints": lambda x: [x[0] + x[1] - 1, 5]}, {"equalities": lambda x: x[0] + x[1] - 1}],
)
def test_the_minimum_is_the_feasible_one(option):
    result = strategies.minimize(lambda x: x @ x, [-2, -2], [2, 2], "pareto", 600, **option)
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-2)


def test_nothing_feasible_is_no_success():
    result = strategies.minimize(bowl, LOWER, UPPER, "pareto", 60, constraints=lambda x: np.nan)
    assert not result.success
    assert "feasible" in result.message


def test_fitness_puts_the_infeasible_behind_all_feasible_and_failures_last():
    values = np.array([[1, 2], [2, 1], [3, 3], [0, 0], [0, 0], [np.inf, np.inf]])
    merit = breeding.fitness(values, np.array([0, 0, 0, 0.5, 1, 0]))
    assert merit == pytest.approx([1, 1, 1 / 2, 1 / 7.5, 1 / 8, 0])


@pytest.mark.parametrize(("low", "high"), [(0.1, 0.3), (0.5, 0.9)])
def test_the_map_finds_the_gap(low, high):
    along = np.linspace(0, 1, 60)
    along = along[(along < low) | (along > high)]
    weights = directions.gap(np.column_stack([along, 1 - along]), np.random.default_rng(0))
    assert weights[1] == pytest.approx((low + high) / 2, abs=0.02)


def test_the_map_finds_a_hole_among_three_objectives():
    rng = np.random.default_rng(0)
    merits = rng.dirichlet([1, 1, 1], 150)
    merits = np.vstack([merits[np.linalg.norm(merits - 1 / 3, axis=1) > 0.3], np.eye(3)])
    assert np.linalg.norm(directions.gap(1 - merits, rng) - 1 / 3) < 0.3


def test_sparseness_adds_distances_and_subtracts_neighbours():
    occupied = np.array([[1], [0], [0], [0], [1], [0]], dtype=bool)
    assert directions.sparseness(occupied).ravel().tolist() == [-np.inf, 3, 4, 3, -np.inf, 0]


@pytest.mark.parametrize(
    "option", [{"insertion": 2}, {"mutation": "some"}, {"archive": 1}, {"constraints": [0]}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        create("pareto", **option)
