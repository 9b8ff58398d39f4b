import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright is open, no other test can run an event loop."""
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    assert path, "These tests need Chromium or Chrome on the PATH."
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def visit(browser, request):
    """Opens an address. No script may fail or run from the data, and nothing else may be loaded.

    With SCREENSHOTS set to a folder, each test leaves a picture of its last state there.
    """
    tabs, faults = [], []

    def open_tab(url, **settings):
        tab = browser.new_page(**{"viewport": {"width": 1280, "height": 800}} | settings)
        tabs.append(tab)
        home = (url.partition("#")[0], "data:")
        tab.set_default_timeout(60_000)
        tab.on("pageerror", faults.append)
        tab.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        tab.on("request", lambda sent: sent.url.startswith(home) or faults.append(sent.url))
        tab.goto(url)
        return tab

    yield open_tab
    for tab in tabs:
        if folder := os.environ.get("SCREENSHOTS"):
            tab.screenshot(path=f"{folder}/{request.node.name}.png", full_page=True)
        assert tab.evaluate("window.ran") is None and not tab.locator("img").count()
        tab.context.close()
    assert not faults
