"""Journeys through the console in Chromium, against a real server.

The `tab` fixture fails a test on any console error, and on any request to another server.
"""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from experiments import Workbench
from experiments.service.tokens import Role, Tokens
from storage.files import ReadOptions, read_file
from tests.api.servers import eventually, refusal, server
from tests.browser import Tab, browser, drawn  # noqa: F401
from tests.experiments.rigs import FOUND, SAFE, endless, wired

expect.set_options(timeout=60_000)

POINTS = "() => document.querySelector('.figure .line')?.getAttribute('d').split(/[ML]/).length - 1"
DRAW = """async (y) => {
  const figure = (await import("/console/plot/figure.js")).figureBox("trial");
  document.querySelector(".figure")?.remove();
  document.querySelector("main").append(figure);
  const panels = [{ title: "y", traces: [{ x: [...y.keys()], y }] }];
  figure.draw({ panels, xTitle: "time", xUnit: "s", xRange: [0, 3] });
}"""
TWO_HOURS_PASS = """() => {
  const now = performance.now.bind(performance);
  performance.now = () => now() + 7_200_000;
}"""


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


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def run_of(page, api):
    page.wait_for_url(re.compile(r"#/runs/\d+$"))
    return api.read(page.url.partition("#")[2])


def fact(page, label):
    return page.locator(f"dt:text-is('{label}') + dd")


def shown_gain(page):
    value, low, high = re.findall(r"−?[\d.]*\d", fact(page, "Gain").inner_text())
    return tuple(float(each.replace("−", "-")) for each in (value, low, high))


def tabled(page, label):
    (row := page.get_by_role("row", name=label)).wait_for()
    return [float(text.replace("−", "-")) for text in row.locator(".number").all_inner_texts()]


def downloaded(page, click):
    with page.expect_download() as download:
        click()
    return download.value.path().read_bytes()


def provoked(tab, pattern):
    """Chromium logs each refused request as an error. Accept those that the test asked for."""
    tab.problems[:] = [each for each in tab.problems if not re.search(pattern, each)]


def test_start_a_twin_test_watch_it_and_tune_on_its_model(api, tab):
    page = tab.open(f"{api.address}/#/")
    card = page.get_by_role("region", name="six-plate", exact=True)
    expect(card).to_contain_text("Simulated twin")
    expect(card.get_by_role("row", name="heat")).to_contain_text("1.73")
    card.get_by_role("link", name="New test").click()
    page.get_by_label("Speed").select_option("300")
    expect(fact(page, "Duration")).to_have_text("8.4 h")  # 5 periods of 63 samples at 96 s
    button(page, "Start on the twin").click()

    strip = page.get_by_role("group", name=f"Run {run_of(page, api)['id']}")
    expect(strip).to_contain_text(re.compile(r"Simulated twin.*Running.*h \d\d min of plant time"))
    seen = page.wait_for_function(POINTS).json_value()
    page.wait_for_function(f"{POINTS} > {seen}")
    for text in ("T6 · trips above 95", "°C", re.compile(r"time \[(min|h)\]")):
        expect(page.locator(".figure")).to_contain_text(text)
    button(strip, "Abort").click()
    page.keyboard.press("Enter")
    expect(page.get_by_text("Aborted:")).to_be_visible()
    expect(strip).to_be_hidden()

    # In lockstep no tick is lost on a busy machine, so the model is always the same.
    page.get_by_role("link", name="New test").click()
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
    settled = drawn(page)[1][-1]
    assert settled == pytest.approx(gain[0], rel=0.01)  # six time constants leave 0.25 %

    page.get_by_label("Rule").select_option("lambda")
    page.get_by_label("Times in").select_option("Minutes")
    page.get_by_label("Closed-loop time [min]").fill("30")
    expect(page.get_by_role("row", name="Closed-loop time [min]")).to_contain_text("30.0")
    path = f"/identifications/{page.url.rpartition('/')[2]}/tuning"
    (loop,) = api.read(path, closed_loop_s=1800)["loops"]
    wanted = [each for each in loop["controllers"] if each["rule"] == "lambda"]
    for label, values in (
        ("Kc [L/D per °C]", [each["standard"]["kc"] for each in wanted]),
        ("Ti [min]", [each["standard"]["ti_s"] / 60 for each in wanted]),
        ("Phase margin", [each["phase_margin_deg"] for each in wanted]),
    ):
        assert tabled(page, label) == pytest.approx(values, rel=5e-3) and len(values) == 2
    page.get_by_label("Form").select_option("Parallel")
    per_min = [60 * each["parallel"]["ki_per_s"] for each in wanted]
    assert tabled(page, "Ki [L/D per °C, per min]") == pytest.approx(per_min, rel=5e-3)
    page.get_by_label("Rule").select_option("simc")
    page.get_by_label("Closed-loop time [min]").fill("0.6")
    warning = re.compile("PI (may oscillate|is left out)|Choose a longer")
    expect(page.get_by_role("region", name="PID tuning")).to_contain_text(warning)


def test_upload_the_gas_furnace_and_read_its_gain(api, tab, data):
    page = tab.open(f"{api.address}/#/upload")
    page.get_by_label("Data file").set_input_files(data / "plants/gas-furnace.csv")
    expect(page.get_by_role("row", name="CO2")).to_contain_text("53.509")
    expect(page.get_by_label("Separator")).to_have_attribute("placeholder", "read as comma")
    expect(button(page, "Store as a run")).to_be_disabled()
    page.get_by_label("Interval").fill("9s")
    button(page, "Store as a run").click()
    run = run_of(page, api)
    page.get_by_label("Method").select_option("bj")
    page.get_by_label("Structure").fill("nb=3,nf=2,nc=0,nd=2,nk=3")
    button(page, "Identify").click()
    expect(page.get_by_role("link", name=re.compile(r"Model \d"))).to_have_count(1)

    page.get_by_label("Drag to").select_option("Exclude")
    (panel := page.locator(".panel").first).scroll_into_view_if_needed()
    box = panel.locator(".grid").last.bounding_box()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"])
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"], box["y"] + 5, steps=4)
    page.mouse.up()
    expect(page.get_by_text("Excluded from the next fit")).to_be_visible()
    page.get_by_label("From [min]").focus()
    press(page, "1 0 Tab 1 2 Tab Tab Enter")
    expect(button(page, "Include 10 to 12 min again")).to_be_visible()
    button(page, "Identify").click()
    expect(page.get_by_text(re.compile("Grade [A-D]"))).to_have_count(2)
    whole, cut = api.read(f"/runs/{run['id']}/identifications")
    typed, dragged = cut["entry"]["exclude"]
    assert typed == [600, 720]
    # The axis ends 1 % past the last sample, at 2,655 s, and a pixel is about 3 s.
    assert dragged == pytest.approx([0.9 * 1.01 * 2655, 2655], abs=6)

    for fit in (whole, cut):
        page.get_by_label(f"Compare model {fit['id']}").check()
    expect(page.locator(".legend span")).to_have_count(2)
    page.get_by_role("link", name=f"Model {whole['id']}").click()
    value, low, high = shown_gain(page)
    assert low < value < high
    assert value == pytest.approx(-3.16, abs=0.05)  # Box and Jenkins's model, of the same orders
    assert json.loads(downloaded(page, button(page, "Download").click)) == whole["result"]


def test_a_failed_fit_names_the_field_that_mends_it(api, tab):
    y = 20 + 3 * -np.expm1(-np.arange(200) / 25) + np.random.default_rng(0).normal(0, 0.01, 200)
    content = "time,Q 1,T\n" + "\n".join(f"{row},50,{value}" for row, value in enumerate(y))
    run = api.post("/imports", content=content).json()
    page = tab.open(f"{api.address}/#/runs/{run['id']}")
    page.get_by_label("Structure").fill("P1")
    button(page, "Identify").click()
    expect(page.get_by_text("“Inputs before the log” Q 1=VALUE")).to_be_visible()
    page.get_by_text("More settings").click()
    page.get_by_label("Inputs before the log").fill("40")
    button(page, "Identify").click()
    expect(page.get_by_text("write “40” as NAME=VALUE")).to_be_visible()
    page.get_by_label("Inputs before the log").fill("Q 1=40")
    page.get_by_label("Drift").select_option("None")
    button(page, "Identify").click()
    expect(page.get_by_role("row", name="Grade A")).to_contain_text(re.compile(r"0\.(29|30)"))
    entry = api.read(f"/runs/{run['id']}/identifications")[-1]["entry"]
    assert (entry["before"], entry["drift"]) == ({"Q 1": 40}, False)
    provoked(tab, "status of 422")


def test_a_real_plant_is_confirmed_steered_from_any_page_and_latches(api, tab):
    with wired(api.home) as plc:
        page = tab.open(f"{api.address}/#/new?plant=rig")
        page.set_viewport_size({"width": 768, "height": 1024})
        page.get_by_label("Interval", exact=True).fill("0.2s")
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
        expect(page.get_by_role("dialog")).to_contain_text("45 to 55 %")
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
        expect(strip).to_contain_text(re.compile("Tripped.*level is 105 cm.*at their safe values"))
        assert plc.inputs() == SAFE
        strip.get_by_role("link").click()
        expect(page.locator(".panel", has_text="level").locator(".point.alarm")).to_be_visible()

        plc.device.input[0] = 500
        api.create("/runs", endless(0.2))
        eventually(lambda: plc.inputs()["valve"] > 40)
        expect(strip).to_be_hidden()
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


def test_an_adaptive_test_starts_and_samples_that_stop_coming_look_stale(api, tab):
    page = tab.open(f"{api.address}/#/new?plant=stirred-tank")
    page.get_by_label("Kind of test").select_option("Adaptive")
    page.get_by_label("Speed").select_option("Real time")
    typed = {"Interval": "1h", "at the latest": "300h", "From [°F]": "140", "To [°F]": "155"}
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


def test_names_show_as_text_and_spikes_survive(api, tab):
    names = ["<script>", "<a href='//elsewhere.invalid'>y</a> &lt;"]
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 5000)
    y = np.append(0, 2 * u[:-1]) + rng.normal(0, 0.1, len(u))
    y[1234] = 77
    rows = "\n".join(f"{a:g},{b:.3f}" for a, b in zip(u, y, strict=True))
    file = {"name": "<img src=x>.csv", "mimeType": "text/csv"}
    page = tab.open(f"{api.address}/#/upload")
    content = f"{names[0]},{names[1]}\n{rows}".encode()
    page.get_by_label("Data file").set_input_files(file | {"buffer": content})
    expect(page.locator("tbody td:first-child")).to_have_text(names)
    page.get_by_label("Interval").fill("1s")
    button(page, "Store as a run").click()
    expect(fact(page, "File")).to_have_text(file["name"])
    expect(page.locator(".panel .title")).to_have_text(names)
    expect(page.get_by_text("5,000 samples, thinned")).to_be_visible()
    minutes, values = drawn(page, 1)
    # A place on the screen is written to 0.01 pixel, which is under 0.01 on either axis.
    assert len(values) <= 1500 and values.max() == pytest.approx(77, abs=0.01)
    assert minutes[values.argmax()] == pytest.approx(1234 / 60, abs=0.01)

    page.get_by_label("From [min]").focus()
    press(page, "2 0 Tab 2 1 Tab Enter")
    page.wait_for_function(f"{POINTS} == 63")  # every sample, and one past each end
    box = page.locator(".panel").last.locator(".grid").last.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 34 / 60, box["y"])
    expect(page.locator(".readout")).to_contain_text(f"{names[1]}: 77")
    page.mouse.dblclick(box["x"] + 9, box["y"])
    page.wait_for_function(f"{POINTS} > 500")
    assert page.locator("main").locator("script, img, svg a").count() == 0


@pytest.mark.parametrize(
    "values",
    [[7.0, 7.0], [0.0, 0.0], [-3e-9, 5e-9], [2e11, 9e11], [0.99001, 0.99004], [1e9 + 1, 1e9 + 3]],
)
def test_a_figure_reads_true_by_its_own_labels_at_any_scale(api, tab, values):
    page = tab.open(f"{api.address}/#/upload")
    expect(page.get_by_label("Data file")).to_be_visible()
    page.evaluate(DRAW, [values[0], None, *values])
    x, y = drawn(page)
    labels = page.locator(".figure text.y").all_text_contents()
    assert len(set(labels)) == len(labels) > 1
    assert x == pytest.approx([0, 2, 3], abs=1e-3)
    # A panel is 150 pixels high, and places are written to 0.01.
    assert y == pytest.approx([values[0], *values], abs=1e-3 * (np.ptp(values) or 1))
    assert page.locator(".figure circle").count() == 1  # the sample before the gap


def test_preview_every_kind_of_signal_then_schedule_one_and_follow_its_model(api, tab):
    document = api.read(f"{api.address}/openapi.json")
    excite = document["components"]["schemas"]["Experiment"]["properties"]["excite"]
    kinds = excite["additionalProperties"]["discriminator"]["mapping"]
    page = tab.open(f"{api.address}/#/new?plant=stirred-tank")
    for kind in [*kinds, "prbs"]:
        page.get_by_role("group", name="oil_flow").get_by_label("Signal").select_option(kind)
        expect(page.locator("pre")).to_contain_text(f'"signal": "{kind}"')
    assert len(kinds) >= 9

    page.get_by_label("Periods").fill("2")
    button(page, "Add to a campaign").click()
    page.get_by_label("Name").fill("<b>weekly</b>")
    button(page, "Schedule").click()
    expect(fact(page, "Name")).to_have_text("<b>weekly</b>")
    row = page.get_by_role("row", name="Round 1")
    expect(row).to_contain_text(re.compile("Completed.*oil_flow → Tf.*Grade [ABC].*°F per lb/s"))
    page.get_by_role("link", name="Model history").click()
    expect(page.get_by_role("row", name="campaign 1")).to_contain_text("°F per lb/s")
    (model,) = api.read("/plants/stirred-tank/models")
    page.locator(".figure").hover()
    shown = re.search(r"Gain: (\S+)", page.locator(".readout").inner_text())[1]
    assert float(shown) == pytest.approx(model["gain"]["value"], rel=1e-5)  # six digits


def test_an_adaptive_test_is_confirmed_by_its_whole_range_and_swept(api, tab):
    with wired(api.home, "tank") as plc:
        page = tab.open(f"{api.address}/#/new?plant=tank")
        page.get_by_label("Kind of test").select_option("Adaptive")
        page.get_by_role("group", name="valve").get_by_label("Use").select_option("range")
        typed = {"Interval": "1s", "Within": "5", "at the latest": "2h", "Settling time": "5min"}
        typed |= {"Low [%]": "30", "High [%]": "50", "From [cm]": "40", "To [cm]": "100"}
        for label, text in typed.items():
            page.get_by_label(label).fill(text)
        expect(page.get_by_role("region", name="Preview")).to_contain_text("the trip limit of 100")
        page.get_by_label("To [cm]").fill("60")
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
            "settling_time": 300,
            "inputs": {"valve": {"low": 30, "high": 50}},
            "outputs": {"level": {"low": 40, "high": 60}},
        }
        assert plc.inputs() == FOUND
    plc.path.unlink()
    provoked(tab, "status of 422")


def test_a_poor_model_of_two_inputs_shows_its_directions_and_gives_no_settings(api, tab):
    prbs = {"signal": "prbs", "length": 31, "hold": 2, "low": -1, "high": 1}
    entry = {"inputs": ["cold_flow", "hot_flow"], "outputs": ["cold_outlet", "hot_outlet"]}
    test = {
        "plant": "heat-exchanger-2x2",
        "interval": 2,
        "excite": dict.fromkeys(entry["inputs"], prbs),
    }
    run = api.ended(f"/runs/{api.create('/runs', test)['id']}")
    fit = api.create(f"/runs/{run['id']}/identifications", entry | {"method": "ls", "order": 1})
    page = tab.open(f"{api.address}/#/models/{fit['id']}")
    expect(page.get_by_text("No settings: the channel has grade D")).to_be_visible()
    rows = page.get_by_role("row", name="cold_flow")
    expect(rows).to_have_count(2)
    directions = api.read(f"/identifications/{fit['id']}")["result"]["directions"]
    shown = [float(text) for text in rows.locator("span.whole:first-child").all_inner_texts()]
    assert shown == pytest.approx([own["value"] for own in directions["singular_values"]], rel=5e-3)


def test_a_token_opens_pages_downloads_and_the_report_until_it_is_revoked(home, tab, data):
    with Workbench() as bench:
        tokens = Tokens(bench.database)
        token = tokens.create(Role.VIEWER, "night-shift")["token"]
        bench.import_file(read_file(data / "plants/gas-furnace.csv", ReadOptions(dt="9s")))
        entry = {"inputs": ["InputGasRate"], "outputs": ["CO2"], "method": "ls", "order": 2}
        bench.create_identification(1, entry)
        with server(home) as api:
            page = tab.open(f"{api.address}/#/runs/1")
            page.get_by_label("Token").fill("bt_wrong")
            page.keyboard.press("Enter")
            expect(page.get_by_text("This token is unknown or revoked.")).to_be_visible()
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text("night-shift (viewer)")).to_be_visible()
            expect(button(page, "Identify")).to_be_disabled()
            assert downloaded(page, button(page, "Download CSV").click).count(b"\n") == 297

            page.get_by_role("link", name="Model 1").click()
            expect(page.get_by_role("row", name="Gain margin")).to_be_visible()
            with page.expect_popup() as popup:
                button(page, "Open the report").click()
            report = popup.value
            expect(report.locator("body")).to_contain_text("InputGasRate → CO2")
            expect(report.locator(".main-svg").first).to_be_visible()
            assert report.evaluate("origin") == "null" and token not in report.url
            report.close()

            tokens.revoke("night-shift")
            expect(page.get_by_text("Your token no longer works")).to_be_visible()
            page.goto("about:blank")
    provoked(tab, "status of 401")


def test_files_come_with_a_strict_policy_and_only_from_the_consoles_folder(api):
    page = api.get(f"{api.address}/")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    script = api.get(address := f"{api.address}/console/main.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert api.get(address, headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    refusal(api.get(f"{api.address}/console/%2e%2e/files.py"), 404)
