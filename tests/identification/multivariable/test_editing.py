import json

import numpy as np
import pytest

from bumptest.main import run
from bumptest_common.errors import InputError
from identification import Model, Record, identify
from tests.identification.control.plants import lags, model_of
from tests.identification.multivariable import drum


def uncertain(gains, error):
    document = model_of([[lags(10, gain=k) for k in row] for row in gains], 1).to_dict()
    for gain in (channel["gain"] for channel in document["channels"]):
        gain.update(low=gain["value"] - error, high=gain["value"] + error)
    return Model.from_dict(document)


def test_a_grade_never_vouches_for_what_the_data_contradict():
    model = drum.fitted()
    wrong = Model.from_dict(model.edit(gain={"steam:T": 3}).to_dict())
    channel = wrong.channel("steam", "T")
    assert (channel.gain, channel.grade) == (pytest.approx(3), "D")
    assert channel.gain_interval.low < 2 < 2.9 < channel.step_response().high[-1]
    assert wrong.plant.directions.gain[0][0] == pytest.approx(3)
    assert wrong.edit(gain={"steam:T": 2.9}).channel("steam", "T").grade == "D"
    assert wrong.edit(gain={"steam:T": 2.0}).channel("steam", "T").grade == "A"
    assert wrong.compare(drum.record())["T"].simulation_fit < 70
    for edit in ({"dead_time": {"steam:T": 9}}, {"set": {"steam:T": {"gain": 2, "lag": 60}}}):
        assert model.edit(**edit).channel("steam", "T").grade == "D"
    assert "outside the confidence" in " ".join(model.edit(absent=["steam:T"]).warnings)


def test_a_statement_with_no_data_behind_it_has_grade_c():
    document = model_of(lags(10), 1, "D").to_dict()
    document["channels"][0]["gain"].update(low=-5.0, high=5.0)
    typed = Model.from_dict(document).edit(set={"u1:y1": {"gain": 2, "lag": "1min"}}).channel()
    assert (typed.grade, typed.time_constants_s) == ("C", [pytest.approx(60)])


def test_a_collinear_pair_is_found_and_repaired_within_its_intervals():
    model = uncertain([[1, 2], [1, 2.05]], 0.1)
    (pair,) = model.collinear_pairs()
    assert pair["relative_gain"] == pytest.approx(41) and pair["may_be_collinear"]
    gains = np.reshape([c.gain for c in model.edit(collinear=[pair["pair"]]).channels], (2, 2))
    # With equal intervals, the nearest singular matrix is Eckart and Young's.
    left, values, right = np.linalg.svd([[1, 2], [1, 2.05]])
    np.testing.assert_allclose(gains, values[0] * np.outer(left[:, 0], right[0]))
    apart = model.edit(rga={pair["pair"]: 15})
    assert apart.plant.directions.relative_gains.value[0][0] == pytest.approx(15)
    with pytest.raises(InputError, match="do not allow"):
        uncertain([[1, 2], [1, 2.05]], 0.001).edit(collinear=[pair["pair"]])


def test_a_held_gain_brings_a_short_tests_time_constant_with_it():
    u = np.repeat([0.0, 1.0], [30, 50])
    y = model_of(lags(40, gain=2), 1).simulate({"u1": u})["y1"]
    record = Record(1, {"u": u}, {"y": y + np.random.default_rng(0).normal(0, 0.03, 80)})
    free = identify(record, drift=False).channel()
    gain = 0.5 * (free.gain + free.gain_interval.low)
    held = identify(record, drift=False, gain={"u:y": gain}, dead_time={"u:y": free.dead_time_s})
    channel = Model.from_dict(held.to_dict()).channel()
    assert channel.gain == pytest.approx(gain)
    # The data fix the first slope, so a lower gain needs a shorter lag.
    assert channel.time_constants_s[0] < free.time_constants_s[0]
    assert held.plant.outputs[0].fit.simulation > 90


def test_a_balance_is_closed():
    closed = uncertain([[0.42], [0.62]], 0.05).edit(balance=["u1:y1 + u1:y2 = 1"])
    assert [channel.gain for channel in closed.channels] == pytest.approx([0.4, 0.6])


def test_the_command_takes_a_channel_and_names_its_source(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, gain in (("a", 1), ("b", 3)):
        (tmp_path / f"{name}.json").write_text(json.dumps(uncertain([[gain, 2]], 0.1).to_dict()))
    line = "edit a.json -o c.json --take u1:y1=b.json --set u2:y1=gain=2,lag=11s -d u2"
    assert run(line.split()) == 0
    model = Model.load("c.json")
    assert [(c.gain, c.grade) for c in model.channels] == [(3, "C"), (2, "A")]
    assert "take u1 → y1: gain 1 to 3 (b.json)" in capsys.readouterr().out
    for bad in ("--gain u1=2", "--balance x", "--collinear u1", "--drop y1", "--set u1:y1=gain=1"):
        assert run(f"edit a.json -o d.json {bad}".split()) == 2
