"""A driver is the `[device]` table of a rig file, and knows how to open the device it names."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import NonNegativeFloat, PositiveFloat

from hil.core.device import Bounds, Device
from hil.rig.section import Section


@dataclass(frozen=True)
class Context:
    """What a driver may need from the rest of the rig file and from the run."""

    folder: Path = Path()
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    starts: Mapping[str, float] = field(default_factory=dict)
    seed: int = 1
    hold: float | None = None
    keeps_control: bool = False
    signals: tuple[str, ...] = ()
    """Those that the tests and limits need, for a device that sends a signal only if asked."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the parameters."""
    response_unit: str = ""


class Driver(Section):
    """The `[device]` table of a rig file.

    Subclasses declare their keys as fields. Making one opens nothing.
    """

    driver: str
    reconnect: NonNegativeFloat = 10.0
    stop_timeout: PositiveFloat = 10.0
    bumpless: bool = True
    wrap: PositiveFloat | None = None

    @property
    def is_hardware(self) -> bool:
        """Whether something real may move, which calls for limits and cautious search."""
        return True

    @property
    def is_operated(self) -> bool:
        """Whether a person works the device, which is then `hil.execution.operator.Operated`.

        Steps are few and whole, nothing has a deadline, and nothing is played only to hold a level.
        """
        return False

    @property
    def needs_host(self) -> bool:
        """Whether the device goes to its safe state once this computer falls silent."""
        return False

    @property
    def longest_call(self) -> float:
        """The seconds after which a stop or a write counts as hung, with the link's own waits."""
        waits: float = 3 * getattr(self, "timeout", 0.0) + getattr(self, "boot_wait", 0.0)
        return self.stop_timeout + waits

    @abstractmethod
    def open(self, context: Context) -> Device:
        """Connect to the device without moving it."""
