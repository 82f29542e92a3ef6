"""From a file or a run to a model."""

import json
import re
import time
from datetime import datetime
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect

from bumptest_common.messages import Message, with_parts
from experiments import Workbench
from tests.api.console.pages import (
    CLIPPED,
    button,
    downloaded,
    fact,
    press,
    provoked,
    run_of,
    shown_gain,
)
from tests.identification.plants import first_order, noisy


def test_upload_the_gas_furnace_and_read_its_gain(api, tab, data):
    page = tab.open(f"{api.address}/#/upload")
    page.get_by_label("Data file").set_input_files(data / "plants/gas-furnace.csv")
    expect(page.get_by_role("row", name="CO2")).to_contain_text("53.509")
    expect(page.get_by_label("Separator")).to_have_attribute("placeholder", "read as comma")
    expect(page.get_by_text("give the sample time with “Sample time”")).to_be_visible()
    expect(button(page, "Store as a run")).to_be_disabled()
    page.get_by_label("Sample time").fill("9s")
    before = len(api.read("/runs"))
    page.route("**/imports?*", lambda route: (route.fetch(), route.abort()), times=1)
    button(page, "Store as a run").click()
    expect(page.get_by_text("The service does not answer.")).to_be_visible()
    button(page, "Store as a run").click()
    run = run_of(page, api)
    assert len(api.read("/runs")) == before + 1
    provoked(tab, "ERR_FAILED")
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
    name, delete = (
        page.get_by_role("button", name=f"{word} model").first for word in ("Name", "Delete")
    )
    assert name.bounding_box()["y"] == delete.bounding_box()["y"]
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
    page.get_by_label("Method").select_option("subspace")
    page.get_by_text("More settings").click()
    page.get_by_label("Drift").select_option("Fit one")
    button(page, "Identify").click()
    expect(page.get_by_text("fits no drift; use “Method” auto")).to_be_visible()
    page.get_by_label("Method").select_option("auto")
    page.get_by_label("Structure").fill("P1")
    button(page, "Identify").click()
    expect(page.get_by_text("“Inputs before the log” Q 1=VALUE")).to_be_visible()
    page.get_by_label("Inputs before the log").fill("40")
    button(page, "Identify").click()
    expect(page.get_by_text("write “40” as NAME=VALUE")).to_be_visible()
    page.get_by_label("Inputs before the log").fill("Q 1=40")
    page.get_by_label("Drift").select_option("None")
    button(page, "Identify").click()
    expect(page.get_by_role("row", name="Grade A")).to_contain_text(re.compile(r"0\.(29|30)"))
    entry = api.read(f"/runs/{run['id']}/identifications")[-1]["entry"]
    assert (entry["before"], entry["drift"]) == ({"Q 1": 40}, False)
    # Each method shows the settings that it takes, and sends no others.
    page.get_by_label("Integrating outputs").fill("T")
    page.get_by_label("Structure").fill("")
    page.get_by_label("Method").select_option("zeros")
    expect(page.get_by_label("Integrating outputs")).to_have_count(0)
    page.get_by_label("Poles").fill("-0.04")
    page.get_by_label("Zeros", exact=True).fill("0")
    page.get_by_label("Baselines").select_option("common")
    with page.expect_response(re.compile("identifications$")) as queued:
        button(page, "Identify").click()
    entry = queued.value.json()["entry"]
    assert (entry["poles"], entry["zeros"], entry["baselines"]) == ([[-0.04, 0]], 0, "common")
    assert not entry.get("integrating")


def test_name_delete_and_prune_from_the_lists(api, tab):
    first, second, kept = (
        api.create("/imports?dt=1", content="u,y\n1,2\n2,3")["id"] for _ in range(3)
    )
    with Workbench(api.home) as bench:
        entry = {"inputs": ["u"], "outputs": ["y"]}
        fit = bench.create_identification(first, entry)["id"]
        bench.upkeep.cancel(fit, "ann")
    page = tab.open(f"{api.address}/#/runs/{first}")
    button(page, f"Name model {fit}").click()
    page.keyboard.type("<i>mine\n")
    expect(page.get_by_role("row", name="<i>mine")).to_contain_text("Cancelled")
    page.get_by_role("link", name="Runs", exact=True).click()
    button(page, f"Delete run {first}").click()
    expect(dialog := page.get_by_role("dialog")).to_contain_text(f"Model {fit}<i>mine")
    page.keyboard.press("Enter")
    expect(dialog).to_have_count(0)
    assert api.read(f"/runs/{first}")
    button(page, f"Delete run {first}").click()
    button(dialog, "Delete").click()
    expect(button(page, f"Delete run {first}")).to_have_count(0)

    with Workbench(api.home) as bench:
        for count in range(101):
            bench.upkeep.name_run(kept, f"{count}{'W' * 190}", "ann")
    page.set_viewport_size({"width": 768, "height": 1024})
    page.get_by_label("Status").select_option("completed")
    page.reload()
    expect(page.get_by_label("Status")).to_have_value("completed")
    expect(button(page, f"Delete run {kept}")).to_be_in_viewport(ratio=1)
    assert page.evaluate(CLIPPED) == []

    button(page, "Prune…").click()
    expect(dialog).to_contain_text("Nothing is that old")
    page.get_by_label("Older than").fill("3m")
    expect(dialog).to_contain_text("“Older than”: '3m' may be minutes or months")
    page.get_by_label("Older than").fill("0s")
    expect(dialog.get_by_role("row", name=f"Run {second} ")).to_contain_text("To be deleted")
    cut_off = datetime.fromisoformat(f"{dialog.locator('time').inner_text().strip()}+09:00")
    assert cut_off.timestamp() == pytest.approx(time.time(), abs=60)
    unlisted = api.create("/imports?dt=1", content="u,y\n1,2\n2,3")["id"]
    button(dialog, "Delete").click()
    expect(button(page, f"Delete run {second}")).to_have_count(0)
    assert api.read(f"/runs/{unlisted}")
    button(page, "Show the audit log").click()
    expect(page.get_by_role("row", name=f"Pruned run {second}")).to_contain_text("anonymous")
    button(page.get_by_role("region", name="Audit log"), "Older").click()
    expect(page.get_by_role("row", name=f"Deleted run {first}")).to_be_visible()
    provoked(tab, "status of 422")


def test_a_flag_that_has_no_field_is_not_named_as_one(api, tab):
    page = tab.open(f"{api.address}/#/upload")
    word = 'async (reply) => (await import("/console/lib/remedies.js")).worded(reply, "detail")'
    said = Message("{drift} fits the drift of {}; {relaxed} settle that", "--dt")
    shown = page.evaluate(word, json.loads(json.dumps(with_parts("detail", said))))
    assert shown == "“Drift: Fit one” fits the drift of --dt; --relaxed settle that"


def test_a_running_fit_of_several_outputs_shows_how_far_it_is(api, tab):
    run = api.create("/imports?dt=1", content="u,a,b,c\n1,2,3,4\n2,3,4,5")["id"]
    with Workbench(api.home) as bench:
        fit = bench.database.create_identification(
            run_id=run,
            run_ids=[run],
            entry={"inputs": ["u"], "outputs": list("abc")},
            # Without an end, the server would take it up.
            ended_at=1.0,
            status="running",
            version="",
            created_at=0.0,
        )
        tell = partial(bench.database.advance_identification, fit, ["running"])
        for done, path in enumerate([f"runs/{run}", f"models/{fit}"]):
            page = tab.open(f"{api.address}/#/{path}")
            expect(page.get_by_text("Fitting").first).to_be_visible()
            tell(progress={"done": done + 1, "total": 3})
            expect(page.get_by_text(f"{done + 1} of 3 outputs")).to_be_visible()
            assert (
                page.get_by_label(f"Progress of model {fit}").evaluate("e => e.value") == done + 1
            )
        tell(status="cancelled")
    expect(page.get_by_role("progressbar")).to_have_count(0)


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


def test_a_unit_is_a_matrix_whose_channels_open(api, tab, tmp_path):
    random = np.random.default_rng(0)
    u, w = np.repeat(random.choice([-1.0, 1.0], (2, 20)), 8, axis=1)
    outputs = [noisy(u, gain, 4, seed=gain) for gain in (2, 3, 4, 5)]
    table = np.transpose([10 * np.arange(160), u, w, *outputs])
    table[50, 3:] = np.nan
    path = tmp_path / "unit.csv"
    np.savetxt(path, table, delimiter=",", header="time [s],u,w,a,b,c,<i>d", comments="")
    page = tab.open(f"{api.address}/#/upload")
    page.get_by_label("Data file").set_input_files(path)
    button(page, "Store as a run").click()
    run_of(page, api)
    for group, names in (("Inputs", ["u", "w"]), ("Outputs", ["a", "b", "c", "<i>d"])):
        for name in names:
            page.get_by_role("group", name=group).get_by_label(name, exact=True).check()
    page.get_by_text("More settings").click()
    (absent := page.get_by_label("Absent channels")).fill("w:a; w:bb")
    assert "w:a; w:b" in absent.evaluate("box => [...box.list.options].map(({ value }) => value)")
    button(page, "Identify").click()
    expect(
        page.get_by_text("“Absent channels”: unknown channel 'w:bb'; did you mean 'w:b'")
    ).to_be_visible()
    provoked(tab, "status of 422")
    absent.fill("w:a; w:b; w:c; w:<i>d")
    button(page, "Identify").click()
    page.get_by_role("link", name=re.compile(r"Model \d")).click()
    expect(page.get_by_role("link", name=re.compile(": absent"))).to_have_count(4)
    expect(page.locator("a polyline")).to_have_count(4)
    page.get_by_role("link", name="u → <i>d: grade A").click()
    expect(page.get_by_role("region", name="u → <i>d")).to_contain_text(
        re.compile(r"G\(s\)5(\.01)? ")
    )
    expect(page.get_by_text("Likewise for b, c, <i>d.")).to_be_visible()
    expect(fact(page, "Absent channels")).to_have_text("w:a; w:b; w:c; w:<i>d")
    card = page.get_by_role("region", name="PID tuning")
    expect(card.get_by_label("Channel").locator(":checked")).to_have_text("u → <i>d, grade A")
    card.get_by_label("PV span").fill("0 to 200")
    card.get_by_label("Channel").select_option(label="w → a, absent")
    expect(card.get_by_label("PV span")).to_have_value("")
    expect(card).to_contain_text("this channel was stated to be absent")
    expect(page.get_by_role("region", name="w → a")).to_contain_text("stated to be absent")
    expect(page.locator("main")).not_to_contain_text(re.compile("grade D|could be seen", re.I))
    page.get_by_role("link", name="u → <i>d: grade A").click()
    expect(card.get_by_label("PV span")).to_have_value("0 to 200")


def test_slices_transforms_and_ranges_are_set_on_the_trend(api, tab):
    u, y = first_order(600, noise=0.02)
    ppm, valve = np.exp((y - 50) / 2), np.where(np.arange(600) // 100 == 4, 100, 60)
    ppm[100:200] *= 3
    ppm[400:500] *= np.exp(u[400:500])
    stamps = np.datetime64("2031-03-01T00:00") + np.arange(600)
    rows = (",".join(map(str, row)) for row in zip(stamps, u, ppm, valve, strict=True))
    run = api.post("/imports", content="\n".join(["time,u,<b>ppm,valve", *rows])).json()
    page = tab.open(f"{api.address}/#/runs/{run['id']}")
    for group, name in (("Signals", "valve"), ("Inputs", "u"), ("Outputs", "<b>ppm")):
        page.get_by_role("group", name=group).get_by_label(name, exact=True).check()
    page.get_by_role("group", name="Outputs").get_by_label("valve").uncheck()
    page.get_by_label("Slice of").select_option("<b>ppm")
    page.get_by_label("From [").fill("2031-03-01 01:40")
    page.get_by_label("To [").fill("2031-03-01 03:19")
    button(page, "Exclude").click()
    expect(page.locator(".panel .stretch")).to_have_count(1)
    page.get_by_text("Transform a tag").click()
    page.get_by_label("Tag", exact=True).select_option("<b>ppm")
    page.get_by_label("Transform", exact=True).select_option("log")
    button(page, "Apply").click()
    page.get_by_label("Tag", exact=True).select_option("valve")
    page.get_by_label("Highest value").fill("99")
    button(page, "Apply").click()
    expect(page.locator(".figure").get_by_text("out of range")).to_be_visible()
    button(page, "Identify").click()
    expect(page.get_by_text("Grade A")).to_be_visible()
    page.get_by_role("link", name=re.compile(r"Model \d")).click()
    assert shown_gain(page)[0] == pytest.approx(1, rel=0.02)
    expect(fact(page, "Excluded")).to_have_text(
        "<b>ppm: 2031-03-01 01:40:00 to 2031-03-01 03:19:00"
    )
    expect(fact(page, "Only where")).to_have_text("valve at most 99")
    expect(fact(page, "Transforms")).to_have_text("log of <b>ppm")
