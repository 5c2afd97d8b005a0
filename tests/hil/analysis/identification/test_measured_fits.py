"""Runs when HIL_MEASURED_LOGS names the folder of measured logs."""

from pathlib import Path

import pytest

import hil
from tests.hil.analysis.logs.test_measured import FOLDER, LOGS

# The options, the least fit to held-out samples in percent, and whether gains follow.
EXPECTED = {
    "air_heater_pid.mat": ({}, 90, True),
    "arduino_motor_position_no_time.csv": ({"dt": 0.002}, 90, True),
    "pneumatic_pressure_pi.csv": ({}, 97, True),
    "rigol_non_minimum_phase.csv": ({}, 95, False),
    "tank_level_decimal_comma.txt": ({"between": (0, 185)}, 93, True),
    "tclab_two_heaters.txt": ({}, 90, True),
    "tektronix_tds2004b_amplifier.CSV": ({}, 90, False),
    "transistor_heating_semicolon.dat": ({}, 95, True),
    "twincat_scope_quad_tank.csv": ({}, 72, True),
}


@pytest.mark.parametrize(
    "log", [log for log in LOGS if log["file"] in EXPECTED], ids=lambda log: log["file"]
)
def test_a_measured_log_is_fitted(log):
    options, least, has_gains = EXPECTED[log["file"]]
    document = hil.identify(Path(FOLDER, log["file"]), **options).as_dict()
    assert document["fit"]["held_out_percent"] > least
    assert bool(document["suggestion"]) == has_gains
    if has_gains:
        assert log["columns"]["input"]["name"] in document["signals"]["effort"]
