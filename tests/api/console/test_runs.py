"""Starting, watching and steering tests."""

import re

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.api.console.pages import POINTS, button, fact, provoked, run_of, shown_gain, tabled
from tests.api.servers import eventually
from tests.browser import drawn
from tests.experiments.rigs import FOUND, SAFE, crash, endless, wired

TWO_HOURS_PASS = """() => {
  const now = performance.now.bind(performance);
  performance.now = () => now() + 7_200_000;
}"""


def test_start_a_twin_test_watch_it_and_tune_on_its_model(api, tab):
    page = tab.open(f"{api.address}/#/")
    card = page.get_by_role("region", name="six-plate", exact=True)
    expect(card).to_contain_text("Simulated twin")
    expect(card.get_by_role("row", name="heat")).to_contain_text("1.73")
    card.get_by_role("link", name="New test").click()
    page.get_by_role("link", name="Design a fixed test").click()
    page.get_by_label("Speed").select_option("300")
    expect(fact(page, "Duration")).to_have_text("8.4 h")  # 5 periods of 63 samples at 96 s
    button(page, "Start on the twin").click()

    strip = page.get_by_role("group", name=f"Run {run_of(page, api)['id']}")
    expect(strip).to_contain_text(re.compile(r"Simulated twin.*Running.*h \d\d min of plant time"))
    seen = page.wait_for_function(POINTS).json_value()
    page.wait_for_function(f"{POINTS} > {seen}")
    for text in ("T6 · trips above 95", "°C", re.compile(r"time \[(min|h)\]")):
        expect(page.locator(".figure")).to_contain_text(text)
    so_far = re.compile("Too few samples yet|reflux → T6")
    expect(page.get_by_role("region", name="Model so far")).to_contain_text(so_far)
    button(strip, "Abort").click()
    page.keyboard.press("Enter")
    expect(page.get_by_text("Aborted:")).to_be_visible()
    expect(strip).to_be_hidden()

    # In lockstep no tick is lost on a busy machine, so the model is always the same.
    tab.open(f"{api.address}/#/design")
    page.get_by_label("Plant", exact=True).select_option("six-plate")
    page.get_by_label("Periods").fill("3")
    button(page, "Start on the twin").click()
    run = run_of(page, api)
    page.get_by_role("link", name=re.compile(r"Model \d")).click()
    gain = shown_gain(page)
    (channel,) = api.read(f"/runs/{run['id']}/identifications")[0]["result"]["channels"]
    wanted = [channel["gain"][key] for key in ("value", "low", "high")]
    assert gain == pytest.approx(wanted, rel=5e-3)  # three digits are shown
    expect(fact(page, "Gain")).to_contain_text("°C per L/D")
    expect(page.get_by_role("region", name="reflux → T6")).to_contain_text(
        f"Grade {channel['grade']}"
    )
    settled = drawn(page.locator("section", has=page.get_by_role("heading", name="Step response")))[
        1
    ][-1]
    assert settled == pytest.approx(gain[0], rel=0.01)  # six time constants leave 0.25 %

    page.get_by_label("Rule").select_option("lambda")
    page.get_by_label("Times in").select_option("Minutes")
    page.get_by_label("Closed-loop time [min]").fill("30")
    card = page.get_by_role("region", name="PID tuning")
    expect(card).to_contain_text(re.compile(r"Closed-loop time\s*30(\.0)? min"))
    path = f"/identifications/{page.url.rpartition('/')[2]}/tuning"
    (loop,) = api.read(path, closed_loop_s=1800)["loops"]
    wanted, _ = (each for each in loop["controllers"] if each["rule"] == "lambda")
    # The card recommends the PI, with its sign as the action.
    for label, value in (
        ("Kc [", abs(wanted["standard"]["kc"])),
        ("Ti [min]", wanted["standard"]["ti_s"] / 60),
        ("Phase margin", wanted["phase_margin_deg"]),
    ):
        assert tabled(page, label) == pytest.approx([value], rel=5e-3)
    expect(page.get_by_role("row", name="Action")).to_contain_text("direct")
    page.get_by_label("Form").select_option("Parallel")
    per_min = abs(60 * wanted["parallel"]["ki_per_s"])
    assert tabled(page, "Ki [") == pytest.approx([per_min], rel=5e-3)
    page.get_by_label("Rule").select_option("simc")
    page.get_by_label("Closed-loop time [min]").fill("0.6")
    warning = re.compile("PI (may oscillate|is left out)|Choose a longer")
    expect(card).to_contain_text(warning)


def test_a_real_plant_is_confirmed_steered_from_any_page_and_latches(api, tab):
    with wired(api.home) as plc:
        page = tab.open(f"{api.address}/#/design?plant=rig")
        page.set_viewport_size({"width": 768, "height": 1024})
        page.get_by_label("Sample time", exact=True).fill("0.2s")
        valve = page.get_by_role("group", name="valve")
        valve.get_by_label("Signal").select_option("PRBS")
        expect(page.get_by_text("Give the low level of valve.")).to_be_visible()
        start = button(page, "Start on the real plant…")
        valve.get_by_label("Low [%]").fill("45")
        valve.get_by_label("Periods").fill("100")
        for high, complaint in (("5,5", "is not a number"), ("95", "plant's maximum of 90")):
            valve.get_by_label("High [%]").fill(high)
            expect(page.get_by_role("region", name="Preview")).to_contain_text(complaint)
            expect(start).to_be_disabled()
        valve.get_by_label("High [%]").fill("55")
        start.click()
        expect(page.get_by_role("dialog")).to_contain_text(re.compile("45 to 55 %.*from 40 to"))
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_have_count(0)
        start.click()
        assert api.read("/runs", plant="rig") == [] and plc.inputs() == FOUND
        button(page, "Start on rig").click()
        number = run_of(page, api)["id"]
        strip = page.get_by_role("group", name=f"Run {number}")
        expect(strip).to_contain_text(re.compile("Real plant.*Running.* left"))
        expect(page.get_by_role("group", name="Newest values")).to_contain_text("50 cm")
        page.wait_for_function(POINTS)
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
        page.get_by_text("Show every move").scroll_into_view_if_needed()
        expect(button(strip, "Abort")).to_be_in_viewport()

        page.context.set_offline(True)
        expect(page.get_by_text("No fresh data since")).to_be_visible()
        expect(page.locator(".figure")).to_have_css("opacity", "0.5")
        page.context.set_offline(False)
        expect(page.get_by_text("No fresh data since")).to_be_hidden()

        page.get_by_role("link", name="Upload").click()
        button(strip, "Pause").click()
        expect(strip).to_contain_text("Paused")
        path = f"/runs/{number}"
        # The pause's event and its samples are both stored once two more samples are.
        counted = api.read(path)["samples"]
        paused = eventually(lambda: (run := api.read(path))["samples"] > counted + 1 and run)
        later = eventually(lambda: (run := api.read(path))["samples"] > counted + 3 and run)
        assert later["left_s"] == paused["left_s"] < 6300 * 0.2
        button(strip, "Resume").click()
        expect(strip).to_contain_text("Running")
        plc.device.input[0] = 1050
        alerts = page.locator("#alerts")
        expect(alerts).to_contain_text(re.compile("tripped.*level is 105 cm.*at their safe values"))
        expect(strip).to_be_hidden()
        assert plc.inputs() == SAFE
        alerts.get_by_role("link").click()
        expect(page.locator(".panel", has_text="level").locator(".point.alarm")).to_be_visible()

        plc.device.input[0] = 500
        api.create("/runs", endless(0.2))
        eventually(lambda: plc.inputs()["valve"] > 40)
        expect(alerts).to_contain_text("level is 105 cm")
        plc.device.always = "ignore_write"
        expect(page.get_by_text("Latched fault")).to_be_in_viewport()
        expect(page.locator("#alerts")).to_contain_text("then choose “Acknowledge”")
        button(page, "Acknowledge").click()
        assert api.read("/plants/rig")["state"] == "latched"
        button(page, "The plant is safe: lift the latch").click()
        expect(page.get_by_text("Latched fault")).to_be_hidden()
        assert api.read("/plants/rig")["state"] == "idle"
    plc.path.unlink()
    provoked(tab, "status of 422|ERR_INTERNET_DISCONNECTED")


def test_a_relative_test_is_let_go_of_and_an_old_crash_is_left_as_it_is(api, tab, tmp_path):
    with wired(api.home, "unit") as plc:
        page = tab.open(f"{api.address}/#/design?plant=unit")
        page.get_by_label("Sample time", exact=True).fill("0.2s")
        valve = page.get_by_role("group", name="valve")
        valve.get_by_label("Signal").select_option("Step")
        for label, text in {"Base [%]": "0", "Level [%]": "3", "Duration": "1h"}.items():
            valve.get_by_label(label).fill(text)
        valve.get_by_label("Lead-in").fill("0.2s")
        valve.get_by_label("Levels are changes").check()
        expect(page.get_by_role("region", name="Preview")).to_contain_text("40 to 43 %")
        plc.device.holding[0] = 600
        eventually(lambda: api.read("/plants/unit/live")["signals"][0]["value"] == 60)
        button(page, "Start on the real plant…").click()
        expect(page.get_by_role("dialog")).to_contain_text("60 to 63 %")
        button(page, "Start on unit").click()
        strip = page.get_by_role("group", name=f"Run {run_of(page, api)['id']}")
        eventually(plc.moves)
        button(strip, "Hands off").click()
        button(page, "Take hands off").click()
        left = re.compile("left valve at 63 .*left to the operator")
        expect(page.locator("#alerts")).to_contain_text(left)
        button(page, "Acknowledge").click()
        button(page, "I have seen to the plant").click()
        expect(page.locator("#alerts")).to_have_text("")

        patient = plc.path.read_text().replace("[safety]", "[safety]\nrecover_within = 0")
        plc.path.write_text(patient)
        (test_file := tmp_path / "test.toml").write_text(tomli_w.dumps(endless(plant="unit")))
        crash(api.home, plc, test_file)
        writes = len(plc.device.writes)
        expect(page.locator("#alerts")).to_contain_text("See to the plant.")
        button(page, "Leave as it is…").click()
        button(page, "Leave it to the operator").click()
        expect(page.locator("#alerts")).to_have_text("")
        assert (api.read("/plants/unit")["state"], len(plc.device.writes)) == ("idle", writes)
    plc.path.unlink()


def test_an_adaptive_test_starts_and_samples_that_stop_coming_look_stale(api, tab):
    page = tab.open(f"{api.address}/#/design?plant=stirred-tank")
    page.get_by_label("Kind of test").select_option("Adaptive")
    page.get_by_label("Speed").select_option("Real time")
    typed = {"Sample time": "1h", "Budget": "300h", "From [°F]": "140", "To [°F]": "155"}
    for label, text in typed.items():
        page.get_by_role("textbox", name=label).fill(text)
    button(page, "Start on the twin").click()
    run = run_of(page, api)
    expect(page.get_by_role("group", name=f"Run {run['id']}")).to_contain_text("At most 299 h")
    page.get_by_label("Scale to the limits").check()
    expect(page.locator(".figure")).to_contain_text("band 155")
    values = page.get_by_role("group", name="Newest values")
    expect(values).to_contain_text("°F")
    expect(values.locator("dl")).to_have_css("opacity", "1")
    page.evaluate(TWO_HOURS_PASS)
    expect(page.get_by_text("No new sample for 2 h 00 min. These values")).to_be_visible()
    expect(values.locator("dl")).to_have_css("opacity", "0.5")
    api.create(f"/runs/{run['id']}/abort")
