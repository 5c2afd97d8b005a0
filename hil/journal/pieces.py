"""A sine is stored as one step for each hold that it lasts, so that steps still count the cost."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from fuzzy_quality import Trace
from hil.core.records import Played, Step


def split(step: Step, most: int, hold: float) -> list[Step]:
    """Numbered from `step.number`. Only the last piece tells how the sine ended."""
    trace, played = step.played.trace, step.played
    count = most if played.is_whole else min(max(math.ceil(played.seconds / hold), 1), most)
    cuts = [0, *sorted(np.searchsorted(trace.time, hold * np.arange(1, count))), len(trace)]
    *earlier, final = (_part(trace, slice(*ends)) for ends in pairwise(cuts))
    pieces = [replace(step, played=Played(part), features=None, snapshot=None) for part in earlier]
    pieces.append(replace(step, played=replace(played, trace=final)))
    return [replace(piece, number=step.number + index) for index, piece in enumerate(pieces)]


def joined(steps: Iterable[Step]) -> Iterator[Step]:
    """Each sine in one piece again, under the number of its last."""
    for _, group in groupby(steps, lambda step: (step.round_end or step.number, step.case)):
        *earlier, last = group
        if earlier:
            trace = Trace.join([piece.played.trace for piece in (*earlier, last)])
            last = replace(last, played=replace(last.played, trace=trace))
        yield last


def _part(trace: Trace, part: slice) -> Trace:
    effort = None if trace.effort is None else trace.effort[part]
    return Trace(trace.time[part], trace.response[part], effort)
