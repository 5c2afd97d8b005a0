"""Says where a model should not be trusted, and what would help."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hil.analysis.identification.fit_data import Cause, pace
from hil.analysis.identification.model import FittedModel
from hil.analysis.identification.selection import WORTH_AN_ORDER, ModelSelection, title
from hil.core.wording import span
from plants import Integrating, Unstable
from plants.fitting.variants import Saturating

# Of the held-out fit, in percent.
USELESS_BELOW = 70.0
ROUGH_BELOW = 85.0

_ABOUT_CAUSE = {
    Cause.SETPOINT: (
        "Without the effort, this is a model of the whole loop from set point to response. It "
        "tells the loop's speed and damping, but not the plant, so there are no gains and no rig "
        "file. Name the effort with --effort COL, or give the gains in use with --pid KP,KI,KD. "
        "If no controller is at work, give --loop open."
    ),
    Cause.UNIT_STEP: (
        "Without the input, the time constants hold but the gain is that of an unknown step, so "
        "there are no gains and no rig file. Give the input's levels with --step FROM,TO."
    ),
    Cause.REBUILT: (
        "The effort is rebuilt, so the model is wrong unless the controller's law is as assumed, "
        "and unless --effort-range gives any limit that the actuator ran into."
    ),
}


def is_useless(model: FittedModel) -> bool:
    """Whether it misses much of the response, and noise is no excuse."""
    held_out, responses = model.validated.held_out, model.data.responses
    noise = min(model.data.floor, held_out)
    signal = max(float(np.var(responses)) - noise**2, 0.0)
    missed = held_out**2 - noise**2
    return missed >= (1 - USELESS_BELOW / 100) ** 2 * signal or signal < 0.1 * noise**2


def doubts_about(model: FittedModel, selection: ModelSelection) -> list[str]:
    return [
        *_cause(model),
        *_misfit(model),
        *([] if is_useless(model) else _vagueness(model, selection)),
    ]


def _cause(model: FittedModel) -> Iterator[str]:
    data = model.data
    if data.cause is Cause.SETPOINT and data.rig:
        yield (
            "The device reports no effort and its law is unknown, so this is a model of the whole "
            "loop under the starting parameters, and there are no gains and no rig file."
        )
    elif data.cause in _ABOUT_CAUSE:
        yield _ABOUT_CAUSE[data.cause]
    if model.gains:
        ends = model.gains[:: 1 if model.fit.theta[-1] > 0 else -1]
        low, high = (effort + data.origin for effort in data.seen_range)
        yield (
            f"The gain changes with the level: from {ends[0]:.2g} at an effort of {low:.3g} to "
            f"{ends[1]:.2g} at {high:.3g}. The model is that of the steepest end. The gains are "
            "safe there, and slower elsewhere; beyond these efforts they may not be safe."
        )
    if isinstance(model.fit.family, Saturating):
        low, high = (limit + data.origin for limit in model.fit.plant.effort_range)
        yield (
            f"The plant seems to follow the effort only from {low:.3g} to {high:.3g}. "
            "If you know the actuator's limits, give them with --effort-range LOW,HIGH."
        )


def _misfit(model: FittedModel) -> Iterator[str]:
    held_out, noise = model.validated.held_out, model.data.floor
    percent, free = model.percent(held_out), model.percent(model.free_run_error)
    if is_useless(model):
        yield (
            "The model explains too little of the response to be of use, so there are no gains "
            "and no rig file. Check the columns, leave out disturbances with --between START,END, "
            "or record a larger step."
        )
    elif percent < ROUGH_BELOW and held_out > 1.5 * noise:
        yield (
            f"The fit is rough ({percent:.0f} % on held-out samples): a disturbance, a second "
            "input or a nonlinearity is at work. Expect the rig to differ from the model."
        )
    elif free < ROUGH_BELOW and model.free_run_error > 2 * held_out:
        yield (
            f"Left to itself over the whole record the model drifts off ({free:.0f} %). It "
            "holds for the quick part of the response, not for its level."
        )


def _vagueness(model: FittedModel, selection: ModelSelection) -> Iterator[str]:
    data, fit = model.data, model.fit
    if vague := [constant.name for constant in model.constants if constant.margin is None]:
        yield f"The data do not determine {', '.join(vague)}. More steps, of other sizes, help."
    longest = max(len(record.effort) for record in data.records)
    if (
        not isinstance(fit.plant, Integrating | Unstable)
        and 2 * fit.family.memory(fit.theta) > longest
    ):
        yield (
            "The record ends long before the plant would settle, so the gain is extrapolated. What "
            f"the data do show is a slope of {model.slope:.3g} a second for each unit of effort, "
            f"after a delay of {span(model.apparent_delay)}."
        )
    if pace(data.responses) < 2 and fit.family.memory(fit.theta) < 4:
        yield "The plant answers within a few samples; record faster to see its lags."
    # A larger model that does no better only confirms the choice.
    rivals = [
        title(other.fit.family)
        for other in selection.tried
        if other is not selection.chosen
        and len(other.fit.theta) == len(fit.theta)
        and not selection.chosen.beats(other, WORTH_AN_ORDER)
    ]
    if rivals:
        yield (
            f"The data cannot tell this model from {' or '.join(rivals)}. They differ in where "
            "the response ends up, so hold a step for longer."
        )
    if data.cause.reveals_plant and data.rig is None and _is_one_step(model):
        yield "One step cannot show whether the plant is the same at other levels, or going back."


def _is_one_step(model: FittedModel) -> bool:
    efforts = model.data.efforts
    moves = np.abs(np.diff(efforts)) > 0.05 * np.ptp(efforts)
    return bool(0 < moves.sum() <= 2 and abs(efforts[-1] - efforts[0]) > 0.9 * np.ptp(efforts))
