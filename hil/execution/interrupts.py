"""Lets a signal of the operating system end the work, but never the cleanup after it.

On hardware the cleanup has deadlines, so that a driver that hangs cannot hold the process.
"""

from __future__ import annotations

import ctypes
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from types import FrameType
from typing import NoReturn, TypeVar

from hil.core.wording import plain
from hil.core.worker import DeviceThread
from hil.errors import HilError, RigError

T = TypeVar("T")

_REQUESTS_TO_END = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGQUIT")
# These end a process too, unless it handles them. SIGSEGV and its like cannot be recovered from.
_FATAL_BY_DEFAULT = (
    *("SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGXCPU", "SIGXFSZ", "SIGPIPE"),
    *("SIGPOLL", "SIGPWR", "SIGSTKFLT", "SIGABRT", "SIGSYS", "SIGTRAP"),
)
POLL = 0.1
PATIENCE_FACTOR = 6.0
"""Until a signal comes, a call may take this many times its timeout."""
GRACE = 2.0
"""Seconds in which a call that was given up must return."""
LONGEST_REACTION = 15.0
"""Seconds in which the work must end after a signal."""
RESCUE_ATTEMPTS = 4
LONGEST_RESCUE = 60.0


class _GivenUp(BaseException):
    """Thrown into a call that hangs. A driver's `except Exception` does not catch it."""


class CallTimer:
    """Times the calls that make one device safe. One that has hung is not tried again."""

    def __init__(self, timeout: float):
        self.timeout = timeout
        self.hung: set[str] = set()
        self._running: tuple[str, float, float] | None = None

    @property
    def is_stuck(self) -> bool:
        """Whether the call in progress has been given up."""
        return (running := self._running) is not None and running[0] in self.hung

    def run(self, name: str, call: Callable[[], T], longer: float = 0.0) -> T:
        """Raises `RigError` if the call hangs. It may take `longer` than the timeout."""
        if name not in self.hung:
            if handler := _handler.get():
                handler.timer = self
            outer = self._running
            with suppress(_GivenUp):
                try:
                    self._running = name, time.monotonic(), self.timeout + longer
                    return call()
                finally:
                    self._running = outer
        raise RigError(f"its driver hangs in {name} (device.stop_timeout)")

    def give_up_if_overdue(self, is_urgent: bool) -> bool:
        """True once for each call that is given up."""
        if (running := self._running) is None:
            return False
        name, begun, allowed = running
        if name in self.hung or time.monotonic() - begun < allowed * (is_urgent or PATIENCE_FACTOR):
            return False
        self.hung.add(name)
        return True


class _SignalHandler:
    """Turns the first signal into KeyboardInterrupt. Once closed, it only takes note."""

    def __init__(self) -> None:
        self.is_open = True
        self.was_signalled = False
        self.is_cleaning = False
        self.expects_own_signal = False
        self.timer = CallTimer(0.0)
        """That of the latest timed call."""

    def __call__(self, number: int, frame: FrameType | None) -> None:
        is_own, self.expects_own_signal = self.expects_own_signal, False
        self.was_signalled |= not is_own
        if self.timer.is_stuck:
            raise _GivenUp
        if self.is_open and not is_own:
            self.is_open = False
            raise KeyboardInterrupt


_handler: ContextVar[_SignalHandler | None] = ContextVar("handler", default=None)


def was_interrupted() -> bool:
    return (handler := _handler.get()) is not None and handler.was_signalled


def raise_if_interrupted() -> None:
    """A user's driver may have swallowed the KeyboardInterrupt, so it is raised again."""
    if (handler := _handler.get()) and handler.was_signalled:
        raise KeyboardInterrupt


def run_with_cleanup(
    work: Callable[[], T], cleanup: Callable[[], None], may_pause: bool = True
) -> T:
    """Runs `cleanup` whole, however `work` ends and however many signals come.

    Work on hardware may not pause, as a frozen host would watch no limits. There Ctrl-Z ends it
    too, and the calls of a `CallTimer` are held to their deadlines.
    """
    numbers = _fatal_signals(may_pause)
    with (
        _handling(numbers) as handler,
        closing(_Watchdog(handler, numbers, cleanup))
        if numbers and not may_pause
        else nullcontext(),
    ):
        try:
            try:
                result = work()
            finally:
                handler.is_open, handler.is_cleaning = False, True
        except BaseException as cause:
            _leave_after(cause, cleanup)
            raise
        cleanup()
    if handler.was_signalled:
        raise KeyboardInterrupt
    return result


def run_as_cleanup(action: Callable[[], None]) -> None:
    """For a timed call on hardware that may come after `run_with_cleanup` has ended."""
    if _handler.get():
        action()
    else:
        with suppress(KeyboardInterrupt):  # the command is ending anyway, and has its last word
            run_with_cleanup(lambda: None, action, may_pause=False)


def _leave_after(cause: BaseException, cleanup: Callable[[], None]) -> None:
    try:
        cleanup()
    except HilError as error:
        if isinstance(cause, HilError) and str(cause) not in str(error):
            raise RigError(f"{cause}; then {error}") from cause
        raise


def _fatal_signals(may_pause: bool) -> list[int]:
    """Those that this thread can catch, and that the program has no other use for."""
    if threading.current_thread() is not threading.main_thread():
        return []

    def numbers(*names: str) -> list[int]:
        return [getattr(signal, name) for name in names if hasattr(signal, name)]

    requests = numbers(*_REQUESTS_TO_END, *(() if may_pause else ("SIGTSTP",)))
    # Under nohup a hang-up is meant to be ignored.
    ignored = [n for n in numbers("SIGHUP") if signal.getsignal(n) == signal.SIG_IGN]
    real_time = range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
    others = (*numbers(*_FATAL_BY_DEFAULT), *real_time)
    # `signal.getsignal` does not know of a handler that a vendor's library has installed.
    present_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
        ("PyOS_getsig", ctypes.pythonapi)
    )
    return [n for n in requests if n not in ignored] + [n for n in others if not present_handler(n)]


@contextmanager
def _handling(numbers: list[int]) -> Iterator[_SignalHandler]:
    handler = _SignalHandler()
    token = _handler.set(handler)
    former = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield handler
    finally:
        _handler.reset(token)
        for number, earlier in former.items():
            signal.signal(number, earlier or signal.SIG_DFL)


class _Watchdog:
    """A thread that interrupts a call that is overdue.

    If the main thread cannot be got back, as from a call into C, it runs the cleanup in its stead
    and ends the process.
    """

    def __init__(self, handler: _SignalHandler, numbers: list[int], cleanup: Callable[[], None]):
        self._handler, self._numbers, self._cleanup = handler, set(numbers), cleanup
        self._context = copy_context()
        # Python writes each signal's number here at once, even while no handler can run.
        self._signals, self._sender = socket.socketpair()
        self._signals.settimeout(POLL)
        self._sender.setblocking(False)
        self._former_fd = signal.set_wakeup_fd(self._sender.fileno(), warn_on_full_buffer=False)
        if self._former_fd != -1:  # an event loop needs it
            signal.set_wakeup_fd(self._former_fd)
        self._thread = threading.Thread(target=self._watch, name="hil-watchdog", daemon=True)
        self._thread.start()

    def close(self) -> None:
        signal.set_wakeup_fd(self._former_fd)
        self._sender.close()
        self._thread.join()
        self._signals.close()

    def _watch(self) -> None:
        handler, signalled, given_up = self._handler, 0.0, 0.0
        while (heard := self._listen()) is not None:
            now = time.monotonic()
            if not signalled and (handler.was_signalled or self._numbers & heard):
                signalled = now
            if handler.timer.is_stuck and given_up and now > given_up + GRACE:
                self._rescue()
            if handler.timer.give_up_if_overdue(bool(signalled)):
                given_up = now
                self._interrupt()
            elif signalled and not handler.is_cleaning and now > signalled + LONGEST_REACTION:
                self._rescue()

    def _listen(self) -> set[int] | None:
        """The signals that have come, or None once it is closed."""
        try:
            return set(self._signals.recv(256)) or None
        except TimeoutError:
            return set()
        except OSError:
            return None

    def _interrupt(self) -> None:
        self._handler.expects_own_signal = True
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)

    def _rescue(self) -> NoReturn:
        outcome = "the device may still be running on trial parameters, so make it safe by hand"
        deadline = time.monotonic() + LONGEST_RESCUE
        # Each attempt skips the calls that have hung, and so gets farther than the last.
        for _ in range(RESCUE_ATTEMPTS):
            attempt = partial(self._context.copy().run, self._cleanup)
            job = DeviceThread("hil-rescue").submit(attempt)
            while not job.wait(POLL) and time.monotonic() < deadline:
                if self._handler.timer.give_up_if_overdue(is_urgent=True):
                    break
            if job.is_done:
                try:
                    job.result()
                    outcome = "its parameters are restored, but make sure by hand that it is safe"
                except BaseException as error:
                    outcome = str(error) if isinstance(error, HilError) else outcome
                break
        line = f"\nhil: the device's driver cannot be interrupted; {plain(outcome)}\n"
        with suppress(OSError):
            os.write(2, line.encode(errors="backslashreplace"))
        os._exit(RigError.exit_status)
