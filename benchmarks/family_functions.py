"""The test functions of Rudolph (1990) and Schlierkamp-Voosen (1999), for each row of a batch."""

import numpy as np

SHEKEL_CENTRES = np.array(
    [
        (4, 4, 4, 4),
        (1, 1, 1, 1),
        (8, 8, 8, 8),
        (6, 6, 6, 6),
        (3, 7, 3, 7),
        (2, 9, 2, 9),
        (5, 5, 3, 3),
        (8, 1, 8, 1),
        (6, 2, 6, 2),
        (7, 3.6, 7, 3.6),
    ]
)
SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
HARTMANN_SLOPES = {
    3: [(3, 10, 30), (0.1, 10, 35), (3, 10, 30), (0.1, 10, 35)],
    6: [
        (10, 3, 17, 3.5, 1.7, 8),
        (0.05, 10, 17, 0.1, 8, 14),
        (3, 3.5, 1.7, 10, 17, 8),
        (17, 8, 0.05, 10, 0.1, 14),
    ],
}
HARTMANN_CENTRES = {  # times 10,000
    3: [(3689, 1170, 2673), (4699, 4387, 7470), (1091, 8732, 5547), (381, 5743, 8828)],
    6: [
        (1312, 1696, 5569, 124, 8283, 5886),
        (2329, 4135, 8307, 3736, 1004, 9991),
        (2348, 1451, 3522, 2883, 3047, 6650),
        (4047, 8828, 8732, 5743, 1091, 381),
    ],
}


def sphere(points):
    return (points**2).sum(axis=1)


def weighted_sphere(points):
    return points**2 @ np.arange(1, points.shape[1] + 1)


def double_sum(points):
    return sphere(points.cumsum(axis=1))


def ackley(points):
    funnel = np.exp(-0.2 * np.sqrt((points**2).mean(axis=1)))
    return 20 + np.e - 20 * funnel - np.exp(np.cos(2 * np.pi * points).mean(axis=1))


def steep_rastrigin(points):
    """With Rudolph's amplitude of 50."""
    return (points**2 + 50 * (1 - np.cos(2 * np.pi * points))).sum(axis=1)


def shekel(points, wells):
    squares = ((points[:, None] - SHEKEL_CENTRES[:wells]) ** 2).sum(axis=2)
    return -(1 / (squares + SHEKEL_WIDTHS[:wells])).sum(axis=1)


def hartmann(points):
    dimension = points.shape[1]
    squares = (points[:, None] - np.array(HARTMANN_CENTRES[dimension]) / 1e4) ** 2
    return -np.exp(-(squares * HARTMANN_SLOPES[dimension]).sum(axis=2)) @ HARTMANN_DEPTHS
