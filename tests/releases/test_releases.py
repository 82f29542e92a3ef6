"""What each release stored still opens. These files are never regenerated."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from daq.plant import load_plant
from experiments import Workbench
from experiments.campaigns.book import Book
from experiments.service.tokens import Tokens
from identification import Model
from tests.identification.plants import lag

FIRST = Path(__file__).with_name("0.1")


@pytest.fixture
def bench(tmp_path):
    with closing(sqlite3.connect(tmp_path / "bumptest.db")) as connection:
        connection.executescript((FIRST / "database.sql").read_text("utf-8"))
    with Workbench(tmp_path) as bench:
        yield bench


def test_the_run(bench):
    assert bench.get_run(1)["status"] == "completed"
    assert bench.table(1, ["reflux"], ["T6"]).columns["reflux"].tolist() == [4, 5, 3]


def test_the_campaign_and_the_token(bench):
    (step,) = Book(bench).document(1)["last_round"]["steps"]
    assert (step["run"], step["status"]) == (1, "completed")
    assert bench.events(1)[0]["actor"] == "campaign 1"
    assert Tokens(bench.database).caller(None) is None


@pytest.mark.parametrize("method", ["ml", "process", "subspace"])
def test_the_models(method):
    """Each was fitted to a known lag, with noise of 0.01."""
    step = 1.0 * (np.arange(50) >= 5)
    simulated = Model.load(FIRST / f"model-{method}.json").simulate({"u": 10 + step})["y"]
    assert simulated == pytest.approx(50 + lag(step, 2, 5, nk=2), abs=0.02)


def test_the_plant_and_experiment_files():
    assert load_plant(FIRST / "plant.toml").inputs
    with Workbench() as bench:
        assert bench.plan(FIRST / "experiment.toml")["samples"] == 315
