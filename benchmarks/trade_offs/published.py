"""Meyer's figures beside ours, and ours beside NSGA-II. Cells are mean ± standard deviation."""

import numpy as np
from scipy.optimize import minimize

from benchmarks.running import print_table
from benchmarks.trade_offs import problems
from benchmarks.trade_offs.problems import BEAM, Problem, beam, beam_strength
from benchmarks.trade_offs.runners import nsga2, ours, spread_of
from strategies import fronts
from strategies.box import Box
from strategies.surrogate import Network

FIRST_SEED = 1001  # development used seeds below 100
# Her Lp and S, and the number of our runs.
PUBLISHED = [
    (problems.ZDT1, "0.57 ± 0.008", "99.2 ± 0.086", 10),
    (problems.ZDT2, "0.88 ± 0.05", "98.70 ± 0.15", 10),
    (problems.ZDT3, "0.87 ± 0.11", "90.71 ± 0.02", 10),
    (problems.ZDT4, "0.76 ± 0.1", "97.24 ± 1.43", 10),
]
LARGE = [
    (problems.QV1, "2.33 ± 0.02", "80.24 ± 0.70", 2),
    (problems.SPH3, "1.40 ± 0.11", "99.76 ± 0.18", 2),
    (problems.KUR1, "90.69 ± 16.43", "60.27 ± 2.33", 2),
]
TIGHT_REFERENCE = (1.1, 1.1)


def _seeds(runs: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + runs)


def published(entries: list = PUBLISHED) -> None:
    def row(problem: Problem, nearness: str, volume: str, runs: int) -> list[str]:
        setting = problem.f, problem.lower, problem.upper, problem.evaluations
        found = [ours("pareto", *setting, seed)[1] for seed in _seeds(runs)]
        return [
            *(problem.name, f"{problem.evaluations:,}", str(runs)),
            *(nearness, spread_of([problem.nearness(front) for front in found], 3)),
            *(volume, spread_of([problem.volume(front) for front in found])),
        ]

    print_table(
        ["Problem", "Evaluations", "Runs", "Lp: published", "ours", "S: published", "ours"],
        (row(*entry) for entry in entries),
    )


def large() -> None:
    """Her problems of 100 coordinates."""
    published(LARGE)


def peers() -> None:
    entrants = {
        "`pareto`": lambda *setting: ours("pareto", *setting),
        "`pareto`, `insertion=0`": lambda *setting: ours("pareto", *setting, insertion=0),
        "`es-alternating`": lambda *setting: ours("es-alternating", *setting),
        "`es-simultaneous`": lambda *setting: ours("es-simultaneous", *setting),
        "NSGA-II": nsga2,
    }

    def row(problem: Problem, budget: int) -> list[str]:
        def cell(run) -> str:
            found = (run(problem.f, problem.lower, problem.upper, budget, s)[1] for s in _seeds(3))
            return spread_of([problem.volume(front, TIGHT_REFERENCE) for front in found], 1)

        return [problem.name, f"{budget:,}", *map(cell, entrants.values())]

    chosen = problems.ZDT1, problems.ZDT2, problems.ZDT4
    print_table(
        ["Problem", "Evaluations", *entrants],
        (row(problem, budget) for budget in (5_000, 25_000) for problem in chosen),
    )


def _beam_figures(seed: int) -> list[float]:
    setting = beam, BEAM.lower, BEAM.upper, BEAM.evaluations, seed
    points, values = ours("pareto", *setting, archive=20, constraints=beam_strength)
    box, shares = Box(BEAM.lower, BEAM.upper), fronts.scaled(values)
    unit, rng = box.to_unit(points), np.random.default_rng(seed)
    final_model = Network(unit, shares)
    front_model = Network(shares[:, :1], shares[:, 1:])
    # The user fixes the cross-section midway between two members; the models propose a beam.
    misses = []
    for fixed in (shares[1:, 0] + shares[:-1, 0]) / 2:
        target = np.array([fixed, front_model.predict(np.array([[fixed]]))[0, 0]])
        proposal = _inverted(final_model, target)
        misses.append(np.abs(fronts.scaled(beam(box.from_unit(proposal[None])), values) - target))
    return [
        *values.min(axis=0),
        *values[fronts.order(values)[0]],
        100 * front_model.validate(rng).mean_error.mean(),
        100 * final_model.validate(rng).mean_error.mean(),
        100 * np.mean(misses),
    ]


def _inverted(model: Network, target: np.ndarray) -> np.ndarray:
    """Eq. 54: the point that the model maps nearest to the target, at a confidence of 0.9."""
    start = model.centres[np.linalg.norm(model.outputs - target, axis=1).argmin()]
    return minimize(
        lambda x: ((model.predict(x[None]) - target) ** 2).sum(),
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "ineq", "fun": lambda x: model.confidence(x[None]) - 0.9},
    ).x


def i_beam() -> None:
    rows = [
        ("Least cross-section", "127.46", 2),
        ("Least deflection", "0.0059", 5),
        ("Compromise: cross-section", "250.76", 0),
        ("Compromise: deflection", "0.0161", 4),
        ("Held-out error of one objective from the other, %", "below 3", 1),
        ("Held-out error of the objectives from x, %", "2.3 to 6.5", 1),
        ("Miss of a proposed beam, %", "within 2", 1),
    ]
    figures = np.transpose([_beam_figures(seed) for seed in _seeds(10)])
    print_table(
        ["Figure", "Published", "Ours"],
        (
            [label, hers, spread_of(found, digits)]
            for (label, hers, digits), found in zip(rows, figures, strict=True)
        ),
    )
