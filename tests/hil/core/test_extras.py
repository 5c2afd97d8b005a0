import sys

import pytest

import hil
from hil.core import extras


@pytest.mark.parametrize(
    ("platform", "python", "has_pip", "command"),
    [
        ("linux", "/my env/python", True, "'/my env/python' -m pip install \"hil-tuner[mdf]\""),
        ("win32", r"C:\env\python.exe", True, r'C:\env\python.exe -m pip install "hil-tuner[mdf]"'),
        ("linux", "/env/python", False, 'uv pip install "hil-tuner[mdf]" --python /env/python'),
    ],
)
def test_the_install_command_reaches_this_environment(platform, python, has_pip, command):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "asammdf", None)
        patch.setattr(sys, "platform", platform)
        patch.setattr(sys, "executable", python)
        patch.setattr(extras, "find_spec", lambda name: has_pip)
        with pytest.raises(hil.InputError) as raised:
            extras.require("asammdf", "mdf")
    assert str(raised.value) == f"reading it needs asammdf: {command}"
