import numpy as np
import pytest

import hil
from fuzzy_quality import grade_pass
from hil.core.records import Played, Purpose, Step
from hil.execution.scorecard import Scorecard
from hil.tuning.methods.decomposition import GradeDecomposition
from tests.hil.toy import PAIR, Toy, write_rig


def described(decomposition, rig, speed, damping, case=None):
    """The numbers of each step of a pass, and its grade."""
    toy, card, found = Toy(noise=0), Scorecard(rig, 1), []
    toy.write_parameters({"speed": speed, "damping": damping})
    for index, test in enumerate(rig.tests):
        [segment] = test.segments
        trace = hil.Trace.join(list(toy.step(segment.target, segment.duration)))
        step = Step(1, (), Purpose.SEARCH, segment.target, Played(trace), 0, case=case, test=index)
        found.append((decomposition.observed(step, one := card.assess(case, index, trace)), one))
    parts, numbers = zip(*(seen for seen, _ in found), strict=True)
    return list(parts), np.array(numbers), grade_pass([one.grade for _, one in found])


def test_the_numbers_of_a_pass_give_nearly_its_grade(tmp_path):
    rig = hil.load_rig(write_rig(tmp_path))
    decomposition, rng, errors = GradeDecomposition(rig), np.random.default_rng(1), []
    for speed, damping in zip(rng.uniform(2, 25, 40), rng.uniform(0.3, 0.99, 40), strict=True):
        _, numbers, grade = described(decomposition, rig, speed, damping)
        errors.append(decomposition.value(numbers) - grade)
    assert np.median(np.abs(errors)) < 0.1
    assert np.quantile(np.abs(errors), 0.9) < 0.5


@pytest.mark.parametrize(("rule", "combine"), [("worst", max), ("mean", np.mean)])
def test_cases_are_combined_as_the_rig_file_says(tmp_path, rule, combine):
    plain = GradeDecomposition(rig := hil.load_rig(write_rig(tmp_path)))
    both = hil.load_rig(write_rig(tmp_path, f'[cases]\ngrade = "{rule}"\n{PAIR}'))
    pair = GradeDecomposition(both)
    _, slow, _ = described(pair, both, 4, 0.8, "left")
    parts, fast, _ = described(pair, both, 20, 0.8, "right")
    described(plain, rig, 4, 0.8)  # so that both weigh the grades' own surrogates alike
    assert parts == [5, 6, 7, 8, 9]
    assert pair.value(np.concatenate([slow, fast])) == pytest.approx(
        combine(plain.value(np.array([slow, fast])))
    )
