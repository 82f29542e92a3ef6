"""Servers and workers that are stopped, killed, or cut off from their database."""

import hashlib
import hmac
import json
import signal
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import tomli_w

from bumptest.main import run
from bumptest_common.errors import ConflictError
from experiments import Workbench
from tests.api.servers import Cable, configure, process, refusal, server, webhook
from tests.experiments.rigs import FOUND, ONE_PERIOD, QUICK, SAFE, crash, endless, experiment, wired
from tests.waiting import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
LEASE_S = 15
"""Long enough that a living worker renews it in time, however busy the machine is."""


def moving(api, plc):
    since, path = len(plc.device.writes), f"/runs/{api.create('/runs', endless(0.1))['id']}"
    eventually(lambda: len(plc.device.writes) > since + 3)
    return path


@pytest.fixture
def shared(new_postgres):
    """The URL of an empty PostgreSQL database, and a connection of the test's own."""
    url = new_postgres()
    import psycopg

    with psycopg.connect(url, autocommit=True) as sql:
        yield url, sql


def kill_and_outwait(worker, sql):
    """Kill a worker, and end its leases as if its timeout had passed."""
    worker.kill()
    worker.wait()
    name = worker.greeting.split()[0]
    sql.execute("UPDATE workers SET expires_at = 0 WHERE id = %s", [name])
    sql.execute("UPDATE plant_homes SET expires_at = 0 WHERE worker = %s", [name])


def test_a_stop_restores_the_inputs_and_a_crash_is_made_safe_but_never_run_again(home, plc):
    # Only a process that was not forked shuts its interpreter down as a user's does.
    for stop, fork in ((signal.SIGINT, False), (signal.SIGTERM, True)):
        with server(home, fork=fork) as api:
            path = moving(api, plc)
            with api.stream("GET", f"{path}/stream"):
                api.process.send_signal(stop)
                assert api.process.wait(30) == 0
            assert plc.inputs() == FOUND
    with server(home) as api:
        assert [run["status"] for run in api.read("/runs")] == ["aborted"] * 2
        api.create("/runs/2/acknowledge")
        since = len(plc.device.writes)
        api.create("/campaigns", {"experiments": [endless(0.1)] * 2, "on_failure": "continue"})
        eventually(lambda: len(plc.device.writes) > since + 3)
    assert plc.inputs() != SAFE
    with server(home) as api:
        assert plc.inputs() == SAFE
        eventually(lambda: api.read("/campaigns/1")["status"] == "paused")
        assert [run["status"] for run in api.read("/runs")] == ["interrupted", *["aborted"] * 2]
    assert plc.inputs() == SAFE


def test_a_server_does_not_retry_an_old_latch_and_recovers_only_when_asked(home, plc, tmp_path):
    (test_file := tmp_path / "test.toml").write_text(tomli_w.dumps(endless()))
    crash(home, plc, test_file, ago_s=301)
    writes = len(plc.device.writes)
    with server(home) as api:
        assert [alert["code"] for alert in api.read("/alerts")] == ["left-in-test"]
        assert "latched" in refusal(api.post("/runs", json=endless()), 409)
        assert "leav" in refusal(api.post("/runs/1/recover?leav=true"), 422)
        assert len(plc.device.writes) == writes
        plc.device.always = "ignore_write"
        assert api.create("/runs/1/recover")["plant_state"] == "not-safe"
    plc.device.always = None
    with server(home) as api:
        assert api.read("/plants/rig")["state"] == "latched"
        assert api.create("/runs/1/recover", {"leave": True})["plant_state"] == "released"
        assert (api.read("/alerts"), len(plc.device.writes)) == ([], writes)


def test_on_a_full_disk_a_server_makes_its_plant_safe_once(home, plc):
    resource = pytest.importorskip("resource")
    patches = {
        "experiments.service.worker.SWEEP_S": 0.05,
        "experiments.runs.live.session.FLUSH_S": 0.1,
    }
    with server(home, patches=patches) as api:
        moving(api, plc)
        resource.prlimit(api.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        eventually(lambda: any(alert["code"] == "record" for alert in api.read("/alerts")))
        assert plc.inputs() == SAFE
        plc.device.holding[0], writes = 700, len(plc.device.writes)
        resource.prlimit(api.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        run = api.ended("/runs/1")
    assert (run["status"], run["plant_state"], len(plc.device.writes)) == ("failed", "safe", writes)


def test_an_abort_does_not_wait_behind_clients_that_poll_a_dead_plc(home, plc):
    slow = {"plc": {"timeout": "30s"}}
    with (
        wired(home, "dead", connections=slow) as dead,
        ThreadPoolExecutor(60) as pool,
        server(home) as api,
    ):
        path, dead.device.always = moving(api, plc), "silent"
        polls = [pool.submit(api.get, "/plants/dead/live") for _ in range(60)]
        eventually(lambda: dead.device.requests and all(poll.running() for poll in polls))
        assert "handsoff" in refusal(api.post(f"{path}/abort?handsoff=true"), 422)
        api.create(f"{path}/abort?hands_off=true")
        assert api.ended(path)["plant_state"] == "released" and plc.inputs() != FOUND
        assert not any(poll.done() for poll in polls) and len(dead.device.requests) == 1


def test_the_reports_four_experiments_survive_a_restart_between_two(home, shared):
    url, sql = shared
    experiments = [
        tomllib.loads((EXAMPLES / f"experiment-{n}.toml").read_text("utf-8"))
        | {"plant": "six-plate-published", "hold": {}, "identify": [QUICK]}
        for n in (1, 2, 3, 4)
    ]
    for each in experiments:
        each["excite"]["reflux"]["periods"] = 1
    with webhook(500) as (address, received):
        configure(home, webhook={"url": address, "secret": "s3"})
        with server(home, url=url) as api:
            # The third step cannot be claimed until the kill, so that the kill is never late.
            sql.execute(
                "CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql"
                " AS $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END $$;"
                "CREATE TRIGGER gate BEFORE INSERT ON campaign_steps"
                " FOR EACH ROW WHEN (NEW.position = 2) EXECUTE FUNCTION gate();"
                "SELECT pg_advisory_lock(1)"
            )
            start = (datetime.now(UTC) + timedelta(seconds=1)).isoformat()
            campaign = {"experiments": experiments, "start": start, "rest": "1s"}
            with sql.transaction():
                # Nor can the round begin before the reply is made.
                sql.execute("LOCK TABLE campaign_rounds IN SHARE MODE")
                assert api.create("/campaigns", campaign)["status"] == "scheduled"
            eventually(lambda: len(api.read("/runs", status="completed")) == 2)
        sql.execute("SELECT pg_advisory_unlock(1)")
        with Workbench(home, url) as bench:
            assert len(bench.runs()) == 2
        with server(home, url=url) as api:
            ended = api.ended("/campaigns/1")
            eventually(lambda: len({body for _, body in received[1:]}) == 5)
    assert ended["status"] == "completed"
    steps = ended["last_round"]["steps"]
    assert [(step["run"], len(step["models"])) for step in steps] == [(n, 1) for n in (1, 2, 3, 4)]
    events = sorted(json.loads(body)["event"] for body in {body for _, body in received[1:]})
    assert events == ["campaign.ended", *["run.ended"] * 4]
    for headers, body in received:
        signature = hmac.new(b"s3", body, hashlib.sha256).hexdigest()
        assert headers["X-Bumptest-Signature"] == f"sha256={signature}"


def test_with_two_workers_and_one_killed_40_fits_each_give_one_result(tmp_path, shared):
    (url, sql), homes = shared, [tmp_path / name for name in ("server", "a", "b")]
    for home in homes:
        configure(home, worker_timeout=LEASE_S)
    with Workbench(homes[0], url) as bench:
        bench.run(ONE_PERIOD)
        sql.execute(
            "CREATE TABLE results (id int); CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql"
            " AS $$ BEGIN INSERT INTO results VALUES (NEW.id); RETURN NEW; END $$;"
            "CREATE TRIGGER note AFTER UPDATE OF result ON identifications"
            " FOR EACH ROW EXECUTE FUNCTION note()"
        )
        with (
            server(homes[0], "--no-fits", url=url) as api,
            process(homes[1], "worker", url=url) as doomed,
            process(homes[2], "worker", url=url),
        ):
            held = "SELECT 1 FROM dbos.workflow_status WHERE status='PENDING' AND executor_id=%s"
            name = [doomed.greeting.split()[0]]
            with sql.transaction():
                # No fit can store its result until the kill, so that it finds some under way.
                sql.execute("LOCK TABLE results")
                numbers = [api.create("/runs/1/identifications", QUICK)["id"] for _ in range(40)]
                eventually(lambda: sql.execute(held + " AND name='fit'", name).fetchall())
                kill_and_outwait(doomed, sql)
            unfinished = "SELECT id FROM identifications WHERE status <> 'completed'"
            eventually(lambda: not sql.execute(unfinished).fetchall())
            eventually(lambda: not sql.execute(held, name).fetchall())
        assert sorted(row[0] for row in sql.execute("SELECT id FROM results")) == numbers


def test_losing_the_database_loses_no_sample_and_an_abort_gets_through(home, plc, new_postgres):
    url = new_postgres()
    port = url.rpartition(":")[2].partition("/")[0]
    with (
        closing(Cable(int(port))) as cable,
        server(home, url=url.replace(port, str(cable.port), 1)) as api,
    ):
        path = moving(api, plc)
        for abort in (False, True):
            cable.pull()
            assert "127.0.0.1" not in refusal(api.get("/health"), 503)
            since = len(plc.device.writes)
            eventually(lambda since=since: len(plc.device.writes) > since + 8)
            if abort:
                assert "has been told to abort" in refusal(api.post(f"{path}/abort"), 503)
                eventually(lambda: plc.inputs() == FOUND)
            cable.plugged = True
            eventually(lambda: api.get("/health").is_success)
        ended = api.ended(path)
        samples = api.read(f"{path}/samples")["samples"]
    assert [sample["tick"] for sample in samples] == list(range(ended["samples"]))
    # The device's own list of moves is the truth. The last one restores the valve.
    moves = plc.moves()
    stored = [s["values"]["valve"] for s in samples if s["values"]["valve"] is not None]
    assert [v for v, last in zip(stored, [None, *stored], strict=False) if v != last] == moves[:-1]


def held_and_then_run(api, plc):
    """A campaign on a worker's plant waits for the crash to be acknowledged."""
    writes = len(plc.device.writes)
    api.create("/campaigns", {"experiments": [experiment(0.05, [45.0, 50.0])] * 2})
    assert "rig needed attention" in eventually(lambda: api.read("/campaigns/1")["alert"])
    assert len(plc.device.writes) == writes
    api.create("/runs/1/acknowledge")
    api.create("/campaigns/1/resume")
    assert api.ended("/campaigns/1")["status"] == "completed"
    assert (plc.moves(writes), api.read("/alerts")) == ([45, 50, 10] * 2, [])


def test_a_worker_drives_its_plant_for_a_server_elsewhere(home, tmp_path, shared, monkeypatch):
    (url, sql), beside = shared, tmp_path / "beside"
    command = "worker", "--plant", "rig"
    lease = "SELECT expires_at FROM workers WHERE role = 'worker'"
    configure(beside, worker_timeout=LEASE_S)
    with wired(beside) as plc, server(home, url=url) as api:
        with process(beside, *command, url=url) as worker, ThreadPoolExecutor(3) as pool:
            first_lease = sql.execute(lease).fetchone()
            assert api.read("/plants/rig/live")["ok"]
            too_far = endless(excite=None, hold={"valve": 95}, duration=1)
            assert "maximum of 90" in refusal(api.post("/runs", json=too_far), 422)
            replies = list(pool.map(lambda _: api.post("/runs", json=endless(0.1)), range(3)))
            assert sorted(reply.status_code for reply in replies) == [202, 409, 409]
            eventually(lambda: api.read("/runs/1")["samples"] > 2)
            (home / "plants").mkdir()
            (home / "plants/rig.toml").write_text(plc.path.read_text())
            with Workbench(home, url) as bench, pytest.raises(ConflictError, match="driven from"):
                bench.start(endless())
            eventually(lambda: sql.execute(lease).fetchone() > first_lease)
            kill_and_outwait(worker, sql)
        assert api.read("/plants/rig")["state"] == "unsettled"
        assert "is silent" in api.read("/alerts")[0]["message"]
        assert "is not running" in refusal(api.post("/runs", json=endless()), 409)

        with process(beside, *command, url=url) as worker:
            assert plc.inputs() == SAFE
            assert [run["status"] for run in api.read("/runs")] == ["interrupted"]
            held_and_then_run(api, plc)
            path = moving(api, plc)
            monkeypatch.setenv("BUMPTEST_DATABASE_URL", url)
            assert run(["worker", "--release", "rig"]) == 1
            plc.device.always = "ignore_write"
            assert api.ended(path)["latched"] and api.read("/plants/rig")["state"] == "latched"
            plc.device.always = None
            assert "latched" in refusal(api.post("/runs", json=endless()), 409)
            assert not api.create(f"{path}/acknowledge")["latched"]
            path = moving(api, plc)
            kill_and_outwait(worker, sql)
        assert api.read("/alerts")
        assert run(["worker", "--release", "rig"]) == 0
        assert api.read(path)["status"] == "interrupted"
        assert api.read("/plants/rig").items() >= {"state": "idle", "worker": None}.items()
