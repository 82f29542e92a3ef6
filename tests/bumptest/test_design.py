import json

import numpy as np
import pytest
from scipy.signal import lfilter

from bumptest.main import run
from bumptest_common.schema import validate
from excitation import generate
from excitation.directions import generate_along
from experiments.specification.experiment import Experiment
from identification import Record, identify
from tests.experiments.rigs import plant_text
from tests.identification.classical.rotation.plants import EXCHANGER

ROUGH = ["six-plate", "-u", "reflux=3..5", "-y", "T6", "--settling", "2h"]


@pytest.fixture
def design(call):
    return lambda *arguments: json.loads(call("design", *arguments, "--json"))


def test_the_predicted_swing_and_accuracy_come_true(design):
    proposal = design(*ROUGH, "--gain", 2, "--noise", 1)
    test = validate(Experiment, proposal["experiment"], "design")
    u = generate(test.excite, test.interval).values["reflux"] - 4
    pole = np.exp(-test.interval / 2400)
    y = lfilter([0, 2 * (1 - pole)], [1, -pole], u)
    assert proposal["swings"]["T6"] == pytest.approx(np.abs(y).max())
    noises = np.random.default_rng(0).normal(0, 1, (40, len(u)))
    records = (Record(test.interval, {"u": u}, {"y": y + noise}) for noise in noises)
    fits = (
        identify(own, "oe", order=1, starts=1, outliers=False).coefficients[0] for own in records
    )
    gains = [sum(f["polynomials"]["B"]["u"]) / sum(f["polynomials"]["F"]["u"]) for f in fits]
    predicted = proposal["accuracy"]["gain of reflux → T6"]
    assert 0.08 < predicted <= 0.1
    # A standard deviation from 40 draws is itself uncertain by 11 %.
    assert 1.96 * np.std(gains) / 2 == pytest.approx(predicted, rel=0.3)


def test_an_ill_conditioned_model_gets_large_moves_along_its_low_gain(design, tmp_path):
    u, y = EXCHANGER.test(noise=0.5)
    inputs, outputs = ("cold_flow", "hot_flow"), ("cold_outlet", "hot_outlet")
    record = Record(1, dict(zip(inputs, u, strict=True)), dict(zip(outputs, y, strict=True)))
    model = tmp_path / "model.json"
    model.write_text(json.dumps(identify(record, "rotation", structure="G62").to_dict()))
    ranges = [f"-u{name}=-1..1" for name in inputs] + [f"-y{name}=-300..300" for name in outputs]
    proposal = design("heat-exchanger-2x2", *ranges, "--model", model)
    test = validate(Experiment, proposal["experiment"], "design")
    moves = np.array(
        list(generate_along(test.excite, {}, test.along, test.interval).values.values())
    )
    assert 0.9 < np.abs(moves).max() <= 1
    swings = np.abs(EXCHANGER.respond(moves)).max(axis=1)
    assert swings.max() < 300
    assert list(proposal["swings"].values()) == pytest.approx(swings, rel=0.1)  # the model's error
    assert proposal["accuracy"]["smallest singular value"] <= 0.1


@pytest.mark.parametrize("more", [[], ["--adaptive"]])
def test_the_saved_file_runs_from_another_folder_within_the_rate_limit(
    design, tmp_path, more, capsys
):
    plant, saved = tmp_path / "rig.toml", tmp_path / "tests" / "new.toml"
    plant.write_text(plant_text(inputs={"valve": {"max_rate_per_s": 0.5}}))
    saved.parent.mkdir()
    arguments = [plant, "-u", "valve=20..60", "-y", "level=30..70", "--settling", "4min", *more]
    proposal = design(*arguments, "--save", saved)
    assert proposal["inputs"][0]["largest_move"] <= 0.5 * proposal["interval_s"]
    assert run(["run", str(saved), "--dry-run"]) == 0
    assert run(["design", *map(str, arguments), "--save", str(saved)]) == 2
    assert "exists already" in capsys.readouterr().err


def test_an_accuracy_beyond_the_budget_is_said_to_be(design):
    proposal = design(*ROUGH, "--gain", 1, "--noise", 5, "--budget", "24h")
    assert proposal["duration_s"] <= 86400
    assert "10 % would take about" in proposal["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (ROUGH[:-2], "give --settling 2h, or --model"),
        ([*ROUGH, "-u", "heat=1..9"], "heat 9 is above the plant's maximum"),
        ([*ROUGH, "-u", "heat"], "write it as flow=2.5..4"),
        ([*ROUGH, "-u", "heat=2..1"], "low 2 is not below high 1"),
        ([*ROUGH, "-y", "T7"], "unknown output 'T7'"),
        ([*ROUGH, "--noise", "1"], "add --gain"),
        ([*ROUGH, "--budget", "1h"], "allow at least"),
        ([*ROUGH, "--interval", "1ms"], "interval is too short"),
    ],
)
def test_bad_requests_get_one_line(arguments, message, capsys):
    assert run(["design", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
