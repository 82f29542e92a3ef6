"""Designing tests, and scheduling them."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.console.pages import button, fact, provoked
from tests.experiments.rigs import FOUND, wired


def test_preview_every_kind_of_signal_then_schedule_one_and_follow_its_model(api, tab):
    document = api.read(f"{api.address}/openapi.json")
    excite = document["components"]["schemas"]["Experiment"]["properties"]["excite"]
    kinds = excite["additionalProperties"]["discriminator"]["mapping"]
    page = tab.open(f"{api.address}/#/design?plant=stirred-tank")
    for kind in [*kinds, "prbs"]:
        page.get_by_role("group", name="oil_flow").get_by_label("Signal").select_option(kind)
        expect(page.locator("pre")).to_contain_text(f'"signal": "{kind}"')
    assert len(kinds) >= 9

    page.get_by_label("Periods").fill("2")
    button(page, "Add to a campaign").dblclick()
    moves = page.get_by_text(re.compile(r"oil_flow: prbs, [\d.]+ to [\d.]+ lb.s"))
    expect(moves).to_have_count(1)
    page.get_by_label("Name").fill("<b>weekly</b>")
    page.go_back()
    expect(page.get_by_label("Periods")).to_have_value("2")
    page.go_forward()
    page.reload()
    button(page, "Schedule").click()
    expect(fact(page, "Name")).to_have_text("<b>weekly</b>")
    expect(moves).to_have_count(1)
    row = page.get_by_role("row", name="Round 1")
    expect(row).to_contain_text(re.compile("Completed.*oil_flow → Tf.*Grade [ABC].*°F per lb/s"))
    page.get_by_role("link", name="Campaigns").click()
    expect(page.get_by_role("row", name="<b>weekly</b>")).to_contain_text("not compared")
    page.go_back()
    page.get_by_role("link", name="Model history").click()
    row = page.get_by_role("row", name=re.compile(r"campaign \d"))
    expect(row).to_contain_text("°F per lb/s")
    (model,) = api.read("/plants/stirred-tank/models")
    page.locator(".figure").hover()
    shown = re.search(r"Gain: (\S+)", page.locator(".readout").inner_text())[1]
    assert float(shown) == pytest.approx(model["gain"]["value"], rel=1e-5)  # six digits


def test_an_adaptive_test_is_confirmed_by_its_whole_range_and_swept(api, tab):
    with wired(api.home, "tank") as plc:
        page = tab.open(f"{api.address}/#/design?plant=tank")
        page.get_by_label("Kind of test").select_option("Adaptive")
        page.get_by_role("group", name="valve").get_by_label("Use").select_option("range")
        typed = {"Sample time": "1s", "Within": "5", "Budget": "2h"}
        typed |= {"Low [%]": "30", "High [%]": "50", "From [cm]": "40", "To [cm]": "100"}
        for label, text in typed.items():
            page.get_by_label(label).fill(text)
        expect(page.get_by_role("region", name="Preview")).to_contain_text("the trip limit of 100")
        page.get_by_label("To [cm]").fill("60")
        for label, text, complaint in (
            ("Budget", "8", "Budget: 8 has no unit"),
            ("Sample time", "400d", "“Sample time”: should be at most 366 days"),
        ):
            page.get_by_label(label).fill(text)
            expect(page.get_by_role("region", name="Preview")).to_contain_text(complaint)
            page.get_by_label(label).fill(typed[label])
        page.reload()
        button(page, "Start on the real plant…").click()
        # The first moves are only from 39 to 41.
        asked = re.compile("at most 2 h.*30 to 50 %.*level from 40 to 60 cm")
        expect(page.get_by_role("dialog")).to_contain_text(asked)
        button(page, "Go back").click()

        button(page, "Add to a campaign").click()
        expect(page.get_by_label("Repeat at").locator("option")).to_have_text(
            ["No input", "heater"]
        )
        page.get_by_label("Repeat at").select_option("heater")
        page.get_by_label("Levels [kW]").fill("15 25")
        page.get_by_label("First start").fill("2199-03-01T20:00")
        for day in ("Mon", "Tue", "Wed", "Thu", "Fri"):
            page.get_by_label(day, exact=True).uncheck()
        button(page, "Schedule").click()
        asked = re.compile("Sat, Sun: all day.*heater held at 15, then 25 kW")
        expect(page.get_by_role("dialog")).to_contain_text(asked)
        button(page, "Schedule on the real plant").click()
        expect(page.get_by_role("row", name="heater: held at")).to_have_count(2)
        campaign = api.create(f"{page.url.partition('#')[2]}/cancel")
        assert campaign["rules"]["window"]["days"] == ["sat", "sun"]
        first, second = (step["experiment"] for step in campaign["steps"])
        assert (first["hold"], second["hold"]) == ({"heater": 15}, {"heater": 25})
        assert first["adapt"] == {
            "goal": {"gains": 0.05},
            "budget": 7200,
            "inputs": {"valve": {"low": 30, "high": 50}},
            "outputs": {"level": {"low": 40, "high": 60}},
        }
        assert plc.inputs() == FOUND
    plc.path.unlink()
    provoked(tab, "status of 422")
