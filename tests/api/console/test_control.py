"""From a stored model to an edited one, a checked MPC and an export."""

import re

import numpy as np
from playwright.sync_api import expect

from experiments import Workbench
from storage.files import ReadOptions, csv_chunks, read_bytes
from tests.api.console.pages import CLIPPED, button, downloaded
from tests.identification.multivariable import drum


def test_edit_control_check_and_export(api, tab):
    columns = {"time_s": np.arange(400.0)} | drum.record().inputs | drum.record().outputs
    file = read_bytes("".join(csv_chunks(columns, {})).encode(), "drum.csv", ReadOptions())
    with Workbench(api.home, f"sqlite:///{api.home / 'bumptest.db'}") as bench:
        run = bench.import_file(file)["id"]
        entry = {"inputs": drum.INPUTS, "outputs": drum.OUTPUTS}
        first = bench.record_identification([run], entry, drum.fitted().to_dict())["id"]
    page = tab.open(f"{api.address}/#/models/{first}/control")
    page.get_by_label("Value").fill("2.01")
    button(page, "Store as a new model").click()
    expect(page.get_by_role("row", name="to 2.01")).to_contain_text(f"model {first}")
    button(page, "Try it").click()
    expect(page.get_by_text("Stable on 100 % of 100 likely plants.")).to_be_visible()
    expect(page.locator(".figure .band")).to_have_count(4)
    page.get_by_label("Run number").fill(str(run))
    button(page, "Check").click()
    expect(page.get_by_role("cell", name="same", exact=True)).to_have_count(6)
    assert page.evaluate(CLIPPED) == []
    page.get_by_role("link", name="Channels and exports").click()
    page.get_by_label("File", exact=True).select_option("mdl")
    assert re.search(rb"-999.000000 +steam", downloaded(page, button(page, "Download").click))
