import tomllib
from pathlib import Path

import tomli_w

from hil.rig.file import load_rig

RACE = {"rig": "servo", "strategies": "cma,es", "seeds": 3, "budget": 60, "report": False}


def timeless(comparison):
    return [{**run, "cpu_seconds": None} for run in comparison.runs]


def rig_file(shipped, name="rig.toml", **tables):
    """A shipped rig with some keys of its tables replaced."""
    document = tomllib.loads(load_rig(shipped).text)
    for table, keys in tables.items():
        document.setdefault(table, {}).update(keys)
    Path(name).write_text(tomli_w.dumps(document), encoding="utf-8")
    return name
