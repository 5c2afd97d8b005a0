"""What a reader does with a page in a browser."""

from contextlib import contextmanager

import pytest

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
FITTED = """[...document.querySelectorAll('.chart')].every(
    chart => Math.abs(chart.querySelector('.main-svg')?.clientWidth - chart.clientWidth) <= 1)"""
BROKEN_NUMBERS = """{
    const texts = document.createTreeWalker(document.querySelector('main'), NodeFilter.SHOW_TEXT);
    const broken = [], range = new Range();
    for (let text; (text = texts.nextNode()); ) {
        if (text.parentElement.closest('pre, .chart')) continue;
        for (const { 0: number, index } of text.data.matchAll(/\\d+\\.\\d+(e[-+]\\d+)?/g)) {
            range.setStart(text, index);
            range.setEnd(text, index + number.length);
            if (range.getClientRects().length > 1) broken.push(number);
        }
    }
    broken
}"""


def wait_until(page, expression):
    """Playwright's own way needs eval, which the page forbids."""
    for _ in range(600):
        if page.evaluate(expression):
            return
        page.wait_for_timeout(50)
    pytest.fail(f"never true: {expression}")


def ranges_of(page, chart=".chart"):
    layout = f"document.querySelector('{chart}').layout"
    return page.evaluate(f"[...{layout}.xaxis.range, ...{layout}.yaxis.range]")


def area_of(page, chart=".chart"):
    area = page.locator(f"{chart} .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    return lambda x, y: (box["x"] + x * box["width"], box["y"] + y * box["height"])


def zoom_in(page, chart=".chart"):
    """Drags a box, and gives the new ranges of both axes."""
    at, former = area_of(page, chart), ranges_of(page, chart)
    page.mouse.move(*at(0.25, 0.3))
    page.mouse.down()
    page.mouse.move(*at(0.5, 0.8), steps=4)
    page.mouse.up()
    wait_until(page, f"document.querySelector('{chart}').layout.xaxis.range[0] > 0")
    assert all(now != was for now, was in zip(ranges_of(page, chart), former, strict=True))
    return ranges_of(page, chart)


@contextmanager
def stopped_clock(page):
    """Two clicks then make a double click, however slow the machine is. A second passes after."""
    page.clock.install()
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 60)
    yield
    page.clock.run_for(1000)
    page.clock.resume()


def open_everything_and_check_widths(page):
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    for width in (1200, 880, 390, 340):
        page.set_viewport_size({"width": width, "height": 800})
        wait_until(page, FITTED)
        assert page.evaluate(OVERFLOW) == 0, width
        assert page.evaluate(BROKEN_NUMBERS) == [], width
