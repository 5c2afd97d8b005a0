import subprocess
import sys

import numpy as np
import pytest

import strategies
from tests.strategies.driving import LOWER, UPPER, bowl

PLUG_IN = """
import strategies

class RandomSearch(strategies.Strategy):
    def __init__(self, lower, upper, seed=1, *, batch=10, **common):
        super().__init__(lower, upper, seed, **common)
        self.batch = batch

    def _propose(self):
        return self.rng.random((self.batch, self.dimension))

    def _learn(self, batch):
        pass
"""


@pytest.fixture
def _plug_ins(tmp_path, monkeypatch):
    (tmp_path / "random_plug_in.py").write_text(PLUG_IN)
    info = tmp_path / "random_plug_in-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: random-plug-in\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[hil_tuner.strategies]\nrandom = random_plug_in:RandomSearch\n"
        "broken = no_such_module:Search\nstranger = fractions:Fraction\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("_plug_ins")
def test_entry_points_add_strategies_and_a_broken_one_breaks_only_itself():
    assert {"random", "broken", "cma"} <= set(strategies.names())
    assert strategies.create("random", LOWER, UPPER, batch=3, spread=0.1).ask().shape == (3, 3)
    assert strategies.minimize(bowl, LOWER, UPPER, "random", budget=300).fun < 0.05
    with pytest.raises(ValueError, match="no_such_module"):
        strategies.create("broken", LOWER, UPPER)
    with pytest.raises(ValueError, match="no subclass"):
        strategies.create("stranger", LOWER, UPPER)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("es-hibrid", {}, "did you mean 'es-hybrid'"),
        ("cma", {"populaton": 8}, "did you mean 'population'"),
        ("es-hybrid", {"sprad": 0.1}, "did you mean 'spread'"),
        ("es", {"form": "symmetric"}, "unknown es option 'form'"),
        ("es", {"boundary": "reflekt"}, "did you mean 'reflect'"),
        ("es-simultaneous", {"form": "symetric"}, "did you mean 'symmetric'"),
        ("es-alternating", {"run_time": "const"}, "did you mean 'constant'"),
        ("es-hybrid", {"run_time": "variable"}, "belongs to the variant 'es-alternating'"),
        ("es-hybrid", {"variant": "es", "form": "symmetric"}, "belongs to the variant"),
        ("es", {"parents": 1}, "parents must be a whole number of at least 2"),
        ("es", {"mating": "uniform"}, "mating must be a callable"),
        ("es", {"step_limits": (0.1, 0.01)}, "the smaller first"),
        ("es", {"x0": [0.0, 0.0, 0.0]}, "x0 must lie within the bounds, but coordinate 1"),
        ("es", {"x0": [0.0]}, "x0 must have shape"),
        ("es", {"spread": 0}, "spread must be a number above 0"),
        ("es", {"budget": 2.5}, "budget must be a whole number"),
        ("cma", {"groups": ["a"]}, "groups needs 3 labels"),
        ("cma", {"correlation": 1.0}, "correlation must be"),
        ("cma", {"seed": -1}, "seed must be"),
        ("ga", {"integers": [0, 2]}, "integers needs true or false for each of 3"),
        ("ga", {"coding": "grey"}, "did you mean 'gray'"),
        ("ga", {"bits": 8}, "bits belongs to the codings"),
        ("ga", {"coding": "gray", "bits": 64}, "at most 48"),
        ("ga", {"coding": "gray", "step": 0.1}, "step belongs to the real coding"),
        ("ga", {"coding": "binary", "recombination": "arithmetic"}, "needs the real coding"),
        ("ga", {"selection": "proportional"}, "needs a ceiling"),
        ("ga", {"ceiling": 10}, "ceiling belongs to"),
        ("ga", {"selection": "rank", "opponents": 3}, "opponents belongs to"),
        ("ga", {"crossover_share": 70}, "from 0 to 1"),
        ("bga", {"children": 4, "parents": 5}, "give fewer parents"),
        ("bga", {"reach": 2}, "reach must be"),
        ("bga", {"survival": "elitist"}, "did you mean 'elite'"),
        ("islands", {"topology": "helix", "islands": 5}, "an even number of at least 4"),
        ("islands", {"topology": "torus", "islands": 4}, "at least 5 islands"),
        ("islands", {"islands": 2, "parents": 3, "migrants": 2}, "give fewer migrants"),
        ("islands", {"step_sizes": 4}, "at most 3"),
        ("islands", {"step_sizes": 1, "correlated": True}, "at least 2 step_sizes"),
        ("competition", {"setup": "cgba1"}, "did you mean 'cbga1'"),
        ("competition", {"subpopulations": 2}, "a list of tables"),
        ("competition", {"subpopulations": [{"sise": 8}]}, "did you mean 'size'"),
        ("competition", {"subpopulations": [{"size": 8, "minimum": 9}]}, "minimum .* at most 8"),
        ("competition", {"subpopulations": [{"kind": "es1", "reach": 0.1}]}, "reach belong to"),
        ("competition", {"setup": "ces", "shift": 8}, "different reach"),
        ("competition", {"shift": 0.5}, "at least 1"),
    ],
)
def test_bad_options_name_their_cause(name, options, message):
    with pytest.raises(ValueError, match=message):
        strategies.create(name, LOWER, UPPER, **options)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 1], [1, 1], "coordinate 1"),
        ([0, 0], [np.inf, 1], "coordinate 0"),
        ([np.nan], [1], "finite"),
        ([0, 0], [1], "one length"),
        ([], [], "non-empty"),
        (["low"], [1], "lower must be an array of numbers"),
    ],
)
def test_bad_bounds_name_their_cause(lower, upper, message):
    with pytest.raises(ValueError, match=message):
        strategies.create("es", lower, upper)


def test_importing_loads_neither_scipy_nor_cmaes():
    script = (
        "import sys, strategies; strategies.names(); print({'scipy', 'cmaes'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
