"""Rough linear models by regression, which need no first guess themselves.

This is the method of state-variable filters. With F = 1/(1 + λ·δ) and δ = z - 1, a plant of
order n obeys y = c₁·F·y + ... + cₙ·Fⁿ·y + b·Fⁿ·u + constant, which is linear in its unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plants.compiled import Floats
from plants.fitting.family import Range, operating_unit
from plants.fitting.record import Record

MOST_SAMPLES = 12_000
_FILTERS = 7
_DELAYS = 28


@dataclass(frozen=True)
class InitialEstimate:
    """(s + rates[0])·...·y = push·u(t - delay) + bias, with time in samples; slowest rate first."""

    rates: tuple[complex, ...]
    push: float
    bias: float
    delay: float

    def point(self, effort_range: Range) -> float:
        """The bias as an entry of theta."""
        return self.bias / self.push / operating_unit(effort_range) if self.push else 0.0


def initial_estimates(records: Sequence[Record], order: int) -> list[InitialEstimate]:
    """For each of several time scales, a model with the best dead time and one with a short one.

    In a closed loop that swings, a long dead time can mimic the controller and mislead.
    """
    excerpt = liveliest(records, MOST_SAMPLES)
    longest = max(len(record.effort) for record in excerpt)
    scales = np.geomspace(1.5, max(longest / 8, 2.0), _FILTERS)
    delays = np.unique(np.geomspace(1, max(longest / 3, 2), _DELAYS).astype(int)) - 1
    return [one for scale in scales.tolist() for one in _estimates(excerpt, order, scale, delays)]


def liveliest(records: Sequence[Record], samples: int) -> list[Record]:
    """About so many samples, from where the response moves most."""
    pieces = [
        Record(*piece)
        for record in records
        for count in [-(-len(record.effort) // samples)]
        for piece in zip(*(np.array_split(values, count) for values in record), strict=True)
        if np.isfinite(piece[1]).any()
    ]
    pieces.sort(key=lambda piece: -np.nanstd(piece.response) * np.sqrt(len(piece.response)))
    enough = np.searchsorted(np.cumsum([len(piece.effort) for piece in pieces]), samples / 2)
    return pieces[: enough + 1]


def _estimates(
    records: Sequence[Record], order: int, scale: float, delays: Floats
) -> list[InitialEstimate]:
    table = np.hstack([_rows(record, order, scale, delays) for record in records])
    known, unexplained = table[: order + 1], table[order + 1 :]
    sizes = np.linalg.norm(known, axis=1) + np.finfo(float).tiny
    weights = np.linalg.lstsq((known / sizes[:, None]).T, unexplained.T, rcond=1e-10)[0]
    weights /= sizes[:, None]
    left = unexplained - weights.T @ known
    output, efforts = left[0], left[1:]
    power = np.einsum("ij,ij->i", efforts, efforts) + np.finfo(float).tiny
    pushes = efforts @ output / power
    merits = pushes**2 * power
    picks = {int(merits.argmax()), int(merits[delays <= scale / 4].argmax())}
    return [
        _estimate(weights[:, 0] - pushes[i] * weights[:, 1 + i], pushes[i], scale, float(delays[i]))
        for i in sorted(picks)
    ]


def _estimate(weights: Floats, push: float, scale: float, delay: float) -> InitialEstimate:
    *feedback, bias = weights.tolist()
    deltas = (np.roots([1.0, *-np.array(feedback)]) - 1) / scale
    # A pole on the negative axis stands for one that is too fast to see.
    poles = [1 + delta if (1 + delta).real > 0.05 or delta.imag else 0.05 for delta in deltas]
    rates = sorted((-complex(np.log(complex(pole))) for pole in poles), key=abs)
    warp = abs(np.prod([r / d for r, d in zip(rates, sorted(deltas, key=abs), strict=True) if d]))
    per_sample = float(warp) / scale ** len(feedback)
    return InitialEstimate(tuple(rates), float(push) * per_sample, bias * per_sample, delay)


def _rows(record: Record, order: int, scale: float, delays: Floats) -> Floats:
    """F·y ... Fⁿ·y, a constant, y, then Fⁿ·u at each delay; all without the filter's start-up."""
    from scipy.signal import lfilter  # slow to import, and many commands fit nothing

    def smoothed(values: Floats, before: float) -> Floats:
        result: Floats = lfilter([0, 1 / scale], [1, 1 / scale - 1], values - before) + before
        return result

    count, lead = len(record.effort), int(delays[-1]) + 1
    outputs, transients = [record.bridged()], [np.eye(1, count + 1)[0]]
    effort = np.concatenate([np.full(lead, record.effort[0]), record.effort])
    for _ in range(order):
        outputs.append(smoothed(outputs[-1], outputs[0][0]))
        transients.append(smoothed(transients[-1], 0.0))
        effort = smoothed(effort, record.effort[0])
    # An effort waits one sample before it acts.
    delayed = [effort[lead - 1 - int(delay) :][:count] for delay in delays]
    seen = np.isfinite(record.response)
    rows = np.array([*outputs[1:], np.ones(count), outputs[0], *delayed])[:, seen]
    start_up = np.linalg.qr(np.array(transients[1:])[:, 1:][:, seen].T)[0]
    cleared: Floats = rows - (rows @ start_up) @ start_up.T
    return cleared
