import sqlite3
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import spearmanr

import hil
from hil.loop.caution import small_steps_first
from hil.loop.rest import unrest
from strategies import Strategy
from tests.hil.toy import ORIGINALS, Toy


class Touchy(Toy):
    """Runs away when it is tuned too fast, the sooner the faster."""

    def respond(self, times, setpoint):
        excess = max(self.parameters["speed"] - 14, 0)
        return super().respond(times, setpoint) + 3 * excess * times


def test_a_trip_stops_the_step_and_brings_back_known_good_parameters(tune_toy, stored_steps):
    device = Touchy()
    outcome = tune_toy(device, "trips_in_a_row = 50", cautious=False)
    steps = stored_steps()
    trips = [(step, after) for step, after in pairwise(steps) if step.played.trip]
    assert outcome.trips == len(trips) > 3
    assert outcome.parameters["speed"] < 14.5
    played = [index for index, (name, _) in enumerate(device.calls) if name == "step"]
    for step, after in trips:
        trip, response = step.played.trip, step.played.trace.response
        assert response[:-25].max(initial=0) <= 3 < trip.reading
        assert f"{trip.reading:.6g} passed the limit 3, {trip.time:.4g} s" in str(trip)
        calls = [name for name, _ in device.calls[played[step.number - 1] : played[step.number]]]
        assert calls[-2:] == ["stop", "write"]
        assert after.purpose == "homing"
        assert after.parameters[0] < 14.5


def test_the_sooner_and_farther_a_trip_the_worse_its_value(tune_toy, monkeypatch):
    told, tell = [], Strategy.tell

    def listen(strategy, points, values):
        told.extend(zip(points[:, 0], values, strict=True))
        tell(strategy, points, values)

    monkeypatch.setattr(Strategy, "tell", listen)
    tune_toy(
        Touchy(),
        "trips_in_a_row = 99",
        strategy="hooke-jeeves-restart",
        cautious=False,
        budget=1500,
    )
    speeds, values = np.transpose([pair for pair in told if pair[1] >= 30])
    assert len(set(values)) > 10
    assert values.max() <= 40
    assert spearmanr(speeds, values).statistic > 0.9


@pytest.mark.parametrize("strategy", ["auto", "es", "hooke-jeeves-restart"])
def test_values_that_tripped_are_never_played_again(tune_toy, tmp_path, stored_steps, strategy):
    tune_toy(Touchy(), "trips_in_a_row = 50", budget=20, out=tmp_path / "plugs_it_in.hil")
    rig = tmp_path / "toy.toml"
    coarse = (
        rig.read_text().replace('scale = "log"', "step = 6").replace("0.99", "0.99, step = 0.3")
    )
    rig.write_text(coarse)
    hil.tune(rig, strategy, 600, out=tmp_path / "run.hil", cautious=False, report=False)
    tripped = [step.parameters for step in stored_steps() if step.played.trip]
    assert len(tripped) == len(set(tripped)) > 0


class Breaking(Toy):
    def respond(self, times, setpoint):
        return super().respond(times, setpoint) + 100 * (self.steps > 60)


def test_too_many_trips_in_a_row_end_the_run(tune_toy):
    device = Breaking()
    with pytest.raises(hil.RigError, match=r"4 trips in a row .* passed the limit"):
        tune_toy(device, "trips_in_a_row = 4")
    assert device.steps == 64
    assert device.parameters == ORIGINALS


def test_hardware_whose_start_trips_is_not_searched(tune_toy):
    device = Toy()
    device.parameters |= {"speed": 20.0, "damping": 0.15}
    with pytest.raises(hil.RigError, match="the starting parameters trip"):
        tune_toy(device, levels=(0.0, -2.0, 2.5))
    assert len({tuple(write.values()) for write in device.details("write")}) == 1


def test_one_trip_of_the_result_is_not_averaged_away(tune_toy, tmp_path):
    class Unchanging(Toy):
        trips_at = None

        def dynamics(self):
            return 15.0, 0.7

        def respond(self, times, setpoint):
            return super().respond(times, setpoint) + 9 * (self.steps == self.trips_at)

    device = Unchanging(noise=0)
    device.trips_at = tune_toy(Unchanging(noise=0), out=tmp_path / "first.hil").steps
    outcome = tune_toy(device)
    assert (outcome.trips, outcome.interval) == (1, None)
    assert outcome.grade >= 30
    with pytest.raises(hil.InputError, match="tripped"):
        hil.apply(outcome.run)


class Forceful(Toy):
    def step(self, setpoint, hold):
        for block in super().step(setpoint, hold):
            effort = self.parameters["speed"] * (setpoint - block.response)
            yield hil.Trace(block.time, block.response, effort)


def test_an_effort_limit_bounds_the_result(tune_toy, stored_steps):
    outcome = tune_toy(Forceful(), "effort = [-20, 20]", cautious=False)
    assert 8 < outcome.parameters["speed"] <= 10
    assert {step.played.trip.signal for step in stored_steps() if step.played.trip} == {"effort"}


class Humming(Toy):
    def respond(self, times, setpoint):
        return super().respond(times, setpoint) + 0.5 * np.sin(40 * times) * (
            self.dynamics()[0] > 12
        )


def test_sustained_oscillation_inside_the_limits_trips(tune_toy, stored_steps):
    tune_toy(Humming(), cautious=False)
    trips = [step.played.trip for step in stored_steps() if step.played.trip]
    assert {trip.signal for trip in trips} == {"oscillation"}
    assert max(trip.time for trip in trips) < 1.1


class Messy(Toy):
    """Every other candidate leaves the plant pushed aside."""

    def respond(self, times, setpoint):
        is_odd = int(1000 * self.parameters["speed"]) % 2
        return super().respond(times, setpoint) + 0.1 * times * is_odd


def test_no_candidate_is_graded_on_its_predecessors_mess(tune_toy, stored_steps):
    tune_toy(Messy(), cautious=False, budget=1000)
    messes = 0
    for before, step in pairwise(stored_steps()):
        if step.trial is not None and step.pass_number != before.pass_number:
            assert before.target == 0
            assert unrest(before.played.trace, 0) <= 0.015
        messes += before.played.is_whole and unrest(before.played.trace, before.target) > 0.1
    assert messes > 3


class Jamming(Toy):
    def respond(self, times, setpoint):
        return super().respond(times, setpoint) if self.steps < 80 else np.full_like(times, 2.5)


def test_a_rig_that_will_not_rest_ends_the_run(tune_toy):
    device = Jamming()
    with pytest.raises(hil.RigError, match="did not come to rest at 0"):
        tune_toy(device)
    assert device.parameters == ORIGINALS


class Drooping(Toy):
    """Leaves a steady error, as a controller without an integrator does."""

    def respond(self, times, setpoint):
        return super().respond(times, setpoint + 8 / self.parameters["speed"] ** 2)


def test_a_start_with_a_steady_error_is_still_tuned(tune_toy, stored_steps):
    assert tune_toy(Drooping(), budget=700).improved
    assert sum(step.purpose == "homing" for step in stored_steps()) < 250


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), KeyboardInterrupt(), SystemExit(0)])
def test_the_originals_are_restored_when_a_step_raises(tune_toy, error):
    class Failing(Toy):
        def respond(self, times, setpoint):
            if self.steps == 50:
                raise error
            return super().respond(times, setpoint)

    device = Failing()
    with pytest.raises(KeyboardInterrupt if isinstance(error, KeyboardInterrupt) else hil.RigError):
        tune_toy(device)
    assert device.calls[-3:] == [("stop", None), ("write", ORIGINALS), ("close", None)]


def test_the_originals_are_restored_even_if_stop_fails(tune_toy):
    class Unstoppable(Toy):
        def stop(self):
            raise OSError("relay stuck")

    device = Unstoppable()
    with pytest.raises(hil.RigError, match="relay stuck"):
        tune_toy(device)
    assert device.parameters == ORIGINALS


def test_a_full_disk_restores_the_originals_and_loses_nothing(tune_toy, tmp_path, monkeypatch):
    connect = sqlite3.connect

    def small_disk(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 20")
        return database

    device = Toy()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", small_disk)
        with pytest.raises(hil.StorageError, match="disk is full"):
            tune_toy(device)
    assert device.parameters == ORIGINALS
    assert hil.resume(tmp_path / "run.hil", report=False).steps == device.steps - 1


def test_the_originals_are_on_disk_before_the_first_write(tune_toy, tmp_path):
    class Suspicious(Toy):
        def write_parameters(self, values):
            if not self.calls:
                with hil.Journal(tmp_path / "run.hil") as journal:
                    self.journalled = journal.events("sitting")[0].data["originals"]
            super().write_parameters(values)

    tune_toy(device := Suspicious(), budget=20)
    assert device.journalled == list(ORIGINALS.values())


def test_a_write_that_does_not_take_ends_the_run_before_it_is_played(tune_toy):
    class Clamping(Toy):
        def write_parameters(self, values):
            super().write_parameters({**values, "speed": min(values["speed"], 7.0)})

    with pytest.raises(hil.RigError, match=r"speed was written as .* reads back as 7;"):
        tune_toy(device := Clamping())
    assert [name for name, _ in device.calls[-5:]] == ["write", "write", "stop", "write", "close"]


def test_cautious_search_begins_at_the_device_and_trips_less(tune_toy, tmp_path):
    device = Touchy()
    cautious = tune_toy(device, budget=1500)
    bold = tune_toy(Touchy(), cautious=False, budget=1500, out=tmp_path / "bold.hil")
    assert cautious.start == device.details("write")[0] == ORIGINALS
    assert all(4 < write["speed"] < 9 for write in device.details("write")[:4])
    assert cautious.trips < min(0.05 * cautious.trials, bold.trips)
    assert cautious.grade < bold.grade + 0.5


def test_cautious_search_plays_small_steps_first(tune_toy, stored_steps):
    tune_toy(Toy(), levels=(0.0, 2.0, 0.0, 0.1, 0.0), budget=100)
    assert [step.position for step in stored_steps() if step.pass_number == 5] == [2, 3, 0, 1]


@pytest.mark.parametrize(
    ("levels", "order"),
    [
        ((0, 0.2, -0.2, 2, -2, 8, -8, -4, -3.5, 0), list(range(9))),
        ((0, 0.1, 9, 8, 0), [0, 2, 3, 1]),
        ((0, 5), [0]),
    ],
)
def test_the_order_leaps_only_when_no_smaller_step_waits(levels, order):
    assert small_steps_first(list(pairwise(levels))) == order
