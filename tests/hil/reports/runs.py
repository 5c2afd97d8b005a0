"""Small real runs, on a device whose truth is known."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import tomli_w

import hil

MARKUP = '</script><img src=x onerror="window.ran=1"><b>%{x}</b>&amp;'
UNIT = '<a href="x">V</a> %{y} $x$ &lt;'
HOSTILE = {
    MARKUP: "*/ int oops; /*",
    "=1+1": "-2+3",
    "k p": "a;=cmd()",
    "k-p": "two\nlines\\",
    "K_P_2": "??/",
    "größe\u202e": "µ°",
    "速": "@x",
    "grade": '"quoted", too',
    "long" * 40: "wide" * 30,
}
OWN_FEATURE = "<i>ripple</i>"


class Spring:
    """Second order. Only `speed` and `damping` have an effect, and faster is always better."""

    def __init__(self, spoil=lambda count, response: response, wear=0.0):
        self.values = {}
        self.position, self.count = 0.0, 0
        self.spoil, self.wear = spoil, wear
        self.rng = np.random.default_rng(1)

    def read_parameters(self):
        return self.values

    def write_parameters(self, values):
        self.values = dict(values)

    def step(self, setpoint, hold):
        self.count += 1
        time = np.arange(100) * hold / 100
        speed = self.values["speed"] * math.exp(self.rng.normal(0, 0.02) - self.wear * self.count)
        damping = self.values["damping"]
        ringing = math.sqrt(1 - damping**2)
        left = np.exp(-damping * speed * time) * np.sin(ringing * speed * time + math.acos(damping))
        response = setpoint + (self.position - setpoint) * left / ringing
        self.position = response[-1]
        yield hil.Trace(time, self.spoil(self.count, response), setpoint - response)

    def stop(self):
        self.position = 0.0

    def close(self):
        pass


device = None


def connect():
    return device


def ripple(response):
    return response.peak_overshoot


def tune(path, spring=None, idle=(), budget=400, listener=None, seed=1, **changes):
    """`idle` gives the names and units of further parameters, and `changes` add to the tables."""
    global device
    device = spring or Spring()
    tables = {
        "device": {"driver": "python", "factory": f"{__name__}:connect", "simulated": True},
        "parameters": {
            "speed": {"min": 4.0, "max": 20.0, "start": 6.0, "scale": "log", "unit": "1/s"},
            "damping": {"min": 0.1, "max": 0.99, "start": 0.35},
        },
        "experiment": {"levels": [0.0, 1.0, -0.5, 0.0], "hold": 2.0, "unit": "mm"},
        "quality": {"reach_time": 0.25, "overshoot": "10%", "ring_down": 0.4},
        "limits": {"response": [-1.3, 1.5]},
    }
    for name, unit in dict(idle).items():
        tables["parameters"][name] = {"min": -2.0, "max": -1.0, "start": -1.5, "unit": unit}
    for table, keys in changes.items():
        tables[table] |= keys
    device.values = {name: entry["start"] for name, entry in tables["parameters"].items()}
    rig = path.with_suffix(".toml")
    rig.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return hil.tune(rig, "cma", budget, seed, path, listener=listener, report=False)


def tune_hostile(path):
    """Afterwards, the run file names code that does not exist."""
    own = {OWN_FEATURE: {"function": f"{__name__}:ripple", "allowed": 0.2}}
    changes = {"experiment": {"unit": UNIT}, "quality": {"features": own}}
    outcome = tune(path, idle=HOSTILE, limits={"response": [-0.55, 1.04]}, **changes)
    change(path, f"UPDATE run SET value = replace(value, '{__name__}', 'never_imported')")
    return outcome


def tune_until(path, steps, **options):
    """Presses Ctrl-C after so many steps."""

    def interrupt(record):
        if getattr(record, "number", None) == steps:
            raise KeyboardInterrupt

    try:
        tune(path, listener=interrupt, **options)
    except KeyboardInterrupt:
        return path
    raise AssertionError("the run ended before it was interrupted")


def change(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def cut_short(run, path):
    content = run.read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])
    return path
