"""A short fault campaign, and proof that its audit notices what it looks for."""

from dataclasses import replace

import pytest

from benchmarks.fault_campaign import torment
from fuzzy_quality import Trace
from tests.hil.commands import audit


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    # Short passes, so that the faults cannot use up the budget before one is complete.
    short = {"longest_sitting": 0.4, "experiment": {"levels": [0.0, 0.2, 0.0]}}
    short["search"] = {"strategy": "cma", "method": "plain"}  # it plays at once, without thinking
    return torment(
        tmp_path_factory.mktemp("can"), "can", 1, ("SIGKILL", "SIGINT", "finish"), **short
    )


def test_faults_and_a_kill_do_no_harm(run):
    assert not +run.violations
    assert run.faults.total() > 10
    assert any(step.grade is not None for step in run.steps)


def test_the_audit_notices_a_changed_step(run):
    step = next(step for step in run.steps if step.grade is not None)
    trace = step.played.trace
    response = trace.response.copy()
    response[250] += 2.0**-10
    for change in (
        {"played": replace(step.played, trace=Trace(trace.time, response, trace.effort))},
        {"parameters": (1.001 * step.parameters[0], *step.parameters[1:])},
        {"target": step.target + 1},
    ):
        steps = [replace(step, **change) if other is step else other for other in run.steps]
        assert audit.audit(run.sittings, steps) == {audit.CORRUPT: 1}


def test_the_audit_notices_a_lost_step(run):
    assert audit.LOST in audit.audit(run.sittings, run.steps[:-1])


def test_the_audit_notices_what_the_device_should_not_have_seen(run):
    last = run.sittings[-1]
    step, asked, write = (last.seen(kind)[-1] for kind in ("step", "asked", "write"))
    for record, violation in (
        ([step, *last.record], audit.UNNOTICED),
        ([replace(asked, details={"values": {"kv": 0.011}}), *last.record], audit.OUT_OF_BOUNDS),
        ([*last.record, replace(write, details={"values": {"kv": 0.001}})], audit.UNRESTORED),
        ([seen for seen in last.record if seen.kind != "safe"], audit.UNRESTORED),
    ):
        assert violation in audit.audit([replace(last, record=record)], run.steps)
