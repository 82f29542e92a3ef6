"""What a user chose for a fit is shown, kept and reopened, and a model is scored fairly."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.console.pages import CLIPPED, button, fact
from tests.api.servers import refusal
from tests.identification.plants import lag, switching

OUTPUTS = [f"T{number}" for number in range(1, 8)]
ENTRY = {"inputs": ["steam"], "outputs": OUTPUTS, "method": "ls", "order": 1}
LINE_ENDS = """(figure) => [...figure.querySelectorAll(".line")]
  .map((path) => Number(path.getAttribute("d").split("L").at(-1).split(",")[0]))"""


def imported(api, seed, unit="°C", upset=0):
    """Five hours from midnight in a zone of +01:00, which is 08:00 in the browser's."""
    random = np.random.default_rng(seed)
    u = switching(random, 300, 10)
    y = 50 + lag(u, 2, 4)[:, None] + random.normal(0, 0.005, (300, 7))
    y[100:130] += upset
    y = 32 + 1.8 * y if unit == "°F" else y
    stamps = np.datetime64("2031-03-01T00:00") + np.arange(300)
    rows = [
        ",".join(map(str, [f"{t}+01:00", x, *more]))
        for t, x, more in zip(stamps, u, y, strict=True)
    ]
    heading = ",".join(["time", "steam", *(f"{name} [{unit}]" for name in OUTPUTS)])
    return api.create("/imports", content="\n".join([heading, *rows]))["id"]


def fitted(api, run, **more):
    fit = api.create(f"/runs/{run}/identifications", ENTRY | more)
    return api.ended(f"/identifications/{fit['id']}")


def test_choices_are_kept_shown_and_reopened_and_models_are_validated(api, tab):
    run, fahrenheit, bar = (
        imported(api, 0, upset=9),
        imported(api, 1, "°F"),
        imported(api, 2, "bar"),
    )
    dated = {"period": "00:10..04:00", "exclude": ["2031-03-01T01:40..2031-03-01T02:09"]}
    first = fitted(api, run, **dated, drift=False, before={"steam": 0})
    page = tab.open(f"{api.address}/#/models/{first['id']}")
    expect(fact(page, "Period")).to_have_text("2031-03-01 08:10:00 to 2031-03-01 12:00:00")
    page.get_by_role("link", name="Refit…").click()
    expect(fact(page, "Drift")).to_have_text("None")
    expect(
        page.get_by_text(re.compile(r"from 2031-03-01 08:10 \(Asia/Tokyo time\)"))
    ).to_be_visible()
    button(page, "Draw").click()
    titles = page.get_by_text(re.compile(r"T\d: fit"))
    expect(titles).to_have_text(
        [f"{y['name']}: fit {y['fit']['simulation']:.1f} %" for y in first["result"]["outputs"]]
    )
    assert first["result"]["outputs"][0]["fit"]["simulation"] > 98
    with page.expect_response(re.compile("identifications$")) as queued:
        button(page, "Identify").click()
    assert queued.value.json()["entry"] == first["entry"]

    button(page, "Show all").click()
    expect(fact(page, "Period")).to_have_text("the whole run")
    page.get_by_label("From [").fill("8:00")
    page.get_by_label("To [").fill("9:00")
    button(page, "Zoom").click()
    page.get_by_label("Structure").fill("2")
    page.get_by_role("link", name=f"Model {first['id']}", exact=True).click()
    page.get_by_role("link", name=f"Run {run}", exact=True).click()
    expect(fact(page, "Drift")).to_have_text("None")
    expect(button(page, "Include 2031-03-01 09:40:00 to 2031-03-01 10:09:00 again")).to_be_visible()
    with page.expect_response(re.compile("identifications$")) as queued:
        button(page, "Identify").click()
    second = queued.value.json()
    assert (second["entry"]["period"], second["entry"]["order"]) == ([0, 3600], 2)
    row = page.locator("tr", has=page.get_by_role("link", name=f"Model {second['id']}", exact=True))
    expect(row).to_contain_text("Structure: 2 · Period: 2031-03-01 08:00:00 to 2031-03-01 09:00:00")
    expect(row).not_to_contain_text("Drift")

    for fit in (first, second):
        page.get_by_role("group", name="Models to draw").get_by_label(
            f"Model {fit['id']}", exact=True
        ).check()
    page.get_by_label("On run").select_option(str(fahrenheit))
    button(page, "Draw").click()
    expect(titles.last).to_have_text(re.compile(r"T7: fit 9[89]\.\d % \(model \d+\), 9[89]\.\d %"))
    expect(
        page.get_by_text(f"T7 is in °F in run {fahrenheit}, and in °C in the model")
    ).to_be_visible()
    page.set_viewport_size({"width": 768, "height": 1024})
    expect(page.get_by_text(f"% on run {fahrenheit}")).to_have_count(14)
    assert page.evaluate(CLIPPED) == []
    path = f"/identifications/{first['id']}/validations"
    assert set(api.create(path, {"run": bar})["fits"].values()) == {None}
    assert "was fitted to these rows" in refusal(api.post(path, json={}), 422)
    assert api.create(path, {"from_s": 14400})["fits"]["T1"] > 98
    tab.open(f"{api.address}/#/models/{first['id']}")
    expect(page.get_by_role("region", name="Validations").get_by_role("row")).to_have_text(
        [re.compile(text) for text in ("On", r"T7: 9[89]", "T7: not scored", "12:00:00 to")]
    )


def test_compared_step_responses_end_together(api, tab):
    run = imported(api, 0)
    fits = [
        fitted(api, run, outputs=["T1"], order=order, method="correlation") for order in (8, 40)
    ]
    alone = [
        api.read(f"/identifications/{fit['id']}/step-responses")[0]["time_s"][-1] for fit in fits
    ]
    assert alone[1] > 2 * alone[0]
    page = tab.open(f"{api.address}/#/runs/{run}")
    for fit in fits:
        page.get_by_label(f"Compare model {fit['id']}").check()
    (figure := page.get_by_role("img", name="Step response")).locator(".line").nth(1).wait_for()
    short, long = figure.evaluate(LINE_ENDS)
    assert short == pytest.approx(long, abs=1)


def test_a_trends_clock_follows_a_jump_of_the_date(api, tab):
    page = tab.open(f"{api.address}/#/upload")
    labels = """async () => (await import("/console/plot/clock.js"))
      .clockOf("2031-03-01T00:00:00Z", [{ time_s: 150, by_s: 3600 }]).axis([0, 300]).xTicks"""
    ticks = {tick["value"]: tick["text"] for tick in page.evaluate(labels)}
    assert (ticks[120], ticks[180], len(ticks)) == ("09:02", "10:03", 6)
