from pathlib import Path

import pytest

from hil.reports.html import write_run_page, write_score_page
from tests.hil.reports import runs
from tests.hil.reports.html.test_score_page import scored

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
FITTED = """[...document.querySelectorAll('.chart')].every(
    chart => Math.abs(chart.querySelector('.main-svg')?.clientWidth - chart.clientWidth) <= 1)"""


def wait_until(page, expression):
    """Playwright's own way needs eval, which the page forbids."""
    for _ in range(600):
        if page.evaluate(expression):
            return
        page.wait_for_timeout(50)
    pytest.fail(f"never true: {expression}")


def span_of(page, axis):
    return page.evaluate(f"document.querySelector('.chart').layout.{axis}.range")


def area_of(page):
    area = page.locator(".chart .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    return lambda x, y: (box["x"] + x * box["width"], box["y"] + y * box["height"])


def zoom_in(page):
    at = area_of(page)
    page.mouse.move(*at(0.25, 0.3))
    page.mouse.down()
    page.mouse.move(*at(0.5, 0.8), steps=4)
    page.mouse.up()
    wait_until(page, "document.querySelector('.chart').layout.xaxis.range[0] > 0")


def open_everything_and_check_widths(page):
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    for width in (1200, 880, 340):
        page.set_viewport_size({"width": width, "height": 800})
        wait_until(page, FITTED)
        assert page.evaluate(OVERFLOW) == 0, width


def test_a_response_can_be_zoomed_reset_and_seen_in_other_views(run, visit, tmp_path):
    write_run_page([run], path := tmp_path / "p.html")
    page = visit(path)
    assert page.locator(".verdict .badge").last.bounding_box()["y"] < 800
    assert page.locator(".chart").first.locator(".js-fill").count() == 1
    zoom_in(page)
    assert span_of(page, "xaxis") == pytest.approx([0.5, 1.0], abs=0.03)
    page.wait_for_timeout(400)  # or the drag would count as the first of the clicks
    page.mouse.dblclick(*area_of(page)(0.5, 0.5), delay=30)
    wait_until(page, "document.querySelector('.chart').layout.xaxis.range[0] == 0")
    page.get_by_text("Near the target").click()
    assert span_of(page, "yaxis") == pytest.approx([0.75, 1.25])
    page.get_by_role("button", name="Effort").click()
    assert page.locator(".ytitle").first.text_content() == "effort"
    page.emulate_media(media="print")
    wait_until(page, FITTED)
    assert page.locator("main").bounding_box()["width"] < 700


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


def test_the_page_of_a_log_fits_narrow_and_wide(visit, tmp_path):
    steps = [scored(0.0, 30), scored(1.0, 2)]
    log = steps[0][1]
    write_score_page(path := tmp_path / "p.html", runs.MARKUP, log, None, steps, [runs.MARKUP])
    page = visit(path)
    open_everything_and_check_widths(page)
    assert page.inner_text("h1") == page.inner_text("li") == runs.MARKUP


def test_a_live_page_reloads_and_keeps_the_readers_place(visit, tmp_path):
    early = runs.tune_until(tmp_path / "early.hil", 200)
    write_run_page([early], path := tmp_path / "p.html", live=True)
    page = visit(path)
    assert "no verified result yet" in page.inner_text("h2")
    # From here on, the test says when time passes.
    page.clock.install()
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 1)
    page.reload()
    page.click(".more summary")
    page.get_by_text("Near the target").click()
    page.evaluate("Plotly.relayout(document.querySelector('.chart'), {'xaxis.range': [0.5, 1]}); 0")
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
    assert span_of(page, "xaxis") == [0.5, 1]
    assert span_of(page, "yaxis") == pytest.approx([0.75, 1.25])
    assert page.locator("body[data-live]").count() == 0
