import os
import shutil
from pathlib import Path

import pytest

from tests.hil.reports import runs

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def outcome(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "spring.hil"
    return runs.tune(path, idle={"idle": "", "also_idle": ""}, budget=1200)


@pytest.fixture
def run(outcome):
    return Path(outcome.run)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("chromium is not on PATH")
    assert chromium, "CI needs chromium on PATH"
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page, in one tab for each test.

    The test fails if the page logs an error, or asks for anything but itself.
    """
    pages, asked, trouble = [], [], []

    def new_tab(width, device):
        page = browser.new_page(offline=True, viewport={"width": width, "height": 800}, **device)
        page.on("pageerror", trouble.append)
        page.on("console", lambda m: m.type in ("error", "warning") and trouble.append(m.text))
        page.on("request", lambda r: r.url == asked[-1] or trouble.append(r.url))
        return page

    def open_page(path, width=1200, **device):
        asked.append(path.as_uri())
        if not pages:
            pages.append(new_tab(width, device))
        pages[0].goto(asked[-1])
        pages[0].wait_for_selector(".chart .main-svg")
        return pages[0]

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []
