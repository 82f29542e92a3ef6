"""Chromium against a real server, one of each for all these tests.

The `tab` fixture fails a test on any console error, and on any request to another server.
"""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.servers import server
from tests.browser import QUIET, Tab, chromium

expect.set_options(timeout=60_000)

ZONE = "Asia/Tokyo"
"""Nine hours from UTC all year, so that a page with two clocks shows it."""
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
# Chromium draws parts of its own window as web pages, even with no window to show.
NO_OWN_PAGES = "--disable-features=InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxPopup,"
NO_OWN_PAGES += "WebUIOmniboxAimPopup,WebUIReloadButton,PaintHolding,OptimizationHints,MediaRouter"


class CachingTab(Tab):
    """Notes requests without holding each one up, which would also turn the cache off."""

    def __init__(self, context):
        super().__init__(context)
        context.unroute("**/*")
        context.on("request", self._note)

    def _note(self, request):
        if (parts := urlsplit(request.url))[:2] not in self._homes and parts.netloc:
            self.problems.append(f"request: {request.url}")


@pytest.fixture(scope="package")
def api(tmp_path_factory):
    with server(home := tmp_path_factory.mktemp("console")) as client:
        client.home = home
        yield client


# Playwright keeps an event loop running in this thread, so it must end with this package.
@pytest.fixture(scope="package")
def shared_tab():
    with sync_playwright() as playwright:
        options = {"executable_path": chromium(), "args": [*QUIET, ONLY_LOOPBACK, NO_OWN_PAGES]}
        with (
            playwright.chromium.launch(**options) as browser,
            browser.new_context(timezone_id=ZONE) as context,
        ):
            context.set_default_timeout(60_000)
            yield CachingTab(context)


@pytest.fixture
def tab(shared_tab):
    """The same tab each time, which is quicker than a new one."""
    shared_tab.page.set_viewport_size({"width": 1100, "height": 900})
    yield shared_tab
    shared_tab.page.context.set_offline(False)
    problems, shared_tab.problems = shared_tab.problems, []
    assert problems == []
