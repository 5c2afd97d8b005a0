"""The backend of a device whose values are variables to read and write: registers, or nodes."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Generic, Protocol, TypeVar

from hil.core.device import Bounds
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import SAVING_TIMEOUTS, Backend, despite_failures, twice
from hil.devices.fieldbus.host_controller import HostController
from hil.devices.transport.base import polled
from hil.errors import LinkError, RigError

V = TypeVar("V")
"""Where a number lives."""
S = TypeVar("S")
"""A variable with a fixed value."""
V_co = TypeVar("V_co", covariant=True)
S_co = TypeVar("S_co", covariant=True)

_SAVING_POLL = 0.05


class VariableKeys(Protocol[V_co, S_co]):
    """The keys that such a driver has."""

    @property
    def parameters(self) -> Mapping[str, V_co]: ...
    @property
    def setpoint(self) -> V_co | None: ...
    @property
    def actuator(self) -> V_co | None: ...
    @property
    def setup(self) -> Sequence[S_co]: ...
    @property
    def wake(self) -> Sequence[S_co]: ...
    @property
    def stop(self) -> Sequence[S_co]: ...
    @property
    def confirm(self) -> Sequence[S_co]: ...
    @property
    def keep_alive(self) -> Sequence[S_co]: ...
    @property
    def save(self) -> Sequence[S_co]: ...
    @property
    def saved(self) -> Sequence[S_co]: ...

    timeout: float
    keep_alive_period: float
    host_controller: HostController | None


class VariableBackend(Backend, Generic[V, S]):
    """A backend on variables.

    Subclasses reach single variables. In their methods, `what` names its role for messages.
    """

    def __init__(self, keys: VariableKeys[V, S], context: Context):
        self.can_save = bool(keys.save)
        self.keep_alive_period = keys.keep_alive_period if keys.keep_alive else None
        self._roles = keys
        self._bounds = context.bounds

    @abstractmethod
    def get(self, what: str, variable: V) -> float: ...

    @abstractmethod
    def put(self, what: str, variable: V, value: float, bounds: Bounds | None = None) -> None:
        """Write the nearest value that the variable can hold within `bounds`."""

    @abstractmethod
    def apply(self, what: str, setting: S) -> None: ...

    @abstractmethod
    def mismatch(self, what: str, setting: S) -> str | None:
        """What the variable holds, in words, unless that is the setting's value."""

    def put_parameter(self, name: str, value: float) -> None:
        self.put(name, self._roles.parameters[name], value, self._bounds.get(name))

    def read(self, names: Sequence[str]) -> Mapping[str, float]:
        return {n: twice(partial(self.get, n, self._roles.parameters[n])) for n in names}

    def write(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            twice(partial(self.put_parameter, name, value))

    def command(self, value: float) -> None:
        host, variable = self._roles.host_controller, self._roles.setpoint or self._roles.actuator
        assert variable is not None
        if host:
            twice(partial(self.put, "the effort", variable, value, host.effort_range))
        else:
            # Once only: a set point that is sent again would make the step begin late.
            self.put("the set point", variable, value)

    def set_up(self) -> None:
        self._apply_all("setup", self._roles.setup)

    def wake(self, value: float) -> None:
        self.set_up()  # it may have restarted, and forgotten that it is to write to RAM
        if self._roles.wake:
            self.command(value)
            self._apply_all("wake", self._roles.wake)

    def stop(self) -> None:
        despite_failures(partial(self.apply, "stop"), self._roles.stop)

    def after_step(self) -> None:
        if found := self._first_mismatch("confirm", self._roles.confirm):
            raise LinkError(
                f"after a step, {found}, so it is no longer in control (device.confirm)"
            )

    def keep_alive(self) -> None:
        self._apply_all("keep_alive", self._roles.keep_alive)

    def save(self) -> bool:
        keys = self._roles
        self._apply_all("save", keys.save)
        unsaved = partial(self._first_mismatch, "saved", keys.saved)
        polled(lambda: None if unsaved() else True, SAVING_TIMEOUTS * keys.timeout, _SAVING_POLL)
        if found := unsaved():
            raise RigError(f"nothing was saved: {found} (device.saved)")
        return bool(keys.saved)

    def _apply_all(self, what: str, settings: Sequence[S]) -> None:
        for setting in settings:
            twice(partial(self.apply, what, setting))

    def _first_mismatch(self, what: str, settings: Sequence[S]) -> str | None:
        return next(filter(None, (twice(partial(self.mismatch, what, s)) for s in settings)), None)
