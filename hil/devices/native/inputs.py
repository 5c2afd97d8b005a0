"""A device's inputs, and the waveforms that the host has stored for them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from hil.core.segments import SETPOINT
from hil.core.waveforms import Multisine, Waveform
from hil.devices.native.bodies import InputDescription, MalformedError, Points, SplineRequest
from hil.devices.native.codes import MOST_INPUTS, MOST_POINT_BYTES, Command
from hil.devices.native.splines import Spline, spline_for
from hil.errors import RigError

RANGE_TOLERANCE = 1e-4
"""A spline may be beyond a range by this share of its own, as the device clips it."""


class InputTable:
    """Turns waveforms into requests, and leaves out what the device has already."""

    def __init__(self, inputs: Sequence[InputDescription], period: float, address: str):
        self.inputs = tuple(inputs)
        self.names = tuple(one.name for one in inputs if one.derivative == 0) or (SETPOINT,)
        if len(inputs) > MOST_INPUTS or self.names[0] != SETPOINT:
            raise MalformedError(f"over {MOST_INPUTS} inputs, or a first that is not {SETPOINT}")
        if len(set(self.names)) < len(self.names):
            raise MalformedError("two inputs with the same name")
        self._memory = inputs[0].memory if inputs else 0
        self._period = period
        self._address = address
        self._offsets: dict[bytes, int] = {}
        self._on_device: dict[int, SplineRequest] = {}

    @property
    def feeds_forward(self) -> bool:
        """Whether the controller takes a derivative of the main set point."""
        return any(one.name == SETPOINT and one.derivative for one in self.inputs)

    def forget(self) -> None:
        """Forget what was sent, as the device may have lost or changed it."""
        self._offsets.clear()
        self._on_device.clear()

    def splines(self, waveforms: Mapping[str, Waveform]) -> dict[int, Spline]:
        """The splines by the index of their input. Raises `RigError` if they cannot be played."""
        if not self.inputs:
            raise RigError(
                f"the firmware on {self._address} plays only set-point steps; build it with "
                "HIL_INPUTS (see docs/guides/firmware.md), or leave this test out"
            )
        for name in waveforms.keys() - set(self.names):
            raise RigError(
                f"the firmware on {self._address} has no input {name!r}, only "
                f"{', '.join(self.names)}; name one of those, or add it to the firmware"
            )
        splines = {
            index: spline_for(waveforms[one.name], one.derivative, self._period)
            for index, one in enumerate(self.inputs)
            if one.name in waveforms and one.derivative is not None
        }
        needed = sum(map(len, {spline.points for spline in splines.values()}))
        if needed > self._memory:
            has_band = any(isinstance(waveform, Multisine) for waveform in waveforms.values())
            remedy = "narrow the band of frequencies" if has_band else "use a simpler path"
            raise RigError(
                f"the waveforms need {needed:,} bytes, and the firmware on {self._address} has "
                f"{self._memory:,}; enlarge its waveform_memory, or {remedy}"
            )
        for index, spline in splines.items():
            self._check_range(self.inputs[index], spline)
        return splines

    def store(
        self, splines: Mapping[int, Spline], request: Callable[[Command, bytes], object]
    ) -> int:
        """Sends the splines, which moves nothing. Returns the mask of their inputs."""
        wanted = dict.fromkeys(spline.points for spline in splines.values())
        if sum(map(len, wanted.keys() | self._offsets.keys())) > self._memory:
            self._offsets.clear()
        for points in [points for points in wanted if points not in self._offsets]:
            offset = sum(map(len, self._offsets))
            for at in range(0, len(points), MOST_POINT_BYTES):
                part = Points(offset + at, points[at : at + MOST_POINT_BYTES])
                request(Command.POINTS, part.pack())
            self._offsets[points] = offset
        for index, spline in splines.items():
            layout = (spline.flags, spline.degree, self._offsets[spline.points], spline.spans)
            stated = SplineRequest(index, *layout, spline.level, spline.gain, spline.step)
            # Taken out first, because until the reply the device may hold either.
            if self._on_device.pop(index, None) != stated:
                request(Command.SPLINE, stated.pack())
            self._on_device[index] = stated
        return sum(1 << index for index in splines)

    def _check_range(self, one: InputDescription, spline: Spline) -> None:
        lowest, highest = spline.bounds
        slack = RANGE_TOLERANCE * (highest - lowest)
        for value, margin in ((spline.level, 0.0), (lowest, slack), (highest, slack)):
            if not (math.isfinite(value) and one.lower - margin <= value <= one.upper + margin):
                what = ("", "the speed of ", "the acceleration of ")[one.derivative or 0] + one.name
                raise RigError(
                    f"{what} would reach {value:.4g}, and the firmware on {self._address} allows "
                    f"{one.lower:g} to {one.upper:g}; make the test "
                    f"{'slower' if one.derivative else 'smaller'}"
                )
