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
    effort, state = np.asarray(effort, dtype=np.float64), plant.rest_state()
    acting = np.append(0.0, effort)[: max(len(effort) - 1, 0)]
    output = _driven(plant, state, Record(acting, acting), np.empty((0, len(state))), 0, 1)
    return np.append(plant.rest_output, output)[: len(effort)]


def predict(
    family: ModelStructure, plant: Plant, record: Record, horizon: int | None = None
) -> Floats:
    """The output at each sample of `record`, from the starting state that suits it best.

    With a `horizon`, the state is chosen anew about every so many samples (multiple shooting).
    """
    effort, response = record
    acting = Record(np.concatenate([effort[:1], effort[:1], effort[:-2]]), response)
    state = family.state_at(plant, effort[0], response[np.argmax(np.isfinite(response))])
    nudges, rounds = family.nudges(plant, len(state)), 1 if family.linear else 2
    return _driven(plant, state, acting, nudges, rounds, stretch_count(len(effort), horizon))


def stretch_count(samples: int, horizon: int | None) -> int:
    return max(round(samples / horizon), 1) if horizon else 1


def _driven(
    plant: Plant, state: Floats, acting: Record, nudges: Floats, rounds: int, stretches: int
) -> Floats:
    from plants.fitting.kernel import shoot  # only here, as it loads numba

    advance = compiled(plant.advance, 1).address
    constants = plant.constants(0.0, np.random.default_rng(0))
    states, outputs = np.zeros((4, len(state))), np.zeros((3, len(acting.effort)))
    states[0] = state
    shoot()(advance, constants, nudges, rounds, stretches, *acting, states, outputs)
    return np.asarray(outputs[0])
