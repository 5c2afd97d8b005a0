"""Takes what a log's further inputs do out of its response, so that one input is left."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.identification.fit_data import FitData
from plants.fitting import Record
from plants.fitting.transfer_function import fit_transfer_function

MOST_SAMPLES = 2000
# An input whose moves go with the effort's by more than this cannot be told from it.
ALIKE = 0.95
# With the other inputs, the error must fall below this share.
WORTHWHILE = 0.8


def without_other_inputs(data: FitData, inputs: Mapping[str, Sequence[Floats]]) -> FitData:
    """The data with the fitted effect of `inputs` subtracted from the response.

    Each input has an array for each record. It is taken to share the effort's poles and dead time.
    """
    effort = np.concatenate([record.effort for record in data.records])
    apart = {
        name: parts
        for name, parts in inputs.items()
        for values in [np.concatenate(parts)]
        if np.ptp(values) and abs(np.corrcoef(values, effort)[0, 1]) < ALIKE
    }
    notes = [
        f"{name} moves together with the effort, so the model's gain is that of both."
        for name in inputs
        if name not in apart and np.ptp(np.concatenate(inputs[name]))
    ]
    data = replace(data, notes=[*data.notes, *notes])
    if not apart:
        return data
    every = min(-(-len(effort) // MOST_SAMPLES), min(len(r.effort) for r in data.records) // 8)
    thinned = [Record(r.effort[::every], r.response[::every]) for r in data.records]
    others = [[part[::every] for part in parts] for parts in apart.values()]
    period = data.period * every
    alone = fit_transfer_function(thinned, period, is_plain=True).best
    best = fit_transfer_function(thinned, period, others=others, is_plain=True).best
    if best.misfit > WORTHWHILE * alone.misfit:
        note = f"No effect of {', '.join(apart)} on the response was found."
        return replace(data, notes=[*data.notes, note])
    effects = np.split(best.effect_of_others(), np.cumsum([len(r.effort) for r in thinned])[:-1])
    records = [
        Record(own, response - np.interp(rows, rows[::every], effect))
        for (own, response), effect in zip(data.records, effects, strict=True)
        for rows in [np.arange(len(own))]
    ]
    gains = dict(zip(apart, best.shares_of_others, strict=True))
    notes = [
        f"A second input, {name}, does {share:.3g} times as much as the effort. Its effect is "
        "taken out of the response, and the gains treat it as a load."
        for name, share in gains.items()
    ]
    return replace(data, records=records, notes=[*data.notes, *notes], other_inputs=gains)
