"""A plant that needs a person: real runs over a socket, with campaigns and the command line."""

import json
import random
import shutil
from functools import partial

import pytest
import tomli_w

from bumptest.main import run as command
from bumptest_common.errors import ConflictError
from experiments import Workbench
from experiments.engine.handover import Handover
from experiments.engine.write_gate import WriteGate
from experiments.runs.live.recorder import Recorder
from experiments.service.backup import back_up, restore
from tests.experiments.control_room import ENABLE, MODE
from tests.experiments.rigs import FOUND, SAFE, crash, endless, experiment, wired
from tests.experiments.service.campaigns.test_scheduler import HOUR, TRIPS, Stage
from tests.waiting import eventually

BRIEF = experiment(0.02, [45.0, 50.0])
ACTS = {
    "takes the valve": lambda bench, plc: plc.device.holding.update({0: 700}),
    "goes to automatic": lambda bench, plc: plc.device.holding.update({7: 1}),
    "switches off": lambda bench, plc: plc.device.input.update({6: 0}),
    "aborts": lambda bench, plc: bench.abort(1, 0),
    "says hands off": lambda bench, plc: (bench.abort(1, 0, hands_off=True), heard(bench)),
}


def heard(bench):
    eventually(lambda: any(control.hands_off for control in bench.runner._threads.values()))


@pytest.fixture
def loop(home, bench):
    """The plant with a mode to take over, and the operator's switch."""
    with wired(home, **ENABLE, take_over=[MODE]) as plc:
        plc.device.holding[7] = plc.device.input[6] = 1
        yield plc
        bench.close()


def just_before(monkeypatch, owner, method, act, when=lambda *_, **__: True):
    """Do `act` once, as a run is about to call `method`."""
    original, acts = getattr(owner, method), [act]

    def call(own, *arguments, **keys):
        if acts and when(*arguments, **keys):
            acts.pop()()
        return original(own, *arguments, **keys)

    monkeypatch.setattr(owner, method, call)


def tripped(bench, plc):
    plc.device.holding.update({0: 400, 1: 200})
    number = bench.start(endless())["id"]
    eventually(lambda: bench.get_run(number)["samples"])
    plc.device.input[0] = 1010
    eventually(lambda: bench.get_run(number)["ended_at"])
    plc.device.input[0] = 500
    return number


def written(tmp_path, document):
    (path := tmp_path / "test.toml").write_text(tomli_w.dumps(document))
    return str(path)


@pytest.mark.parametrize("act", ACTS)
def test_an_act_on_the_way_back_keeps_the_next_step_from_starting(bench, loop, monkeypatch, act):
    just_before(monkeypatch, Handover, "give_back", lambda: ACTS[act](bench, loop))
    stage = Stage(bench)
    stage.create(experiments=[BRIEF] * 2, on_failure="continue")
    stage.advance()
    (run,), writes = bench.runs(), len(loop.device.writes)
    assert (run["status"], run["needs_attention"], stage.status) == ("completed", True, "paused")
    assert (
        run["reason"] in bench.alerts()[0]["cause"]
        and run["reason"] in stage.campaigns.alerts()[0].cause
    )
    stage.campaigns.resume(1)
    stage.advance()
    assert (stage.status, len(loop.device.writes)) == ("paused", writes)


def test_so_does_an_abort_in_the_last_moment(bench, plc, monkeypatch):
    def ending(**columns):
        return "ended_at" in columns

    just_before(monkeypatch, Recorder, "change", lambda: bench.abort(1, 0), ending)
    run = bench.run(BRIEF)
    assert (run["plant_state"], run["needs_attention"]) == ("restored", True)
    assert "an operator aborted it" in bench.alerts()[0]["cause"]


def test_the_switch_on_the_way_back_exits_with_1_and_says_what_is_left(
    bench, loop, monkeypatch, tmp_path, capsys
):
    just_before(monkeypatch, Handover, "give_back", lambda: ACTS["switches off"](bench, loop))
    assert command(["run", written(tmp_path, BRIEF)]) == 1
    said = capsys.readouterr().err
    assert "valve at 50 % (found at 40, last written 50)" in said
    assert "mode at 0 (found at 1, last written 0)" in said and "acknowledge 1" in said


def test_a_campaign_waits_out_another_runs_trip_and_loses_no_step(bench, plc):
    stage = Stage(bench)
    stage.create(experiments=[BRIEF], start="2031-01-06T12:01", on_failure="continue")
    tripped(bench, plc)
    writes = len(plc.device.writes)
    stage.until("2031-01-06T13:00")
    assert (stage.status, len(bench.runs()), len(plc.device.writes)) == ("paused", 1, writes)
    assert "rig needed attention" in stage.campaigns.alerts()[0].message
    bench.acknowledge("rig")
    stage.advance()
    assert len(plc.device.writes) == writes, "acknowledging starts nothing"
    stage.campaigns.resume(1)
    stage.advance()
    assert (stage.status, bench.alerts(), stage.campaigns.alerts()) == ("completed", [], [])


def test_nor_does_a_copy_of_the_plant_file_let_a_campaign_in(bench, plc):
    tripped(bench, plc)
    shutil.copy(plc.path, plc.path.with_name("copy.toml"))
    stage = Stage(bench)
    stage.create(experiments=[BRIEF | {"plant": "copy"}])
    stage.advance()
    assert (stage.status, len(bench.runs())) == ("paused", 1)


def test_a_person_is_told_first_and_their_run_does_not_end_the_alert(bench, plc, tmp_path, capsys):
    tripped(bench, plc)
    assert bench.plan(BRIEF)["attention"]["run"] == 1
    assert command(["run", written(tmp_path, BRIEF)]) == 0
    assert capsys.readouterr().err.startswith("ALERT: run 1 on rig: tripped (level is 101 cm")
    assert "needs attention after run 1" in bench.get_run(2)["warnings"][0]
    assert [command(words) for words in (["alerts"], ["acknowledge", "rig"], ["alerts"])] == [
        1,
        0,
        0,
    ]


def test_a_plant_has_one_alert_and_a_runs_number_covers_no_later_run(bench, plc, capsys):
    for _ in range(3):
        tripped(bench, plc)
    command(["alerts", "--json"])
    (alert,) = json.loads(capsys.readouterr().out)
    assert (alert["run"], [each["run"] for each in alert["earlier"]]) == (3, [1, 2])
    left = {each["name"]: (each["found"], each["value"]) for each in alert["standing"]["signals"]}
    assert left == {name: (FOUND[name], SAFE[name]) for name in SAFE}
    assert [report["run"] for report in bench.acknowledge(2)] == [1, 2]
    assert [(each["run"], each["earlier"]) for each in bench.alerts()] == [(3, [])]
    with pytest.raises(ConflictError, match="acknowledge it first"):
        bench.upkeep.delete_runs([3], "ann")


@pytest.mark.parametrize("lost", ["live/*.*", "bumptest.db*"])
def test_the_alert_outlives_a_restart_and_the_loss_of_either_record(bench, plc, home, lost):
    tripped(bench, plc)
    bench.close()
    for path in home.glob(lost):
        path.unlink()
    with Workbench(home) as fresh:
        fresh.recover()
        assert [(each["code"], each["run"]) for each in fresh.alerts()] == [("attention", 1)]


def test_an_acknowledgement_from_another_home_counts_here(bench, plc, tmp_path):
    tripped(bench, plc)
    with Workbench(tmp_path, bench.database.url_for()) as other:
        other.acknowledge("rig")
    stage = Stage(bench)
    stage.create(experiments=[BRIEF])
    stage.advance()
    assert (stage.status, bench.alerts()) == ("completed", [])


def test_a_backup_in_mid_run_cannot_know_how_the_plant_was_left(bench, plc, tmp_path):
    bench.start(endless())
    bench.start(HOUR | {"twin": {"speed": 1}})
    back_up(bench, tmp_path / "saved")
    with Workbench(tmp_path / "new") as fresh:
        restore(fresh, tmp_path / "saved")
        assert [(each["code"], each["plant"]) for each in fresh.alerts()] == [("attention", "rig")]


def test_a_refused_start_a_skip_and_a_built_in_twin_need_nobody(bench, plc):
    skipped = bench.run(BRIEF | {"operating_point": {"level": {"low": 1, "high": 2}}})
    plc.device.input[2] = 0
    endings = [run["status"] for run in (skipped, bench.run(BRIEF), bench.run(TRIPS))]
    assert (endings, bench.alerts()) == (["aborted", "failed", "tripped"], [])


@pytest.mark.parametrize(
    ("moved", "ends_at", "said"),
    [
        ({}, SAFE, "The recovery sent valve = 10 %, heater = 0 kW"),
        ({1: 330}, {"valve": 10, "heater": 33}, "The recovery sent valve = 10 %; heater was left"),
        ({0: 700}, {"valve": 70, "heater": 20}, "The recovery wrote nothing; someone else has"),
    ],
)
def test_making_safe_says_what_it_wrote_and_lifts_only_the_latch(
    bench, plc, home, tmp_path, moved, ends_at, said
):
    crash(home, plc, written(tmp_path, endless(hold=None)), ago_s=301)
    assert bench.recover(retry_latched=False)[0]["latched"]
    plc.device.holding.update(moved)
    bench.recover()
    (alert,) = bench.alerts()
    assert (alert["code"], alert["latched"], plc.inputs()) == ("attention", False, ends_at)
    assert alert["standing"]["message"].startswith(said)
    assert bench.get_run(1)["standing"] == alert["standing"]


@pytest.mark.parametrize("said", ["here", "elsewhere", "in the safe write"])
def test_hands_off_holds_for_a_run_that_has_died(bench, plc, home, tmp_path, monkeypatch, said):
    crash(home, plc, written(tmp_path, endless()))
    writes = len(plc.device.writes)
    with Workbench(tmp_path if said == "elsewhere" else home, bench.database.url_for()) as other:
        hands_off = partial(other.abort, 1, 0, hands_off=True)
        if said == "in the safe write":
            just_before(monkeypatch, WriteGate, "read", hands_off)
        else:
            hands_off()
        (report,) = bench.recover(retry_latched=False)
    assert (report["plant_state"], report["code"]) == ("released", "attention")
    assert len(plc.device.writes) == writes


class Noisy(dict):
    """Input registers whose level has noise, until it freezes."""

    frozen, _rng = False, random.Random(0)

    def __getitem__(self, address):
        if address == 0 and not self.frozen:
            self[0] = round(self._rng.gauss(500, 8))
        return super().__getitem__(address)


def test_a_sensor_that_freezes_behind_a_socket_trips_the_run(bench, plc):
    plc.device.units[1].input = sensors = Noisy(plc.device.input)
    bench.start(experiment(0.02, [45.0] + [55.0] * 3000))
    eventually(lambda: bench.get_run(1)["samples"] > 30)
    sensors.frozen = True
    eventually(lambda: bench.get_run(1)["ended_at"])
    assert "far longer than its noise" in bench.alerts()[0]["cause"] and plc.inputs() == SAFE
