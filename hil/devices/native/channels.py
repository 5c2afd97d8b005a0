"""What a sample holds: the response, the effort if there is one, and the signals asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from fuzzy_quality.trace import Floats, Trace
from hil.devices.native.bodies import Identity, MalformedError, SignalDescription, Status
from hil.devices.native.codes import MOST_SIGNALS
from hil.devices.native.samples import SampleFormat


class Channels:
    """The columns of a sample, and how they are packed."""

    def __init__(
        self,
        identity: Identity,
        signals: Sequence[SignalDescription],
        recorded: Collection[str],
        *,
        int16: bool,
    ):
        self.names = tuple(signal.name for signal in signals)
        """Of all the device's further signals."""
        if len(set(self.names)) < len(signals) or len(signals) > MOST_SIGNALS:
            raise MalformedError(f"over {MOST_SIGNALS} signals, or two with the same name")
        self._fixed = len(identity.scales)
        self._recorded = [index for index, name in enumerate(self.names) if name in recorded]
        scales = [signals[index].scale for index in self._recorded]
        self.format = SampleFormat([*identity.scales, *scales], int16=int16)

    def status(self, body: bytes) -> Status:
        return Status.unpack(body, len(self.names))

    def tripping_sample(self, status: Status) -> Floats:
        fixed = [status.response, status.effort][: self._fixed]
        return np.array([fixed + [status.signals[index] for index in self._recorded]])

    def trace(self, time: Floats, samples: Floats) -> Trace:
        names = (self.names[index] for index in self._recorded)
        signals = dict(zip(names, samples.T[self._fixed :], strict=True))
        return Trace(time, samples[:, 0], samples[:, 1] if self._fixed > 1 else None, signals)
