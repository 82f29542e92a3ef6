import json

import pytest
import tomli_w

from identification.model.stored import to_result
from tests.experiments.loops import model_of
from tests.experiments.rigs import ONE_PERIOD, QUICK

pytestmark = pytest.mark.usefixtures("no_second_opinion")


@pytest.fixture(autouse=True)
def _one_process(monkeypatch):
    monkeypatch.setenv("BUMPTEST_FIT_PROCESSES", "1")


def test_a_rehearsal_needs_a_model_uses_the_last_one_and_stores_nothing(call, tmp_path):
    steps = {"reflux": {"signal": "prbs", "length": 7, "hold": "64min", "low": 3, "high": 5}}
    test = ONE_PERIOD | {"excite": steps, "identify": [QUICK | {"method": "ml", "order": 2}]}
    (file := tmp_path / "test.toml").write_text(tomli_w.dumps(test))
    assert "has no model of T6, reflux" in call("run", file, "--rehearse", 3, status=2)
    ran = json.loads(call("run", file, "--json"))
    expected = json.loads(call("run", file, "--rehearse", 3, "--json"))
    (channel,) = expected["channels"]
    assert (expected["model"], expected["median_s"]) == (1, 96 * ran["samples"])
    assert channel["best"] <= ran["models"][0]["channels"][0]["grade"] <= channel["worst"]
    assert (expected["tripped"], expected["goal_met"], sum(channel["counts"].values())) == (
        0,
        None,
        3,
    )
    assert len(json.loads(call("runs", "--json"))) == 1
    assert "takes 2 to 1000 plants" in call("run", file, "--rehearse", 0, status=2)


def test_a_rehearsal_foresees_a_trip_and_a_band_that_the_first_move_passes(call, tmp_path):
    model = to_result(model_of([10], [2, 1], noise=0.01))
    (tmp_path / "loop.json").write_text(model.model_dump_json())
    limits = {"simulator": {"model": "loop.json"}, "outputs": {"level": {"trip_high": 58}}}
    (file := tmp_path / "loop.toml").write_text(tomli_w.dumps(limits))
    # The first move is a tenth of 20, which takes the level from 50 towards 70.
    flags = "-u", "valve", "-y", "level", "--move", 20, "--band", 1, "--budget", "200s"
    printed = " ".join(call("bump", file, *flags, "--rehearse", 2).split())
    assert "met the goal 0 of 2 left a band 2 of 2 tripped 2 of 2 valve → level grade D" in printed
