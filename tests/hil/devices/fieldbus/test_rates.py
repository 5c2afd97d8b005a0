import time

import pytest

from hil.devices.fieldbus.timing import RateCheck
from hil.errors import LinkError
from tests.hil.devices.fieldbus.test_sampler import ScriptedBackend, connected


def test_a_step_far_below_the_usual_rate_is_a_fault_however_often_it_comes():
    rates = RateCheck(0.01)
    for count in (100, 97, 60, 99):
        rates.check(count, 1.0)
    for _ in range(20):
        with pytest.raises(LinkError, match="45 samples in 1 s, where 98 are usual"):
            rates.check(45, 1.0)
    rates.check(45, 0.5)


def test_a_link_need_not_keep_a_period_that_is_shorter_than_need_be():
    RateCheck(0.0001).check(30, 1.0)


def test_even_the_first_step_is_a_fault_with_far_too_few_samples():
    backend = ScriptedBackend()
    backend.sensor = lambda: time.sleep(0.015) or 0.0
    with connected(backend) as device:
        with pytest.raises(LinkError, match=r"\d samples in 0.1 s, where 50 were expected"):
            list(device.step(1.0, 0.1))
        assert backend.log[-1] == "stop"
