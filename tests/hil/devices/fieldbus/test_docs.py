import re
import tomllib

import pytest

from hil.devices.driver import Driver
from hil.devices.registry import driver_from
from hil.devices.transport.can_keys import BusKeys
from tests.hil.processes import ROOT


@pytest.mark.parametrize(
    "page", ["canopen", "console", "dbc", "modbus", "opcua", "host-controller"]
)
def test_the_example_is_valid_and_every_key_is_in_the_manual(page):
    text, shared = (
        (ROOT / f"docs/guides/{n}.md").read_text("utf-8") for n in (page, "stock-devices")
    )
    driver = driver_from(tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.S)[1])["device"])
    keys = type(driver.host_controller or driver).model_fields.keys() - Driver.model_fields.keys()
    keys -= BusKeys.model_fields.keys()
    assert [key for key in keys if f"`{key}`" not in text + shared] == []
