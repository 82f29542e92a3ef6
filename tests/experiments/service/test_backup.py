"""Backups taken in mid-run, and restored to each kind of database."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import tomli_w

from api.examples import CAMPAIGN
from bumptest.main import run
from bumptest_common.errors import BumptestError, InputError
from experiments import Workbench
from experiments.runs.live import session
from experiments.runs.live.alerts import Code, alert
from experiments.service.backup import back_up, restore
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.store import Campaigns
from experiments.service.config import Config
from experiments.service.plants import KnownPlants
from experiments.service.tokens import Role, Tokens
from storage.sql import DatabaseError, connection
from storage.sql.service.machines import MachineStore
from tests.experiments.rigs import SHORT, endless, experiment, wired
from tests.waiting import eventually

RELEASES = Path(__file__).parents[2] / "releases"


def test_a_backup_in_mid_run_restores_to_either_database(home, tmp_path, plc, url, new_postgres):
    other = None if url.startswith("postgresql") else new_postgres()
    with Workbench(home, url) as bench:
        token = Tokens(bench.database).create(Role.VIEWER, "vi").token
        Campaigns(bench).create(Campaign(**CAMPAIGN), KnownPlants(bench, Config()).plan, "ann")
        bench.start(endless())
        eventually(lambda: bench.get_run(1)["samples"] > 5)
        assert back_up(bench, tmp_path / "saved") == 1
        assert bench.get_run(1)["status"] == "running"
        bench.abort(1)
        original = bench.samples(1)["samples"]
    with Workbench(tmp_path / "new", other) as bench:
        restore(bench, tmp_path / "saved")
        copied = bench.samples(1)["samples"]
        assert len(copied) > 5 and copied == original[: len(copied)]
        assert bench.get_run(1)["status"] == "interrupted"
        assert [each.status for each in Campaigns(bench).listed()] == ["paused"]
        assert Tokens(bench.database).caller(token).name == "vi"
        assert bench.plant("rig")["kind"] == "device"
        assert bench.run(SHORT)["id"] == 2
        with pytest.raises(InputError, match="is not empty"):
            restore(bench, tmp_path / "saved")


def test_a_backup_holds_the_samples_that_wait_in_a_journal(home, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "BUSY_TIMEOUT_S", 0.05)
    monkeypatch.setattr(session, "FLUSH_S", 0.05)
    with wired(home) as plc, Workbench(home) as bench:
        bench.start(endless())
        eventually(lambda: bench.get_run(1)["samples"])
        with closing(sqlite3.connect(home / "bumptest.db")) as lock:
            lock.execute("BEGIN IMMEDIATE")
            stored, writes = bench.get_run(1)["samples"], len(plc.device.writes)
            eventually(lambda: len(plc.device.writes) > writes + 10)
            with pytest.raises(DatabaseError):
                bench.abort(1)
            eventually(lambda: "record" in [alert["code"] for alert in bench.alerts()])
            back_up(bench, tmp_path / "saved")
        bench.recover()
        whole = bench.samples(1), bench.get_run(1)["reason"]
    with Workbench(tmp_path / "new") as bench:
        restore(bench, tmp_path / "saved")
        assert (bench.samples(1), bench.get_run(1)["reason"]) == whole
        assert whole[0]["total"] >= stored + 10 and bench.get_run(1)["needs_attention"]


def test_a_backup_fails_while_a_journal_waits_beside_a_worker(bench, tmp_path):
    waiting = [alert(Code.RECORD, "the record of run 1 is not complete", 1, "far").to_dict()]
    MachineStore(bench.database).claim("far", "pi:/home", 60, worker="w", alerts=waiting)
    with pytest.raises(BumptestError, match="lacks what waits in a journal at pi:/home"):
        back_up(bench, tmp_path / "saved")
    assert (tmp_path / "saved/bumptest.db").exists()


@pytest.mark.parametrize("way_out", [["acknowledge", "1"], ["recover", "--leave"]])
def test_a_latch_holds_on_the_command_line_after_a_restore(
    bench, plc, tmp_path, monkeypatch, capsys, way_out
):
    plc.device.always = "ignore_write"
    assert bench.run(endless())["latched"]
    back_up(bench, tmp_path / "saved")
    plc.device.always = None
    (test := tmp_path / "test.toml").write_text(tomli_w.dumps(experiment(0.02)))
    monkeypatch.setenv("BUMPTEST_HOME", str(tmp_path / "new"))
    assert run(["restore", str(tmp_path / "saved")]) == 0
    assert [run(command) for command in (["run", str(test)], ["recover"], ["runs"])] == [1, 1, 0]
    assert capsys.readouterr().err.count("bumptest acknowledge 1") == 2
    assert plc.device.writes == []
    assert (run(way_out), run(["run", str(test)])) == (0, 0)


def test_a_backup_of_the_first_release_restores_and_stays_as_it_is(bench, tmp_path):
    with closing(sqlite3.connect(saved := tmp_path / "bumptest.db")) as connection:
        connection.executescript((RELEASES / "0.1/database.sql").read_text("utf-8"))
    before = saved.read_bytes()
    assert (restore(bench, tmp_path), saved.read_bytes()) == (1, before)
    assert Campaigns(bench).state(1).alert is None


def test_a_backup_overwrites_nothing(tmp_path, capsys):
    assert [run(["backup", str(tmp_path / "saved")]) for _ in range(2)] == [0, 2]
    assert run(["restore", str(tmp_path)]) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "saved"]
