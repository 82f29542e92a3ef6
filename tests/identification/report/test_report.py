import html as markup
import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter

from bumptest_common.errors import InputError
from identification import Model, Record, identify
from identification.report import html, other_methods
from identification.report.figures.fit import residual_plots
from identification.report.figures.responses import step_matrix
from identification.report.sections import html_of_several
from identification.report.trends import FittedRecord
from tests.browser import browser, tab  # noqa: F401
from tests.identification.control.plants import model_of
from tests.identification.plants import first_order
from tests.identification.report.pages import figures, headings, words

pytestmark = pytest.mark.usefixtures("no_second_opinion")

HEADINGS = [
    "Summary",
    "Step responses",
    "Model against data",
    "Order selection",
    "Residuals",
    "Frequency responses",
    "Poles and zeros",
    "Comparison of methods",
    "Fit details",
]


def record_of(u, y, **more):
    return Record(10, {"steam": u}, {"T": y}, {"steam": "t/h", "T": "°C"}, **more)


@pytest.fixture(scope="module")
def fitted():
    record = record_of(*first_order())
    return identify(record, "process", process="P1D"), record


@pytest.fixture
def no_extra_fits(monkeypatch):
    monkeypatch.setattr(other_methods, "TIME_LIMIT_S", -1)


def test_it_opens_with_the_verdict_and_has_every_part(fitted):
    page = html(*fitted, source="test.csv")
    assert headings(page) == HEADINGS
    opening = words(page).split("Step responses")[1]
    assert "steam → T: grade A, good enough to tune a controller on" in opening
    assert re.search(r"gain 2 °C per t/h \(95 % CI: 1\.\d+ to 2\.\d+\)", opening)
    assert re.search(r"time constant 4\d\.?\d? s \(.* to .*\) dead time", opening)
    assert "What to do next Use it" in opening
    step, five, *_, methods = figures(page)
    assert step["layout"]["yaxis"]["title"]["text"] == "change [°C per t/h]"
    # The plot stops at 1.7 settling times, 0.6 % short, and the fit is within 1 %.
    assert step["data"][1]["y"][-1] == pytest.approx(2, rel=0.02)
    assert len(five["layout"]["annotations"]) == 5
    names = [trace["name"] for trace in methods["data"]]
    assert names[1:] == ["this model", "ml", "ls", "gls", "correlation"]


@pytest.mark.usefixtures("no_extra_fits")
def test_a_grade_d_model_says_so_in_words_and_in_its_figures():
    u, y = first_order(60, noise=8.0)
    record = record_of(u, y)
    page = html(identify(record, "ml", order=1), record)
    assert "grade D, do not use" in words(page)
    assert "Do not tune or control on it" in words(page)
    assert figures(page)[0]["data"][1]["name"] == "grade D: do not use"


@pytest.mark.usefixtures("no_extra_fits")
def test_a_method_adds_its_own_figures():
    k = np.arange(100)
    inputs = 1.0 * (k > 10), 1.0 * ((k > 10) & (k < 20))
    noise = np.random.default_rng(0).normal(0, 0.003, (2, 100))
    tests = [
        record_of(u, lfilter([0, -0.1, 0.13], [1, -1.6, 0.63], u) + e)
        for u, e in zip(inputs, noise, strict=True)
    ]
    found = headings(html(identify(tests, "zeros", order=2, zeros=1), tests))
    added = [markup.unescape(heading) for heading in found if heading not in HEADINGS]
    assert [heading.split(":")[0] for heading in added] == [
        "Sims's estimate against time",
        "The model beside single tests",
    ]
    assert found[-1] == HEADINGS[-1]


@pytest.mark.usefixtures("no_extra_fits")
def test_several_models_share_a_page_with_every_verdict_first(fitted):
    model, record = fitted
    other = Record(10, record.inputs, dict.fromkeys("PQRS", record.outputs["T"]))
    page = html_of_several([(model, record), (identify(other, "ls", order=1), other)])
    assert headings(page) == HEADINGS
    opening = words(page).split("Step responses")[1]
    assert re.findall(r"steam → (\w) [A-D], ", opening) == list("TPQRS")


def test_the_panels_show_what_the_fit_saw():
    u, y = first_order(400)
    y += 0.004 * np.arange(400)
    y[100] += 9
    y[200:220] += 5
    record = record_of(u, y)
    model = identify(record, "oe", order=1, drift=True, exclude=[(2000, 2190)])
    trends = FittedRecord(model.plant, record).trends()["T"]
    assert trends.outliers.tolist() == [100]
    assert np.isnan(trends.errors[200:220]).all()
    # What is left is the noise of 0.05, whose estimate from 380 samples is good to 4 %.
    assert np.nanstd(trends.errors) == pytest.approx(0.05, rel=0.12)
    assert np.nanmax(np.abs(trends.simulated - trends.measured)[101:200]) < 0.2


def test_joined_tests_follow_one_another():
    records = [record_of(*first_order(100, seed=seed)) for seed in (1, 2)]
    records[1].outputs["T"][30] += 9
    model = identify(records, "oe", order=1)
    trends = FittedRecord(model.plant, Record.join(records)).trends()["T"]
    assert (trends.joins, trends.outliers.tolist()) == ([1000], [130])


@pytest.mark.usefixtures("no_extra_fits")
def test_a_step_made_as_the_log_began_is_drawn():
    y = 20 + 5 * (1 - 0.9 ** np.arange(80)) + np.random.default_rng(0).normal(0, 0.02, 80)
    record = record_of(np.full(80, 50.0), y)
    page = html(identify(record, "process", process="P1", before={"steam": 40}), record)
    assert figures(page)[1]["data"][0]["y"][:2] == [40, 50]


@pytest.mark.usefixtures("no_extra_fits")
def test_a_million_samples_make_a_small_page_that_keeps_its_spike():
    u, y = first_order(1_000_000, hold=2000, pole=0.998)
    short = record_of(u[:40_000], y[:40_000])
    model = identify(short, "process", process="P1", decimate=50)
    y[777_777] = 70
    page = html(model, record_of(u, y))
    drawn = figures(page)
    assert len(json.dumps(drawn)) < 500_000
    assert max(drawn[1]["data"][1]["y"]) == 70
    assert "use 4000 of the model's 20000 samples" in words(page)


def test_the_other_methods_get_the_part_of_a_long_record_that_has_the_step(monkeypatch):
    monkeypatch.setattr(other_methods, "MOST_SAMPLES", 200)
    u = 1.0 * (np.arange(1500) >= 900)
    y = lfilter([0, 0.2], [1, -0.9], u) + np.random.default_rng(0).normal(0, 0.02, 1500)
    record = record_of(u, y)
    found = other_methods.other_methods(identify(record, "oe", order=1).plant, record)["T"]
    # A hundred settled samples with a noise of 1 % of the step.
    assert found.models["ml"].channel().gain == pytest.approx(2, rel=0.02)


@pytest.mark.usefixtures("no_extra_fits")
def test_fits_past_the_time_limit_are_named(fitted):
    assert "gls gave no model: the limit" in words(html(*fitted))


def test_normal_residuals_lie_on_the_line(fitted):
    residuals = np.random.default_rng(0).normal(0, 3, 50_000)
    figure = residual_plots(fitted[0].plant.outputs[0].residuals, residuals, 10, "°C")
    dots = [trace for trace in figure["data"] if trace["xaxis"] == "x2"][1]
    assert (dots["y"][0], dots["y"][-1]) == pytest.approx((residuals.min(), residuals.max()), 1e-5)
    # The far tails scatter; the slope through all of it is good to a few percent.
    assert np.polyfit(dots["x"], dots["y"], 1)[0] == pytest.approx(3, rel=0.05)


def test_another_record_is_refused(fitted):
    with pytest.raises(InputError, match="lacks the model's signal 'steam'"):
        html(fitted[0], Record(10, {"u": [0, 1]}, {"T": [0, 1]}))


@pytest.mark.usefixtures("no_extra_fits")
def test_in_a_browser_every_name_is_text_and_nothing_is_fetched(tab, tmp_path):  # noqa: F811
    inputs = ["<script>alert(1)</script>", "Akış Расход 流量"]
    output = '<a href="b.html">T</a><img src="b.png">'
    (u, y), (v, z) = first_order(150), first_order(150, seed=5)
    units = {inputs[0]: "</script><b>", output: "°C"}
    record = Record(10, dict(zip(inputs, (u, v), strict=True)), {output: y - z}, units)
    path = tmp_path / "report.html"
    path.write_text(html(identify(record, "ml", order=1), record, "<i>.csv"), encoding="utf-8")
    page = tab.open_report(path)
    assert page.title() == f"{', '.join(inputs)} → {output}"
    assert page.locator(".plot").count() == page.locator(".plot:has(.scatterlayer)").count() == 6
    titles = page.locator(".annotation-text").all_text_contents()
    assert {f"Input: {inputs[0]}", f"Input: {inputs[1]}", f"Output: {output}"} <= set(titles)
    assert page.locator("img, i, b, main a[*|href]").count() == 0
    page.emulate_media(media="print")
    widths = page.eval_on_selector_all(
        ".plot", "all => all.map(e => e.getBoundingClientRect().width)"
    )
    assert max(widths) <= 688, "A4 less its margins"


@pytest.mark.parametrize("damping", [0.01, 0.001])
def test_the_step_plot_follows_a_plant_that_rings(damping):
    """It goes through 80 or 800 cycles, each of which must show at nearly its full height."""
    document = model_of(("s", [1.0], [1.0, 2 * damping, 1.0], 0), 0.1).to_dict()
    (drawn,) = step_matrix(Model.from_dict(document | {"samples": 100_000}).plant)
    minutes = "min" in drawn["layout"]["xaxis"]["title"]["text"]
    times, y = (
        np.array(drawn["data"][1]["x"]) * (60 if minutes else 1),
        np.array(drawn["data"][1]["y"]),
    )
    for start in np.arange(0, times[-1] - 15, 15):
        # Two cycles, sampled 16 times each, over which the envelope falls by at most 14 %.
        swing = np.ptp(y[(times >= start) & (times < start + 15)]) / 2
        assert swing == pytest.approx(np.exp(-damping * start), rel=0.15)
