"""Runs in this process, over a real socket, on the real clock and into a real database."""

import json
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bumptest_common.errors import BumptestError, ConflictError, NotFoundError
from experiments import Workbench
from experiments.runs.live import session
from experiments.runs.live.journal import append_to_journal, read_journal
from sim_plant.serving import serve_modbus_tcp
from sim_plant.twins import TWINS
from storage.sql import DatabaseError, Sample, connection
from tests.experiments.control_room import MODE, POSITION, UNLOCK
from tests.experiments.rigs import FOUND, SAFE, endless, experiment, rows, wired
from tests.waiting import eventually

PATIENT = {"grace": "30s", "write_attempts": 20, "readback_wait": "0s"}


def under_way(bench, document=None):
    run_id = bench.start(document or endless())["id"]
    more_samples(bench, run_id)
    return run_id


def more_samples(bench, run_id, count=3):
    wanted = bench.get_run(run_id)["samples"] + count
    eventually(lambda: bench.get_run(run_id)["samples"] >= wanted)


def ended(bench, run_id):
    eventually(lambda: bench.get_run(run_id)["ended_at"])
    eventually(lambda: not any(thread.is_alive() for thread in bench.runner._threads))
    return bench.get_run(run_id)


def test_a_run_in_process_and_one_over_the_wire_agree_to_register_rounding(bench, home):
    prbs = {"signal": "prbs", "length": 15, "low": 2.954, "high": 5.0}
    test = {"interval": "96s", "excite": {"reflux": prbs}, "hold": {"heat": 1.6}}
    inside = bench.run(test | {"plant": "six-plate", "twin": {"seed": 7}})
    with serve_modbus_tcp(TWINS["six-plate"](seed=7)) as served:
        (home / "plants").mkdir()
        (home / "plants" / "column.toml").write_text(served.plant_text)
        outside = bench.run(test | {"plant": "column"})
    names = [signal["name"] for signal in inside["signals"]]
    ours, theirs = (bench.table(run["id"], [], names).columns for run in (inside, outside))
    assert np.ptp(ours["top_flow"]) > 2
    for name in names:
        # Outputs cross the wire as float32, whose step is 2**-23 of the value.
        np.testing.assert_allclose(theirs[name], ours[name], rtol=2**-23, equal_nan=False)


def test_a_run_keeps_copies_of_its_files_and_leaves_nothing_behind(bench, plc, home):
    run = bench.run(experiment(0.02))
    assert (run["status"], run["samples"], run["found"]) == ("completed", 6, FOUND)
    assert plc.inputs() == FOUND
    files = bench.run_files(run["id"])
    assert files["plant"] == plc.path.read_text()
    assert 'signal = "staircase"' in files["experiment"]
    assert [path.name for path in (home / "live").iterdir()] == ["plants"]
    json.dumps([run, rows(bench, run["id"]), bench.events(run["id"])], allow_nan=False)


def test_an_outage_leaves_a_flagged_gap_and_the_run_goes_on(bench, home):
    with wired(home, safety=PATIENT) as plc:
        # With no write in flight, which an outage would leave in doubt.
        run_id = under_way(bench, experiment(0.02, [45.0] + [55.0] * 3000))
        plc.wire.unplug()
        more_samples(bench, run_id, 5)
        plc.wire.plug_in()
        eventually(lambda: rows(bench, run_id)[-1]["quality"] == "good")
        assert bench.abort(run_id, 30)["plant_state"] == "restored"
    gap = [row for row in rows(bench, run_id) if row["values"]["level"] is None]
    assert len(gap) >= 3
    assert all(row["quality"] != "good" for row in gap)
    level = bench.table(run_id, ["valve"], ["level"]).columns["level"]
    assert np.isnan(level[[row["tick"] for row in gap]]).all()
    assert {"bad", "good"} <= {event["kind"] for event in bench.events(run_id)}


def test_no_fault_of_a_device_is_ever_stored_as_a_good_value(bench, home):
    faults = "late overtake silent mute cut noise corrupt drop exception short ignore_write"
    with wired(home, safety=PATIENT, connections={"plc": {"timeout": "30ms"}}) as plc:
        run_id = under_way(bench)
        for healthy in (4, 5, 6):
            for fault in [*faults.split(), "wrong_unit", "wrong_ack"]:
                plc.device.faults += [fault] + [None] * healthy
        eventually(lambda: not plc.device.faults)
        run = bench.abort(run_id, 30)
        assert (run["status"], plc.inputs()) == ("aborted", FOUND)
    stored = rows(bench, run_id)
    assert sum("bad" in row["quality"] for row in stored) >= 3
    for row in stored:
        truth = {"heater": 25, "level": 50, "flow": 3, "ready": 1}
        if "held" in row["quality"]:
            del truth["heater"]
        else:
            truth["valve"] = [45, 55][row["tick"] % 2]
        assert all(row["values"][name] in (value, None) for name, value in truth.items())
        assert row["quality"] != "good" or None not in row["values"].values()


def test_another_workbench_can_pause_resume_and_abort(bench, plc, home):
    run_id = under_way(bench)
    with Workbench(home) as other:
        with pytest.raises(ConflictError, match="only a paused run can be resumed"):
            other.resume(run_id)
        assert other.pause(run_id, 30)["status"] == "paused"
        writes = len(plc.device.writes)
        more_samples(bench, run_id)
        assert len(plc.device.writes) == writes
        assert other.resume(run_id, 30)["status"] == "running"
        more_samples(bench, run_id)
        assert other.abort(run_id, 30)["status"] == "aborted"
        with pytest.raises(ConflictError, match="is aborted, so there is nothing to pause"):
            other.pause(run_id)
    assert plc.inputs() == FOUND
    stored, table = rows(bench, run_id), bench.table(run_id, ["valve"], ["level"])
    paused = [row["tick"] for row in stored if "paused" in row["quality"]]
    assert np.isnan(table.columns["valve"][paused]).all()
    assert (stored[paused[-1]]["segment"], stored[-1]["segment"]) == (0, 1)
    kinds = [event["kind"] for event in bench.events(run_id)]
    assert [k for k in kinds if k in ("pause", "resume", "abort")] == ["pause", "resume", "abort"]


def test_a_paused_twin_does_not_race_ahead(bench):
    run_id = under_way(bench, {"plant": "six-plate", "interval": "96s", "duration": "100d"})
    paused_at = bench.pause(run_id, 30)["samples"]
    assert bench.abort(run_id, 30)["samples"] <= paused_at + 3


def test_one_run_per_plant_even_under_another_name(bench, plc, home):
    run_id = under_way(bench)
    (home / "plants" / "copy.toml").write_text(plc.path.read_text())
    with Workbench(home) as other:
        with pytest.raises(ConflictError, match=f"rig is busy with run {run_id}; wait"):
            other.start(endless())
        with pytest.raises(ConflictError, match=f"copy is busy with run {run_id} of rig"):
            other.start(endless(plant="copy"))
        with pytest.raises(ConflictError, match="busy"):
            other.check("rig")
        assert other.recover() == other.alerts() == []
    assert [run["status"] for run in bench.runs()] == ["running"]


def test_closing_the_workbench_restores_the_plant(plc, home):
    with Workbench(home) as bench:
        under_way(bench)
    assert plc.inputs() == FOUND
    with pytest.raises(ConflictError, match="shutting down"):
        bench.start(endless())


def test_a_failed_safe_write_is_latched_until_acknowledged(bench, plc):
    run_id = under_way(bench)
    plc.device.always = "ignore_write"
    run = ended(bench, run_id)
    assert (run["status"], run["plant_state"], run["latched"]) == ("tripped", "not-safe", True)
    assert "NOT SAFE" in bench.alerts()[0]["message"]
    plc.device.always = None
    with pytest.raises(ConflictError, match=f"latched.*bumptest acknowledge {run_id}"):
        bench.start(endless())
    assert plc.inputs() != SAFE

    assert bench.recover()[0]["latched"]
    run = bench.get_run(run_id)
    assert (plc.inputs(), run["plant_state"], run["latched"]) == (SAFE, "safe", True)

    bench.acknowledge("rig")
    assert (bench.get_run(run_id)["latched"], bench.alerts()) == (False, [])
    assert bench.events(run_id)[-1]["kind"] == "acknowledge"
    with pytest.raises(NotFoundError, match="no latch"):
        bench.acknowledge(run_id)
    assert bench.run(experiment(0.02))["status"] == "completed"


def test_a_latch_retry_writes_nothing_over_a_later_move(bench, plc):
    run_id = under_way(bench)
    plc.device.always = "ignore_write"
    ended(bench, run_id)
    plc.device.always, plc.device.holding[0], writes = None, 700, len(plc.device.writes)
    (report,) = bench.recover()
    assert (report["plant_state"], report["latched"]) == ("released", True)
    assert "it reads 70 %" in report["message"] and len(plc.device.writes) == writes


def test_an_operators_move_ends_the_run_and_is_not_written_over(bench, plc):
    run_id = under_way(bench, experiment(0.02, [45.0] + [55.0] * 3000, hold=None))
    plc.device.holding[0] = 700
    run = ended(bench, run_id)
    assert (run["status"], run["plant_state"], run["latched"]) == ("aborted", "released", False)
    assert plc.inputs() == {"valve": 70, "heater": 20}


def test_commands_positions_modes_and_keys_over_a_socket(bench, home):
    with wired(home, **POSITION, take_over=[MODE, UNLOCK]) as plc:
        plc.device.holding.update({7: 1, 8: 0})
        plc.device.input[5] = 385
        test = experiment(0.02, [0.5, -0.5], excite={"valve": {"relative": True}}, hold=None)
        run = bench.run(test)
    assert (run["status"], run["found"]) == ("completed", {"valve": 40})
    writes = [(address, value) for _, address, (value,) in plc.device.writes]
    assert writes[:2] + writes[-3:] == [(7, 0), (8, 4711), (0, 400), (8, 0), (7, 1)]


def test_a_device_that_says_busy_gets_the_grace_time(bench, home):
    with wired(home, safety={"grace": "30s", "readback_wait": "0s"}) as plc:
        run_id = under_way(bench, experiment(0.02, [45.0] + [55.0] * 3000, hold=None))
        plc.device.always = "busy"
        bench.abort(run_id, 0)
        eventually(lambda: [e["kind"] for e in bench.events(run_id)].count("retry") > 2)
        plc.device.always = None
        assert ended(bench, run_id)["plant_state"] == "restored"


def test_a_plant_file_that_is_edited_in_mid_run_is_not_shown_as_its_limits(bench, plc):
    run_id = under_way(bench)
    plc.path.write_text(plc.path.read_text().replace("max = 90.0", "max = 50.0"))
    assert (bench.plant("rig")["inputs"][0]["max"], bench.plant("rig")["edited"]) == (90, True)
    bench.abort(run_id, 30)
    assert (bench.plant("rig")["inputs"][0]["max"], bench.plant("rig")["edited"]) == (50, False)


@pytest.mark.skipif(sys.platform != "linux", reason="it stands in for a Linux program")
def test_the_computer_is_kept_awake_for_as_long_as_the_run(bench, plc, tmp_path, monkeypatch):
    (tool := tmp_path / "systemd-inhibit").write_text(
        f'#!/bin/sh\necho $$ "$@" > {tmp_path}/draft; mv {tmp_path}/draft {tmp_path}/asked\n'
        'shift 3; exec "$@"'
    )
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    run_id = under_way(bench)
    eventually((tmp_path / "asked").exists)
    pid, what, *_ = (tmp_path / "asked").read_text().split()
    assert (what, Path("/proc", pid).exists()) == ("--what=sleep:idle", True)
    bench.abort(run_id, 30)
    assert not Path("/proc", pid).exists()


def test_a_marker_that_cannot_be_read_stops_tests_of_real_plants(bench, plc, home):
    (home / "live").mkdir()
    (home / "live" / "x.json").write_text("{")
    with pytest.raises(BumptestError, match="a plant may have been left in a test"):
        bench.start(endless())
    assert "x.json" in bench.recover()[0]["message"] == bench.alerts()[0]["message"]


def test_an_abort_gets_through_a_locked_database_and_no_sample_is_lost(home, monkeypatch):
    monkeypatch.setattr(connection, "BUSY_TIMEOUT_S", 0.05)
    monkeypatch.setattr(session, "FLUSH_S", 0.05)
    with wired(home) as plc, Workbench(home) as bench:
        run_id = under_way(bench)
        with closing(sqlite3.connect(home / "bumptest.db")) as lock:
            lock.execute("BEGIN IMMEDIATE")
            stored, writes = bench.get_run(run_id)["samples"], len(plc.device.writes)
            eventually(lambda: len(plc.device.writes) > writes + 10)
            with pytest.raises(DatabaseError, match=r"has been told to abort, but .* is locked"):
                bench.abort(run_id)
            eventually(bench.alerts)
            assert plc.inputs() == FOUND
            assert "waits in a journal" in bench.recover()[0]["problem"]
        assert bench.recover()[0]["status"] == "aborted"
        assert plc.inputs() == FOUND
        logged = [row["values"]["valve"] for row in rows(bench, run_id)]
        moves = plc.moves()[:-1]
        assert len(logged) >= stored + 10
        assert len([value for value in logged if value]) >= len(moves)
        assert bench.recover() == []


def test_a_torn_journal_line_costs_only_itself(tmp_path):
    path = tmp_path / "run.journal"
    first, torn, last = (Sample(n, n, None, 0, 0, [0.1 + 0.2], []) for n in range(3))
    append_to_journal(path, [first, torn])
    path.write_bytes(path.read_bytes()[:-9])
    append_to_journal(path, [last])
    assert list(read_journal(path)) == [first, last]


def test_check_writes_nothing_and_names_what_is_wrong(bench, plc):
    assert bench.check("rig")["ok"]
    plc.device.input[0] = 1010
    plc.device.holding[0] = 950
    problems = {each["name"]: each["problem"] for each in bench.check(plc.path)["signals"]}
    assert "above its trip limit" in problems["level"]
    assert "above the plant's maximum" in problems["valve"]
    assert (problems["flow"], plc.device.writes) == (None, [])
