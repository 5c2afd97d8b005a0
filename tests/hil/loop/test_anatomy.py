import numpy as np
import pytest

import hil
from fuzzy_quality import grade_pass
from hil.loop.guided.anatomy import PassAnatomy
from tests.hil.toy import PAIR, Toy, write_rig


def played(rig, speed, damping):
    toy = Toy(noise=0)
    toy.write_parameters({"speed": speed, "damping": damping})
    for start, target in rig.tables.experiment.steps:
        trace = hil.Trace.join(list(toy.step(target, rig.tables.experiment.hold)))
        yield trace, rig.quality.grade(trace, start, target)


def test_the_readings_of_a_pass_give_nearly_its_grade(tmp_path):
    rig = hil.load_rig(write_rig(tmp_path))
    anatomy, rng, errors = PassAnatomy(rig), np.random.default_rng(1), []
    for speed, damping in zip(rng.uniform(2, 25, 40), rng.uniform(0.3, 0.99, 40), strict=True):
        steps = list(played(rig, speed, damping))
        readings = np.array([anatomy.readings(*step) for step in steps])
        errors.append(anatomy.value(readings) - grade_pass([graded.grade for _, graded in steps]))
    assert np.median(np.abs(errors)) < 0.1
    assert np.quantile(np.abs(errors), 0.9) < 0.5


@pytest.mark.parametrize(("rule", "combine"), [("worst", max), ("mean", np.mean)])
def test_cases_are_combined_as_the_rig_file_says(tmp_path, rule, combine):
    plain = PassAnatomy(rig := hil.load_rig(write_rig(tmp_path)))
    passes = [[plain.readings(*step) for step in played(rig, speed, 0.8)] for speed in (4, 20)]
    pair = PassAnatomy(hil.load_rig(write_rig(tmp_path, f'[cases]\ngrade = "{rule}"\n{PAIR}')))
    plain._read = 0  # so that both weigh the grades' own models alike
    assert pair.part_of("right", 1) == 6
    assert pair.value(np.concatenate(passes)) == pytest.approx(
        combine(plain.value(np.array(passes)))
    )
