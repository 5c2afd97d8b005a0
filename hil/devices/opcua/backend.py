"""Values, commands and samples as variables of an OPC UA server, each written in its own type."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from asyncua import ua

from hil.core.device import Bounds
from hil.core.wording import plain
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Sample
from hil.devices.fieldbus.scaled import Scaled, integer_span
from hil.devices.fieldbus.variables import VariableBackend
from hil.devices.opcua.session import UaSession, status_words
from hil.devices.transport.base import claim
from hil.devices.transport.floats import LARGEST_FLOAT, shortest_decimal, to_float32
from hil.errors import InputError, LinkError
from hil.rig.file import error_context

if TYPE_CHECKING:
    from hil.devices.opcua.driver import NodeKeys, NodeSetting, OpcuaDriver

_SPANS: dict[str, Bounds] = {
    "Boolean": (0, 1),
    "SByte": integer_span(8, is_signed=True),
    "Byte": integer_span(8, is_signed=False),
    **{f"Int{bits}": integer_span(bits, is_signed=True) for bits in (16, 32, 64)},
    **{f"UInt{bits}": integer_span(bits, is_signed=False) for bits in (16, 32, 64)},
    "Float": (-LARGEST_FLOAT[32], LARGEST_FLOAT[32]),
    "Double": (-LARGEST_FLOAT[64], LARGEST_FLOAT[64]),
}
_WRONG_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")
_UNREADABLE = ("BadNotReadable", "BadUserAccessDenied")
_SERVER_URIS = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerArray))
_AGE_SLEW = 0.4
"""Of the time between two polls. With more, the samples' time could stand still or show a gap."""


@dataclass(frozen=True)
class UaVariable:
    """A node of the server, with the type of its value."""

    name: str
    node: ua.NodeId
    kind: ua.VariantType

    def __str__(self) -> str:
        return plain(self.name)

    @property
    def span(self) -> Bounds:
        return _SPANS[self.kind.name]

    @property
    def is_float(self) -> bool:
        return self.kind.name in ("Float", "Double")

    def nearest(self, number: float) -> float:
        if self.kind.name == "Float" and math.isfinite(number):
            return shortest_decimal(to_float32(number))
        return number if self.is_float else round(number)

    def variant(self, value: float | str) -> ua.Variant:
        return ua.Variant(bool(value) if self.kind.name == "Boolean" else value, self.kind)


class OpcuaBackend(VariableBackend["NodeKeys", "NodeSetting"]):
    """A control loop on an OPC UA server.

    Making one looks up every node, so that a wrong one shows before anything moves.
    """

    def __init__(self, keys: OpcuaDriver, context: Context):
        super().__init__(keys, context)
        self._keys = keys
        self._nodes: dict[NodeKeys, Scaled[UaVariable]] = {}
        self._sampled = list(filter(None, [keys.response, keys.effort, *keys.signals.values()]))
        self._age, self._polled_at = 0.0, -math.inf
        self._stamp: datetime | None = None
        commanded = keys.setpoint or keys.actuator
        assert commanded is not None
        with ExitStack() as resources:
            self._session = UaSession(keys, context.folder)
            resources.callback(self._session.close)
            self.address = self._session.address
            time.sleep(keys.boot_wait)
            self._look_up_all()
            loop = self._nodes[commanded].entry
            resource = f"opcua {self._session.peer} {loop.node.to_string()}"
            resources.enter_context(claim(resource, f"{loop} on {self.address}"))
            self.set_up()
            self._resources = resources.pop_all()

    def get(self, what: str, variable: NodeKeys) -> float:
        return self._number(what, variable, *self._read(what, [variable]))

    def put(
        self, what: str, variable: NodeKeys, value: float, bounds: Bounds | None = None
    ) -> None:
        scaled = self._nodes[variable]
        with error_context(what):
            self._write(f"{what} = {value:.7g}", scaled.entry, scaled.to_device(value, bounds))

    def apply(self, what: str, setting: NodeSetting) -> None:
        self._write(what, self._nodes[setting].entry, self._fixed(setting))

    def mismatch(self, what: str, setting: NodeSetting) -> str | None:
        variable, wanted = self._nodes[setting].entry, self._fixed(setting)
        held = self._value(what, setting, *self._read(what, [setting]))
        if (held if isinstance(held, str) else variable.nearest(held)) == wanted:
            return None
        return f"{variable} on {self.address} holds {held!r} and not {setting.value!r}"

    def samples(self, timeout: float) -> Sequence[Sample]:
        begun = time.perf_counter()
        read = self._read("a sample", self._sampled)
        moment = (begun + time.perf_counter()) / 2
        pairs = zip(self._sampled, read, strict=True)
        values = {node: self._number("a sample", node, value) for node, value in pairs}
        if self._keys.source_timestamps:
            self._follow_age(read[0], moment)
        effort = values[self._keys.effort] if self._keys.effort else None
        signals = {name: values[node] for name, node in self._keys.signals.items()}
        return [Sample(moment - self._age, values[self._keys.response], effort, signals=signals)]

    def ranges(self) -> Mapping[str, Bounds]:
        return {name: self._nodes[node].span for name, node in self._keys.parameters.items()}

    def identity(self) -> str | None:
        [uris] = self._session.read("its name", [_SERVER_URIS])
        parts = list((uris.Value and uris.Value.Value) or [])[:1]
        for node in self._keys.identity:
            parts.append(self._value("identity", node, *self._read("identity", [node])))
        return plain(", ".join(map(str, parts))) or None

    def close(self) -> None:
        self._resources.close()

    def _follow_age(self, value: ua.DataValue, moment: float) -> None:
        """Keeps track of how old a value is when it is read, by the server's own two clocks.

        A source timestamp stands still while its value does, so only a new one tells anything.
        """
        source, server = value.SourceTimestamp, value.ServerTimestamp
        if source and server and self._stamp not in (None, source):
            age, most = (server - source).total_seconds(), _AGE_SLEW * (moment - self._polled_at)
            if 0 <= age <= self._keys.timeout:  # or else the two clocks disagree
                self._age += min(max(age - self._age, -most), most)
        self._polled_at, self._stamp = moment, source

    def _read(self, what: str, nodes: Sequence[NodeKeys]) -> list[ua.DataValue]:
        return self._session.read(what, [self._nodes[node].entry.node for node in nodes])

    def _write(self, what: str, variable: UaVariable, value: float | str) -> None:
        self._session.write(f"{what} to {variable}", variable.node, variable.variant(value))

    def _value(self, what: str, node: NodeKeys, read: ua.DataValue) -> Any:
        """An uncertain value is as little use as a bad one."""
        problem = f"{self.address} has no good value of {plain(node.node)} for {what}"
        if read.StatusCode is not None and not read.StatusCode.is_good():
            raise LinkError(f"{problem}: {status_words(read.StatusCode.value)}")
        if read.Value is None or read.Value.Value is None:
            raise LinkError(f"{problem}: it is empty")
        return read.Value.Value

    def _number(self, what: str, node: NodeKeys, read: ua.DataValue) -> float:
        scaled = self._nodes[node]
        return scaled.from_device(scaled.entry.nearest(float(self._value(what, node, read))))

    def _fixed(self, setting: NodeKeys) -> float | str:
        value = setting.fixed
        assert value is not None
        return value if isinstance(value, str) else self._nodes[setting].to_device(float(value))

    def _look_up_all(self) -> None:
        keys = self._keys
        written = {"setpoint": keys.setpoint, "actuator": keys.actuator}
        written |= {f"parameters.{name}": node for name, node in keys.parameters.items()}
        read = {"response": keys.response, "effort": keys.effort}
        read |= {f"signals.{name}": node for name, node in keys.signals.items()}
        for key in ("setup", "wake", "stop", "save", "keep_alive", "saved", "confirm", "identity"):
            listed = {f"{key}[{n}]": node for n, node in enumerate(getattr(keys, key))}
            (read if key in ("saved", "confirm", "identity") else written).update(listed)
        for key, node in (written | read).items():
            if node is not None:
                with error_context(f"device.{key}"):
                    variable = self._look_up(node.node, is_written=key in written)
                    self._nodes[node] = Scaled(variable, node.scale, node.offset)
                    if not key.startswith("identity"):
                        self._check_type(node, variable)
        self._check_roles(written)

    def _check_roles(self, written: Mapping[str, NodeKeys | None]) -> None:
        keys = self._keys
        if keys.actuator and keys.host_controller:
            keys.host_controller.check_fits(self._nodes[keys.actuator])
        owners: dict[ua.NodeId, str] = {}
        for key, node in written.items():
            if node and node.fixed is None:
                owner = owners.setdefault(self._nodes[node].entry.node, key)
                if owner != key:
                    raise InputError(f"device.{key}: that node is {owner} already; remove one")

    def _look_up(self, name: str, *, is_written: bool) -> UaVariable:
        session, what = self._session, plain(name)
        node = session.find(name)
        [read] = session.read(what, [node])
        if read.StatusCode and read.StatusCode.name in _WRONG_NODE + (
            () if is_written else _UNREADABLE
        ):
            raise InputError(f"{what} on {self.address}: {status_words(read.StatusCode.value)}")
        if is_written:
            [access] = session.read(what, [node], ua.AttributeIds.UserAccessLevel)
            level = access.Value.Value if access.Value else None
            if level is not None and not level & ua.AccessLevel.CurrentWrite.mask:
                raise InputError(
                    f"{what} on {self.address} is read-only, at least for this user; allow writing "
                    "on the server, or log in"
                )
        if read.Value is None or read.Value.Value is None:
            return UaVariable(name, node, session.type_of(node))
        if isinstance(read.Value.Value, list):
            raise InputError(f"{what} is an array; name a single value")
        # The value tells the exact type even where the node declares only Number.
        return UaVariable(name, node, read.Value.VariantType)

    def _check_type(self, node: NodeKeys, variable: UaVariable) -> None:
        is_text = isinstance(node.fixed, str)
        if variable.kind.name not in (["String"] if is_text else _SPANS):
            wanted = "a text" if is_text else "a number"
            raise InputError(f"{variable} is of the type {variable.kind.name}, and not {wanted}")
        if node.fixed is not None:
            self._fixed(node)
