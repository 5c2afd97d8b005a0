"""A rig that is quick in real time, and what every driver for shipped devices must show on it."""

import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import tomli_w

from hil.devices.registry import context_for, driver_for
from hil.rig.file import load_rig, parse_rig
from tests.hil.commands.witness import witnessed

PATIENCE = 20.0
STARTS = {"kp": 0.25, "ki": 16.0}
TIME_CONSTANT = 0.025
QUICK = f"""
[device]
driver = "sim"
plant = "transfer-function"
controller = "pid"

[device.constants]
numerator = [1.0]
denominator = [{TIME_CONSTANT}, 1.0]
sample_period = 0.001
effort_range = [-10.0, 10.0]
noise = 0.002

[parameters]
kp = {{ min = 0.0625, max = 1.0, start = {STARTS["kp"]} }}
ki = {{ min = 12.0, max = 40.0, start = {STARTS["ki"]} }}

[experiment]
levels = [0.0, 2.0, 0.0]
hold = 0.25

[quality]
reach_time = 0.12
overshoot = "10%"
ring_down = 0.1
band = "5%"

[limits]
response = [-5.0, 5.0]

[search]  # gets somewhere in a handful of candidates
strategy = "hooke-jeeves"
repeats = 1
"""


@contextmanager
def emulated(folder, link, rig=None, **options):
    """In a thread, by default the quick rig. Yields the rig that reaches it, and the witness."""
    rig = rig or parse_rig(QUICK, "quick.toml", Path(folder))
    with witnessed(folder, rig, link, **options) as witness:
        yield changed(load_rig(witness.rig), device={"timeout": PATIENCE}), witness


def quick_rig(folder, device):
    """For a device of the test's own, which imitates the quick rig and holds its `STARTS`."""
    document = tomllib.loads(QUICK) | {"device": device}
    if "host_controller" not in device:
        for parameter in document["parameters"].values():
            del parameter["start"]
    return parse_rig(tomli_w.dumps(document), "quick.toml", Path(folder))


def changed(rig, **tables):
    """`changed(rig, device={"unit": 9})` is the rig with these keys, merged at any depth."""

    def merged(old, new):
        if not (isinstance(old, dict) and isinstance(new, dict)):
            return new
        both = old | {key: merged(old.get(key), value) for key, value in new.items()}
        return {key: value for key, value in both.items() if value is not None}

    return parse_rig(tomli_w.dumps(merged(tomllib.loads(rig.text), tables)), rig.name, rig.folder)


def opened(rig):
    return closing(driver_for(rig).open(context_for(rig)))
