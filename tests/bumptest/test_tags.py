"""Files whose tags each have their own samples, from the command line and from Python."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bumptest import identify, read
from bumptest_common import InputError
from experiments.runs.stored.last_model import _in_order
from tests.identification.plants import covers, first_order

QUICK = {"inputs": "u", "outputs": "y", "process": "P1D"}


def dated(start="2031-03-01", **columns):
    index = pd.date_range(start, periods=len(columns["u"]), freq="min", name="time")
    return pd.DataFrame(columns, index)


@pytest.mark.usefixtures("no_second_opinion")
def test_slices_a_transform_and_a_range_over_two_tests(call, tmp_path):
    u, y = first_order(600, noise=0.02)
    ppm, valve = np.exp((y - 50) / 2), np.where(np.arange(600) // 100 == 4, 100, 60)
    ppm[100:200] *= 3
    ppm[400:500] *= np.exp(u[400:500])
    first = dated(u=u, **{"AI:1": ppm}, valve=valve, y=y, lab=np.nan)
    first.to_csv(one := tmp_path / "one.csv")
    first[200:400].drop(columns="y").shift(freq="30D").to_csv(two := tmp_path / "two.csv")
    flags = ["-u", "u", "-y", "ai:1", "-y", "y", "-y", "lab", "--process", "P1D"]
    flags += ["--exclude", "ai:1:2031-03-01T01:40..2031-03-01T03:19", "--where", "VALVE=..99"]
    flags += ["--transform", "ai:1=log", "--save", saved := tmp_path / "model.json"]
    text = call("identify", two, one, *flags, "--report", tmp_path / "report.html")
    assert "two.csv has no values of y" in text and "lab: there is no model" in text
    assert "ln(AI:1)" in (tmp_path / "report.html").read_text("utf-8")
    model = json.loads(saved.read_text())
    assert [own["gain"]["value"] for own in model["channels"]] == pytest.approx([1, 2], rel=0.01)
    assert [
        (own["signal"], own["source"], own["start"], own["end"]) for own in model["slices"]
    ] == [
        ("AI:1", "one.csv", "2031-03-01T01:40:00", "2031-03-01T03:19:00"),
        (None, "one.csv", "2031-03-01T06:40:00", "2031-03-01T08:19:00"),
    ]
    predicted = np.loadtxt(call("predict", saved, one).splitlines()[1:], delimiter=",")
    assert predicted[200:400, -2] == pytest.approx(ppm[200:400], rel=0.05)
    assert "'typo'" in call("identify", one, two, *flags, "-y", "typo", status=2)


@pytest.mark.usefixtures("no_second_opinion")
def test_a_model_takes_and_returns_frames():
    u, y = first_order(noise=0.01)
    frame = dated(u=u, y=y)
    model = identify(frame, units={"y": "°C"}, **QUICK)
    shuffled = frame.drop(frame.index[[33, 104, 105]]).sample(frac=1, random_state=0)
    for found in (model.simulate(shuffled[["u"]], before={"u": 0}), model.predict(shuffled)):
        assert found.index.equals(shuffled.index) and found.attrs["units"] == {"y": "°C"}
        assert (found.y - shuffled.y).abs().max() < 0.05
    compared = model.compare(frame.reset_index())
    assert compared["y", "measured"].tolist() == y.tolist()
    assert compared.attrs["fits"]["y"]["simulation"] > 98
    with pytest.raises(InputError, match="simulate gives the outputs from the inputs alone"):
        model.predict(frame[["u"]])
    with pytest.raises(InputError, match="needs the input 'u'"):
        model.predict(frame[["y"]])


@pytest.mark.parametrize(
    ("name", "inputs", "gains", "worst"),
    [
        ("output-gaps.csv", ["u"], {"y": [2]}, "A"),
        ("lab-beside-pv.csv", ["u"], {"y": [2], "lab": [2]}, "A"),
        ("input-glitch.csv", ["reflux", "feed"], {"quality": [-0.5, 0.5]}, "B"),
        ("bursts/*.csv", ["OP"], {"PV": [2]}, "C"),
    ],
)
def test_field_records_need_no_flag(data, name, inputs, gains, worst):
    files = sorted((data / "field").glob(name))
    document = identify(files, inputs=inputs, outputs=list(gains)).to_dict()
    for channel, gain in zip(document["channels"], np.ravel([*gains.values()]), strict=True):
        assert covers(channel, gain) and channel["grade"] <= worst
        assert not {"nonlinear", "integrating"} & set(channel["faults"])


def test_a_numeric_mode_is_read_though_op_is_noisy(call, data, tmp_path):
    signals = [own for role in ("PV", "OP", "SP", "MODE") for own in (f"--{role.lower()}", role)]
    frame = read(data / "field/numeric-mode.csv").rename(columns=lambda name: name[7:])
    # Some systems call manual 1. That is found too, and is said.
    frame.assign(MODE=1 - frame.MODE).to_csv(path := tmp_path / "swapped.csv")
    loop = json.loads(call("loop", path, *signals, "--json"))
    assert loop["automatic_modes"] == ["0"] and round(loop["automatic_share"], 2) == 0.44
    assert [own["code"] for own in loop["findings"]] == ["mode-inferred"]
    assert (loop["controller"]["kc"], loop["controller"]["ti_s"]) == pytest.approx((0.4, 300), 0.05)


@pytest.mark.usefixtures("no_second_opinion")
def test_no_moves_are_sized_from_a_transformed_or_an_edited_model(call, tmp_path):
    u, y = first_order()
    frame = pd.DataFrame({"reflux": 4 + u / 10, "T6": y})
    options = {"inputs": "reflux", "outputs": "T6", "dt": 96, "process": "P1D"}
    plain, logged = (identify(frame, transform=own, **options) for own in ({}, {"T6": "log"}))
    settings = SimpleNamespace(inputs=["reflux"], outputs=["T6"])
    assert _in_order(plain.plant, SimpleNamespace(settings=settings))
    assert _in_order(logged.plant, SimpleNamespace(settings=settings)) is None
    edited = plain.edit(gain={"reflux:T6": 1.01 * plain.channel().gain})
    assert _in_order(edited.plant, SimpleNamespace(settings=settings)) is None
    (path := tmp_path / "model.json").write_text(json.dumps(logged.to_dict()))
    flags = "--input", "reflux=3.5..4.5", "--output", "T6", "--model", path
    assert "without the transform" in call("design", "six-plate", *flags, status=2)
