"""One tag's gaps, pace, glitches and limits cost only what depends on it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bumptest_common import InputError
from identification import Model, Record, identify
from tests.identification.plants import coloured, covers, lag, only, siso, switching
from tests.identification.spoiled import spoiled_plant

pytestmark = pytest.mark.usefixtures("no_second_opinion")

QUICK = {"method": "process", "process": "P1D"}


def plant(seed, count=900, samples=30):
    random = np.random.default_rng(seed)
    u = switching(random, count, 1.5 * samples)
    return random, u, lag(u, 2, samples, nk=4) + 0.05 * random.standard_normal(count)


def codes(document, code):
    return [own for own in document["findings"] if own["code"] == code]


@pytest.mark.parametrize("options", [{}, QUICK], ids=["auto", "process"])
def test_the_inputs_drive_the_model_through_gaps_in_its_output(options):
    _, u, y = plant(0)
    y[np.arange(900) % 40 >= 15] = np.nan
    output, channel = only(identify(siso(u, y), **options).to_dict())
    # No stretch of readings is as long as the lag, so none would show the gain by itself.
    assert channel["grade"] == "A" and channel["gain"]["value"] == pytest.approx(2, rel=0.02)
    assert output["noise_sd"] == pytest.approx(0.05, rel=0.15)


def test_a_load_that_wanders_during_a_gap_is_not_taken_for_a_response():
    random = np.random.default_rng(0)
    u = 1.0 * (np.arange(1200) // 100 % 2)
    y = lag(u, 2, 5) + np.cumsum(0.05 * random.standard_normal(1200))
    y[(np.arange(1200) % 200 > 60) & (np.arange(1200) % 200 < 160)] = np.nan
    output, channel = only(identify(siso(u, y)).to_dict())
    assert covers(channel, 2) and output["upsets_s"] == []


def test_a_gap_in_an_input_costs_only_the_outputs_that_depend_on_it():
    random, u, y = plant(1, samples=8)
    w = coloured(random, 900, 0.97, 1)
    both = y + lag(w, -1, 12)
    w[300:600] = np.nan
    document = identify(Record(1, {"u": u, "w": w}, {"both": both, "one": y})).to_dict()
    assert [(own["output"], own["values"]["count"]) for own in codes(document, "gaps")] == [
        ("both", 300)
    ]
    gains = [own["gain"]["value"] for own in document["channels"]]
    assert gains == pytest.approx([2, -1, 2, 0], rel=0.03)


def test_a_level_keeps_what_unknown_inputs_have_added():
    random = np.random.default_rng(0)
    u, w = switching(random, 1000, 25), switching(random, 1000, 25)
    level = 0.02 * np.cumsum(np.roll(u - w / 2, 2)) + 0.02 * random.standard_normal(1000)
    record = Record(1, {"u": u, "w": w}, {"level": level})
    model = identify(record, exclude=["200..300", "550..700"])
    assert all(channel.integrating for channel in model.channels)
    assert [channel.gain for channel in model.channels] == pytest.approx([0.02, -0.01], rel=0.03)


@pytest.mark.parametrize("seed", [0, 3])
def test_short_tests_that_start_in_motion_add_up(seed):
    random = np.random.default_rng(seed)
    u = 50 + 10 * switching(random, 3000, 35)
    y = lag(u - 50, 2, 60, nk=5) + 0.2 * random.standard_normal(3000)
    tests = [siso(u[start:][:70], y[start:][:70]) for start in range(200, 3000, 280)]
    _, channel = only(identify(tests).to_dict())
    # Least squares on the true structure has a 95 % interval of about ±0.07.
    assert covers(channel, 2) and channel["gain"]["high"] - channel["gain"]["low"] < 0.4


def test_a_controller_s_moves_between_readings_do_not_hide_a_fixed_set_point():
    noise = coloured(np.random.default_rng(4), 2000, 0.95, 0.4)
    # A PI controller on the plant 0.2 q⁻² / (1 − 0.9 q⁻¹), whose gain is 2.
    loop = np.convolve([1, -1], [1, -0.9, 0]) + np.convolve([0.9, -0.8], [0, 0, 0.2])
    y = lfilter(np.convolve([1, -1], [1, -0.9]), loop, noise)
    u = -lfilter([0.9, -0.8], [1, -1], y)
    y[np.arange(2000) % 3 > 0] = np.nan
    output, channel = only(identify(siso(u, y)).to_dict())
    assert output["feedback"] == ["u"] and channel["grade"] == "D"


BAD_OUTPUTS = {
    "empty": lambda random, y: y * np.nan,
    "constant": lambda random, y: np.full(len(y), 7.0),
    "four values": lambda random, y: np.where(np.arange(len(y)) % 250 == 9, y, np.nan),
    "noise": lambda random, y: random.standard_normal(len(y)),
}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(BAD_OUTPUTS)))
def test_a_bad_output_changes_no_other_s_model(seed, kind):
    record = spoiled_plant(seed, 900, 100)[0].of_output("pv")
    bad = BAD_OUTPUTS[kind](np.random.default_rng(seed), record.outputs["pv"])
    alone = identify(record).to_dict()
    beside = identify(Record(60, record.inputs, {"bad": bad} | record.outputs)).to_dict()
    assert beside["channels"][-2:] == alone["channels"]
    assert beside["outputs"][-1] == alone["outputs"][0]
    named = [own["output"] for own in codes(beside, "output-not-fitted")]
    assert named == ["bad"] * (kind != "noise")


@pytest.mark.parametrize("method", ["ml", "ls", "oe", "bj", "process", "subspace"])
def test_the_named_methods_take_a_slow_output_at_its_own_pace(method):
    _, u, y = plant(2, 1500)
    y[np.arange(1500) % 5 != 2] = y[600:700] = np.nan
    model = identify(siso(u, y), method, order=None if method == "process" else 2)
    assert model.dt == (1 if method == "process" else 5)
    assert model.channel().gain == pytest.approx(2, rel=0.05)


def test_a_model_of_all_outputs_at_once_leaves_a_laboratory_s_out():
    _, u, y = plant(3, samples=5)
    lab = np.where(np.arange(900) % 30, np.nan, y)
    document = identify(Record(1, {"u": u}, {"y": y, "lab": lab}), "subspace", order=4).to_dict()
    (refused,) = codes(document, "output-not-fitted")
    assert refused["output"] == "lab" and "on the same rows" in refused["message"]
    assert only(document)[1]["gain"]["value"] == pytest.approx(2, rel=0.03)


def test_a_wrong_laboratory_value_is_an_outlier():
    _, u, y = plant(4, 1500)
    y[np.arange(1500) % 15 > 0] = np.nan
    y[600] += 30
    output, channel = only(identify(siso(u, y), **QUICK).to_dict())
    assert output["outliers_s"] == [600] and channel["gain"]["value"] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("real", [False, True])
def test_a_pulse_in_an_input_is_a_glitch_unless_the_output_answers(real):
    random = np.random.default_rng(5)
    logged = (true := 6 + coloured(random, 900, 0.98, 0.5)).copy()
    logged[400:406] = 0
    y = lag((logged if real else true) - 6, 2, 10, nk=3) + 0.05 * random.standard_normal(900)
    document = identify(siso(logged, y), **QUICK).to_dict()
    slices = [(own["reason"], own["start_s"], own["end_s"]) for own in document.get("slices", ())]
    assert slices == [("glitch", 400, 405)] * (not real)
    assert len(codes(document, "input-glitch")) == (not real)
    assert only(document)[1]["gain"]["value"] == pytest.approx(2, rel=0.02)
    kept = identify(siso(logged, y), outliers=False, **QUICK).channel().gain
    assert (kept == pytest.approx(2, rel=0.05)) == real


def test_a_reading_at_the_limit_says_that_the_output_was_at_least_that():
    # The plant settles right at the limit, so the readings that remain are the low half.
    random = np.random.default_rng(0)
    u = np.repeat([0.0, 1, 0, 1.5, 0, 1], [100, 300, 100, 30, 100, 300])
    y = np.minimum(lag(u, 2, 5) + 0.2 * random.standard_normal(930), 2)
    document = identify(siso(u, y), **QUICK).to_dict()
    dropped = identify(siso(u, np.where(y < 2, y, np.nan)), **QUICK).channel().gain
    assert codes(document, "sensor-limit")
    assert only(document)[1]["gain"]["value"] == pytest.approx(2, abs=0.04) and dropped < 1.9


def test_a_sensor_that_drops_out_to_its_limit_says_nothing():
    _, u, y = plant(6, samples=8)
    y[200:300] = -5
    document = identify(siso(u, y), **QUICK).to_dict()
    assert [own["reason"] for own in document["slices"]] == ["frozen"]


@pytest.mark.parametrize(
    ("kind", "logged"),
    [
        ("log", np.exp),
        ("sqrt", lambda x: (x + 5) ** 2),
        ("logit", lambda x: 100 / (1 + np.exp(-x))),
    ],
)
def test_a_transform_is_fitted_stored_and_undone(kind, logged):
    _, u, y = plant(7, 400, 8)
    record = siso(logged(u), logged(y), units={"y": "%"})
    model = Model.from_dict(identify(record, transform={"u": kind, "y": kind}, **QUICK).to_dict())
    assert model.channel().gain == pytest.approx(2, rel=0.01) and model.units["y"] == "%"
    true = logged(lag(u, 2, 8, nk=4))
    simulated = model.simulate(record.inputs, before={"u": logged(0)})["y"]
    # The fit is good to about 0.02 in the transformed signal.
    assert simulated == pytest.approx(true, rel=0.04)
    assert model.predict(record)["y"][50:] == pytest.approx(true[50:], rel=0.04)
    assert "transformed" in [own["code"] for own in model.tune()["loops"][0]["findings"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": ["Y2:10..20"]}, "exclude: .*fitted signal 'Y2'"),
        ({"exclude": ["y:20..10"]}, "ends before it starts"),
        ({"exclude": ["y:5h..6h"]}, "holds no sample"),
        ({"transform": {"y": "ln"}}, "log"),
        ({"transform": {"y": "log"}}, "needs values above 0, and y runs from -1"),
        ({"where": {"u": "5..9"}}, "never in that range; it runs from -1 to 1"),
        ({"where": {"u": "9..5"}}, "lower end first"),
        ({"where": {"u": "nan..5"}}, "no value lies"),
        ({"where": {"u": 5}}, "write it as 5..95"),
        ({"where": {"w": "0..5"}}, "where: .*signal 'w'"),
    ],
)
def test_bad_slices_transforms_and_ranges_name_their_cause(options, message):
    _, u, y = plant(0, 200)
    with pytest.raises(InputError, match=message):
        identify(siso(u, y - 10), **options)
