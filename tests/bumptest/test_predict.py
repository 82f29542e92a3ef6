import csv
import io

import numpy as np
import pytest

from bumptest.main import run
from tests.bumptest.files import plant_file, write
from tests.identification.plants import lag, switching


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A lag with a gain of 2, fitted under noise of 0.02, which is the tolerance below."""
    path = tmp_path_factory.mktemp("model") / "model.json"
    source = plant_file(path.with_name("fit.csv"), 0)
    flags = ["-u", "u", "-y", "y", "--method", "process", "--save", str(path)]
    assert run(["identify", str(source), *flags]) == 0
    return path


def column(text, name="y"):
    rows = list(csv.DictReader(io.StringIO(text)))
    assert list(rows[0]) == [name]
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize("rows", [np.arange(60), np.arange(60)[::-1], np.r_[0:12, 30:60], np.r_[5]])
def test_predict_gives_one_row_for_each_row(call, saved, tmp_path, rows):
    u = 1.0 * (np.arange(60) >= 10)
    inputs = write(tmp_path / "in.csv", time=10 * rows, U=u[rows])
    expected = 80 + lag(u, 2, 6, nk=2)[rows]
    assert column(call("predict", saved, inputs)) == pytest.approx(expected, abs=0.02)


def test_predict_takes_rows_without_times_at_the_models_interval(call, saved, tmp_path):
    inputs = write(tmp_path / "in.csv", u=np.ones(30))
    simulated = column(call("predict", saved, inputs, "--before", "0"))
    assert simulated == pytest.approx(80 + lag(np.ones(30), 2, 6, nk=2), abs=0.02)


def test_predict_ignores_the_outputs_unless_asked(call, saved, tmp_path):
    u = switching(np.random.default_rng(1), 200, 10)
    y = 60 + lag(u, 2, 6, nk=2) - 9 * np.exp(-np.arange(200) / 6)
    both = write(tmp_path / "both.csv", u=u, y=y)
    assert call("predict", saved, both) == call("predict", saved, write(tmp_path / "u.csv", u=u))
    assert column(call("predict", saved, both, "--from-outputs")) == pytest.approx(y, abs=0.1)


def test_predict_names_what_is_missing(call, saved, tmp_path):
    other = write(tmp_path / "in.csv", flow=[1, 2, 3])
    assert "'u'" in call("predict", saved, other, status=2)
    assert "is not JSON" in call("predict", other, other, status=2)
