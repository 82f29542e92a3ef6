"""`bumptest run` in a process of its own, while that process or its database comes to grief."""

import random
import signal
import sqlite3
import time
from contextlib import closing

import pytest
import tomli_w

from bumptest_common.errors import ConflictError
from experiments import Workbench
from tests.children import forked
from tests.experiments.rigs import FOUND, SAFE, endless, experiment, rows, wired
from tests.waiting import eventually


@pytest.fixture
def test_file(tmp_path, bench):
    bench.runs()
    (path := tmp_path / "test.toml").write_text(tomli_w.dumps(endless()))
    return path


def more_moves(plc, count=3):
    since = len(plc.device.writes)
    eventually(lambda: len(plc.moves(since)) >= count)


def fill_disk(process, at_bytes):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can limit another process's files")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (at_bytes, at_bytes))


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_restores_the_inputs_and_more_signals_do_not_interrupt(
    bench, home, test_file, name
):
    test_file.write_text(tomli_w.dumps(experiment(0.02, [60.0, 61.0] * 1500)))
    with (
        wired(home, inputs={"valve": {"max_rate_per_s": 100.0}}) as plc,
        forked(home, "run", test_file) as process,
    ):
        eventually(lambda: 61 in plc.moves())
        process.send_signal(getattr(signal, name))
        eventually(lambda: plc.inputs()["valve"] < 59)
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) not in (0, None)
        assert plc.inputs() == FOUND
    run = bench.get_run(1)
    assert (run["status"], run["reason"]) == ("aborted", f"the process got {name}")


def test_after_sigkill_at_20_moments_every_sample_is_there_and_the_plant_is_made_safe(
    bench, plc, home, test_file
):
    rng, in_flight = random.Random(4), []
    for run_id in range(1, 21):
        plc.device.holding.update({0: 400, 1: 200})
        since = len(plc.device.writes)
        with forked(home, "run", test_file) as process:
            eventually(lambda since=since: plc.moves(since))
            time.sleep(rng.uniform(0, 0.2))
            committed = rows(bench, run_id)
            process.kill()
        made = plc.moves(since)
        assert "died and left rig in a test" in bench.alerts()[0]["message"]
        assert [(r["run"], r["plant_state"]) for r in bench.recover()] == [(run_id, "safe")]
        assert plc.inputs() == SAFE
        stored = rows(bench, run_id)
        assert stored[: len(committed)] == committed
        assert [row["tick"] for row in stored] == list(range(len(stored)))
        in_flight.append(len(made) - len(stored))
        assert bench.get_run(run_id)["status"] == "interrupted"
    assert sum(run["samples"] for run in bench.runs()) > 40
    # By the device's own count of moves. A busy disk can leave a few commits in flight at times.
    assert sorted(in_flight)[10] <= 1
    print("samples in flight at each kill:", in_flight)
    with closing(sqlite3.connect(home / "bumptest.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_the_next_run_recovers_first_even_if_its_own_file_is_wrong(bench, plc, home, test_file):
    with forked(home, "run", test_file):
        more_moves(plc, 8)
        eventually(lambda: bench.get_run(1)["samples"])
        assert bench.recover() == []
        with pytest.raises(ConflictError, match="busy with run 1"):
            bench.start(endless())
    with pytest.raises(ConflictError, match="has gone; run `bumptest recover`"):
        bench.resume(1)
    plc.path.unlink()
    with forked(home, "run", home / "absent.toml") as process:
        assert process.wait(60) == 2
    assert plc.inputs() == SAFE
    assert "run 1 is interrupted" in bench.table(1, ["valve"], ["level"]).warnings[-1]


def test_recovery_needs_no_database(bench, plc, home, test_file):
    with forked(home, "run", test_file):
        more_moves(plc)
    bench.close()
    for path in home.glob("bumptest.db*"):
        path.write_text("damaged " * 200)
    with Workbench(home) as fresh:
        assert "not a database" in fresh.recover()[0]["problem"]
        assert plc.inputs() == SAFE
        plc.device.holding[0] = 700
        fresh.recover()
    assert plc.inputs()["valve"] == 70, "a plant is made safe once, not at every later start"


def test_recovery_latches_a_plant_that_it_cannot_reach(bench, plc, home, test_file):
    with forked(home, "run", test_file):
        more_moves(plc)
    plc.wire.unplug()
    assert bench.recover()[0]["latched"]
    run = bench.get_run(1)
    assert (run["status"], run["plant_state"], run["latched"]) == ("interrupted", "not-safe", True)


def test_a_signal_does_not_cut_short_the_safe_write_of_a_recovery(plc, home, test_file):
    with forked(home, "run", test_file):
        more_moves(plc)
    plc.device.always, requests = "ignore_write", len(plc.device.requests)
    with forked(home, "recover") as process:
        eventually(lambda: len(plc.device.requests) > requests + 3)
        process.send_signal(signal.SIGTERM)
        plc.device.always = None
        assert process.wait(60) == -signal.SIGTERM
    assert plc.inputs() == SAFE


def test_a_locked_database_delays_neither_the_samples_nor_the_trip(bench, plc, home, test_file):
    # Whatever waited for a commit would wait longer than this test does.
    patient = {"storage.sql.connection.BUSY_TIMEOUT_S": 3600.0}
    with closing(sqlite3.connect(home / "bumptest.db")) as lock:
        with forked(home, "run", test_file, patches=patient):
            more_moves(plc)
            lock.execute("BEGIN IMMEDIATE")
            more_moves(plc, 10)
            plc.device.input[0] = 1010
            eventually(lambda: plc.inputs() == SAFE)
            eventually(
                lambda: any("safe values" in p.read_text() for p in home.glob("*/*.journal"))
            )
        lock.rollback()
    assert bench.recover()[0]["status"] == "tripped"
    assert len(rows(bench, 1)) >= len(plc.moves()) - 1
    assert "trip" in [event["kind"] for event in bench.events(1)]


def test_with_a_full_database_the_run_goes_on_in_its_journal(bench, plc, home, test_file):
    with forked(home, "run", test_file, quiet=True) as process:
        more_moves(plc)
        # The database's log is already past this size, and the journal will not reach it.
        eventually(lambda: (home / "bumptest.db-wal").stat().st_size > 300_000)
        fill_disk(process, 200_000)
        more_moves(plc, 15)
        plc.device.input[0] = 1010
        eventually(lambda: plc.inputs() == SAFE)
        eventually(lambda: any("safe values" in p.read_text() for p in home.glob("*/*.journal")))
    before = bench.get_run(1)["samples"]
    assert bench.recover()[0]["status"] == "tripped"
    assert len(rows(bench, 1)) >= max(len(plc.moves()) - 1, before + 10)


def test_with_a_full_disk_the_run_stops_at_the_safe_values(bench, plc, home, test_file):
    with forked(home, "run", test_file, quiet=True) as process:
        more_moves(plc)
        fill_disk(process, 0)
        eventually(lambda: plc.inputs() == SAFE)
    assert bench.recover()[0]["plant_state"] == "safe"
