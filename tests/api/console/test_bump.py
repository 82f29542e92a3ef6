"""From the short form to a loop's settings."""

import re

import pytest
import tomli_w
from playwright.sync_api import expect

from identification.model.stored import to_result
from tests.api.console.pages import button, fact, run_of, tabled
from tests.experiments.loops import model_of
from tests.waiting import eventually


def figures(cell):
    return [float(each.replace("−", "-")) for each in re.findall(r"−?[\d.]*\d", cell.inner_text())]


def test_the_preview_offers_a_rehearsal_where_the_plant_has_a_model(api, tab, tmp_path):
    (model := tmp_path / "loop.json").write_text(
        to_result(model_of([10], [2, 1])).model_dump_json()
    )
    limits = {"simulator": {"model": str(model)}, "outputs": {"level": {"trip_high": 58}}}
    (file := api.home / "plants" / "loop.toml").parent.mkdir(exist_ok=True)
    file.write_text(tomli_w.dumps(limits))
    page = tab.open(f"{api.address}/#/new?plant=loop")
    # Its first move, a tenth of this, trips the plant.
    page.get_by_label("Move of valve").fill("20")
    offer = page.get_by_role("group", name="Rehearsal")
    button(offer, "Rehearse").click()
    expect(fact(offer, "Tripped")).to_have_text("20 of 20")
    assert api.read("/runs", plant="loop") == []
    file.unlink()


def test_a_bump_is_started_watched_and_ends_in_settings(api, tab):
    page = tab.open(form := f"{api.address}/#/new?plant=stirred-tank")
    preview = page.get_by_role("region", name="Preview")
    page.get_by_label("Move of oil_flow").fill("0,01")
    expect(preview).to_contain_text("is not a number")
    # So small a move needs far longer than this test takes to pause it.
    page.get_by_label("Move of oil_flow").fill("0.00005")
    page.get_by_label("Band of Tf").fill("8")
    page.get_by_text("More settings").click()
    page.get_by_label("Name").fill("<b>tank</b>")
    said = r"0.04665 to 0.04675 lb/s.*Tf within ±8 °F.*grade A"
    expect(preview).to_contain_text(re.compile(f"{said}.*<b>tank</b>", re.DOTALL))
    button(page, "Start on the twin").click()

    path = f"/runs/{run_of(page, api)['id']}"
    eventually(lambda: (api.read(path)["steering"] or {}).get("channels"))
    api.create(f"{path}/pause")
    steering = eventually(lambda: (run := api.read(path))["status"] == "paused" and run)["steering"]
    panel = page.get_by_role("region", name="Model so far")
    expect(fact(panel, "Next move")).to_contain_text(steering["reason"])
    expect(fact(panel, "Likely time left")).to_be_visible()
    row = panel.get_by_role("row", name="oil_flow → Tf")
    expect(row).to_contain_text(f"Grade {steering['channels'][0]['grade']}")
    expect(fact(page, "Name")).to_have_text("<b>tank</b>")
    api.create(f"{path}/abort")
    expect(fact(panel, "Next move")).to_be_hidden()

    tab.open(form)
    page.get_by_label("Goal").select_option("B")
    expect(preview).to_contain_text("grade B")
    button(page, "Start on the twin").click()
    path = f"/runs/{run_of(page, api)['id']}"
    row = page.get_by_role("region", name="Result").get_by_role("row", name="oil_flow → Tf")
    expect(row.get_by_role("img", name="Step response")).to_be_visible()
    (fit,) = api.read(f"{path}/identifications")
    gain = [fit["result"]["channels"][0]["gain"][key] for key in ("value", "low", "high")]
    # At least three digits are shown.
    assert figures(row.get_by_role("cell").nth(2)) == pytest.approx(gain, rel=5e-3)
    shown = tabled(page, "Kc [lb/s per °F]")
    (loop,) = api.read(f"/identifications/{fit['id']}/tuning")["loops"]
    assert shown == pytest.approx([loop["comparison"]["proposed"]["standard"]["kc"]], rel=5e-3)
    page.get_by_role("link", name="Open the model").click()
    expect(page.get_by_role("heading", name=f"Model {fit['id']}", exact=True)).to_be_visible()

    tab.open(form)
    page.get_by_label("Goal").select_option("B")
    page.get_by_text("More settings").click()
    page.get_by_label("Start from the last model").check()
    expect(preview).to_contain_text(f"It stops when model {fit['id']} is confirmed")
    button(page, "Start on the twin").click()
    expect(page.get_by_text(f"Against model {fit['id']}: confirmed.")).to_be_visible()
    expect(page.get_by_role("heading", name=f"Result: model {fit['id']}")).to_be_visible()
    assert tabled(page, "Kc [lb/s per °F]") == shown

    # Other tests read this twin's history on the same server.
    last = f"/runs/{run_of(page, api)['id']}"
    api.ended(f"/identifications/{api.read(f'{last}/identifications')[0]['id']}")
    tab.open(form)
    expect(preview).to_be_visible()
    for each in (path, last):
        api.delete(each, params={"with_models": True}).raise_for_status()
