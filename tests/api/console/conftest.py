"""Chromium against a real server, one of each for a module.

The `tab` fixture fails a test on any console error, and on any request to another server.
"""

import pytest
from playwright.sync_api import expect

from tests.api.servers import server
from tests.browser import Tab, browser  # noqa: F401

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server(home := tmp_path_factory.mktemp("console")) as client:
        client.home = home
        yield client


@pytest.fixture(scope="module")
def shared_tab(browser):  # noqa: F811
    with browser.new_context() as context:
        context.set_default_timeout(60_000)
        yield Tab(context)


@pytest.fixture
def tab(shared_tab):
    """The same tab each time, which is quicker than a new one."""
    shared_tab.page.set_viewport_size({"width": 1100, "height": 900})
    yield shared_tab
    shared_tab.page.context.set_offline(False)
    problems, shared_tab.problems = shared_tab.problems, []
    assert problems == []
