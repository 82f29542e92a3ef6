"""What each release stored still opens. These files are never regenerated."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from daq.plant import load_plant
from experiments import Workbench
from experiments.service.campaigns.campaign import load_campaign
from experiments.service.campaigns.store import Campaigns
from experiments.service.tokens import Tokens
from identification import Model
from tests.devices import ModbusDevice, on_tcp
from tests.identification.plants import lag

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("0.1", "0.2"))


def opened(release, home):
    with closing(sqlite3.connect(home / "bumptest.db")) as connection:
        connection.executescript((release / "database.sql").read_text("utf-8"))
    return Workbench(home)


@pytest.fixture
def bench(tmp_path):
    with opened(FIRST, tmp_path) as bench:
        yield bench


@pytest.fixture
def second(tmp_path):
    with opened(SECOND, tmp_path) as bench:
        yield bench


def test_the_run(bench):
    assert bench.get_run(1)["status"] == "completed"
    assert bench.table(1, ["reflux"], ["T6"]).columns["reflux"].tolist() == [4, 5, 3]


def test_the_campaign_and_the_token(bench):
    (step,) = Campaigns(bench).state(1).last_round.steps
    assert (step.run, step.status) == (1, "completed")
    assert bench.events(1)[0]["actor"] == "campaign 1"
    assert Tokens(bench.database).caller(None) is None


@pytest.mark.parametrize(
    "file",
    [
        *(FIRST / f"model-{method}.json" for method in ("ml", "process", "subspace")),
        *(SECOND / f"model-{method}.json" for method in ("auto", "ml", "process")),
    ],
)
def test_the_models(file):
    """Each was fitted to a known lag, with noise of 0.01."""
    step = 1.0 * (np.arange(50) >= 5)
    simulated = Model.load(file).simulate({"u": 10 + step})["y"]
    assert simulated == pytest.approx(50 + lag(step, 2, 5, nk=2), abs=0.02)


def test_the_plant_and_experiment_files():
    assert load_plant(FIRST / "plant.toml").inputs
    with Workbench() as bench:
        assert bench.plan(FIRST / "experiment.toml")["samples"] == 315


def test_a_model_with_a_gain_curve():
    """It was fitted to the same lag, behind the curve u + 0.4 u²."""
    step = 0.8 * (np.arange(50) >= 5)
    simulated = Model.load(SECOND / "model-curve.json").simulate({"u": 10 + step})["y"]
    assert simulated == pytest.approx(50 + lag(step + 0.4 * step**2, 2, 5, nk=2), abs=0.02)


def test_the_files_of_the_second_release():
    assert list(load_plant(SECOND / "plant.toml").take_over) == ["mode"]
    assert load_campaign(SECOND / "campaign.toml").rest == 600
    with Workbench() as bench:
        assert bench.plan(SECOND / "experiment.toml")["inputs"][0]["high"] == 5
        assert bench.plan(SECOND / "bump.toml")["inputs"][0]["adaptive"]


def test_the_runs_and_models_of_the_second_release(second):
    assert [(run["id"], run["status"], run["latched"]) for run in second.runs()] == [
        (5, "tripped", True),
        (4, "tripped", False),
        (2, "completed", False),
        (1, "completed", False),
    ]
    assert (second.get_run(1)["name"], second.get_run(1)["samples"]) == ("baseline", 63)
    np.testing.assert_array_equal(second.export(2)[0]["y"], [5, np.nan, 7])
    assert Model.from_dict(second.identification(1)["result"]).table().shape[0] == 1
    assert [each.action for each in second.upkeep.log(0, None)] == ["delete", "name"]
    assert [each.status for each in Campaigns(second).listed()] == ["scheduled", "paused"]
    assert Tokens(second.database).exist()


def test_a_latch_of_the_second_release_holds_until_it_is_acknowledged(second):
    assert [(alert["code"], alert["run"]) for alert in second.alerts()] == [("not-safe", 5)]
    second.acknowledge("rig")
    assert second.alerts() == []


def test_a_marker_of_the_second_release_is_made_safe_from_its_ledger(home):
    device = ModbusDevice(holding={0: 550, 1: 250, 7: 0}, input={0: 500, 2: 1})
    with on_tcp(device) as wire, Workbench(home) as bench:
        shutil.copytree(SECOND / "live", home / "live")
        (marker,) = home.glob("live/*.json")
        marker.write_text(marker.read_text().replace("5020", str(wire.port)))
        assert [(alert["code"], alert["run"]) for alert in bench.alerts()] == [("not-safe", 5)]
        assert bench.recover()[0]["plant_state"] == "safe"
    assert device.holding == {0: 100, 1: 0, 7: 0}
