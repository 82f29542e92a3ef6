"""`bumptest run` in a process of its own, while that process or its database comes to grief."""

import json
import random
import signal
import sqlite3
import time
from contextlib import closing, suppress

import pytest
import tomli_w

from bumptest_common.errors import ConflictError
from experiments import Workbench
from storage.sql.connection import DatabaseError
from tests.children import forked
from tests.experiments.rigs import FOUND, SAFE, crash, endless, experiment, rows, wired
from tests.waiting import eventually


@pytest.fixture
def test_file(tmp_path, bench):
    bench.runs()
    (path := tmp_path / "test.toml").write_text(tomli_w.dumps(endless()))
    return path


def more_moves(plc, count=3):
    since = len(plc.device.writes)
    eventually(lambda: len(plc.moves(since)) >= count)


def command(home, *arguments, url=None):
    with forked(home, *arguments, url=url, quiet=True) as process:
        return process.wait(60)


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
    assert command(home, "run", home / "absent.toml") == 2
    assert plc.inputs() == SAFE
    assert "run 1 is interrupted" in bench.table(1, ["valve"], ["level"]).warnings[-1]


@pytest.mark.parametrize("arguments", [("run", "typo.toml"), ("recover",)])
def test_a_plant_that_is_run_by_hand_after_a_crash_is_left_alone(
    bench, plc, home, test_file, arguments
):
    crash(home, plc, test_file)
    plc.device.holding[0], writes = 700, len(plc.device.writes)
    assert command(home, *arguments) == (2 if "run" in arguments else 0)
    run = bench.get_run(1)
    assert (run["status"], run["plant_state"]) == ("interrupted", "released")
    assert "The recovery wrote nothing\nAs left: valve at 70 %" in bench.alerts()[0]["message"]
    assert "it reads 70 %" in run["reason"] and len(plc.device.writes) == writes


@pytest.mark.parametrize("flags", [(), ("--leave",)])
def test_an_old_crash_blocks_its_plant_and_waits_to_be_asked(bench, plc, home, test_file, flags):
    crash(home, plc, test_file, ago_s=301)
    writes = len(plc.device.writes)
    with pytest.raises(ConflictError, match=r"latched by run 1.*bumptest recover 1 --leave"):
        bench.start(endless())
    assert [(a["code"], a["run"]) for a in bench.alerts()] == [("left-in-test", 1)]
    assert (bench.recover(retry_latched=False), len(plc.device.writes)) == ([], writes)
    assert command(home, "recover", *flags) == 0
    assert len(plc.device.writes) == writes if flags else plc.inputs() == SAFE
    assert bench.get_run(1)["plant_state"] == ("released" if flags else "safe")
    assert bench.run(experiment(0.02))["status"] == "completed"


def test_a_marker_of_the_first_release_gets_a_latch_and_no_write(bench, plc, home, test_file):
    """That release kept no ledger, so nothing says whether anyone has moved an input."""
    crash(home, plc, test_file)
    (marker,), writes = home.glob("live/*.json"), len(plc.device.writes)
    older = {k: v for k, v in json.loads(marker.read_text()).items() if k != "patience_s"}
    marker.write_text(json.dumps(older))
    for suffix in (".ledger", ".tag"):
        marker.with_suffix(suffix).unlink()
    assert (bench.recover()[0]["latched"], len(plc.device.writes)) == (True, writes)


def test_the_old_computer_writes_nothing_once_its_plant_is_released(bench, plc, home, test_file):
    crash(home, plc, test_file)
    writes = len(plc.device.writes)
    with closing(sqlite3.connect(home / "bumptest.db")) as sql, sql:
        sql.execute("UPDATE plant_homes SET expires_at = 0")
    url = f"sqlite:///{home / 'bumptest.db'}"
    assert command(home.with_name("elsewhere"), "worker", "--release", "rig", url=url) == 0
    assert command(home, "recover") == 0
    run = bench.get_run(1)
    assert (run["plant_state"], run["latched"], len(plc.device.writes)) == (
        "released",
        False,
        writes,
    )


def test_a_suspended_run_raises_an_alert_and_does_not_go_on(bench, plc, home, test_file):
    with forked(home, "run", test_file) as process:
        more_moves(plc)
        assert (bench.alerts(), bench.get_run(1)["stale"]) == ([], False)
        process.send_signal(signal.SIGSTOP)
        assert eventually(bench.alerts)[0]["code"] == "overdue"
        assert bench.get_run(1)["stale"]
        writes = len(plc.device.writes)
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == 1
    # The signal may have come between the last check and a write.
    assert len(plc.moves(writes)) <= 2 and plc.inputs() == SAFE
    assert "went unguarded" in bench.get_run(1)["reason"]
    assert [alert["code"] for alert in bench.alerts()] == ["attention"]


@pytest.mark.parametrize("then", ["SIGCONT", "SIGKILL"])
def test_hands_off_holds_for_a_suspended_run_whether_it_wakes_or_dies(
    bench, plc, home, test_file, then
):
    # Its own threads do not look for requests, as if they woke after the engine's.
    deaf = {
        "experiments.runs.live.session.Session._poll_and_sync": int,
        "storage.sql.Database.request": {}.get,
    }
    with forked(home, "run", test_file, patches=deaf) as process:
        more_moves(plc)
        process.send_signal(signal.SIGSTOP)
        eventually(bench.alerts)
        with suppress(DatabaseError):  # It may have been stopped while it held SQLite's lock.
            bench.abort(1, 0, hands_off=True)
        process.send_signal(getattr(signal, then))
        process.wait(60)
    bench.recover()
    assert (bench.get_run(1)["plant_state"], plc.inputs()["heater"]) == ("released", 25)


@pytest.mark.parametrize("files", ["bumptest.db", "bumptest.db*", "bumptest.db-wal"])
def test_a_database_that_is_deleted_in_mid_run_loses_nothing(plc, home, test_file, bench, files):
    bench.run(experiment(0.02))
    earlier, since = rows(bench, 1), len(plc.device.writes)
    bench.close()
    with forked(home, "run", test_file) as process:
        more_moves(plc, 10)
        for path in list(home.glob(files)):
            path.unlink()
        more_moves(plc, 10)
        process.send_signal(signal.SIGTERM)
        process.wait(60)
    with Workbench(home) as fresh:
        assert (rows(fresh, 1), fresh.get_run(2)["status"]) == (earlier, "aborted")
        stored = rows(fresh, 2)
    assert [row["tick"] for row in stored] == list(range(len(stored)))
    assert len(stored) >= len(plc.moves(since)) - 1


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


def test_with_a_full_disk_the_run_stops_at_the_safe_values_once(bench, plc, home, test_file):
    with forked(home, "run", test_file, quiet=True) as process:
        more_moves(plc)
        fill_disk(process, 0)
        eventually(lambda: list(home.glob("live/*.tag+*")))
    writes = len(plc.device.writes)
    assert [(r["status"], r["plant_state"]) for r in bench.recover()] == [("failed", "safe")]
    assert (plc.inputs(), len(plc.device.writes)) == (SAFE, writes)


def test_a_recovery_with_no_disk_space_acts_once(bench, plc, home, test_file):
    resource = pytest.importorskip("resource")
    crash(home, plc, test_file)
    left, limits = dict(plc.device.holding), resource.getrlimit(resource.RLIMIT_FSIZE)
    with Workbench(home) as first, Workbench(home) as second:
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            states = [first.recover()[0]["plant_state"], plc.inputs()]
            # Not even the very values that the run left may pass for a new crash.
            plc.device.holding.update(left)
            states += [each.recover()[0]["plant_state"] for each in (first, second)]
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (states, plc.device.holding) == (["safe", SAFE, "safe", "safe"], left)
    assert bench.recover()[0]["problem"] is None and bench.get_run(1)["plant_state"] == "safe"
