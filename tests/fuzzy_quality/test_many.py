import numpy as np

from fuzzy_quality import Rules, grade_ratios
from fuzzy_quality.many import grade_many

NAMES = ["reach_time", "overshoot", "ring_down", "oscillation", "jerk"]


def test_it_stays_near_the_exact_grade_also_under_own_rules():
    rules = {"jerk": Rules(weight=3, vetoes=(0, 0, 0, 0, 9, 9))}
    ratios = np.exp(np.random.default_rng(1).normal(-0.6, 1.2, (40, 50, len(NAMES))))
    exact = [[grade_ratios(dict(zip(NAMES, r, strict=True)), rules) for r in rs] for rs in ratios]
    errors = np.abs(grade_many(ratios, NAMES, rules) - exact)
    assert errors.max() < 0.3
    assert np.quantile(errors, 0.99) < 0.05
