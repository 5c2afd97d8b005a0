import numpy as np
import pytest

from strategies.es import rules
from strategies.es.pairing import Pool
from strategies.es.survival import Survival
from tests.strategies.driving import START, create, drive


@pytest.mark.parametrize("life_span", [1, 3])
def test_even_the_best_is_a_parent_for_its_life_span_only(life_span):
    search = create("es", life_span=life_span, children=6)
    founders = search.ask()
    search.tell(founders, [-100.0, 0, 0])
    lived = 0
    while search.population.least == -100 and lived < 9:
        assert search.population.ages.max() <= life_span
        drive(search, 12)
        lived += 1
    assert lived == life_span
    assert search.best[1] == -100


def test_parents_that_die_set_no_bar():
    search = create("es", life_span=1)
    drive(search, 1)
    search.ask()
    assert np.isinf(search.stakes().bars).all()


def test_niches_go_to_other_valleys_one_each():
    places = np.array([0.5, 0.5, 0.51, 0.53, 0.95, 0.94, 0.1, 0.0])
    values = np.array([0, 0, 0.01, 0.09, 1, 1.1, 2, np.inf])
    pool = Pool(places[:, None], values, values)
    chosen = Survival(4, 4, None, 2, 3.0).chosen(pool, rules.truncation, np.random.default_rng(0))
    assert places[chosen].tolist() == [0.5, 0.5, 0.95, 0.1]


def test_niches_keep_the_parents_apart():
    def width(niches):
        search = create("es", x0=START, parents=6, niches=niches)
        drive(search, 600)
        return search.population.unit.std(axis=0).sum()

    assert width(2) > 3 * width(0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"life_span": 0}, "life_span must be"),
        ({"life_span": 2, "parents": 9, "children": 8}, "children must be at least 9"),
        ({"niches": 3}, "fewer than the 3 parents"),
        ({"niche_power": 2}, "above 2"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        create("es", **options)
