import csv
import io

import numpy as np
import pytest

from experiments.analysis.models.files import cautions, model_file
from identification import Model, Record
from identification.model import exports
from tests.identification.control.plants import lags, model_of
from tests.identification.multivariable import drum
from tests.needs import absent


def table(model, dt, steps):
    columns = exports.step_table(model.plant, dt, steps)[0]
    return np.array([[columns[f"{y} / {u}"] for u in model.inputs] for y in model.outputs])


@pytest.mark.parametrize("dt", [2, 0.5])
def test_gekko_simulates_the_step_table(dt):
    try:
        from gekko import GEKKO
    except ImportError:
        absent("GEKKO is not installed")
    model, solver = drum.true_model(), GEKKO(remote=False)
    y, u = solver.arx(model.to_gekko(dt))
    solver.time, solver.options.IMODE, solver.options.NODES = dt * np.arange(22), 4, 2
    sizes = [1.0, -2.0, 0.5]
    for signal, size in zip(u, sizes, strict=True):
        signal.value = size * (np.arange(22) > 0)
    solver.solve(disp=False)
    solver.cleanup()
    # GEKKO prints ten digits, and its solver stops at 1e-6.
    np.testing.assert_allclose(
        [each.value[1:] for each in y], sizes @ table(model, dt, 20), atol=1e-5
    )


def test_the_mdl_file_holds_the_step_table():
    model = drum.true_model()
    lines = model_file(model.plant, "mdl", dt_s=2, steps=30).decode("ascii").splitlines()
    assert [float(line) for line in lines[1:8]] == [0, 3, 2, 30, 1800, 1, 9896]
    assert lines[12].split() == ["0.000000", "level", "degC", "1", "5"]
    level = lines[13 + 32 :]
    assert level[0].split()[:2] == ["level", "1"]
    assert float(level[11].split()[-1]) == pytest.approx(-0.02 * 2)
    values = np.array(" ".join(level[12:18]).split(), dtype=float)
    np.testing.assert_allclose(values, table(model, 2, 30)[1, 0, 1:], rtol=1e-6)


def test_grade_d_leaves_only_when_asked_for():
    document = model_of([[lags(10), lags(5, gain=3)]], 1).to_dict()
    document["channels"][1]["grade"] = "D"
    model = Model.from_dict(document)
    for asked, gain, grade in ((False, 0, "D-zeroed"), (True, 3, "D")):
        text = model_file(model.plant, "csv", with_grade_d=asked).decode("utf-8-sig")
        *_, last = csv.DictReader(io.StringIO(text))
        assert float(last["y1 / u2"]) == pytest.approx(gain, abs=0.01)
        assert (last["y1 / u2 grade"], last["y1 / u2 unit"]) == (grade, "°C per %")
    assert "written as zero" in cautions(model.plant, zeroed=True)[0]
    with pytest.warns(UserWarning, match="u2 → y1"):
        system = model.to_scipy()
    assert system.grades == [["A", "D-zeroed"]] and not system.step(n=20)[1][1].any()


def test_k_step_prediction_follows_the_noise_model():
    document = model_of(lags(10), 1).to_dict()
    document["outputs"][0]["noise_model"] = {"D": [1.0, -0.8]}
    model, random = Model.from_dict(document), np.random.default_rng(0)
    u = np.repeat(random.choice([-1.0, 1.0], 300), 10)
    noise = np.convolve(random.normal(0, 0.1, 3000), 0.8 ** np.arange(60))[:3000]
    clean = model.simulate({"u1": u})["y1"]
    ahead = model.predict(Record(1, {"u1": u}, {"y1": clean + noise}), steps=3)["y1"]
    # The offset is estimated, to about 0.01.
    np.testing.assert_allclose(ahead[103:], clean[103:] + 0.8**3 * noise[100:-3], atol=0.02)


def test_indexing_and_plots():
    model = drum.fitted()
    assert model["T", "steam"] is model.channel("steam", "T")
    assert [trace.name for trace in model.plot("compare", drum.record()).data][:2] == [
        "measured",
        "model",
    ]
    assert len(model.plot("residuals", drum.record())) == 2
