"""Chooses the controller's output among the signals of a log."""

from __future__ import annotations

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, channel_number
from hil.analysis.logs.recording import Recording
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.timeline import is_bookkeeping

_NAMED = (Hint.EFFORT, Hint.COMMAND, Hint.OUTPUT, Hint.INPUT)
_MOST_SAMPLES = 20_000


def likely_efforts(recording: Recording) -> list[Signal]:
    """The likeliest first. A signal that never changes is not among them."""
    moving = [signal for signal in spare_signals(recording) if not signal.is_constant]
    if recording.steps_in != "setpoint":
        named = [signal for signal in moving if signal.hint in (Hint.EFFORT, Hint.INPUT)]
        return sorted(named, key=lambda signal: _is_of_other_channel(signal, recording))
    shares = {s: _control_share(s, recording) for s in moving if s.hint in (*_NAMED, Hint.NONE)}
    named = [signal for signal in shares if signal.hint in _NAMED]
    named.sort(key=lambda s: (_is_of_other_channel(s, recording), _NAMED.index(s.hint), -shares[s]))
    return named or sorted((s for s in shares if shares[s] > 0.7), key=lambda s: -shares[s])


def spare_signals(recording: Recording) -> list[Signal]:
    """All but the response, and the command if the steps are its own."""
    taken = [recording.response.column]
    if recording.command and recording.steps_in != "response":
        taken.append(recording.command.column)
    signals = recording.timeline.signals
    return [s for s in signals if s.column not in taken and not is_bookkeeping(s.column)]


def _is_of_other_channel(signal: Signal, recording: Recording) -> bool:
    return channel_number(signal.column.name) != channel_number(recording.response.column.name)


def _control_share(signal: Signal, recording: Recording) -> float:
    """How much of it a PI law explains; nothing for a copy of the error or of another signal."""
    assert recording.command is not None
    time, response = recording.response.time, recording.response.values
    setpoint = recording.command.held_at(time)
    error = setpoint - response
    integral = np.cumsum(error * np.gradient(time))
    rows = slice(None, None, len(time) // _MOST_SAMPLES + 1)
    values = signal.held_at(time[rows])
    is_error = np.std(np.abs(values) - np.abs(error[rows])) < 0.1 * np.std(error)
    if is_error or max(_share(values, other[rows]) for other in (setpoint, response)) > 0.9:
        return 0.0
    return _share(values, error[rows], integral[rows])


def _share(values: Floats, *causes: Floats) -> float:
    table = np.array([(cause - cause.mean()) / (cause.std() or 1.0) for cause in causes]).T
    centred = values - values.mean()
    left = centred - table @ np.linalg.lstsq(table, centred, rcond=None)[0]
    return 1 - float(left @ left) / (float(centred @ centred) or 1.0) if centred.any() else 0.0
