"""Checks a declared law against a device's steps, or recognises the law in them."""

from __future__ import annotations

from dataclasses import replace

from hil.errors import InputError
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.recording import Recording
from plants.pid_forms import PidForm
from plants.recognition import EXPLAINED, Traces
from plants.transfer import UNLIMITED

# Shares of the effort's variation that a law leaves unexplained. Polled devices leave some.
RECOGNISED, OWN_LAW_FAILS, NOTHING_LIKE_IT = 0.15, 0.25, 0.5


def identify_law(
    spec: ModelSpec, recording: Recording, former: PidForm | None, is_first: bool
) -> PidForm | None:
    """The form of a PID law, with the details that the traces add. None for any other law.

    Raises `InputError` if they refute a declared law, and `ValueError` if they show none.
    """
    if not recording.has_effort:
        if not spec.is_declared:
            raise ValueError("the device reports no effort, and [model] names no controller")
        return former or spec.form
    traces = Traces(recording.runs, recording.period)
    if not traces.is_telling:
        raise ValueError("the effort has hardly moved within its limits")
    if spec.form is not None:
        # Seen through samples of another clock, any integral follows the trapezoidal rule.
        likely = spec.form if recording.is_in_step else replace(spec.form, integral_lag=0.5)
        form = _identify_form(spec, traces, former or likely, is_first)
        may_saturate = recording.effort_range != UNLIMITED
        return traces.with_windup(form, recording.effort_range) if may_saturate else form
    if is_first and (share := traces.unexplained(spec.law, recording.effort_range)) > OWN_LAW_FAILS:
        raise _refusal(f"it misses {share:.0%} of the effort's changes")
    return None


def _identify_form(spec: ModelSpec, traces: Traces, likely: PidForm, is_first: bool) -> PidForm:
    """A declared form is refuted only by a far better one, or by explaining nothing."""
    assumed, share = traces.refine(likely)
    if share <= EXPLAINED / (1 if spec.is_form_declared else 16):
        return assumed
    found, left = traces.recognise(likely)
    if left < min(share / (3 if spec.is_form_declared else 1), RECOGNISED):
        if spec.is_form_declared:
            raise _refusal(f"they show the {found}, and not the {spec.form}")
        return found
    if share > RECOGNISED * (1 if is_first else 2) and not spec.is_declared:
        raise ValueError("the effort follows no PID law that is known")
    if is_first and share > NOTHING_LIKE_IT:
        raise _refusal(f"the {spec.form} misses {share:.0%} of the effort's changes")
    return assumed


def _refusal(finding: str) -> InputError:
    return InputError(
        f"model: the device's traces disagree with the declared law: {finding}. The device keeps "
        "its own gains; correct [model], or leave it out to have the law recognised"
    )
