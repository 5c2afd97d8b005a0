"""Moves, loads, margins, further loops and named signals, on the page of `hil verify`."""

from pathlib import Path

import numpy as np
import pytest

import hil
from tests.hil import machine
from tests.hil.machine import LOAD, MARGINS, MOVE, Machine, open_loop
from tests.hil.reports.html.reading import figures, words
from tests.hil.rig.experiment.test_kinds import Pair

CURRENT = "[limits.signals]\ncurrent = [-8.0, 8.0]\n"
SHORT_MARGINS = MARGINS.replace("[0.5", "[1.5")


def verify(folder, device, *tables):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "plugged_in", device)
        outcome = hil.verify(machine.write_rig(folder, *tables), passes=1, out=folder / "r.hil")
    return outcome, Path(outcome.report)


def charts_of(page, signal):
    """For each chart of it, the series by name."""
    own = (chart for chart in figures(page) if chart["yaxis"]["title"]["text"] == signal)
    return [{series["name"]: series for series in chart["data"]} for chart in own]


def accept(folder):
    tables = CURRENT, MOVE, LOAD, SHORT_MARGINS, "[robustness]\nphase_margin = 70.0"
    return verify(folder, Machine(3, 40), *tables)


@pytest.fixture(scope="module")
def accepted(tmp_path_factory):
    return accept(tmp_path_factory.mktemp("verify"))


def test_it_reads_as_an_acceptance_test_with_the_terminals_verdict(accepted):
    outcome, page = accepted
    text, margin = words(page), outcome.robustness["phase_margin"]
    assert [line.split()[3] for line in outcome.missed] == ["phase_margin"]
    assert text.partition("trips ")[2].startswith("1 of 3 requirements is missed.")
    assert f"✕ fail 0 of 1 margins at 0 {margin:.3g}° ≥ 70°" in text
    assert "Acceptance test" in text
    for of_a_search in ("Nothing beat", "Convergence", "Influence", "hil apply", "not checked"):
        assert of_a_search not in text
    for test in outcome.tests:
        assert f"{test['name']} {test['after']['grade']:.2f} weakest" in text


def test_a_move_and_a_load_are_drawn_with_their_inputs_and_allowances(accepted):
    outcome, page = accepted
    move, _, load = charts_of(page, "response")
    assert np.interp([0, 100, 200], *map(move["set point"].get, "xy")) == pytest.approx(
        [0, 0.5, 1], abs=1e-3
    )
    error = charts_of(page, "response - set point")[0]
    largest = outcome.tests[0]["after"]["following_error"]
    assert np.abs(error["measured"]["y"]).max() == pytest.approx(largest, rel=1e-3)
    assert set(error["allowed"]["y"]) == {-0.4, 0.4}
    peak = outcome.tests[2]["after"]["peak_error"]
    assert np.ptp(load["measured"]["y"]) == pytest.approx(2 * peak, rel=0.02)
    assert (max(load["allowed"]["x"]), max(load["allowed"]["y"])) == (0.6, 0.15)
    [given] = charts_of(page, "load")
    assert list(np.interp([0.3, 0.9], *map(given["load"].get, "xy"))) == [0.5, 0.0]
    [current] = (c for c in figures(page) if c["yaxis"]["title"]["text"] == "current")
    assert [s["y"][0] for s in current["data"] if s["name"] == "limit"] == [-8, 8]


def test_the_bode_plot_is_that_of_the_true_loop(accepted):
    outcome, page = accepted
    [gain], [coherence] = charts_of(page, "gain [dB]"), charts_of(page, "coherence")
    hertz = np.array(gain["measured"]["x"])
    truth = open_loop(3, 40)(np.exp(2j * np.pi * hertz * machine.PERIOD))
    assert np.median(np.abs(gain["measured"]["y"] - 20 * np.log10(abs(truth)))) < 0.2
    assert gain["crossover"]["y"] == pytest.approx([0], abs=0.2)
    assert gain["resonance"]["x"] == pytest.approx([220 / 2 / np.pi], rel=0.05)
    assert min(coherence["measured"]["y"]) > 0.9
    assert f"until unstable {outcome.robustness['gain_margin']:.3g} dB" in words(page)


def test_a_doubt_stands_in_place_of_margins(tmp_path):
    outcome, page = verify(
        tmp_path, Machine(3, 40, noise=0.05), SHORT_MARGINS.replace("0.5", "0.1")
    )
    text = words(page)
    assert f"There are no margins: {outcome.tests[0]['open_loop']['after']['doubt']}." in text
    assert "The one requirement is missed" in text
    assert "worst amplification of a disturbance in doubt 2" in text
    assert "in doubt 2 by default" in text
    assert "The response to loads was not checked" in text


def test_limits_that_nothing_checks_are_missed(tmp_path):
    limits = "[robustness]\ngain_margin = 6.0\neffort_noise = 0.1"
    outcome, page = verify(tmp_path, Machine(3, 40), LOAD, limits)
    assert len(outcome.missed) == 2
    assert "2 of 3 requirements are missed" in words(page)
    assert "not checked ≥ 6 dB" in words(page)


def test_a_trip_is_drawn_in_the_signal_that_tripped(tmp_path):
    outcome, page = verify(tmp_path, Machine(3, 40), CURRENT.replace("8.0", "0.5"), SHORT_MARGINS)
    assert "These parameters fail" in words(page)
    assert f"tripped in margins at 0: {outcome.start_trip}" in words(page)
    assert np.abs(charts_of(page, "current")[0]["measured"]["y"]).max() > 0.5


def test_each_test_shows_the_other_loop_within_its_coupling(tmp_path):
    step = '\n[[tests]]\nkind = "step"\nhold = 1.0\ncoupling = 0.1\n'
    loops = '\n[loops.b]\nsetpoint = "other"\nresponse = "second"\nlevel = 5.0\n'
    tables = loops, step, "levels = [0, 1]", step, 'loop = "b"\nlevels = [5, 7]'
    outcome, page = verify(tmp_path, Pair(3, 40), *tables)
    pushed, stepped = charts_of(page, "second")
    coupling = outcome.tests[0]["after"]["b.coupling"]
    assert max(pushed["measured"]["y"]) == pytest.approx(5 + coupling, abs=1e-4)
    assert set(pushed["allowed"]["y"]) == {4.9, 5.1}
    assert stepped["measured"]["y"][-1] == pytest.approx(7)
    assert "Coupling to b how far that loop is pushed ✕ fail" in words(page)
    assert "250 ms by default" in words(page)
