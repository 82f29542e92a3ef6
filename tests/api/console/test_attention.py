"""What a console that is opened afterwards says of a plant."""

import re
import socket

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.api.console.pages import button, provoked
from tests.api.servers import eventually
from tests.experiments.rigs import SAFE, crash, endless, wired


@pytest.fixture
def plc(api):
    with wired(api.home, "reactor") as plc:
        yield plc
    plc.path.unlink()


def new_console(api, tab, words):
    tab.page.goto("about:blank")
    page = tab.open(f"{api.address}/#/")
    expect(page.locator("#alerts")).to_contain_text(re.compile(words))
    return page, page.get_by_role("region", name="reactor")


def acknowledge(page, card):
    button(page, "Acknowledge").click()
    button(page, "I have seen to the plant").click()
    expect(page.locator("#alerts")).to_have_text("")
    expect(card).to_contain_text("Idle")


@pytest.mark.parametrize(
    ("table", "value", "words"),
    [
        ("input", 1050, r"tripped \(level is 105 cm.*heater 0 kW \(found at 20\)"),
        ("holding", 700, r"someone else has moved valve.*valve 70 % \(found at 40\); heater 20 kW"),
    ],
)
def test_after_a_trip_or_a_takeover(api, tab, plc, table, value, words):
    test = endless(0.1, plant="reactor")
    path = f"/runs/{api.create('/runs', test)['id']}"
    eventually(lambda: api.read(path)["samples"])
    eventually(lambda: getattr(plc.device, table).update({0: value}) or api.read(path)["ended_at"])
    plc.device.input[0] = 500
    campaign = api.create("/campaigns", {"experiments": [test], "start": "2199-03-01T20:00+00:00"})
    page, card = new_console(api, tab, words)
    expect(card).to_contain_text(re.compile(r"Needs attention.*Campaign \d+ is due at 2199"))
    expect(card.get_by_role("link", name="New test")).to_be_visible()
    assert 'bumptest_plant_needs_attention{plant="reactor"} 1' in api.get("/metrics").text
    acknowledge(page, card)
    api.create(f"/campaigns/{campaign['id']}/cancel")


@pytest.fixture
def unheard():
    """A port of our own that refuses every connection."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


def test_after_a_crash_and_a_safe_write_that_fails_at_first(api, tab, plc, tmp_path, unheard):
    plc.path.write_text(plc.path.read_text().replace("[safety]", "[safety]\nrecover_within = 0"))
    (test_file := tmp_path / "test.toml").write_text(tomli_w.dumps(endless(plant="reactor")))
    crash(api.home, plc, test_file)
    page, card = new_console(api, tab, "reactor.*in a test|at their test levels")
    plc.device.always = "ignore_write"
    button(page, "Make safe…").click()
    button(page, "Write the safe values").click()
    expect(page.locator("#alerts")).to_contain_text("NOT SAFE")
    page.locator("#alerts").get_by_role("link").click()
    expect(page.locator("main")).to_contain_text("could NOT be set")
    plc.device.always = None
    api.create(f"{page.url.partition('#')[2]}/recover")  # as another console would
    expect(page.locator("main")).to_contain_text("were left at their safe values")
    expect(page.locator("#alerts")).to_contain_text(re.compile("safe values.*sent valve = 10 %"))
    assert plc.inputs() == SAFE
    page.go_back()
    button(page, "Acknowledge").click()
    expect(page.get_by_role("dialog").get_by_role("row", name="valve")).to_contain_text("10 %40 %")
    button(page, "The plant is safe: lift the latch").click()
    expect(card).to_contain_text("Idle")
    plc.path.write_text(
        plc.path.read_text().replace(f"port = {plc.wire.port}", f"port = {unheard}")
    )
    expect(card).to_contain_text("Unreachable")
    provoked(tab, "status of 503")
