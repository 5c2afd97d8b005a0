"""Drives a plant with a recorded effort. The effort acts one sample late, as in `Simulation`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from plants.base import Plant
from plants.compiled import Floats, compiled
from plants.fitting.family import ModelStructure
from plants.fitting.record import Record


def replay(plant: Plant, effort: ArrayLike) -> Floats:
    """The output without noise at each sample, from rest."""
    from plants.fitting.kernel import drive

    effort = np.asarray(effort, dtype=np.float64)
    output = np.full(len(effort), plant.rest_output)
    acting = np.concatenate([[0.0], effort])[: max(len(effort) - 1, 0)]
    drive(_address(plant), _constants(plant), plant.rest_state(), acting, output[1:])
    return output


def predict(
    family: ModelStructure, plant: Plant, record: Record, horizon: int | None = None
) -> Floats:
    """The output at each sample of `record`, from the starting state that suits it best.

    With a `horizon`, the state is chosen anew about every so many samples (multiple shooting).
    """
    from plants.fitting.kernel import shoot

    effort, response = record
    acting = np.concatenate([effort[:1], effort[:1], effort[:-2]])
    state = family.state_at(plant, effort[0], response[np.argmax(np.isfinite(response))])
    stretches = stretch_count(len(effort), horizon)
    nudges, rounds = family.nudges(plant, len(state)), 1 if family.linear else 2
    output = np.empty(len(effort))
    shoot(
        _address(plant),
        _constants(plant),
        state,
        nudges,
        rounds,
        stretches,
        acting,
        response,
        output,
    )
    return output


def stretch_count(samples: int, horizon: int | None) -> int:
    return max(round(samples / horizon), 1) if horizon else 1


def _address(plant: Plant) -> int:
    return int(compiled(plant.advance, 1).address)


def _constants(plant: Plant) -> Floats:
    return plant.constants(0.0, np.random.default_rng(0))
