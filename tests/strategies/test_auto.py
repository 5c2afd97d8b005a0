import numpy as np

import strategies


def test_auto_leaves_a_trap_in_which_noise_keeps_its_distribution_from_collapsing():
    rng = np.random.default_rng(1)

    def two_basins(x):
        trap, goal = 1 + np.sum((x - 0.1) ** 2), 4 * np.sum((x - 0.8) ** 2)
        return min(trap, goal) + rng.normal(0, 0.05)

    options = {"budget": 9000, "target": 0.2, "x0": [0.1] * 3}
    for seed in range(3):
        assert strategies.minimize(two_basins, [0] * 3, [1] * 3, seed=seed, **options).success


def test_auto_keeps_closer_to_a_start_the_more_coordinates_there_are():
    def scatter(dimension, **options):
        box = [0] * dimension, [1] * dimension
        return strategies.create("auto", *box, population=400, **options).ask().std()

    assert 0.07 < scatter(27, x0=[0.5] * 27) < 0.09
    assert 0.11 < scatter(8, x0=[0.5] * 8) < 0.14
    assert scatter(27) > 0.2
