import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strategies.box import Box
from strategies.operators import migration, mutation, recombination, selection
from strategies.operators.coding import MOST_BITS, Coding


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def shares_of(chosen, size):
    return np.bincount(chosen, minlength=size) / len(chosen)


def test_probabilities_of_selection():
    assert selection.proportional(np.array([1.0, 3.0, 0.0])) == pytest.approx([0.25, 0.75, 0])
    assert selection.proportional(np.zeros(2)).tolist() == [0.5, 0.5]
    assert selection.proportional(np.full(2, 1.7e308)).tolist() == [0.5, 0.5]
    with pytest.raises(ValueError, match="at least 0"):
        selection.proportional(np.array([1.0, -1.0]))
    assert selection.by_rank(np.array([7.0, -1, 900, 8])) == pytest.approx([2 / 6, 3 / 6, 0, 1 / 6])
    assert selection.by_rank(np.array([1.0, 2, 2])) == pytest.approx([4 / 6, 1 / 6, 1 / 6])


def test_roulette_and_tournament_draw_as_often_as_they_should(rng):
    wheel = shares_of(selection.roulette(np.array([0, 0.2, 0.8, 0]), 20_000, rng), 4)
    assert wheel[[0, 3]].tolist() == [0, 0]
    assert wheel[1] == pytest.approx(0.2, abs=0.01)
    winners = selection.tournament(np.array([2.0, 1.0, 3.0]), 20_000, 2, rng)
    assert shares_of(winners, 3) == pytest.approx([3 / 9, 5 / 9, 1 / 9], abs=0.01)


def test_duels_always_keep_the_best_never_the_worst_and_sometimes_an_outsider(rng):
    kept = np.array([selection.duels(np.arange(8.0), 3, 2, rng) for _ in range(100)])
    assert (kept[:, 0] == 0).all()
    assert 2 < kept.max() < 7


def test_cuts(rng):
    def patterns(operator):
        return {"".join(f"{share:.0f}" for share in row) for row in operator(200, 3, rng)}

    assert patterns(recombination.one_point) == {"011", "001"}
    assert patterns(recombination.two_point) == {"100", "010", "001", "110", "011", "111"}


def test_fuzzy_children_lie_in_two_triangles(rng):
    shares = recombination.fuzzy(20_000, 1, rng)
    density, _ = np.histogram(shares, np.linspace(-0.5, 1.5, 9))
    assert density / 20_000 == pytest.approx(np.array([1, 3, 3, 1] * 2) / 16, abs=0.01)


def test_blending_keeps_whole_genes_exactly():
    first, second = np.array([[0.5, 0.5, 0.2]]), np.array([[1e-20, 1e-20, 0.4]])
    child = recombination.blend(first, second, np.array([[0.0, 1.0, 0.5]]))
    assert child[0] == pytest.approx([0.5, 1e-20, 0.3], rel=1e-12, abs=0)


def test_line_recombination_steps_from_the_fitter_parent():
    fitter, other = np.zeros((2, 2)), np.array([[0.3, 0.4], [0.0, 0.0]])
    children = recombination.along_line(fitter, other, np.full((2, 1), -0.1))
    assert children == pytest.approx(np.array([[-0.06, -0.08], [0, 0]]))


@pytest.mark.parametrize(("precision", "mean", "deviation"), [(8, 0.18, 0.3), (32, 0.045, 0.15)])
def test_breeder_steps_have_the_published_moments(precision, mean, deviation, rng):
    steps = mutation.breeder_steps((100_000, 1), precision, 1.0, rng)
    assert [np.abs(steps).mean(), steps.std()] == pytest.approx([mean, deviation], rel=0.02)
    assert abs(steps.mean()) < 0.003
    assert np.abs(steps).min() >= 2.0**-precision


def test_a_mutation_always_touches_a_gene(rng):
    assert (mutation.one_gene(500, 5, rng).sum(axis=1) == 1).all()
    touched = mutation.some_genes(5000, 5, rng).sum(axis=1)
    assert touched.min() == 1
    assert touched.mean() == pytest.approx(1 + 0.8**5, abs=0.03)


def test_principal_axes_follow_a_valley(rng):
    axes = mutation.PrincipalAxes(2)
    assert set(axes.draw(50, rng).ravel()) == {0, 1}
    along, across = np.array([0.6, 0.8]), np.array([0.08, -0.06])
    for _ in range(2):
        axes.learn(0.5 + np.array([along, -along, across, -across]))
    drawn = np.abs(axes.draw(5000, rng))
    is_long = np.isclose(drawn, along).all(axis=1)
    assert np.allclose(drawn[~is_long], np.abs(across))
    assert is_long.mean() == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(
    ("count", "deviation"), [(1, 10**-0.5), *((s, np.hypot(0.2236068, 0.3976354)) for s in (3, 10))]
)
def test_learning_rates_in_ten_dimensions(count, deviation, rng):
    steps = mutation.adapt_steps(np.ones((10_000, count)), 10, (1e-9, 1e9), rng)
    assert np.log(steps).std(axis=0) == pytest.approx([deviation] * count, rel=0.03)


def test_rotation_is_the_product_of_its_planes(rng):
    assert [len(mutation.planes(5, steps)) for steps in (1, 2, 3, 5)] == [0, 4, 7, 10]
    planes, angles, offsets = mutation.planes(4, 4), rng.uniform(-3, 3, (1, 6)), rng.random((1, 4))
    product = np.eye(4)
    for plane, angle in zip(planes, angles[0], strict=True):
        turn = np.eye(4)
        turn[np.ix_(plane, plane)] = [np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]
        product = product @ turn
    assert mutation.rotated(offsets, angles, planes)[0] == pytest.approx(product @ offsets[0])
    assert np.abs(mutation.adapt_angles(np.full((50, 1), np.pi), rng)).max() <= np.pi


@pytest.mark.parametrize(
    ("gray", "codes"),
    [(False, "000 001 010 011 100 101 110 111"), (True, "000 001 011 010 110 111 101 100")],
)
def test_three_bit_codes(gray, codes):
    coding, unit = Coding(np.zeros(1), 3, gray), np.arange(8)[:, None] / 7
    genes = coding.encode(unit)
    assert " ".join("".join(f"{bit:.0f}" for bit in row) for row in genes) == codes
    assert np.array_equal(coding.decode(genes), unit)


@settings(max_examples=30)
@given(st.integers(1, MOST_BITS), st.booleans(), st.integers(1, 300))
def test_codes_hold_integers_exactly_and_reals_to_their_resolution(bits, gray, top):
    rng = np.random.default_rng(top)
    box = Box([-7, 0], [top - 7, 1], [True, False])
    coding = Coding(box.cells, bits, gray)
    points = np.column_stack([np.arange(top + 1) - 7, rng.random(top + 1)])
    genes = coding.encode(box.to_unit(points))
    back = box.from_unit(coding.decode(genes))
    assert genes.shape[1] == np.ceil(np.log2(top + 1)) + bits
    assert np.array_equal(back[:, 0], points[:, 0])
    assert np.abs(back - points).max() <= 0.6 / (2**bits - 1)
    assert np.array_equal(coding.encode(box.to_unit(back)), genes)
    if gray:
        assert (np.abs(np.diff(genes[:, :-bits], axis=0)).sum(axis=1) == 1).all()
    anything = coding.decode(rng.integers(2, size=(50, genes.shape[1])).astype(float))
    assert ((anything >= 0) & (anything <= 1)).all()


@pytest.mark.parametrize("topology", migration.NEIGHBOURS)
@pytest.mark.parametrize("islands", [6, 8, 24])
def test_neighbours_are_distinct_and_mutual(topology, islands):
    ways = {leap % islands for leap in migration.leaps(topology, islands)}
    assert len(ways - {0}) == migration.NEIGHBOURS[topology]
    assert ways == {-leap % islands for leap in ways}


def test_odd_ranks_go_one_way_even_ranks_the_other_and_the_worst_stay():
    origins = migration.origins(4, 5, migration.leaps("ring", 4), migrants=2)
    assert origins[1].tolist() == [0, 2, 0, 2, 1]
    assert origins[0].tolist() == [3, 1, 3, 1, 0]
