import itertools
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest

from hil.devices.emulator import Faults
from hil.devices.emulator.faults import KINDS, FaultInjector
from hil.errors import InputError, LinkError, LinkLostError
from tests.hil.devices.emulator.support import emulating, play, ramp


def test_faults_are_parsed():
    assert Faults.parse(" drop=0.01, reboot = 1e-3,") == Faults(drop=0.01, reboot=0.001)
    assert Faults.parse("") == Faults()


@pytest.mark.parametrize(
    "text",
    ["dorp=0.1", "drop", "drop=x", "drop=-1", "drop=nan", "drop=.6,delay=.6", "drop=0,drop=0"],
)
def test_bad_faults_are_bad_input(text):
    with pytest.raises(InputError):
        Faults.parse(text)


def test_faults_come_at_their_rates_and_follow_the_seed():
    def rolls(seed):
        injector = FaultInjector(Faults(drop=0.1, vanish=0.3), seed)
        return [injector.fault() for _ in range(10_000)]

    assert rolls(1) == rolls(1) != rolls(2)
    assert Counter(rolls(1)) == pytest.approx({None: 6000, "drop": 1000, "vanish": 3000}, rel=0.1)


@pytest.mark.parametrize("link", ["serial", "can"])
def test_no_fault_spoils_a_trace_or_plays_a_step_twice(link):
    rates = dict.fromkeys(KINDS, 0.004) | dict.fromkeys(KINDS[:4], 0.02)
    faults = Faults(**rates, delay_time=0.03, outage_time=0.05)
    graded, errors, device, gain = 0, Counter(), None, None
    with emulating(link, faults=faults) as emulation, ExitStack() as opened:
        for attempt in itertools.count():
            injected = {fault["fault"] for fault in emulation.seen("fault")}
            if graded >= 150 and injected == set(KINDS) and errors[LinkLostError]:
                break
            assert attempt < 4000
            setpoint = attempt / 2048
            try:
                device = device or opened.enter_context(emulation.open(retry_interval=0.005))
                if gain is None or attempt % 4 == 0:
                    gain = 2.0 + attempt % 3
                    device.write_parameters({"gain": gain})
                trace = play(device, setpoint, hold=0.03)
            except LinkError as error:
                errors[type(error)] += 1
                gain = None
                if isinstance(error, LinkLostError):
                    opened.close()
                    device = None
                continue
            np.testing.assert_array_equal([trace.response, trace.effort], ramp(setpoint, 300, gain))
            graded += 1
    setpoints = [step["setpoint"] for step in emulation.seen("step")]
    assert setpoints == sorted(set(setpoints))
