"""Chromium, and ways to read a page in it. Charts are read by their pixels and by pointing at them."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.processes import DEADLINE_S
from tests.support import unavailable

_CENTRE_OF_COLOUR = """(canvas, tone) => {
  const hex = getComputedStyle(canvas).getPropertyValue(`--${tone}`);
  const wanted = hex.match(/\\w\\w/g).map((pair) => parseInt(pair, 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let [count, x, y] = [0, 0, 0];
  for (let i = 0; i < data.length / 4; i++) {
    if (data[4 * i + 3] > 200 && wanted.every((value, k) => Math.abs(data[4 * i + k] - value) < 3)) {
      [count, x, y] = [count + 1, x + (i % canvas.width), y + Math.floor(i / canvas.width)];
    }
  }
  return count ? { x: x / count, y: y / count } : null;
}"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        unavailable("Chromium is absent; install Debian's chromium package")
    expect.set_options(timeout=DEADLINE_S * 1000 / 4)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens an address. A script error, a console message or a fetch of any other fails the test."""
    pages, mishaps = [], []

    def visit(address, width=1240, fragment="", expected=(), **options):
        def on_console(message):
            if not any(text in message.text for text in ("willReadFrequently", *expected)):
                mishaps.append(message)

        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        pages.append(page)
        page.on("pageerror", mishaps.append)
        page.on("console", on_console)
        page.on("request", lambda request: request.url.startswith(address) or mishaps.append(request))
        page.goto(address + fragment)
        if options.get("java_script_enabled", True):
            expect(page.locator("#epoch:not(:empty), #empty")).to_be_attached()
        return page

    yield visit
    for page in pages:
        page.close()
    assert not mishaps


def painted(page, chart, tone):
    """The middle of a chart's pixels of one colour, or None if it has none."""
    return page.locator(f"#{chart}").evaluate(_CENTRE_OF_COLOUR, tone)


def in_view(page, chart):
    canvas = page.locator(f"#{chart}")
    canvas.evaluate(
        "c => { c.scrollIntoView({block: 'center'}); return new Promise(requestAnimationFrame); }"
    )
    return canvas


def tip_at(page, chart, position):
    in_view(page, chart).hover(position=position)
    return page.locator("#tip:visible div").all_text_contents()


def rows(page, table="sensors"):
    return page.locator(f"#{table} tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.textContent.trim().replace(/\\s*\\n\\s*/g, ' ')))"
    )


def outcomes(page):
    return {row[1]: row[-1] for row in rows(page)}


def legend(page):
    return page.locator("#legend li").all_text_contents()


def slide_to(page, index, label=None):
    page.locator("#slider").fill(str(index))
    expect(page.locator("#epoch")).to_have_text(str(label or index + 1))


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
