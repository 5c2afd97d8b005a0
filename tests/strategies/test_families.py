"""What sets `islands`, `ga`, `bga` and `competition` apart."""

import numpy as np
import pytest

import strategies
from benchmarks import published_breeders
from benchmarks.family_functions import sphere
from strategies.competition.setups import Entrant
from strategies.competition.standings import Standings
from strategies.demes.chromosomes import SELECTIONS
from strategies.operators.recombination import RECOMBINATIONS
from tests.strategies.driving import LOWER, SPAN, START, bowl, create, drive

FAMILIES = ["islands", "ga", "bga", "competition"]


def favour(search, winner, generations):
    """Tells of generations in which one deme's children are ever better, and the others' poor."""
    for _ in range(generations):
        owners = np.repeat(range(len(search.demes)), [deme.children for deme in search.demes])
        search.tell(search.ask(), np.where(owners == winner, -search.generation, 1.0))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("ga", {"selection": scheme}) for scheme in SELECTIONS if scheme != "proportional"),
        ("ga", {"selection": "proportional", "ceiling": 0.05}),
        *(("ga", {"coding": "gray", "recombination": r}) for r in ("one-point", "two-point")),
        *(("bga", {"recombination": r}) for r in (*RECOMBINATIONS, "line", "none")),
        ("bga", {"mutation": "each"}),
        ("bga", {"children": 1}),
        ("islands", {"step_sizes": 2, "correlated": True}),
        ("islands", {"topology": "torus", "children": 6, "period": 2}),
        *(("competition", {"criterion": criterion}) for criterion in ("mean", "progress")),
    ],
)
def test_each_variant_descends_past_failures_and_extreme_values(name, options):
    def f(points):
        values = bowl(points)
        return np.select([values > 0.5, values > 0.4], [np.nan, 1.7e308], values)

    search = create(name, x0=START, budget=300, **options)
    drive(search, 400, f)
    assert search.best[1] < 0.002


@pytest.mark.parametrize("name", FAMILIES)
def test_leaves_a_failing_start_that_is_wider_than_the_spread(name):
    search = create(name, x0=START, spread=0.002)
    drive(search, 500, lambda x: np.where(np.abs((x - START) / SPAN).max(1) < 0.1, np.nan, bowl(x)))
    assert search.best is not None


@pytest.mark.parametrize(
    ("survival", "held", "bar"), [("comma", 0, np.inf), ("elite", 1, np.inf), ("plus", 3, 2.0)]
)
def test_who_survives_a_worse_generation(survival, held, bar):
    search = create("islands", islands=1, children=6, parents=3, survival=survival)
    search.tell(first := search.ask(), np.arange(6))
    assert np.array_equal(search.incumbents(), first[:held])
    second = search.ask()
    assert (search.stakes().keep, set(search.stakes().bars)) == (3, {bar})
    search.tell(second, np.arange(6) + 10)
    assert np.array_equal(search.demes[0].parents.told, np.vstack([first[:held], second])[:3])


def test_comma_islands_outlive_a_failed_generation_and_recommend_the_best_ones_centre():
    search = create("islands", islands=2, children=4, parents=3, survival="comma")
    search.tell(first := search.ask(), [-100, 5, 6, 7, 1, 2, 3, 9])
    search.tell(search.ask(), [np.nan] * 8)
    assert search.recommend() == pytest.approx(first[4:7].mean(axis=0))


@pytest.mark.parametrize(("period", "expected"), [(1, [20, 11, 2]), (2, [0, 1, 2]), (0, [0, 1, 2])])
def test_emigrants_move_when_due_and_are_not_copied(period, expected):
    search = create("islands", islands=3, children=10, parents=3, survival="comma", period=period)
    search.tell(search.ask(), np.arange(30))
    assert search.demes[0].parents.values.tolist() == expected
    assert sorted(np.concatenate([deme.parents.values for deme in search.demes])) == [
        10 * island + rank for island in range(3) for rank in range(3)
    ]


def test_an_island_of_failures_still_takes_part_in_migration():
    search = create("islands", islands=2, children=2, parents=5, survival="plus", period=3)
    for _ in range(3):
        search.tell(search.ask(), [1.0, 2.0, np.nan, np.nan])
    assert search.demes[1].parents.values.tolist() == [1, 1, np.inf, np.inf, np.inf]


def test_fuzzy_recombination_leaves_step_sizes_positive():
    search = create("islands", recombination="fuzzy")
    for _ in range(20):
        search.tell(candidates := search.ask(), np.zeros(len(candidates)))
        assert min(deme.parents.traits.min() for deme in search.demes) > 1e-9


def test_correlated_mutation_learns_a_diagonal_valley():
    def valley(x):
        return (x[:, 0] + x[:, 1]) ** 2 + 1e4 * (x[:, 0] - x[:, 1]) ** 2

    def reached(correlated, seed):
        sizes = {"islands": 1, "children": 60, "parents": 8, "x0": [4, 4]}
        search = strategies.create(
            "islands", [-5] * 2, [5] * 2, seed, correlated=correlated, **sizes
        )
        drive(search, 5000, valley)
        return np.log10(search.best[1] + 1e-30)

    plain, correlated = (np.median([reached(c, seed) for seed in range(3)]) for c in (False, True))
    assert correlated < plain - 3


@pytest.mark.parametrize("correlated", [False, True])
def test_islands_redraw_a_stray_from_its_own_distribution(correlated):
    search = create("islands", spread=0.01, boundary="redraw", correlated=correlated)
    corner = np.tile(LOWER, (len(search.ask()), 1))
    search.tell(corner, np.zeros(len(corner)))
    children = (search.ask() - LOWER) / SPAN
    assert 0 < children.min() < children.max() < 0.2


def test_a_coded_child_lies_on_the_grid_and_a_mutant_differs_in_one_bit():
    options = {"coding": "binary", "bits": 4, "population": 10, "crossover_share": 0}
    search = strategies.create("ga", [0, 0], [15, 15], **options)
    search.ask()
    search.tell(np.tile([5.0, 9.0], (10, 1)), np.zeros(10))
    children = search.ask()
    assert children == pytest.approx(children.round())
    flips = [(round(x) ^ 5).bit_count() + (round(y) ^ 9).bit_count() for x, y in children]
    assert flips == [1] * 10


def test_seventy_per_cent_are_crossed_unless_they_would_copy_a_parent():
    options = {"population": 200, "recombination": "intermediate", "opponents": 1}
    search = strategies.create("ga", [0], [1], **options)
    search.ask()
    search.tell(np.tile([[0.25], [0.75]], (100, 1)), np.zeros(200))
    children = search.ask()[:, 0]
    assert (children[:140] == 0.5).mean() == pytest.approx(0.5, abs=0.15)
    assert not np.isin(children[140:], 0.5).any()
    assert not np.isin(children, [0.25, 0.75]).any()


@pytest.mark.parametrize(("name", "options"), [("ga", {"coding": "binary"}), ("bga", {})])
def test_a_spread_bounds_steps_that_do_not_adapt(name, options):
    search = create(name, x0=START, spread=0.01, **options)
    for _ in range(2):
        starts = np.tile(START, (len(search.ask()), 1))
        search.tell(starts, np.zeros(len(starts)))
    assert 0.01 < np.abs((search.ask() - START) / SPAN).max() < 0.04 + 1e-12


@pytest.mark.parametrize("setup", ["bga", "cbga1", "es2"])
def test_the_sphere_costs_what_was_published(setup):
    published = published_breeders.PUBLISHED[setup][0]
    costs = [published_breeders.cost(setup, (sphere, 10, 5.12), s, 2 * published) for s in (1, 2)]
    assert np.mean(costs) == pytest.approx(published, rel=0.25)


def test_recent_wins_count_most_and_losers_pay_an_eighth():
    rng = np.random.default_rng(1)
    standings = Standings([Entrant(size=16), Entrant(size=16), Entrant(size=4)], 10, 0.125)
    standings.record(np.full(3, np.inf), rng)
    standings.reward(rng)
    assert standings.sizes == [16, 16, 4]
    for winner in [0] * 8 + [1] * 4:
        standings.record(-np.eye(3)[winner], rng)
    assert standings.qualities == pytest.approx([2.1, 3.4, 0])
    standings.reward(rng)
    assert standings.sizes == [14, 18, 4]


def test_capacity_is_conserved_while_frugal_individuals_multiply():
    entrants = [{"size": 16, "consumption": 0.25}, {"kind": "blr", "size": 20}]
    search = create("competition", subpopulations=entrants, interval=1)
    favour(search, winner=0, generations=20)
    assert [(deme.children, deme.parent_count) for deme in search.demes] == [(80, 8), (4, 2)]
    assert search.standings.capacities.sum() == pytest.approx(24)
    assert len(search.ask()) == 84


def test_the_best_is_copied_to_every_kind_with_fitting_step_sizes():
    entrants = [{"kind": kind, "size": 6} for kind in ("es2", "es1", "fr")]
    search = create("competition", subpopulations=entrants, period=2)
    many, one, none = search.demes
    favour(search, winner=0, generations=2)
    best = many.parents.fittest()
    assert np.array_equal(none.survivors().fittest().told, best.told)
    assert one.survivors().fittest().traits.item() == pytest.approx(best.traits.mean())
    favour(search, winner=2, generations=2)
    immigrant = many.survivors().fittest()
    assert np.array_equal(immigrant.told, none.parents.fittest().told)
    assert np.array_equal(immigrant.traits, many.parents.fittest().traits)
    search.revise(immigrant.told, [50.0])
    assert many.survivors().values.max() == 50


def test_a_dominant_extreme_shifts_all_reaches_but_never_beyond_the_range():
    entrants = [{"size": 6, "reach": reach} for reach in (0.5, 0.05, 0.005)]
    options = {"subpopulations": entrants, "shift": 10, "interval": 1, "shift_period": 8}
    search = create("competition", gain=1, window=1, **options)
    for winner, coarsest in [(1, 0.5), (2, 0.05), (0, 0.5), (0, 1.0)]:
        favour(search, winner, generations=8)
        reaches = [deme.reach for deme in search.demes]
        assert reaches == pytest.approx([coarsest, coarsest / 10, coarsest / 100])


@pytest.mark.parametrize(("criterion", "winner"), [("best", 0), ("mean", 1), ("progress", 2)])
def test_the_criterion_names_the_winner(criterion, winner):
    search = create("competition", subpopulations=[{"size": 2}] * 3, criterion=criterion, window=1)
    search.tell(search.ask(), [0, 9, 2, 2, 90, 90])
    search.tell(search.ask(), [0, 9, 2, 2, 5, 5])
    assert search.standings.qualities.tolist() == np.eye(3)[winner].tolist()
