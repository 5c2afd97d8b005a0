"""A device's parameters by name, and their values to and from the wire."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from hil.core.device import Bounds
from hil.devices.native.bodies import MalformedError, ParameterRange, pack_write, unpack_values
from hil.devices.transport.floats import UNBOUNDED, shortest_decimal, to_float32
from hil.errors import RigError


class ParameterTable:
    """The parameters that a device has described, with the rig's bounds for them."""

    def __init__(self, parameters: Sequence[ParameterRange], bounds: Mapping[str, Bounds]):
        self.parameters = parameters
        self._bounds = bounds
        self._indices = {parameter.name: index for index, parameter in enumerate(parameters)}
        if len(self._indices) != len(parameters):
            raise MalformedError("two parameters with the same name")

    def ranges(self) -> dict[str, Bounds]:
        return {
            parameter.name: (shortest_decimal(parameter.lower), shortest_decimal(parameter.upper))
            for parameter in self.parameters
        }

    def unpack(self, body: bytes) -> dict[str, float]:
        values = unpack_values(body, len(self.parameters))
        return {
            name: shortest_decimal(value, self._bounds.get(name, UNBOUNDED))
            for name, value in zip(self._indices, values, strict=True)
        }

    def pack(self, values: Mapping[str, float]) -> bytes:
        rounded = {self._index(name): self._round(name, value) for name, value in values.items()}
        return pack_write(rounded, len(self.parameters))

    def check_restorable(self, values: Mapping[str, float]) -> None:
        """Refuses a present value outside the device's own range, as it could not be put back."""
        for name, (lower, upper) in self.ranges().items():
            if name in self._bounds and not self._allows(name, to_float32(values[name])):
                raise RigError(
                    f"the device has {name} = {values[name]:g}, outside its own range of {lower:g} "
                    f"to {upper:g}, so it could not be restored; widen the range in its firmware"
                )

    def _index(self, name: str) -> int:
        if name not in self._indices:
            nearest = get_close_matches(name, self._indices, n=1)
            remedy = f"did you mean {nearest[0]!r}?" if nearest else "remove it from the rig file"
            raise RigError(f"the device has no parameter {name!r}; {remedy}")
        return self._indices[name]

    def _round(self, name: str, value: float) -> float:
        rounded = to_float32(value, self._bounds.get(name, UNBOUNDED))
        if not self._allows(name, rounded):
            lower, upper = self.ranges()[name]
            raise RigError(
                f"{name} = {value:g} is outside the device's range of {lower:g} to {upper:g}; "
                "narrow its bounds in the rig file"
            )
        return rounded

    def _allows(self, name: str, value: float) -> bool:
        parameter = self.parameters[self._indices[name]]
        return math.isfinite(value) and parameter.lower <= value <= parameter.upper
