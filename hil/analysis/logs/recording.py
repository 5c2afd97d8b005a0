"""From a file to its set point, response and effort. Whatever reads a log starts here."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.command import (
    Command,
    cycle_means,
    in_turns_of,
    open_loop_reason,
    without_jitter,
)
from hil.analysis.logs.conditioning import (
    filled_in,
    from_counts,
    unwrapped,
    without_error_codes,
    without_glitches,
)
from hil.analysis.logs.efforts import Efforts, in_closed_loop, in_open_loop
from hil.analysis.logs.names import SECONDS_PER, Hint, time_unit_of
from hil.analysis.logs.reader import read_table
from hil.analysis.logs.roles import NO_COLUMN, Roles, choose_roles, response_to_level
from hil.analysis.logs.signals import Signal, named
from hil.analysis.logs.step_selection import at_times, find_switch_offs, select_steps
from hil.analysis.logs.steps import LogStep, find_onsets, find_steps
from hil.analysis.logs.table import Column
from hil.analysis.logs.timeline import TimedSignals, is_bookkeeping, place_in_time
from hil.core.wording import counted
from hil.errors import InputError

FEWEST_ROWS = 3
# In sample periods. A longer wait is a gap.
LONGEST_GAP = 20


@dataclass(frozen=True)
class Choices:
    """What the user has decided. Each None is guessed. `target` is a set point's value."""

    time: str | int | None = None
    setpoint: str | int | None = None
    response: str | int | None = None
    dt: float | None = None
    time_unit: str | None = None
    loop: str | None = None
    dbc: Path | None = None
    sheet: str | None = None
    effort: str | int | None = None
    target: float | None = None

    def __post_init__(self) -> None:
        if self.dt is not None and not 1e-15 <= self.dt <= 1e9:
            raise InputError(f"--dt must be a number of seconds above zero, not {self.dt:g}")
        if self.dt is not None and (self.time is not None or self.time_unit is not None):
            raise InputError("--dt replaces the time column; drop it, or --time and --time-unit")
        if self.time_unit is not None and self.time_unit not in SECONDS_PER:
            if (unit := time_unit_of(self.time_unit)) is None:
                raise InputError(f"--time-unit must be one of {', '.join(SECONDS_PER)}")
            object.__setattr__(self, "time_unit", unit)
        if self.loop not in (None, "open", "closed"):
            raise InputError("--loop must be open or closed")
        if self.target is not None and not abs(self.target) < 1e30:
            raise InputError(f"--target must be a number, not {self.target:g}")
        if self.target is not None and (
            self.setpoint not in (None, NO_COLUMN) or self.loop == "open"
        ):
            raise InputError(
                "--target is the set point of a closed loop; drop it, or --setpoint and --loop"
            )


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals of a log by their roles. Each has its own times; `held_at` aligns them.

    `steps_in` says whose levels the steps hold: "setpoint", "input" or "response". `command` is the
    set point in the first case, and the plant's input in the second.
    """

    format: str
    timeline: TimedSignals
    command: Signal | None
    response: Signal
    """Unwrapped, and without glitches and error codes."""
    smoothed: Signal
    """The response without the ripple of encoder counts or of PWM. Steps are measured on it."""
    ripple: float
    """How far `smoothed` may still be off for that reason."""
    efforts: Efforts
    steps_in: str
    steps: Sequence[LogStep]
    switch_offs: Sequence[LogStep]
    """Changes to a set point of 0 that means off. They are no steps."""
    samples: int
    glitches: Floats
    notes: Sequence[str]
    """What was assumed about the signals, or left out of them."""
    step_notes: Sequence[str]
    """The same for the steps."""
    pwm_period: float | None = None

    @property
    def setpoint(self) -> Signal | None:
        return self.command if self.steps_in == "setpoint" else None

    def effort(self) -> Signal | None:
        """The plant's input, if the log has it. Refuses if the data cast doubt on the guess."""
        if self.efforts.doubt:
            raise InputError(self.efforts.doubt)
        return self.efforts.signals[0] if self.efforts.signals else None


def load_recording(path: Path, choices: Choices) -> Recording:
    """Reads a log, and finds the roles of its signals and its steps.

    Raises `InputError`, naming the flag that helps, where a guess could change the result.
    """
    table = read_table(path, choices.dbc, choices.sheet)
    if (rows := max(len(column.values) for column in table.columns)) < FEWEST_ROWS:
        raise InputError(
            f"holds only {counted(rows, 'row')} of numbers, too few for a step response"
        )
    timeline = place_in_time(table, choices.time, choices.dt, choices.time_unit)
    signals = [unwrapped(signal) for signal in timeline.signals]
    effort = (
        None if choices.effort in (None, NO_COLUMN) else named(signals, choices.effort, "--effort")
    )
    roles, loop = _roles(signals, choices, effort)
    if effort and effort.column is roles.response.column:
        raise InputError(f"{effort.label} is the response; name another with --response COL")
    notes, step_notes = [*table.notes, *timeline.notes, *roles.notes], list[str]()
    end = max(float(signal.time[-1]) for signal in signals)
    response, glitches = _conditioned(roles, end, notes)
    command = roles.command and without_jitter(roles.command, response)
    if roles.command and command is not roles.command:
        notes.append(f"Ignored changes of one count in {roles.command.signal.label}, as jitter.")
    if choices.target is not None:
        command = _command_for(choices.target, response, step_notes)
    spare = [
        replace(signal, is_misnamed=response.is_misnamed)
        for signal in signals
        if signal.column not in (response.column, command and command.signal.column)
        and not is_bookkeeping(signal.column)
    ]
    smoothed, ripple = _smoothed(response, command, step_notes)
    is_closed = _is_closed(command, smoothed, spare, loop, step_notes)
    if command and is_closed and response.turn:
        command = in_turns_of(response, command)
    steps_in, steps = select_steps(
        command, smoothed, timeline.restarts, is_closed, loop, step_notes
    )
    switch_offs: list[LogStep] = []
    if command and steps_in == "setpoint":
        efforts = in_closed_loop(spare, command.signal, response, bool(steps))
        switch_offs = find_switch_offs(steps, smoothed, efforts, step_notes)
    else:
        efforts = in_open_loop(
            spare, command.applied if command and steps_in == "input" else None, response
        )
    if effort:
        efforts = Efforts([effort, *(s for s in efforts.signals if s.column is not effort.column)])
    cycles = command.cycles if command else None
    return Recording(
        table.format,
        timeline,
        command.signal if command else None,
        response,
        smoothed,
        ripple,
        Efforts() if choices.effort == NO_COLUMN and steps_in != "input" else efforts,
        steps_in,
        [step for step in steps if step not in switch_offs],
        switch_offs,
        len(roles.response.time),
        glitches,
        notes + _gaps(response, steps),
        step_notes,
        None if cycles is None else float(np.median(np.diff(cycles))),
    )


def _roles(
    signals: Sequence[Signal], choices: Choices, effort: Signal | None
) -> tuple[Roles, str | None]:
    """The command and the response, and the kind of loop if the choices settle it."""
    others = [signal for signal in signals if signal is not effort]
    if choices.target is not None:
        if choices.response is None:
            return Roles(None, response_to_level(others, choices.target)), "closed"
        return Roles(None, named(signals, choices.response, "--response")), "closed"
    if effort is None or choices.setpoint is not None:
        return choose_roles(signals, choices.setpoint, choices.response), choices.loop
    if choices.loop != "open" and others:
        with suppress(InputError):
            roles = choose_roles(others, None, choices.response)
            if roles.command and (
                choices.loop or not open_loop_reason(roles.command, roles.response, True)
            ):
                return roles, "closed" if roles.command.steps else choices.loop
    if choices.loop == "closed" or (
        choices.response is not None and named(signals, choices.response, "--response") is effort
    ):
        return choose_roles(signals, None, choices.response), choices.loop
    # Without a set point, the named effort is the command, whatever it looks like.
    return choose_roles(signals, effort.column.index, choices.response), "open"


def _conditioned(roles: Roles, end: float, notes: list[str]) -> tuple[Signal, Floats]:
    """The response as the plant gave it, and the times of the samples that were no readings."""
    source = roles.response
    commanded = np.array([step.time for step in roles.command.steps] if roles.command else [])
    response, codes = without_error_codes(source, commanded)
    response, glitches = without_glitches(response)
    if source.turn and not np.isin(source.values, source.column.values).all():
        notes.append(
            f"The angle in {source.label} wraps every {source.turn:.5g}; it is counted on."
        )
    if source.missing:
        notes.append(
            f"Left out {counted(source.missing, 'cell')} without a number in {source.label}."
        )
    if len(codes):
        notes.append(
            f"Left out {counted(len(codes), 'row')} in which {source.label} is stuck at an "
            f"error code: {source.held_at(codes[:1])[0]:g}, first at {codes[0]:g} s."
        )
    found = [(source, glitches)]
    found += [(roles.command.signal, roles.command.glitches)] if roles.command else []
    for signal, times in found:
        if len(times):
            count = counted(len(times), "one-sample glitch")
            notes.append(f"Ignored {count} in {signal.label}, {at_times(times.tolist())}.")
            glitches = np.union1d(glitches, times)
    if filled := filled_in(response, end):
        notes.append(
            f"Rows of {source.label} seem to be written only on change, and are filled in."
        )
    return filled or response, np.union1d(codes, glitches)


def _smoothed(response: Signal, command: Command | None, notes: list[str]) -> tuple[Signal, float]:
    if command and command.cycles is not None:
        notes.append(
            f"The input is PWM with a cycle of {np.median(np.diff(command.cycles)):.3g} s. "
            "Steps are those of its duty in %, and the response is averaged over each cycle."
        )
        return cycle_means(response, command.cycles), 0.0
    if found := from_counts(response):
        notes.append(
            "The response is a speed from whole encoder counts. It is recovered from their sum "
            f"over {found[2]} samples, to within {found[1]:.2g}. A derived band is that much wider."
        )
        return found[:2]
    return response, 0.0


def _command_for(target: float, response: Signal, notes: list[str]) -> Command:
    """A step to the target, from where the response rests before it first moves."""
    onsets = find_onsets(response, must_rest=False)
    if len(onsets) > 1:
        raise InputError(
            f"{response.label} makes {len(onsets)} steps, and --target gives the level of one; "
            "cut the log, or name the set point with --setpoint COL"
        )
    values = np.full(len(response.time), target)
    if onsets and (row := int(response.time.searchsorted(onsets[0].time)) - 1) > 0:
        values[:row] = onsets[0].start
        notes.append("The step is timed from the response's first move, so any dead time is lost.")
    signal = Signal(Column(-1, "target", response.unit, values), response.time, values)
    return Command(signal, signal, values[:0], find_steps(signal))


def _is_closed(
    command: Command | None,
    response: Signal,
    spare: Sequence[Signal],
    loop: str | None,
    notes: list[str],
) -> bool:
    if command is None and loop == "closed":
        raise InputError("--loop closed needs a set point; give --setpoint COL or --target NUMBER")
    if command is None or loop is not None:
        return loop == "closed"
    has_effort = any(signal.hint is Hint.EFFORT and not signal.is_constant for signal in spare)
    reason = open_loop_reason(command, response, has_effort)
    if reason and command.steps and command.cycles is None:
        notes.append(
            f"Open loop is assumed for {command.signal.label}, as {reason}: figures refer to the "
            "response's own levels. If it is a set point to be reached, give --loop closed."
        )
    return reason is None


def _gaps(response: Signal, steps: Sequence[LogStep]) -> list[str]:
    periods = np.diff(response.time)
    if not steps or not len(periods):
        return []
    gaps = response.time[:-1][periods > LONGEST_GAP * np.median(periods)].tolist()
    note = f"Samples are missing {at_times(gaps)}; figures across a gap are uncertain."
    return [note] if gaps else []
