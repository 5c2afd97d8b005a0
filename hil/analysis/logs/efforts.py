"""Chooses the plant's input among the signals of a log, and checks it against the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import INPUTS, Hint, channel_number
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.table import listing

_NAMED = (Hint.EFFORT, Hint.COMMAND, Hint.OUTPUT, Hint.INPUT)
_MOST_SAMPLES = 20_000


@dataclass(frozen=True)
class Efforts:
    """The signals that may drive the plant, the likeliest first.

    `doubt` says why the first cannot be trusted, and which flag settles it.
    """

    signals: Sequence[Signal] = ()
    doubt: str | None = None


def in_closed_loop(
    spare: Sequence[Signal], setpoint: Signal, response: Signal, has_steps: bool
) -> Efforts:
    """The signals that act on the error, as a flag, a copy and the response's slope do not."""
    moving = [s for s in spare if s.hint in (*_NAMED, Hint.NONE) and not s.is_constant]
    shares = {signal: control_share(signal, setpoint, response) for signal in moving}
    found = [
        signal
        for signal in moving
        if signal.hint in _NAMED
        and copy_share(signal, response) < 0.9999
        and (shares[signal] > 0.3 or not _is_mode(signal))
    ] or [signal for signal in moving if shares[signal] > 0.7]

    def rank(signal: Signal) -> tuple[int, ...]:
        kind = _NAMED.index(signal.hint) if signal.hint in _NAMED else 0
        return *_distance(signal, response), shares[signal] < 0.3, kind

    found.sort(key=lambda signal: (rank(signal), -shares[signal]))
    if not found:
        return Efforts()
    first = found[0]
    rivals = [
        signal
        for signal in found[1:]
        if rank(signal) == rank(first)
        and shares[signal] > shares[first] - 0.02
        and copy_share(signal, first) < 0.9
    ]
    if rivals:
        both = listing([signal.column for signal in (first, *rivals)])
        return Efforts(found, f"{both} fit as the effort alike; name it with --effort COL")
    return Efforts(found, None if has_steps else _feedback_doubt(first, response))


def in_open_loop(spare: Sequence[Signal], command: Signal | None, response: Signal) -> Efforts:
    """The likely inputs of an open loop. `command` is the one whose steps were found, if any."""
    found = [signal for signal in spare if signal.hint in INPUTS and not signal.is_constant]
    found.sort(key=lambda signal: _distance(signal, response))
    if command is None:
        return Efforts(found, _feedback_doubt(found[0], response) if found else None)
    rivals = [] if command.hint in INPUTS else found
    if command.hint not in INPUTS and _is_mode(command):
        rivals = [s for s in spare if s.hint in (*_NAMED, Hint.NONE) and not s.is_constant]
    doubt = (
        f"the steps are in {command.label}, but {listing([s.column for s in rivals])} could also "
        "be the plant's input; name that with --effort COL"
    )
    return Efforts([command, *found], doubt if rivals else None)


def control_share(signal: Signal, setpoint: Signal, response: Signal) -> float:
    """How much of it a PI law explains; nothing for a copy of the error, or for a slope."""
    time, measured = response.time, response.values
    if len(time) < 3:
        return 0.0
    wanted = setpoint.held_at(time)
    error = wanted - measured
    integral = np.cumsum(error * np.gradient(time))
    rows = slice(None, None, len(time) // _MOST_SAMPLES + 1)
    values = signal.held_at(time[rows])
    is_error = np.std(np.abs(values) - np.abs(error[rows])) < 0.1 * np.std(error)
    share = _share(values, error[rows], integral[rows])
    slope = np.gradient(measured[rows], time[rows])
    copied = max(_share(values, other) for other in (wanted[rows], measured[rows], slope))
    return 0.0 if is_error or copied > max(share, 0.8) else share


def _distance(signal: Signal, response: Signal) -> tuple[int, ...]:
    """Lower for a name that belongs with the response's."""
    is_other = channel_number(signal.column.name) != channel_number(response.column.name)
    return is_other and not signal.is_misnamed, -signal.name_similarity(response)


def _is_mode(signal: Signal) -> bool:
    """Whether it switches, seldom, among a few small whole numbers."""
    values = signal.values
    return bool(np.count_nonzero(np.diff(values)) < 6 and np.isin(values, range(5)).all())


def copy_share(signal: Signal, other: Signal) -> float:
    """How much of it the other explains, in any unit."""
    rows = slice(None, None, len(other.time) // _MOST_SAMPLES + 1)
    return _share(signal.held_at(other.time[rows]), other.values[rows])


def _feedback_doubt(effort: Signal, response: Signal) -> str | None:
    """Without steps from outside, a fit within a loop may find the controller's inverse."""
    moves = np.diff(response.values[:_MOST_SAMPLES])
    values = np.diff(effort.held_at(response.time[:_MOST_SAMPLES]))
    if len(moves) < 8 or values @ moves >= 0 or _share(values, moves) < 0.6:
        return None
    return (
        f"{effort.label} and {response.label} move against each other at once, as a controller's "
        "input and output do, and no step tells the plant from the controller; record a step, or "
        "confirm the columns with --effort COL and --response COL"
    )


def _share(values: Floats, *causes: Floats) -> float:
    table = np.array([(cause - cause.mean()) / (cause.std() or 1.0) for cause in causes]).T
    centred = values - values.mean()
    left = centred - table @ np.linalg.lstsq(table, centred, rcond=None)[0]
    return 1 - float(left @ left) / (float(centred @ centred) or 1.0) if centred.any() else 0.0
