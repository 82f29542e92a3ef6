"""Several inputs and outputs: absent channels, what the user states, and fitting side by side."""

import numpy as np
import pytest

from bumptest_common import InputError
from identification import Model, Record, identify
from identification.model.findings import grouped_texts
from identification.numerics import parallel
from identification.report import model_text as wording
from tests.identification.plants import coloured, lag, noisy, only, siso, switching

GAINS = [[2, 0, -1], [0, 0.5, 0], [1, 0, 0]]


def unit(count=1100):
    random = np.random.default_rng(0)
    inputs = {name: switching(random, count, 15) for name in "abc"}
    outputs = {
        name: sum(lag(u, gain, 6, nk=3) for u, gain in zip(inputs.values(), row, strict=True))
        + coloured(random, count, 0.8, 0.1)
        for name, row in zip("xyz", GAINS, strict=True)
    }
    return Record(1, inputs, outputs)


@pytest.fixture(scope="module")
def model():
    return identify(unit())


def test_absent_channels_are_absent_and_no_cause_for_a_warning(model):
    for channel, gain in zip(model.result.channels, np.ravel(GAINS), strict=True):
        assert channel.absent == (gain == 0) == (channel.probabilities["absent"] > 0.75)
        # The noise leaves a gain a standard error of about 0.01.
        assert channel.gain.value == pytest.approx(gain, abs=0.05 * abs(gain))
    assert {own.code for own in model.result.findings} <= {"direction-poor"}
    assert not model.simulate({"a": np.zeros(9), "b": np.arange(9), "c": np.zeros(9)})["x"].std()
    assert "no effect" in model.tune("b", "x")["loops"][0]["refused"]


def test_a_unit_is_a_matrix_that_still_opens_as_a_state_space(model):
    ((header, rows, *_),) = wording.matrix(model.plant, 10)
    assert header == ["", "a", "b", "c"]
    marks = ["·" if own.absent else own.grade for own in model.result.channels]
    assert [row[0] for row in rows] == [*"xyz"] and set(marks) <= {*"·AB"}
    assert [cell[0] for row in rows for cell in row[1:]] == marks
    system = Model.from_dict(model.to_dict()).to_scipy()
    gains = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
    assert gains == pytest.approx(np.array(GAINS), abs=0.1)


def test_other_processes_give_the_same_model_and_report_their_progress(monkeypatch):
    record, seen = unit(150), []
    record.inputs, record.outputs = (
        {"a": record.inputs["a"]},
        dict(list(record.outputs.items())[::2]),
    )
    alone = identify(record)
    monkeypatch.setattr(parallel, "_WORTH_STARTING", 0)
    monkeypatch.setenv("BUMPTEST_FIT_PROCESSES", "2")
    shared = identify(record, progress=lambda *counts: seen.append(counts))
    assert shared.to_dict() == alone.to_dict() and seen == [(0, 2), (1, 2), (2, 2)]
    monkeypatch.setenv("BUMPTEST_FIT_PROCESSES", "many")
    with pytest.raises(InputError, match="BUMPTEST_FIT_PROCESSES must be a number"):
        identify(record)


def test_a_stated_absence_tells_apart_inputs_that_moved_together():
    u = switching(np.random.default_rng(1), 200, 10)
    record = Record(1, {"u": u, "w": 2 * u}, {"y": noisy(u, 2, 6)})
    stated, real = identify(record, absent=["u:y"]).result.channels
    assert stated.absent and (stated.gain.low, stated.gain.high) == (0, 0)
    assert real.gain.value == pytest.approx(1, rel=0.01)


def test_a_stated_sign_bounds_a_faint_gain_and_a_false_one_gives_no_model():
    u = switching(np.random.default_rng(2), 200, 10)
    faint = siso(u, noisy(u, 0.03, 6, noise=0.3))
    assert only(identify(faint).to_dict())[1]["gain"]["low"] < 0
    assert only(identify(faint, sign={"u:y": "+"}).to_dict())[1]["gain"]["low"] >= 0
    _, channel = only(identify(siso(u, noisy(u, 2, 6)), sign={"u:y": "-"}).to_dict())
    assert channel["grade"] == "D"


def test_a_false_absence_is_contradicted():
    u = switching(np.random.default_rng(2), 200, 10)
    model = identify(siso(u, noisy(u, 2, 6)), absent=["u:y"])
    assert "statement-contradicted" in [own.code for own in model.result.findings]


def test_a_stated_integrator_gives_a_slope_where_the_test_is_too_short_to_tell():
    u = np.repeat([0.0, 1, 0], [20, 30, 30])
    record = siso(u, noisy(u, 40, 400, noise=0.1))
    _, channel = only(identify(record, integrating=["y"]).to_dict())
    assert channel["integrating"] and channel["probabilities"]["integrating"] == pytest.approx(1)
    assert channel["gain"]["value"] == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absent": ["a"]}, "write it as INPUT:OUTPUT"),
        ({"sign": {"a:w": "+"}}, "unknown channel 'a:w'"),
        ({"sign": {"a:x": "up"}}, "sign"),
        ({"integrating": ["a"]}, "unknown output 'a'"),
        ({"absent": ["a:x"], "sign": {"a:x": "+"}}, "keep one"),
        ({"method": "ml", "absent": ["a:x"]}, "goes with --method auto"),
    ],
)
def test_a_bad_statement_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        identify(unit(50), **options)


@pytest.mark.parametrize(
    ("inputs", "outputs", "method", "message"),
    [
        (51, 1, "auto", "1 to 50 inputs"),
        (1, 101, "auto", "1 to 100 outputs"),
        (21, 1, "ml", "auto"),
    ],
)
def test_too_many_signals_are_refused(inputs, outputs, method, message):
    signals = (
        {f"{kind}{i}": [0, 1] for i in range(n)} for kind, n in (("u", inputs), ("y", outputs))
    )
    with pytest.raises(InputError, match=message):
        identify(Record(1, *signals), method)


@pytest.mark.usefixtures("no_second_opinion")
def test_a_cause_that_many_share_is_worded_once():
    record = unit(200)
    record.outputs = {
        name: np.where(np.arange(200) == 50, np.nan, y) for name, y in record.outputs.items()
    }
    document = identify(record, "ls", orders="na=1,nb=1,nk=3").to_dict()
    assert sum(own["code"] == "gaps" for own in document["findings"]) == 3
    (text,) = (
        own for own in grouped_texts(Model.from_dict(document).plant.findings) if "gaps" in own
    )
    assert text.startswith("x: ") and text.endswith("Likewise for y, z.")
