"""`from bumptest import identify, read`: DataFrames in, and a model that shows itself."""

import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bumptest import Model, Record, identify, read
from bumptest_common import InputError
from storage.files import ReadOptions
from storage.files.frames import read_frame
from tests.identification.plants import lag, switching

QUICK = {"inputs": ["u"], "outputs": ["y"], "method": "ls", "orders": "na=1,nb=1,nk=2"}


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    u = switching(random, 300, 10)
    y = 80 + lag(u, 2.0, 6, nk=2) + 0.002 * random.standard_normal(300)
    return pd.DataFrame({"u": u, "y": y}, pd.date_range("2031-03-01", periods=300, freq="10s"))


@pytest.fixture(scope="module")
def expected(frame):
    record = Record(timedelta(seconds=10), frame[["u"]], frame[["y"]])
    return identify(record, "ls", orders=QUICK["orders"])


def polynomials(model):
    return model.coefficients[0]["polynomials"]


@pytest.mark.parametrize(
    "changed",
    [
        lambda f: f,
        lambda f: f.tz_localize("Europe/Berlin")[::-1],
        lambda f: f.set_axis(f.index - f.index[0]),
        lambda f: f.set_axis(10.0 * np.arange(300)),
        lambda f: f.set_axis(f.index.astype(str)),
        lambda f: f.reset_index(names="stamp").convert_dtypes(),
        lambda f: f.assign(note="x", batch=f.index[0]).astype({"y": object}),
        lambda f: f.melt(var_name="tag", ignore_index=False),
    ],
)
def test_a_frame_gives_the_model_of_its_arrays(frame, expected, changed):
    model = identify(changed(frame), **QUICK)
    assert polynomials(model) == polynomials(expected)
    assert read_frame(changed(frame), "frame", ReadOptions()).dt_s == 10


@pytest.mark.usefixtures("no_second_opinion")
def test_missing_rows_stay_missing_and_a_frame_without_times_needs_dt(frame):
    model = identify(frame.drop(frame.index[100:150]), **QUICK)
    assert model.to_dict()["segments"] == 2 and model.channel().gain == pytest.approx(2, rel=0.01)
    with pytest.raises(InputError, match="no time column"):
        identify(frame.reset_index(drop=True), **QUICK)
    assert identify(frame.reset_index(drop=True), dt=np.timedelta64(2, "m"), **QUICK).dt == 120
    with pytest.raises(InputError, match="did you mean 'timezone'"):
        identify(frame, timzone="UTC", **QUICK)


@pytest.mark.usefixtures("no_second_opinion")
def test_read_keeps_what_identify_needs_of_tags_with_their_own_times(frame, tmp_path):
    moves = frame.u[frame.u.diff() != 0]
    rows = pd.concat({"u [%]": moves.shift(freq="-3s"), "y [°C]": frame.y}, names=["tag", "time"])
    rows.rename("value").to_csv(path := tmp_path / "long.csv")
    found = read(path, timezone="Europe/Berlin")
    assert found.attrs["units"] == {"u": "%", "y": "°C"}
    assert list(found.y.dropna().index) == list(frame.index.tz_localize("Europe/Berlin"))
    model = identify(found, **QUICK)
    assert polynomials(model) == polynomials(identify(path, **QUICK))
    assert "Raising u by 1 % raises y by 2 °C" in repr(model)


def test_read_warns_of_what_it_doubts(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,y\n0,1\n1,Bad Input\n2,3\n")
    with pytest.warns(UserWarning, match="Bad Input"):
        assert read(path).y.count() == 2


def test_a_model_shows_itself(frame):
    model = identify(frame.rename(columns={"u": "<b>"}), **QUICK | {"inputs": "<b>"})
    assert "&lt;b&gt; → y: grade" in model._repr_html_() and "time constant" in repr(model)
    (row,) = model.table().itertuples()
    assert row.gain_low < row.gain < row.gain_high
    assert (row.gain, row.time_constant_s) == pytest.approx((2, 60), rel=0.01)
    assert model.plot().data[-1].y[-1] == pytest.approx(2, rel=0.02)
    assert model.plot("bode").layout.xaxis.type == "log"
    assert model.tune(closed_loop_s=timedelta(minutes=2)) == model.tune(closed_loop_s=120.0)
    slower = frame.rename(columns={"u": "<b>"})[::2]
    assert np.array_equal(model.simulate(slower)["y"], model.simulate(dict(slower), dt=20)["y"])
    document = model.to_dict()
    document["channels"][0]["grade"] = "D"
    assert Model.from_dict(document).table().gain.isna().all()


def test_a_released_model_shows_itself():
    for path in (Path(__file__).parents[1] / "releases/0.1").glob("model-*.json"):
        model = Model.load(path)
        assert "grade" in repr(model) and "<table" in model._repr_html_()
        assert len(model.table()) == len(model.channels)


def test_the_command_line_waits_for_none_of_it():
    code = "import sys, bumptest.main; sys.exit('pandas' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
