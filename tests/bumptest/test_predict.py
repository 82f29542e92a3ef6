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


def test_predict_and_validate_warn_of_another_unit(cli, tmp_path):
    u = switching(np.random.default_rng(1), 200, 10)
    y = lag(u, 2, 6) + 0.02 * np.random.default_rng(2).standard_normal(200)
    metric = write(tmp_path / "a.csv", time=np.arange(200), **{"u [kg/s]": u, "y": y})
    other = write(tmp_path / "b.csv", time=np.arange(200), **{"u [t/h]": 3.6 * u, "y": y})
    model, warning = tmp_path / "model.json", "u is in t/h in b.csv, and in kg/s in the model"
    flags = ["-u", "u", "-y", "y", "--process", "P1", "--validate", other, "--save", model]
    assert warning in " ".join("".join(cli("identify", metric, *flags)[1:]).split())
    assert warning in cli("predict", model, other)[2]
    assert cli("predict", model, metric)[2] == ""


def test_predict_warns_of_a_model_that_is_not_to_be_used(cli, call, tmp_path):
    random = np.random.default_rng(1)
    u, y = switching(random, 200, 10), random.standard_normal(200)
    source = write(tmp_path / "a.csv", time=np.arange(200), u=u, y=y)
    call("identify", source, "-u", "u", "-y", "y", "--order", 1, "--save", tmp_path / "m.json")
    status, out, err = cli("predict", tmp_path / "m.json", source)
    assert status == 0 and len(column(out)) == 200 and "grade D" in err
