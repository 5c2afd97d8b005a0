import re

import numpy as np
import pytest

from fuzzy_quality import Quality, Trace
from hil.reports.html import write_score_page
from hil.reports.html.responses import Envelope
from hil.reports.html.score_page import GradedStep
from tests.hil.analysis.logs.support import TIME, loop, score_columns
from tests.hil.reports.html.reading import figures, words

QUALITY = Quality(reach_time=0.2, overshoot="10%", ring_down=0.3)


def scored(at, speed):
    time = np.linspace(0, 1, 50)
    trace = Trace(time, 1 - np.exp(-speed * time))
    return GradedStep(at, QUALITY.response(trace, 0, 1), QUALITY.grade(trace, 0, 1))


def test_a_long_log_is_thinned_but_keeps_its_peaks_and_its_clock(tmp_path):
    response = np.full(2_000_000, 1e6)
    response[[123_457, 1_500_001, 1_500_002]] = 1e6 + 0.5, 1e6 - 0.25, np.nan
    log = Trace(1.7e9 + np.arange(len(response)) / 1000, response)
    write_score_page(page := tmp_path / "p.html", "log.csv", log, None, [], ["a <note>"])
    drawn = figures(page)[0]["data"][0]
    assert len(drawn["y"]) < 10_000
    assert (min(drawn["y"]), max(drawn["y"])) == (1e6 - 0.25, 1e6 + 0.5)
    assert drawn["x"][np.argmax(drawn["y"])] == pytest.approx(1.7e9 + 123.457, abs=1e-3)
    assert "No step was found" in words(page)
    assert "a <note>" in words(page)


def test_one_bad_step_among_thousands_is_judged_and_drawn(tmp_path):
    steps = [scored(float(at), 3 if at == 1234 else 30) for at in range(2000)]
    log = Trace([0, 2000], [0, 1])
    write_score_page(page := tmp_path / "p.html", "log.csv", log, log.response, steps, [])
    text = words(page)
    assert "✕ fail 1999 of 2000 0 → 1 at 1234 s" in text
    assert "at 1234 s grade" in text
    assert len(figures(page)) == 13
    assert page.stat().st_size < 6e6


@pytest.mark.parametrize("sign", [1, -1])
def test_the_envelope_has_the_requirements_as_its_corners(sign):
    allowed = {"reach_time": 1.0, "ring_down": 2.0, "overshoot": 0.25, "undershoot": 1.0}
    times, levels = Envelope(0.0, sign * 10.0, 0.125, allowed).outline(5.0)
    far_side = [(0, 10.25), (3, 10.25), (3, 10.125), (5, 10.125)]
    near_side = [(5, 9.875), (3, 9.875), (3, 9.5), (1, 9.5), (1, -1), (0, -1)]
    assert [(t, sign * y) for t, y in zip(times, levels, strict=True)] == far_side + near_side


def test_the_page_agrees_with_the_terminal_and_says_whose_limits_they_are(tmp_path):
    page, quality = tmp_path / "p.html", tmp_path / "mine.toml"
    uneven = [(1.0, 0.0, 2.0), (3.0, 2.0, 5.0), (3.6, 5.0, 4.0)]
    columns = dict(zip(("t", "ref", "y"), (TIME, *loop(steps=uneven)), strict=True))
    result = score_columns(tmp_path, columns, report=page)
    assert f"Grade {result['grade']:.2f} Best step" in words(page)
    assert f"{result['steps'][0]['overshoot']:.1f} % of 5 %" in words(page)
    assert "hil derived them from this log" in words(page)
    quality.write_text("overshoot = 0.5")
    score_columns(tmp_path, columns, report=page, quality=quality)
    assert "16.3 % of 25 %" in words(page)
    assert ("mine.toml" in words(page), "derived" in words(page)) == (True, False)
    reach_time, overshoot = re.search(r"Reach time(.*?)Overshoot(.*?)Ring", words(page)).groups()
    assert ("by default" in reach_time, "by default" in overshoot) == (True, False)


def test_the_page_has_the_unit_of_the_log(tmp_path):
    columns = dict(zip(("t", "ref", "y [mm]"), (TIME, *loop()), strict=True))
    score_columns(tmp_path, columns, report=(page := tmp_path / "p.html"))
    assert {chart["yaxis"]["title"]["text"] for chart in figures(page)} == {"response [mm]"}
    assert "0 → 2 mm at 1 s" in words(page)
