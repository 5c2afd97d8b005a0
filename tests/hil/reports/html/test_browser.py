"""The pages in Chromium. They share one module, as a browser takes seconds to start."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from hil.reports.html import write_run_page, write_score_page
from hil.reports.html.run_page import read_sections, write_sections
from tests.hil.reports import runs
from tests.hil.reports.html.browsing import (
    FITTED,
    area_of,
    open_everything_and_check_widths,
    ranges_of,
    stopped_clock,
    wait_until,
    zoom_in,
)
from tests.hil.reports.html.test_passes import accept
from tests.hil.reports.html.test_race_page import HOSTILE, write_race
from tests.hil.reports.html.test_score_page import scored
from tests.hil.reports.html.test_values import write_model


def test_a_response_can_be_zoomed_seen_in_other_views_and_printed(run, visit, tmp_path):
    write_run_page([run], path := tmp_path / "p.html")
    page = visit(path)
    assert page.locator(".verdict .badge").last.bounding_box()["y"] < 800
    assert page.locator(".chart").first.locator(".js-fill").count() == 1
    assert page.locator(".command").bounding_box()["y"] < 500
    assert zoom_in(page)[:2] == pytest.approx([0.5, 1.0], abs=0.03)
    middle = area_of(page)(0.5, 0.5)
    with stopped_clock(page):
        page.mouse.dblclick(*middle, delay=30)
    wait_until(page, "document.querySelector('.chart').layout.xaxis.range[0] == 0")
    page.get_by_text("Near the target").click()
    assert ranges_of(page)[2:] == pytest.approx([0.75, 1.25])
    page.get_by_role("button", name="Effort").click()
    assert page.locator(".ytitle").first.text_content() == "effort"
    page.emulate_media(media="print")
    wait_until(page, FITTED)
    assert page.locator("main").bounding_box()["width"] < 700
    if shutil.which("pdftotext") or os.getenv("CI"):
        printed = subprocess.run(["pdftotext", "-", "-"], input=page.pdf(), capture_output=True)
        *sheets, _ = printed.stdout.decode().split("\f")
        assert "hil apply spring.hil" in sheets[0]
        assert all(f"Page {n} of {len(sheets)}" in text for n, text in enumerate(sheets, 1))


def test_hostile_names_stay_text_and_the_users_code_is_not_run(run, visit, tmp_path):
    name = "<img src=x onerror=window.ran=1>&amp;%{x}.hil"
    hostile = Path(runs.tune_hostile(tmp_path / "r.hil").run)
    copy = tmp_path / name
    copy.write_bytes(hostile.read_bytes())
    write_run_page([copy, hostile], path := tmp_path / "p.html")
    page = visit(path)
    page.evaluate(
        "Plotly.Fx.hover(document.querySelector('.chart'), [{curveNumber: 0, pointNumber: 0}])"
    )
    assert page.locator(".hovertext .name").text_content() == name
    open_everything_and_check_widths(page)
    assert f"response [{runs.UNIT}]" in page.locator(".ytitle").all_text_contents()
    text = page.inner_text("main")
    for shown in (runs.MARKUP, runs.UNIT, runs.OWN_FEATURE, name, "größe\\u202e"):
        assert shown in text
    assert page.evaluate("window.ran") is None
    assert page.locator("main img, main a").count() == 0


@pytest.mark.usefixtures("short_designs")
def test_the_pages_of_a_log_an_acceptance_test_and_a_model_fit_narrow_and_wide(visit, tmp_path):
    steps = [scored(0.0, 30), scored(1.0, 2)]
    log = steps[0].response.trace
    write_score_page(path := tmp_path / "p.html", runs.MARKUP, log, None, steps, [runs.MARKUP])
    page = visit(path)
    open_everything_and_check_widths(page)
    assert page.inner_text("h1") == page.inner_text("li") == runs.MARKUP
    for path in (accept(tmp_path)[1], write_model(tmp_path)):
        open_everything_and_check_widths(visit(path))


def test_a_live_page_reloads_and_keeps_the_readers_place(visit, tmp_path):
    early = runs.tune_until(tmp_path / "early.hil", 200)
    write_sections([read_sections(early)], path := tmp_path / "p.html", pause=2.0)
    page = visit(path)
    assert "no verified result yet" in page.inner_text("h2")
    # From here on, the test says when time passes.
    page.clock.install(time=path.stat().st_mtime)
    page.clock.pause_at(path.stat().st_mtime + 20)
    page.reload()
    page.click(".more summary")
    page.get_by_text("Near the target").click()
    page.clock.run_for(100)
    zoomed = zoom_in(page)
    page.evaluate("scrollTo(0, 900)")
    write_run_page([Path(runs.tune(tmp_path / "late.hil").run)], path)
    with page.expect_navigation():
        page.clock.run_for(5000)
    page.clock.resume()
    wait_until(page, FITTED)
    assert "The grade improved" in page.inner_text("h2")
    # The browser makes up for the notices that have gone from the top.
    assert page.evaluate("scrollY") == pytest.approx(900, abs=150)
    assert page.evaluate("document.querySelector('.more').open")
    assert ranges_of(page) == zoomed
    assert page.inner_text("[aria-pressed=true]") == "Near the target"
    assert page.locator(".live").count() == 0


def test_a_page_whose_watcher_was_killed_stops_claiming_to_be_live(run, visit, tmp_path):
    write_sections([read_sections(run)], path := tmp_path / "p.html", pause=2.0)
    page = visit(path)
    for minutes, notice in ((-1, "reloads itself"), (1, "no longer kept fresh")):
        page.clock.set_fixed_time(path.stat().st_mtime + 60 * minutes)
        page.reload()
        assert notice in page.locator("main > p:visible").inner_text()


def test_a_finger_gets_its_own_hint_and_can_follow_it(run, visit, tmp_path):
    write_run_page([run], path := tmp_path / "p.html")
    page = visit(path, 390, has_touch=True, is_mobile=True)
    assert ("magnifier" in (text := page.inner_text("main")), "Drag" in text) == (True, False)
    wait_until(page, FITTED)
    page.locator(".chart [data-title=Zoom]").first.tap()
    at, screen = area_of(page), page.context.new_cdp_session(page)
    for kind, places in (("Start", [at(0.25, 0.3)]), ("Move", [at(0.5, 0.8)]), ("End", [])):
        points = [{"x": x, "y": y} for x, y in places]
        screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    wait_until(page, "document.querySelector('.chart').layout.xaxis.range[0] > 0")
    page.locator(".chart [data-title='Reset axes']").first.tap()
    wait_until(page, "document.querySelector('.chart').layout.xaxis.range[0] == 0")


def test_the_page_of_a_race_names_the_winner_and_draws_every_run(visit, tmp_path):
    path, single_runs, strategies = write_race(tmp_path)
    page = visit(path)
    verdict = page.locator(".verdict").inner_text()
    assert f"{HOSTILE} reaches the target in a median of 350 steps" in verdict
    assert "apart from close." in verdict
    assert page.locator(".chart .js-line").count() == single_runs + strategies + 1
    assert page.evaluate("window.ran") is None
    open_everything_and_check_widths(page)
