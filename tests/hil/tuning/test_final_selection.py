from statistics import fmean

import pytest

import hil
from hil.core.records import Step
from hil.reports.html.run import read_run
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"


class Fickle(Toy):
    """The first winner turns sluggish as soon as it runs on alone. Its heirs may run away."""

    def __init__(self, heirs_trip=False):
        super().__init__()
        self.heirs_trip = heirs_trip
        self.first_winner = None

    def hear(self, record):
        if isinstance(record, Step) and record.purpose == "verify" and not self.first_winner:
            self.first_winner = dict(self.parameters)

    def dynamics(self):
        return (8.0, 0.8) if self.parameters == self.first_winner else super().dynamics()

    def respond(self, times, setpoint):
        is_heir = self.first_winner and self.parameters not in (self.first_winner, ORIGINALS)
        return super().respond(times, setpoint) + (9 if is_heir and self.heirs_trip else 0)


def test_a_winner_that_lets_down_gives_way_to_the_next(tune_toy, stored_steps):
    device = Fickle()
    outcome = tune_toy(device, budget=1000, listener=device.hear)
    fresh = {(s.pass_number, s.trial) for s in stored_steps() if s.purpose == "verify"}
    assert outcome.parameters != device.first_winner
    assert outcome.grade < 2.5
    assert outcome.passes == len(fresh) - 3 > 9
    assert hil.replay(outcome.run).parameters == outcome.parameters


def test_it_still_wins_if_the_others_trip(tune_toy):
    device = Fickle(heirs_trip=True)
    outcome = tune_toy(device, "trips_in_a_row = 99", budget=1000, listener=device.hear)
    assert outcome.parameters == device.first_winner
    assert 3 < outcome.grade < outcome.baseline
    assert fmean(read_run(outcome.run).after.grades) == pytest.approx(outcome.grade)
