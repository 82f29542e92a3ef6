"""An operator and a test on one plant, over OPC UA."""

import pytest
import tomli_w

from tests.children import forked
from tests.devices import on_tcp
from tests.devices.opcua import NEIGHBOUR, OURS, Relay, node, restart, status_code, variables
from tests.experiments.rigs import SAFE, experiment
from tests.waiting import eventually

LONG = experiment(0.05, [45.0] + [55.3] * 3000, hold={"heater": 25.4})


@pytest.fixture
def server(home, bench):
    server = variables()
    server.values.update(valve=40.0, heater=20, level=50.0, ready=True, mode=1, flow=1.0)
    url, on = f"opc.tcp://127.0.0.1:{server.port}", {"connection": "ua"}
    plant = {
        "connections": {
            "ua": {"protocol": "opc-ua", "url": url, "security": "none", "timeout": 20}
        },
        "inputs": {name: node(name, min=0, max=90, safe=safe, **on) for name, safe in SAFE.items()},
        "outputs": {
            "level": node("level", trip_high=100, **on),
            **{name: node(name, **on) for name in ("ready", "flow")},
        },
        "take_over": [node("mode", name="mode", inputs=["valve"], value=0, **on)],
        "safety": {"enable": "ready", "guard_interval": "50ms"},
    }
    (home / "plants").mkdir(parents=True)
    (home / "plants/rig.toml").write_text(tomli_w.dumps(plant))
    yield server
    bench.close()


def under_way(server):
    eventually(lambda: server.values["valve"] == pytest.approx(55.3))
    return len(server.writes)


def written(server, since):
    return [(name, sent.Value.Value) for name, sent in server.writes[since:]]


@pytest.mark.parametrize(
    ("change", "state", "writes"),
    [
        ({"valve": 70.0}, "released", [("heater", 20)]),
        ({"mode": 1}, "released", [("heater", 20)]),
        ({"ready": False}, "released", []),
        ({"level": 101.0}, "safe", [("valve", 10), ("heater", 0)]),
        ({"valve": 70.0, "level": 101.0}, "released", [("heater", 0)]),
    ],
)
def test_nothing_is_written_over_the_operator(bench, server, change, state, writes):
    bench.start(LONG)
    since = under_way(server)
    assert server.values["heater"] == 25, "a level is rounded as the node will hold it"
    server.values.update(change)
    eventually(lambda: bench.get_run(1)["ended_at"])
    assert bench.get_run(1)["plant_state"] == state
    # Two changes may fall on either side of a read, and the takeover then comes first.
    assert written(server, since) in (
        [writes] if len(change) == 1 else [writes, [("heater", 20), *writes]]
    )


def test_an_uncertain_value_is_stored_as_bad_and_an_abort_hands_the_loop_back(bench, server):
    server.statuses["flow"] = "UncertainLastUsableValue"
    bench.start(LONG)
    under_way(server)
    assert bench.abort(1, 30)["plant_state"] == "restored"
    assert written(server, -3) == [("valve", 40), ("heater", 20), ("mode", 1)]
    samples = bench.samples(1)["samples"]
    assert {(each["values"]["flow"], each["quality"] == "good") for each in samples} == {
        (None, False)
    }


def edit(home, old, new):
    path = home / "plants/rig.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_run_keeps_to_its_own_reactor_when_the_server_renumbers(bench, server, home):
    with on_tcp(Relay(server)) as wire:
        edit(home, f":{server.port}", f":{wire.port}")
        bench.start(LONG)
        under_way(server)
        restart(wire, [NEIGHBOUR, OURS])
        eventually(lambda: wire.connections)
        assert bench.abort(1, 30)["plant_state"] == "restored"
    assert (server.values["valve"], server.values["mode"], server.strays) == (40, 1, [])


def test_so_do_its_recovery_and_the_next_run(bench, server, home, tmp_path):
    (test_file := tmp_path / "test.toml").write_text(tomli_w.dumps(LONG))
    with on_tcp(Relay(server)) as wire:
        edit(home, f":{server.port}", f":{wire.port}")
        with forked(home, "run", test_file):
            under_way(server)
        restart(wire, [NEIGHBOUR, OURS])
        assert (bench.recover()[0]["plant_state"], server.values["valve"]) == ("safe", 10)
        edit(home, "max = 90", "max = 80")
        assert bench.run(experiment(0.05, [45.0, 50.0]))["status"] == "completed"
    assert server.strays == []


@pytest.mark.parametrize(
    ("tag", "status", "state", "writes"),
    [
        ("level", "GoodLocalOverride", "safe", [("valve", 10), ("heater", 0)]),
        ("level", "Good High", "safe", [("valve", 10), ("heater", 0)]),
        ("valve", "GoodLocalOverride", "released", [("heater", 20)]),
        ("mode", "Good Constant", "released", [("heater", 20)]),
        ("ready", "GoodLocalOverride", "not-safe", []),
    ],
)
def test_a_forced_value_ends_the_run(bench, server, home, tag, status, state, writes):
    edit(home, "[safety]", '[safety]\ngrace = "0.1s"\nwrite_attempts = 1')
    bench.start(LONG)
    since = under_way(server)
    server.statuses[tag] = status
    eventually(lambda: bench.get_run(1)["ended_at"])
    assert (bench.get_run(1)["plant_state"], written(server, since)) == (state, writes)
    assert ("out of range" if "High" in status else "forced") in bench.get_run(1)["reason"]


@pytest.mark.parametrize("tag", ["valve", "mode", "level"])
def test_a_run_does_not_start_while_what_it_needs_is_forced(bench, server, tag):
    server.statuses[tag] = "GoodLocalOverride"
    run = bench.run(LONG)
    assert (run["plant_state"], server.writes) == ("untouched", []) and "forced" in run["reason"]


def test_a_trip_does_not_write_over_an_untested_input_that_is_forced(bench, server):
    server.statuses["heater"] = "GoodLocalOverride"
    bench.start(experiment(0.05, [45.0] + [55.3] * 3000, hold=None))
    since = under_way(server)
    server.values["level"] = 101.0
    eventually(lambda: bench.get_run(1)["ended_at"])
    assert (bench.get_run(1)["plant_state"], written(server, since)) == (
        "released",
        [("valve", 10)],
    )


def test_a_write_answered_bad_timeout_that_lands_later_is_no_operators(bench, server, home):
    async def time_out(write, request):
        if request.NodesToWrite[0].Value.Value.Value != 60:
            return await write(request)
        server.hooks.clear()
        return [status_code("BadTimeout")]

    edit(home, "[safety]", '[safety]\nreadback_wait = "10ms"')
    server.hooks["write"] = time_out
    bench.start(experiment(0.05, [60.0] + [65.0] * 3000))
    eventually(lambda: bench.samples(1)["total"] > 8 and server.values["valve"] == 65)
    server.values["valve"] = 60.0
    eventually(lambda: server.values["valve"] == 65 or bench.get_run(1)["ended_at"])
    assert bench.get_run(1)["status"] == "running"
    bench.abort(1, 30, hands_off=True)


@pytest.mark.parametrize(("moved", "state"), [({}, "safe"), ({"heater": 33}, "released")])
def test_recovery_reads_before_it_writes(bench, server, home, tmp_path, moved, state):
    (test_file := tmp_path / "test.toml").write_text(tomli_w.dumps(LONG))
    with forked(home, "run", test_file):
        since = under_way(server)
    server.values.update(moved)
    assert bench.recover()[0]["plant_state"] == state
    assert dict(written(server, since)) == ({} if moved else SAFE)
