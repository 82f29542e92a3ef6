"""Playwright on the system's Chromium. A test module imports both fixtures:

from tests.browser import browser, tab  # noqa: F401
"""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from tests.conftest import absent

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_READ_PANEL = """(panel) => {
  const ticks = (within, axis) => [...within.querySelectorAll(`text.${axis}`)]
    .map((label) => [Number(label.getAttribute(axis)), label.textContent]);
  const paths = [...panel.querySelectorAll(".line")].map((path) => path.getAttribute("d"));
  return [paths.join(""), ticks(panel.parentNode, "x"), ticks(panel, "y")];
}"""


def chromium():
    """BUMPTEST_CHROMIUM names a browser that is not on the PATH."""
    names = [os.environ.get("BUMPTEST_CHROMIUM", ""), "chromium", "chromium-browser"]
    return next(filter(None, map(shutil.which, names)), None) or absent("Chromium is not installed")


class Tab:
    """A page that notes every error, and stops and notes every request to anywhere else."""

    def __init__(self, context):
        self.page = context.new_page()
        self.problems = []
        self._homes = set()
        context.route("**/*", self._gate)
        self.page.on("pageerror", lambda error: self.problems.append(f"error: {error}"))
        self.page.on("console", self._logged)

    def _logged(self, message):
        if message.type == "error":
            self.problems.append(f"console: {message.text}")

    def _gate(self, route):
        if _home(route.request.url) in self._homes:
            route.continue_()
        else:
            self.problems.append(f"request: {route.request.url}")
            route.abort()

    def open(self, where):
        """Open a file or a URL. Only that file, or that server, may be asked for anything."""
        url = where.resolve().as_uri() if isinstance(where, Path) else where
        self._homes.add(_home(url))
        self.page.goto(url)
        return self.page

    def open_report(self, where):
        """Open a report, and wait until its last figure is drawn."""
        self.open(where).wait_for_selector("body[data-drawn]", state="attached")
        return self.page


def drawn(page, panel=0):
    """Read a panel's lines off the screen, by its axes' labels, as arrays of x and of y."""
    own = page.locator(".figure .panel").nth(panel)
    own.locator(".line").first.wait_for(state="attached")
    path, *axes = own.evaluate(_READ_PANEL)
    pixels = np.array(re.findall(r"[ML](-?[\d.]+),(-?[\d.]+)", path), dtype=float).T
    return [_by_labels(*each) for each in zip(pixels, axes, strict=True)]


def _by_labels(pixels, ticks):
    values = [float(text.replace("−", "-")) for _, text in ticks]
    return np.polyval(np.polyfit([place for place, _ in ticks], values, 1), pixels)


def _home(url):
    parts = urlsplit(url)
    return parts.scheme, parts.netloc or parts.path


# Playwright keeps an event loop running in this thread, so it must end with the module.
@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        absent("Playwright is not installed")
    program = chromium()
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def tab(browser):
    """A fresh tab. The test fails if `tab.problems` is not empty when it ends."""
    context = browser.new_context(viewport={"width": 1100, "height": 900})
    context.set_default_timeout(60_000)
    opened = Tab(context)
    yield opened
    context.close()
    assert opened.problems == []
