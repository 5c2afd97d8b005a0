"""What differs between the fieldbus drivers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple, TypeVar

from hil.core.device import Bounds
from hil.errors import LinkError

T = TypeVar("T")

SETTLING_TIME = 0.05
"""After a timeout, a backend whose replies bear no number waits this long for a second reply."""
SAVING_TIMEOUTS = 10
"""Writing to flash memory may take this many times the driver's `timeout`."""


class RestartedError(LinkError):
    """The device says that it has booted. Just after opening its port, that is to be expected."""


class GarbledError(LinkError):
    """A reply came, but is of no use. Asking again at once may do."""


class Sample(NamedTuple):
    """One reading of a device's signals."""

    arrived: float
    """`time.perf_counter()` when it arrived, or for a polled one when it was most likely taken.

    Not `time.monotonic()`, which on Windows moves in steps of 16 ms before Python 3.13.
    """
    response: float
    effort: float | None = None
    stamp: float | None = None
    """Seconds on the device's own clock, if it tells them."""
    signals: Mapping[str, float] = MappingProxyType({})
    """Those of `[device.signals]`."""


class Backend(ABC):
    """An open link to one device. One thread at a time uses it, and no call waits for ever."""

    address: str
    """Names the device in messages."""
    is_polled: bool = True
    """If so, `samples` is called once a sample period while the device is awake. If not, it is
    called all the time, awake or not, so that nothing stale piles up."""
    keep_alive_period: float | None = None
    """Seconds between calls of `keep_alive`."""
    clock_wrap: float | None = None
    """Seconds after which `Sample.stamp` begins at zero again."""
    can_save: bool = False
    unread: Sequence[str] = ()
    """The parameters that the device cannot show, for which `read` gives what was written."""
    link_load: float | None = None
    """The share of the link's capacity that the samples need, where that is known."""

    @abstractmethod
    def read(self, names: Sequence[str]) -> Mapping[str, float]:
        """The values in use of one of the `groups`."""

    @abstractmethod
    def write(self, values: Mapping[str, float]) -> None:
        """Put one of the `groups` to use. The loop reads it back afterwards."""

    @abstractmethod
    def command(self, value: float) -> None:
        """Send the set point, or under a host controller the effort, now."""

    @abstractmethod
    def wake(self, value: float) -> None:
        """Leave the safe state, heading for `value` and never for an earlier command.

        `command(value)` follows.
        """

    @abstractmethod
    def stop(self) -> None:
        """Go to the safe state, from any state. It is called again if it raises."""

    @abstractmethod
    def samples(self, timeout: float) -> Sequence[Sample]:
        """Ask for one sample; or give all that have come, waiting up to `timeout` for the first.

        Leave out a lost or garbled one: gaps and silence are noticed above. Raise only for what
        must end the step, such as a reboot or an emergency.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of the link. Never raises."""

    def why_no_samples(self) -> str:
        """The likely cause and the remedy, for when samples stay away."""
        return "check the cable and the power"

    def groups(self, names: Sequence[str]) -> Sequence[Sequence[str]]:
        """The parameters that travel together. Limits are checked between groups."""
        return [[name] for name in names]

    def ranges(self) -> Mapping[str, Bounds]:
        """What the device accepts, for the parameters where that is known."""
        return {}

    def check_waveforms(self) -> None:  # noqa: B027 (optional)
        """Raise `RigError` if the set point must not be sent once every sample period."""

    def before_step(self) -> None:  # noqa: B027 (optional)
        """May refuse the next step, by raising."""

    def after_step(self) -> None:  # noqa: B027 (optional)
        """May have the step discarded, by raising `LinkError`."""

    def keep_alive(self) -> None:  # noqa: B027 (optional)
        """Send keep-alives and cyclic frames. It is called in and between steps, awake or not."""

    def save(self) -> bool:
        """Make the values in use permanent, and say whether the device has confirmed that.

        It is called only if `can_save`, and raises if the save is known to have failed.
        """
        return False

    def identity(self) -> str | None:
        """The most specific thing by which the device can be told from others."""
        return None


def twice(action: Callable[[], T], *, after: tuple[type[LinkError], ...] = (LinkError,)) -> T:
    """Try `action` once more if it fails with one of these passing faults."""
    with suppress(*after):
        return action()
    return action()


def despite_failures(action: Callable[[T], object], items: Iterable[T]) -> None:
    """Tries `action` on every item, and then raises the first failure. Stops are sent so."""
    failures = []
    for item in items:
        try:
            action(item)
        except Exception as error:
            failures.append(error)
    if failures:
        raise failures[0]
