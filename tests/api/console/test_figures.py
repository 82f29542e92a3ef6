"""What a figure shows is what was measured."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.console.pages import POINTS, button, fact, press
from tests.browser import drawn

DRAW = """async (y) => {
  const figure = (await import("/console/plot/figure.js")).figureBox("trial");
  document.querySelector(".figure")?.remove();
  document.querySelector("main").append(figure);
  const panels = [{ title: "y", traces: [{ x: [...y.keys()], y }] }];
  figure.draw({ panels, xTitle: "time", xUnit: "s", xRange: [0, 3] });
}"""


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
    page.get_by_label("Sample time").fill("1s")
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
