"""An FMU's description, which runs no code, and a loaded instance of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from hil.core.extras import require
from hil.errors import InputError, RigError
from hil.rig.validation import advice

REAL = ("Real", "Float64", "Float32")
_NOT_NUMBERS = ("String", "Binary", "Clock")


class StepError(RigError):
    """The FMU could not do a step, as when its solver fails."""


@dataclass(frozen=True)
class Variable:
    """A scalar of the FMU. `kind` completes the names of FMI's getter and setter for it."""

    name: str
    reference: int
    kind: str
    causality: str
    is_tunable: bool
    start: float | None

    def holding(self, value: float) -> float:
        return float(value) if self.kind in REAL else round(value)


class ModelDescription:
    """What an FMU says about itself and its scalar variables."""

    def __init__(self, path: Path):
        self.path = path
        fmpy = _fmpy()
        try:
            self.parsed = parsed = fmpy.read_model_description(str(path), validate=False)
        except OSError as error:
            raise InputError(f"device.file: {path} cannot be read ({error.strerror})") from None
        except Exception as error:  # FMPy passes on whatever its parsers raise
            raise InputError(f"device.file: {path} is no FMU ({error})") from None
        self.major_version = parsed.fmiVersion.partition(".")[0]
        if self.major_version not in ("2", "3") or parsed.coSimulation is None:
            raise InputError(f"device.file: export {path} for co-simulation, with FMI 2 or 3")
        self.variables = {
            found.name: self._variable(found)
            for found in parsed.modelVariables
            if found.type not in _NOT_NUMBERS and not found.dimensions
        }

    @property
    def step_size(self) -> float | None:
        """The one that the FMU suggests."""
        return float(getattr(self.parsed.defaultExperiment, "stepSize", None) or 0) or None

    def named(self, causality: str) -> list[str]:
        return [name for name, found in self.variables.items() if found.causality == causality]

    def find(self, key: str, name: str, causalities: Collection[str] = ()) -> Variable:
        """The variable of this name. `key` is where the rig file names it."""
        known = [n for causality in causalities for n in self.named(causality)]
        if name not in (known := known if causalities else list(self.variables)):
            what = " or ".join(causalities) or "variable"
            raise InputError(f"{key}: the FMU has no scalar {what} {name!r}; {advice(name, known)}")
        return self.variables[name]

    def _variable(self, found: Any) -> Variable:
        kind, start = found.type, {"true": 1, "false": 0}.get(found.start, found.start)
        if kind == "Enumeration":
            kind = "Integer" if self.major_version == "2" else "Int64"
        is_tunable = found.variability == "tunable" or found.causality == "input"
        start = None if start is None else float(start)
        return Variable(found.name, found.valueReference, kind, found.causality, is_tunable, start)


class Instance:
    """A loaded FMU, which runs its code in this process. It begins with these `values`."""

    def __init__(self, model: ModelDescription, period: float, values: Mapping[Variable, float]):
        self.period = period
        self.values = dict(values)
        self._unwritten: dict[Variable, float] = {}
        self._name, self._is_fmi3 = model.path.name, model.major_version == "3"
        # Each instance has its own copy of the library, as many FMUs keep global state.
        self._folder = TemporaryDirectory(prefix="hil-fmu-", ignore_cleanup_errors=True)
        fmpy = _fmpy()
        try:
            # FMPy changes the folder to load the library, and stays there if that fails.
            with self._explaining("could not be loaded"), chdir(Path.cwd()):
                fmpy.extract(model.path, self._folder.name)
                self._fmu = fmpy.instantiate_fmu(self._folder.name, model.parsed, "CoSimulation")
            self._initialise()
        except BaseException:
            self._folder.cleanup()
            raise

    def write(self, values: Mapping[Variable, float]) -> None:
        """Sets variables. Changing one that is not tunable restarts the FMU."""
        changed = {v: value for v, value in values.items() if value != self.values.get(v)}
        self.values |= changed
        # FMI allows no reading between a write and the next step, so the write waits for that.
        self._unwritten |= changed
        if not all(variable.is_tunable for variable in changed):
            self.restart()

    def writer(self, variables: Sequence[Variable]) -> Callable[[Sequence[float]], None]:
        groups = self._groups("set", variables)

        def write(values: Sequence[float]) -> None:
            for setter, references, places in groups:
                setter(references, [variables[place].holding(values[place]) for place in places])

        return write

    def reader(self, variables: Sequence[Variable]) -> Callable[[], list[float]]:
        groups = self._groups("get", variables)

        def read() -> list[float]:
            values = [0.0] * len(variables)
            for getter, references, places in groups:
                for place, value in zip(places, getter(references), strict=True):
                    values[place] = float(value)
            return values

        return read

    def step(self) -> None:
        if self._unwritten:
            with self._explaining("refused a parameter"):
                self._flush()
        time = self._steps * self.period
        try:
            ended = self._fmu.doStep(time, self.period)
        except _fmpy().fmi1.FMICallException as error:
            raise StepError(f"{self._name} failed at {time:g} s: {error}") from None
        if self._is_fmi3 and ended[1]:
            raise StepError(f"{self._name} ended its simulation at {time:g} s")
        self._steps += 1

    def restart(self) -> None:
        with self._explaining("could not be reset"):
            self._fmu.reset()
        self._initialise()

    def close(self) -> None:
        fmu, self._fmu = self._fmu, None  # a call on a freed instance would crash the process
        if fmu is not None:
            with suppress(Exception):  # one that has failed refuses this
                fmu.terminate()
            fmu.freeInstance()
        self._folder.cleanup()

    def _initialise(self) -> None:
        self._steps, self._unwritten = 0, dict(self.values)
        with self._explaining("could not be initialised"):
            self._flush()
            if not self._is_fmi3:
                self._fmu.setupExperiment()
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()

    def _flush(self) -> None:
        self.writer(list(self._unwritten))(list(self._unwritten.values()))
        self._unwritten = {}

    def _groups(
        self, verb: str, variables: Sequence[Variable]
    ) -> list[tuple[Any, list[int], list[int]]]:
        """For each type: its FMI function, the value references, and their places in the list."""
        places = defaultdict(list)
        for place, variable in enumerate(variables):
            places[variable.kind].append(place)
        return [
            (getattr(self._fmu, verb + kind), [variables[p].reference for p in own], own)
            for kind, own in places.items()
        ]

    @contextmanager
    def _explaining(self, failure: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions
            raise RigError(f"{self._name} {failure}: {error}") from None


def _fmpy() -> ModuleType:
    return require("fmpy", "fmu", 'driver = "fmu"')
