"""From an uploaded trend to a downloaded report, and the routes behind that."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.console.pages import button, downloaded, provoked, tabled
from tests.api.servers import refusal
from tests.identification.control.loop.plantwide import plant, write_export
from tests.identification.control.loop.simulated import Rig, steps, write
from tests.identification.report.pages import words

SIGNALS = {"pv": "<b>TIC7.PV", "op": "<b>TIC7.OP", "sp": "<b>TIC7.SP", "mode": "MODE"}


def test_from_a_trend_to_a_report(api, tab, tmp_path):
    trend = Rig(kc=0.2).run(np.random.default_rng(0), steps(400, (60, 4), (260, -4)))
    write(trend, path := tmp_path / "trend.csv")
    path.write_text(re.sub(r"(PV|OP|SP) ", r"<b>TIC7.\1 ", path.read_text("utf-8")), "utf-8")
    page = tab.open(f"{api.address}/#/tune")
    page.get_by_label("Data file").set_input_files(path)
    button(page, "Store and analyse").click()
    expect(page.get_by_text("NOT in percent of span")).to_be_visible()
    shown = page.get_by_role("region", name="Trend")
    expect(shown.locator(".panel").first.locator(".line")).to_have_count(3)
    expect(shown).to_contain_text("clock time, from 2025-03-01 06:00")

    page.get_by_label("PV span").fill("0 to 200")
    page.get_by_label("Form").select_option("deltav-series")
    page.get_by_label("Present GAIN").fill("0.2")
    page.get_by_label("Present RESET").fill("80")
    expect(page.get_by_text("span about 100 wide")).to_be_visible()
    page.get_by_label("Present GAIN").fill("0.4")
    page.get_by_label("Speed").fill("1")
    run = re.search(r"/runs/\d+", page.url)[0]
    asked = {"pv_span": "0..200", "controller": "deltav-series", "current": "gain=0.4,reset=80"}
    (loop,) = api.read(f"{run}/loop", speed=1, **SIGNALS, **asked)["tuning"]["loops"]
    fastest = loop["comparison"]["proposed"]["typed"]["fields"][0]["value"]
    expect(page.get_by_label("New GAIN")).to_have_value(f"{fastest:g}")
    assert tabled(page, "GAIN [") == [0.4, fastest]
    page.get_by_label("New GAIN").fill("40")
    expect(page.get_by_text("make the model unstable")).to_be_visible()
    page.get_by_label("New GAIN").fill("0.9")
    expect(page.get_by_role("row", name="GAIN [")).to_contain_text("0.9")

    report = downloaded(page, button(page, "Download the report").click)
    page.get_by_label("Terms").select_option("PID")
    page.reload()
    expect(page.get_by_label("PV span")).to_have_value("0 to 200")
    expect(page.get_by_label("New RATE")).not_to_have_value("")
    page.get_by_label("PV span").fill("9 to 1")
    expect(
        page.get_by_role("alert").filter(has_text="“PV span”: '9..1' is no range")
    ).to_be_visible()
    provoked(tab, "422")
    picker = page.get_by_role("region", name="Signals").get_by_role("combobox").first
    picker.select_option(SIGNALS["sp"])
    expect(page.get_by_label("PV span")).to_have_value("")
    picker.select_option(SIGNALS["pv"])
    expect(page.get_by_label("PV span")).to_have_value("9 to 1")
    expect(page.get_by_role("alert").filter(has_text="'9..1' is no range")).to_be_visible()
    provoked(tab, "422")
    text = words(report.decode())
    assert text.startswith("Loop <b>TIC7") and "GAIN [% per % of span] 0.4 0.9" in text
    assert "unknown key" in refusal(api.get(f"{run}/loop", params=SIGNALS | {"pv-span": 1}), 422)
    assert "flow" in refusal(api.get(f"{run}/loop", params=SIGNALS | {"pv": "flow"}), 422)

    page.get_by_role("link", name=re.compile(r"Run \d+, ")).click()
    expect(page.locator(".panel").first.locator(".line")).to_have_count(2)
    page.get_by_label("From [date, time]").fill("2025-03-01 06:00")
    page.get_by_label("To [date, time]").fill("6:30")
    button(page, "Zoom").click()
    for group, role in (("Inputs", "op"), ("Outputs", "pv")):
        page.get_by_role("group", name=group).get_by_label(SIGNALS[role]).check()
    page.get_by_label("Fit to").select_option("zoom")
    page.get_by_label("Validate on").select_option("rest")
    button(page, "Identify").click()
    expect(page.get_by_text("this is a validation")).to_be_visible()
    (fit,) = api.read(f"{run}/identifications")
    assert fit["entry"]["period"] == pytest.approx([0, 1800])
    assert float(re.search(r"fit ([\d.]+) %", page.get_by_text("PV: fit").text_content())[1]) > 90

    (saved := tmp_path / "report.html").write_bytes(report)
    assert tab.open_report(saved).pdf(format="Letter").count(b"/Type /Page\n") == 1


def test_a_mode_in_words_is_offered_and_its_meaning_can_be_stated(api, tab):
    trend = Rig(kc=0.2).run(np.random.default_rng(0), steps(400, (60, 4)))
    modes = np.where(np.arange(400) < 300, "Regelung", "Stellen")
    rows = zip(range(400), trend.pv, trend.op, trend.sp, modes, strict=True)
    content = "\n".join(["time,PV,OP,SP,MODE", *(",".join(map(str, row)) for row in rows)])
    run = api.post("/imports", content=content).json()
    page = tab.open(f"{api.address}/#/runs/{run['id']}/loop")
    expect(page.get_by_text("To say which are automatic, give “Automatic modes”")).to_be_visible()
    page.get_by_label("Automatic modes").fill("regelung")
    page.keyboard.press("Tab")
    expect(page.get_by_text("75 % in automatic, where MODE is Regelung")).to_be_visible()


def test_from_an_export_of_many_loops_to_their_report(api, tab, tmp_path):
    trends = plant(np.random.default_rng(1), "stiction", 1500, shaken=2, others=0)
    write_export(
        {f"<b>{name}": trend for name, trend in trends.items()}, path := tmp_path / "a.csv"
    )
    page = tab.open(f"{api.address}/#/tune")
    page.get_by_label("Data file").set_input_files(path)
    button(page, "Store and analyse").click()
    expect(page.get_by_text("Its likely source is <b>L0.")).to_be_visible()
    expect(page.get_by_role("row").nth(1)).to_contain_text("test the valve")
    text = words(downloaded(page, button(page, "Download the report").click).decode())
    assert "<b>L0. Maintenance" in text and "which comes from <b>L0" in text
    run = re.search(r"/runs/\d+", page.url)[0]
    (loop,) = api.post(f"{run}/loops", json=[{"name": "L9"}]).json()["loops"]
    assert loop["remedy"] == "data"
    page.get_by_role("link", name="<b>L0").click()
    expect(page.get_by_role("region", name="Findings").locator(".panel .line")).to_have_count(4)
