"""A run with objectives, cases and a sweep, as people see it."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hil
from hil.cli import app
from hil.cli.summary import print_outcome
from hil.reports.html.run import read_run
from hil.rig.file import parse_rig
from tests.hil.reports import runs
from tests.hil.reports.html.browsing import (
    FITTED,
    open_everything_and_check_widths,
    ranges_of,
    stopped_clock,
    wait_until,
    zoom_in,
)
from tests.hil.reports.html.reading import figures, words

TABLES = """
[objectives]
"<i>effort" = "effort"
width = "bandwidth"

[sweep]
amplitude = 0.1
bandwidth = 6.0
frequencies = [3.0, 8.0, 20.0]

[cases.light]
constants = { inertia = 0.7e-4 }

[cases."<i>heavy"]
constants = { inertia = 1.4e-4 }
"""
BOLD = """[...document.querySelectorAll('.front .chart')].every(
    chart => chart.data.at(-1).meta === '%s' && chart.data.at(-1).marker.size === 13)"""


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    rig = parse_rig(hil.load_rig("servo").text + TABLES, "rig.toml", Path())
    return hil.tune(rig, budget=1200, out=tmp_path_factory.mktemp("front") / "run.hil")


def test_the_page_rests_on_the_passes_of_the_result(tuned):
    run = read_run(Path(tuned.run))
    assert sum(run.before.grades) / len(run.before.grades) == pytest.approx(tuned.baseline)
    assert len(tuned.front) > 2
    for side, member in zip(run.members, tuned.front, strict=True):
        assert sum(side.grades) / member["passes"] == pytest.approx(member["grade"])
        assert side.shown[0][0].parameters == tuple(member["parameters"].values())
    assert {case: steps[0][0].case for case, steps in run.case_steps.items()} == {
        case: case for case in tuned.cases
    }
    assert run.seconds == pytest.approx(tuned.rig_time, rel=0.05)


def test_the_page_shows_front_cases_and_frequency_response(tuned):
    text, (plot, responses, *_) = words(page := Path(tuned.report)), figures(page)
    widths = [member["objectives"]["width"]["value"] for member in tuned.front]
    assert widths == sorted(widths), "more effort must buy more bandwidth"
    points = [series["y"][0] for series in plot["data"] if "meta" in series]
    assert points == pytest.approx(widths, rel=1e-4)
    assert sum("meta" in series for series in responses["data"]) == len(tuned.front)
    assert f"{len(tuned.front)} trade-offs were found" in text
    assert f"{tuned.cases['<i>heavy']['after']:.2f}" in text.partition("<i>heavy")[2]
    assert f"{tuned.sweep['after']['bandwidth']:.3g} Hz" in text


def test_a_member_can_be_followed_through_the_charts_and_zoomed(tuned, visit):
    page = visit(Path(tuned.report))
    default = next(member["member"] for member in tuned.front if member["is_default"])
    wait_until(page, "[...document.querySelectorAll('.chart')].every(chart => chart.data)")
    assert page.evaluate(BOLD % default)
    page.locator(".front input").last.check()
    wait_until(page, BOLD % len(tuned.front))
    page.locator(".front .scatterlayer .point").first.click(force=True)
    wait_until(page, BOLD % 1)
    assert page.locator(".front input:checked").count() == 1
    assert page.locator(".command:visible").all_inner_texts() == ["hil export run.hil --member 1"]
    assert "on the rig, hil apply run.hil --member 1 writes" in page.inner_text(".values")
    assert f"{tuned.front[0]['parameters']['kd']:.6g}" in page.inner_text(".values")
    assert page.locator(".front .xtitle").first.text_content() == "<i>effort [V]"
    check_that_zooming_and_choosing_leave_each_other_alone(page, tuned)
    open_everything_and_check_widths(page)


def check_that_zooming_and_choosing_leave_each_other_alone(page, tuned):
    chart = ".front .chart.small"
    page.select_option(".values select", "2")
    wait_until(page, BOLD % 2)
    wait_until(page, FITTED)
    zoomed = zoom_in(page, chart)
    page.select_option(".values select", "1")
    wait_until(page, BOLD % 1)
    assert ranges_of(page, chart) == zoomed

    last = page.locator(".front .scatterlayer .point").nth(len(tuned.front) - 2)
    last.hover(force=True)
    wait_until(page, "document.querySelector('.hovertext')")
    with stopped_clock(page):
        page.mouse.down()
        page.mouse.up()
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)
    assert page.evaluate(BOLD % 1)
    assert page.inner_text(".command:visible").endswith("--member 1")


def test_a_sweep_counts_in_the_verdict_also_of_a_result_that_stores_none(tmp_path):
    tables = TABLES.partition("[cases")[0].replace("bandwidth = 6.0", "bandwidth = 250.0")
    rig = parse_rig(hil.load_rig("servo").text + tables, "rig.toml", Path())
    outcome = hil.tune(rig, "pareto", budget=120, out=tmp_path / "run.hil")
    verdict = words(Path(outcome.report)).partition("Trade-offs")[0]
    assert "sweep: bandwidth" in " ".join(outcome.missed)
    assert "Bandwidth of the closed loop ✕ fail" in verdict
    assert "of 6 requirements" in verdict

    keys = "'$.tests', '$.missed', '$.requirements_met', '$.robustness'"
    runs.change(outcome.run, f"UPDATE events SET data = json_remove(data, {keys})")
    assert words(Path(hil.report(outcome.run).report)).startswith(verdict)


def test_the_terminal_lists_cases_and_members(tuned, capsys):
    print_outcome(tuned, explain=False)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    light = tuned.cases["light"]
    assert ["light", f"{light['before']:.2f}", f"{light['after']:.2f}"] in [x[:3] for x in lines]
    [default] = [line for line in lines if line[:1] == ["*"]]
    assert default[-2:] == [f"{tuned.grade:.2f}", str(tuned.passes)]


def test_the_command_chooses(tuned):
    arguments = ["choose", tuned.run, "--best", "width", "--where", "<i>effort<1e3"]
    widest = tuned.front[-1]
    assert f"* {widest['member']} " in CliRunner().invoke(app, arguments).stdout
    choice = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert (choice["parameters"], choice["front"]) == (widest["parameters"], tuned.front)
    assert CliRunner().invoke(app, [*arguments, "--where", "grade<1"]).exception.exit_status == 1


def test_a_member_can_be_exported(tuned):
    arguments = ["export", tuned.run, "--best", "width", "--json"]
    exported = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert exported["parameters"] == tuned.front[-1]["parameters"] != tuned.parameters


def test_a_trip_in_the_sweep_is_shown_with_its_sine(tmp_path):
    # The start's resonance carries this sine over the limit of 5.
    tables = TABLES.partition("[sweep]")[0] + (
        "[sweep]\nlevel = 4.0\namplitude = 0.99\nbandwidth = 6.0\nfrequencies = [1.0, 2.0, 4.0]\n"
    )
    rig = parse_rig(hil.load_rig("servo").text + tables, "rig.toml", Path())
    outcome = hil.tune(rig, "pareto", budget=120, out=tmp_path / "run.hil")
    text = words(page := Path(outcome.report))
    assert f"With the starting parameters, {outcome.start_trip}" in text
    assert f"Hz: {outcome.start_trip}" in text.partition("tripped in the sine of")[2]
    [sine] = [f["data"] for f in figures(page) if f["data"][0]["name"] == "set point"]
    wanted, response = (series["y"] for series in sine)
    assert (wanted[0], max(wanted)) == pytest.approx((4.0, 4.99), abs=0.01)
    assert response[-1] > 5 > response[0]
