"""The `dbc` driver: a CAN device whose frames a DBC file describes."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Backend
from hil.devices.fieldbus.driver import ONE_OR_MORE, FieldbusDriver
from hil.devices.transport.can_keys import BusKeys
from hil.rig.file import error_context
from hil.rig.section import Section
from hil.rig.text import read_companion


def _by_full_name(given: Any) -> dict[str, float | str]:
    """TOML takes `Message.Signal = 1` for a table within a table."""
    if not isinstance(given, dict):
        raise ValueError(f"must be a table such as {{ Signal = 1 }}, not {given!r:.60}")
    values: dict[str, float | str] = {}
    for key, value in given.items():
        if isinstance(value, dict):
            values |= {f"{key}.{name}": inner for name, inner in _by_full_name(value).items()}
        elif isinstance(value, int | float | str):
            values[key] = value if isinstance(value, str) else float(value)
        else:
            raise ValueError(f"{key} must be a number or a name from the DBC, not {value!r:.60}")
    return values


def _step(given: Any) -> str | dict[str, float | str]:
    return given if isinstance(given, str) else _by_full_name(given)


Values = Annotated[Any, AfterValidator(_by_full_name)]
Step = Annotated[Any, AfterValidator(_step)]
"""Signals to set and send, or the name of a message to send."""
Steps = Annotated[tuple[Step, ...], ONE_OR_MORE]


class Gain(Section):
    """The names of the signals that set and show one parameter."""

    signal: str
    read: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _allow_the_signal_alone(cls, given: Any) -> Any:
        return {"signal": given} if isinstance(given, str) else given


class DbcDriver(BusKeys, FieldbusDriver):
    """The `[device]` table of a device whose CAN messages a DBC file describes."""

    driver: str = "dbc"
    dbc: str | None = None
    dbc_text: str | None = None
    id_offset: int = 0
    parameters: dict[str, Gain] = Field(default_factory=dict)
    read_back: bool = True
    setpoint: str | None = None
    actuator: str | None = None
    response: str
    effort: str | None = None
    signals: dict[str, str] = Field(default_factory=dict)
    timestamp: str | None = None
    time_unit: PositiveFloat = 1.0
    adapter_timestamps: bool = False
    fixed: Values = Field(default_factory=dict)
    counters: tuple[str, ...] = ()
    cycle: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    requests: dict[str, Step] = Field(default_factory=dict)
    wake: Steps = ()
    stop: Steps = ()
    save: Steps = ()
    saved: Values = Field(default_factory=dict)
    running: Values = Field(default_factory=dict)
    healthy: Values = Field(default_factory=dict)
    harmless: Values = Field(default_factory=dict)
    clear: Steps = ()

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        if (self.dbc is None) == (self.dbc_text is None):
            raise ValueError("give either dbc, a file's name, or dbc_text")
        self.check_roles(self.setpoint, self.actuator, self.stop)
        if self.timestamp and self.adapter_timestamps:
            raise ValueError("give either timestamp or adapter_timestamps")
        if bool(self.harmless) != bool(self.clear):
            raise ValueError("give both harmless, an error's values, and clear, which clears it")
        unread = [name for name, gain in self.parameters.items() if gain.read is None]
        if unread and self.read_back:
            raise ValueError(
                f"nothing shows {unread[0]}, so it could not be restored; name the signal that "
                f"does in parameters.{unread[0]}.read, or say read_back = false and give its start"
            )
        return self

    def connect(self, context: Context) -> Backend:
        # Here, because reading a rig file should need neither the extra nor python-can.
        self.require("cantools")
        from hil.devices.dbc.backend import DbcBackend
        from hil.devices.dbc.plan import plan_for
        from hil.devices.dbc.signals import Catalogue

        path = context.folder / self.dbc if self.dbc else None
        with error_context(f"device.dbc: {path}" if path else "device.dbc_text"):
            text = read_companion(path) if path else self.dbc_text or ""
            catalogue = Catalogue(text, path.name if path else "dbc_text", self.id_offset)
        return DbcBackend(self, plan_for(self, catalogue, context), context)
