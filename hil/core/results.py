"""The result of a run, with the keys of `hil tune --json`. See docs/reference/result.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NotRequired, Self, TypedDict

TRIPPED = 30.0
"""A pass that broke a limit has a value of this or more in place of a grade."""

Interval = list[float]
Figures = dict[str, float | None]

StepComparison = TypedDict(
    "StepComparison",
    {"from": float, "to": float, "allowed": dict[str, float], "before": Figures, "after": Figures},
)


class CaseGrades(TypedDict):
    """One case's mean grade under the start and under the result."""

    before: float | None
    after: float | None
    interval: Interval | None


class SweepCurve(TypedDict):
    """A closed loop's frequency response in hertz, decibels and degrees."""

    frequencies: list[float]
    gains: list[float]
    phases: list[float]
    bandwidth: float | None
    peak: float


class SweepComparison(TypedDict):
    """The sweep under the start and under the result."""

    before: SweepCurve | None
    after: SweepCurve | None


class MeasuredLoop(TypedDict):
    """An open loop in hertz, decibels and degrees. `doubt` says why it gives no margins."""

    frequencies: list[float]
    gains: list[float]
    phases: list[float]
    coherence: list[float]
    resonances: list[float]
    doubt: str | None


class LoopComparison(TypedDict):
    """The measured open loop under the start and under the result."""

    before: MeasuredLoop | None
    after: MeasuredLoop


class TestComparison(TypedDict):
    """One test under the start and under the result. `missed` names features."""

    name: str
    kind: str
    position: int | None
    allowed: dict[str, float]
    before: Figures
    after: Figures
    missed: list[str]
    open_loop: NotRequired[LoopComparison]


class Robustness(TypedDict):
    """Margins in degrees, decibels, seconds and hertz. `source` is "model" or "measured".

    A margin is None where the loop has no such crossing. Only a model gives the optional keys.
    """

    peak_sensitivity: float
    phase_margin: float | None
    gain_margin: float | None
    delay_margin: float | None
    crossover: float | None
    source: str
    worst_peak_sensitivity: NotRequired[float | None]
    """Across the uncertainty of the fit. None if that includes an unstable loop."""
    load_error: NotRequired[float | None]
    """The integral of the absolute error after a unit step on the effort. None if it stays."""
    load_peak: NotRequired[float]
    effort_noise: NotRequired[float]
    before: NotRequired[Robustness | None]
    """The same for the starting parameters. None if their loop is unstable."""


class PassSummary(TypedDict):
    """What the passes of one parameter set show, beside those of the start."""

    parameters: dict[str, float]
    grade: float
    interval: Interval | None
    passes: int
    noise: float | None
    responses: list[StepComparison]
    explanation: str
    cases: NotRequired[dict[str, CaseGrades]]
    sweep: NotRequired[SweepComparison | None]
    pass_numbers: NotRequired[list[int]]
    tests: NotRequired[list[TestComparison]]
    robustness: NotRequired[Robustness | None]
    requirements_met: NotRequired[bool]
    missed: NotRequired[list[str]]


class Estimate(TypedDict):
    """A mean, with its 95 % interval if one can be given."""

    value: float
    interval: Interval | None


class ObjectiveSummary(TypedDict):
    """One objective of a front, with its value under the start."""

    unit: str
    maximised: bool
    baseline: Estimate | None


class Member(PassSummary):
    """One parameter set of a front."""

    member: int
    is_default: bool
    is_start: bool
    objectives: dict[str, Estimate]
    features: Figures
    trial: int
    last_step: int


class FittedPlant(TypedDict):
    """The model of one case. `misfit` is its error as a share of the response's movement."""

    case: str | None
    plant: str
    constants: dict[str, float]
    effort_range: list[float]
    misfit: float
    fastest: NotRequired[list[list[float]]]
    """[step height, reach time] pairs under full effort."""


class ModelSummary(TypedDict):
    """What `twin` fitted. `handover` says why the model was given up, if it was."""

    plants: list[FittedPlant]
    expected: float | None
    handover: str | None


class LoopCurves(TypedDict):
    """The open loop in hertz, decibels and degrees, and the response to a unit load step."""

    frequencies: list[float]
    gains: list[float]
    phases: list[float]
    load_time: list[float]
    load_response: list[float]


class TrialCurves(TypedDict):
    """The last step of the result, beside what the model had predicted before it was played."""

    setpoint: float
    time: list[float]
    measured: list[float]
    predicted: list[float]


class Prediction(TypedDict):
    """What a linear model says of the start and of the result, and what the design kept to."""

    law: str | None
    goal: str | None
    limits: dict[str, float]
    given_up: list[str]
    derived: dict[str, Any]
    before: LoopCurves | None
    after: LoopCurves | None
    trial: TrialCurves | None


class BaselinePasses(TypedDict):
    """The passes of the start that the baseline rests on."""

    count: int
    last_step: int
    pass_numbers: NotRequired[list[int]]


class Findings(TypedDict, total=False):
    """What a method adds to a result."""

    model: ModelSummary | None
    robustness: Robustness | None
    prediction: Prediction | None


class Result(PassSummary, Findings):
    """A result as a run file stores it. Those of earlier releases lack the optional keys."""

    baseline: float
    improved: bool
    steps: int
    trips: int
    start: dict[str, float]
    start_trip: str | None
    units: dict[str, str]
    response_unit: str
    verified: bool
    drift: float | None
    trials: int
    faults: int
    rig_time: float
    interval_doubt: NotRequired[str | None]
    baseline_passes: NotRequired[BaselinePasses | None]
    baseline_source: NotRequired[str]
    """It is "model" if the start played no pass, so that its grade and figures are predicted."""
    grade_source: NotRequired[str]
    """The same for the result."""
    objectives: NotRequired[dict[str, ObjectiveSummary]]
    front: NotRequired[list[Member]]
    member: NotRequired[int]
    """Never stored. It is set where a member of the front stands in for the default."""


@dataclass(frozen=True)
class Outcome:
    """A result with the files that it came from, and notices for the user."""

    parameters: dict[str, float]
    grade: float
    interval: Interval | None
    baseline: float
    improved: bool
    steps: int
    trips: int
    run: str
    start: dict[str, float]
    start_trip: str | None
    units: dict[str, str]
    response_unit: str
    verified: bool
    passes: int
    noise: float | None
    drift: float | None
    trials: int
    faults: int
    rig_time: float
    responses: list[StepComparison]
    explanation: str
    report: str | None = None
    notices: list[str] = field(default_factory=list)
    baseline_passes: BaselinePasses | None = None
    cases: dict[str, CaseGrades] = field(default_factory=dict)
    sweep: SweepComparison | None = None
    objectives: dict[str, ObjectiveSummary] = field(default_factory=dict)
    front: list[Member] = field(default_factory=list)
    model: ModelSummary | None = None
    robustness: Robustness | None = None
    prediction: Prediction | None = None
    baseline_source: str = "measured"
    grade_source: str = "measured"
    pass_numbers: list[int] = field(default_factory=list)
    tests: list[TestComparison] = field(default_factory=list)
    requirements_met: bool | None = None
    missed: list[str] = field(default_factory=list)
    interval_doubt: str | None = None

    @classmethod
    def of(cls, result: Result, **further: Any) -> Self:
        """Keys that a later release has added are left out."""
        given: Mapping[str, Any] = {**result, **further}
        return cls(**{key.name: given[key.name] for key in fields(cls) if key.name in given})

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


class RankedTrial(TypedDict):
    """A stored candidate's place and grade under other requirements, and under the run's own."""

    trial: int
    rank: int
    former_rank: int
    grade: float
    former_grade: float
    passes: int
    parameters: dict[str, float]


class PartialTrial(TypedDict):
    """A stored candidate that cannot be ranked, as it tripped or finished no pass."""

    trial: int
    steps: int
    tripped: bool


@dataclass(frozen=True)
class Regraded(Outcome):
    """The best stored candidate under other requirements, and what became of the others."""

    ranking: list[RankedTrial] = field(default_factory=list)
    partial: list[PartialTrial] = field(default_factory=list)
