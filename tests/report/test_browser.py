import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

# Without these, Chromium itself calls home as it starts.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
STICKING_OUT = """() => [...document.querySelectorAll("body *")]
    .filter(e => e.getBoundingClientRect().right > document.documentElement.clientWidth + 0.5
        || (e.clientWidth && e.scrollWidth > e.clientWidth + 1))
    .map(e => e.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.mark.parametrize("width", [320, 375, 820, 1280])
def test_the_page_stands_alone_and_fits(browser, awkward, tmp_path, width):
    url = shutil.copy(awkward / "report.html", tmp_path / "alone.html").as_uri()
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))  # such as a blocked load
    page.goto(url)
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")

    assert [request for request in requests if not request.startswith("data:")] == [url]
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(STICKING_OUT) == []
    shown = page.evaluate("[...document.images].map(i => i.naturalWidth && i.width/i.naturalWidth)")
    assert len(shown) == len(list((awkward / "plots").iterdir()))
    assert min(shown) > 0.75  # each has loaded, and its 12-pixel letters are at least 9 high

    assert page.locator("script, b, i").count() == 0
    assert page.locator("h1").inner_text() == "<i>São Paulo</i> & co"
    assert page.evaluate("[...document.links].every(a => document.getElementById(a.hash.slice(1)))")
    page.close()
