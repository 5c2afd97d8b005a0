"""The tables of a rig file, and the checks that span several of them."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from hil.errors import InputError
from hil.rig.experiment.load import LoadTable
from hil.rig.experiment.margins import MarginsTable
from hil.rig.experiment.move import MoveTable
from hil.rig.experiment.step import Experiment, StepTable
from hil.rig.experiment.sweep import SweepTable
from hil.rig.experiment.table import LoopTable, TestTable
from hil.rig.model import Model, RobustnessLimits
from hil.rig.objectives import Aim
from hil.rig.parameters import Parameter
from hil.rig.requirements import Requirements
from hil.rig.section import Interval, Section
from hil.rig.validation import advice, validated

MOST_PARAMETERS = 200
MOST_TESTS = 50
DEFAULT_SWING = 0.1

TEST_KINDS: dict[str, type[TestTable]] = {
    "step": StepTable,
    "load": LoadTable,
    "move": MoveTable,
    "margins": MarginsTable,
}


class OscillationLimit(Section):
    """The `oscillation` of `[limits]`."""

    swing: PositiveFloat | None = None
    cycles: int = Field(default=5, ge=1, le=100)


class Limits(Section):
    """The `[limits]` table."""

    response: Interval
    effort: Interval | None = None
    oscillation: OscillationLimit = OscillationLimit()
    trips_in_a_row: PositiveInt | None = None
    signals: dict[str, Interval] = Field(default_factory=dict)
    safe_state: Literal["stop", "hold"] = "stop"
    after_trip: Literal["go-on", "ask"] = "go-on"
    watch_sensor: bool = True

    @model_validator(mode="after")
    def _check_signal_names(self) -> Self:
        for name in self.signals.keys() & {"response", "effort"}:
            raise ValueError(f"signals.{name}: give it as limits.{name}")
        for name in self.signals.keys() & {"oscillation", "invalid", "time"}:
            raise ValueError(f"signals.{name}: this name has another meaning; rename the signal")
        return self

    @property
    def swing(self) -> float:
        return self.oscillation.swing or DEFAULT_SWING * (self.response[1] - self.response[0])


class Search(Section):
    """The `[search]` table."""

    strategy: str = "auto"
    method: Literal["twin", "model-free", "plain"] | None = None
    budget: PositiveInt | None = None
    repeats: PositiveInt | None = None
    cautious: bool | None = None
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)


class Tables(Section):
    """A whole rig file."""

    device: dict[str, Any]
    parameters: dict[str, Parameter] = Field(min_length=1, max_length=MOST_PARAMETERS)
    experiment: Experiment
    quality: Requirements = Requirements()
    robustness: RobustnessLimits = RobustnessLimits()
    limits: Limits | None = None
    search: Search = Search()
    model: Model | None = None
    objectives: dict[str, Aim] | None = None
    cases: dict[str, Any] | None = None
    sweep: SweepTable | None = None
    tests: list[StepTable | LoadTable | MoveTable | MarginsTable] = Field(
        default_factory=list, max_length=MOST_TESTS
    )
    loops: dict[str, LoopTable] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _read_tests(cls, given: Any) -> Any:
        """Checks each test by its kind. With any, `[experiment]` needs no levels."""
        if not (isinstance(given, dict) and (entries := given.get("tests"))):
            return given
        if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
            raise InputError("tests: write each under a heading [[tests]], in double brackets")
        tables = []
        for index, entry in enumerate(entries):
            if (kind := TEST_KINDS.get(name := str(entry.get("kind", "")))) is None:
                problem = f"{name!r:.60} is unknown" if name else "missing"
                raise InputError(f"tests[{index}].kind: {problem}; {advice(name, TEST_KINDS)}")
            tables.append(validated(kind, entry, f"tests[{index}]"))
        if isinstance(experiment := given.get("experiment", {}), dict):
            experiment = {"levels": (), **experiment}
        return {**given, "experiment": experiment, "tests": tables}

    @model_validator(mode="after")
    def _take_hold_from_tests(self) -> Self:
        """Without steps, the longest hold of a test serves for homing and to plan the time."""
        if self.experiment.levels:
            return self
        if not self.tests:
            raise ValueError("experiment.levels: needs a level to rest at, and one to step to")
        holds = [t.hold for t in self.tests if not isinstance(t, MarginsTable)]
        periods = [1 / t.frequencies[0] for t in self.tests if isinstance(t, MarginsTable)]
        experiment = self.experiment.model_copy(update={"hold": max(holds or periods)})
        object.__setattr__(self, "experiment", experiment)
        return self

    @model_validator(mode="after")
    def _check_levels_against_limits(self) -> Self:
        if self.limits is not None:
            lowest, highest = self.limits.response
            for level in self.experiment.levels:
                if not lowest < level < highest:
                    raise ValueError(
                        f"experiment.levels: {level:g} is not inside limits.response "
                        f"({lowest:g} to {highest:g}); change the level or the limits"
                    )
        return self

    @model_validator(mode="after")
    def _check_steps_against_quality(self) -> Self:
        hold, reach_time = self.experiment.hold, self.quality.reach_time
        for start, target in self.experiment.steps:
            height = abs(target - start)
            if self.quality.band.at(height) >= height:
                raise ValueError(
                    f"quality.band: it is as wide as the step from {start:g} to {target:g}; "
                    "narrow the band or enlarge the step"
                )
            if reach_time and not reach_time.relative and reach_time.at(height) > hold:
                raise ValueError(
                    f"experiment.hold: {hold:g} s is shorter than the allowed reach time of "
                    f"{reach_time.at(height):g} s; hold longer, or check the unit"
                )
        return self
