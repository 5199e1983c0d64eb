import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from coordinator.report import write_report
from tests.processes import DEADLINE_S
from tests.support import unavailable


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        unavailable("Chromium is absent; install Debian's chromium package")
    expect.set_options(timeout=DEADLINE_S * 1000 / 4)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser):
    """Opens a run's report. A script error, a console message or any fetch fails the test."""
    pages, mishaps = [], []

    def show(folder, width=1240, fragment="", **options):
        address = write_report(folder)[0].as_uri()
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
        pages.append(page)
        page.on("pageerror", mishaps.append)
        page.on("console", lambda message: "willReadFrequently" in message.text or mishaps.append(message))
        page.on("request", lambda request: request.url.startswith(address) or mishaps.append(request))
        page.goto(address + fragment)
        if options.get("java_script_enabled", True):
            expect(page.locator("#epoch:not(:empty), #empty")).to_be_attached()
        return page

    yield show
    for page in pages:
        page.close()
    assert not mishaps
