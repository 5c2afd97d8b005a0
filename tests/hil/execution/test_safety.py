from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import spearmanr

import hil
from hil.execution.homing import residual_rms
from strategies import Strategy
from tests.hil.toy import ORIGINALS, Toy


class Touchy(Toy):
    """Runs away when it is tuned too fast, the sooner the faster."""

    def respond(self, times, setpoint):
        excess = max(self.parameters["speed"] - 14, 0)
        return super().respond(times, setpoint) + 3 * excess * times


def test_a_trip_stops_the_step_and_brings_back_known_good_parameters(tune_toy, stored_steps):
    device = Touchy()
    # A search without surrogates, which meets the limit often.
    outcome = tune_toy(device, "trips_in_a_row = 50", strategy="cma", cautious=False)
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
    monkeypatch.setattr("hil.tuning.budget.StoppingRule.is_met", lambda rule, grade: False)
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


@pytest.mark.parametrize("strategy", ["cma", "es", "hooke-jeeves-restart"])
def test_values_that_tripped_are_never_played_again(tune_toy, tmp_path, stored_steps, strategy):
    tune_toy(Touchy(), "trips_in_a_row = 50", budget=30, out=tmp_path / "plugs_it_in.hil")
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
    device.trips_at = tune_toy(Unchanging(noise=0), budget=100, out=tmp_path / "first.hil").steps
    outcome = tune_toy(device, budget=100)
    assert (outcome.trips, outcome.interval) == (1, None)
    assert outcome.grade >= 30
    with pytest.raises(hil.InputError, match="tripped"):
        hil.apply(outcome.run)


def test_one_late_trip_of_a_good_start_does_not_let_a_worse_set_win(tune_toy):
    class Spiking(Toy):
        spiked = False

        def respond(self, times, setpoint):
            spike = self.steps > 100 and self.parameters == best and not self.spiked
            self.spiked |= spike
            return super().respond(times, setpoint) + 4 * spike * (times == times[5])

    device, best = Spiking(noise=0), {"speed": 40.0, "damping": 0.93}
    device.parameters = dict(best)
    outcome = tune_toy(device)
    assert "passed the limit 3" in outcome.start_trip
    assert outcome.grade <= outcome.baseline < 1.5


def test_parameters_that_trip_while_homing_are_not_recommended(tune_toy, stored_steps):
    class OneWay(Toy):
        """Fast parameters overshoot on the long way down, which only homing takes."""

        def respond(self, times, setpoint):
            is_rash = self.position - setpoint > 1.5 and self.parameters["speed"] > 10
            return super().respond(times, setpoint) - 4 * is_rash * (times == times[5])

    outcome = tune_toy(OneWay(), "trips_in_a_row = 99", levels=(0.0, 1.0, 2.0))
    blamed = [step.parameters for step in stored_steps() if step.played.trip]
    assert len(blamed) == len(set(blamed)) > 0
    assert tuple(outcome.parameters.values()) not in blamed
    last_played = {step.parameters: step for step in stored_steps()}
    assert all(last_played[values].played.trip for values in blamed)


class Forceful(Toy):
    def step(self, setpoint, hold):
        for block in super().step(setpoint, hold):
            effort = self.parameters["speed"] * (setpoint - block.response)
            yield hil.Trace(block.time, block.response, effort)


def test_an_effort_limit_bounds_the_result(tune_toy, stored_steps):
    outcome = tune_toy(Forceful(), "effort = [-20, 20]", cautious=False)
    assert 8 < outcome.parameters["speed"] <= 10
    assert {step.played.trip.signal for step in stored_steps() if step.played.trip} == {"effort"}


def test_a_plant_that_coasts_past_its_limit_after_an_effort_trip_is_brought_back(tune_toy):
    class Coasting(Forceful):
        def stop(self):
            self.position = 3.2 if self.parameters["speed"] > 10 else self.position

    outcome = tune_toy(Coasting(), "effort = [-35, 35]", cautious=False)
    assert outcome.trips > 1
    assert outcome.improved


class Humming(Toy):
    def respond(self, times, setpoint):
        return super().respond(times, setpoint) + 0.5 * np.sin(40 * times) * (
            self.dynamics()[0] > 12
        )


def test_sustained_oscillation_inside_the_limits_trips(tune_toy, stored_steps):
    tune_toy(Humming(), cautious=False, budget=200)
    trips = [step.played.trip for step in stored_steps() if step.played.trip]
    assert {trip.signal for trip in trips} == {"oscillation"}
    assert max(trip.time for trip in trips) < 1.1


class Messy(Toy):
    """Every other candidate leaves the plant pushed aside."""

    def respond(self, times, setpoint):
        is_odd = int(1000 * self.parameters["speed"]) % 2
        return super().respond(times, setpoint) + 0.1 * times * is_odd


def test_no_candidate_is_graded_on_its_predecessors_mess(tune_toy, stored_steps):
    tune_toy(Messy(), cautious=False, budget=400)
    messes = 0
    for before, step in pairwise(stored_steps()):
        if step.trial is not None and step.pass_number != before.pass_number:
            assert before.target == 0
            assert residual_rms(before.played.trace, 0) <= 0.015
        messes += before.played.is_whole and residual_rms(before.played.trace, before.target) > 0.1
    assert messes > 3


class Jamming(Toy):
    def respond(self, times, setpoint):
        return super().respond(times, setpoint) if self.steps < 80 else 2.5 + 0.2 * np.sin(times)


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
