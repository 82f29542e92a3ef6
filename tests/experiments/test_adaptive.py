import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bumptest_common.errors import InputError
from experiments import Workbench
from experiments.adaptive import steering
from experiments.adaptive.decision import Decision, Question
from experiments.adaptive.goal import standing
from experiments.adaptive.thinking import InBackground, think
from experiments.engine import run as engine
from experiments.engine.control import Request
from tests.experiments.rigs import FOUND, SAFE, Rig, merged, plan_of
from tests.waiting import eventually

EXAMPLE = Path(__file__).parents[2] / "examples" / "adaptive-heat-exchanger.toml"
SLEEP = (sys.executable, "-c", "import time; time.sleep(60)")


def adaptive(**changes):
    adapt = {
        "goal": {"gains": 0.05},
        "budget": 150,
        "settling_time": 12,
        "inputs": {"valve": {"low": 30, "high": 50, "first_move": 1}},
        "outputs": {"level": {"low": 44, "high": 56}},
    }
    entry = {"inputs": ["valve"], "outputs": ["level"], "method": "oe", "order": 1}
    return merged({"plant": "rig", "interval": 1, "adapt": adapt, "identify": [entry]}, changes)


def tank(document=None, gain=2.0, lockstep=True, **plant):
    """The level follows the valve with a lag of 4 s, under noise."""
    rig, state, random = Rig(document or adaptive(), **plant), [0.0, 0.0], np.random.default_rng(0)

    def level(time_s):
        settled = gain * (rig.values["valve"] - 40)
        state[:] = time_s, settled + (state[1] - settled) * math.exp((state[0] - time_s) / 4)
        return 50 + state[1] + random.normal(0, 0.3)

    rig.sensors["level"], rig.lockstep = level, lockstep
    rig.catch_up = lambda: None
    return rig


def said(rig, kind):
    return [event[1] for event in rig.events if event[0] == kind]


def test_the_heat_exchanger_is_steered_to_its_low_gain():
    with Workbench() as bench:
        run = bench.run(EXAMPLE)
        columns, _ = bench.export(run["id"])
        decisions = [e["message"] for e in bench.events(run["id"]) if e["kind"] == "steer"]
    assert (run["status"], run["plant_state"]) == ("completed", "restored")
    assert run["reason"].startswith("the goal was met")
    assert len(decisions) > 2
    assert all("as far as" in text for text in decisions[1:])
    low_gain = run["models"][0]["directions"]["singular_values"][1]
    assert low_gain["value"] == pytest.approx(89.243, rel=0.1)  # the goal
    cold, hot = columns["cold_flow"], columns["hot_flow"]
    assert abs(np.corrcoef(cold[:60], hot[:60])[0, 1]) < 0.2
    assert np.corrcoef(cold[-60:], hot[-60:])[0, 1] > 0.9
    assert 0.8 < np.abs([cold, hot]).max() <= 1
    # Means of four samples have a noise of 25, so the band is given two of those.
    assert np.abs(np.convolve(columns["hot_outlet"], np.ones(4) / 4)).max() < 250


def test_moves_grow_until_the_band_stops_them_and_the_budget_ends_the_run():
    rig = tank(adaptive(adapt={"goal": {"gains": 0.001}}))
    outcome = rig.run()
    assert outcome.reason.startswith("the budget was spent before the goal was met")
    assert len(rig.samples) == 150
    assert 2 < abs(rig.column("valve")[-1] - 40) < 3  # 3, held, would reach the band
    assert 44 < min(rig.column("level")) < max(rig.column("level")) < 56
    assert "as far as the output bands allow" in said(rig, "steer")[-1]
    assert rig.inputs == FOUND


def test_in_lockstep_the_seed_fixes_the_moves():
    rigs = [tank(adaptive(adapt={"budget": 60, "seed": seed})) for seed in (0, 0, 1)]
    for rig in rigs:
        rig.run()
    assert rigs[0].writes == rigs[1].writes != rigs[2].writes


def test_first_moves_that_leave_the_band_are_halved():
    rig = tank(adaptive(adapt={"budget": 60}), gain=20.0)
    rig.run()
    assert "outside its band of 44 to 56" in said(rig, "band")[0]
    assert abs(rig.column("valve")[29] - 40) < 1


def test_no_decision_can_pass_the_range_or_the_rate_limit(monkeypatch):
    wild = np.array([[1e6]] * 20 + [[-1e6]] * 30)
    monkeypatch.setattr(steering, "decide", lambda _: Decision("wild", {}, moves=wild))
    rig = tank(gain=0.1, inputs={"valve": {"max_rate_per_s": 1.5}})
    assert rig.run().status == "completed"
    valve = rig.column("valve")
    assert (min(valve), max(valve)) == (30, 50)
    assert np.abs(np.diff(valve)).max() == pytest.approx(1.5)


def test_a_decision_that_is_no_number_is_refused_and_the_plant_made_safe(monkeypatch):
    moves = np.full((5, 1), np.nan)
    monkeypatch.setattr(steering, "decide", lambda _: Decision("broken", {}, moves=moves))
    rig = tank()
    assert (rig.run().status, rig.inputs) == ("failed", SAFE)


def test_a_trip_and_a_stuck_valve_end_an_adaptive_run_as_any_other():
    tripped, stuck = tank(), tank()
    tripped.set_at(40, ready=0.0)
    stuck.at(40, deaf={"valve"})
    assert (tripped.run().status, tripped.inputs) == ("tripped", SAFE)
    assert "valve still reads" in stuck.run().reason


def test_a_failed_fit_is_logged_and_tried_again(monkeypatch):
    real, calls = steering.decide, []

    def flaky(question):
        calls.append(question)
        return real(question) if len(calls) > 1 else 1 / 0

    monkeypatch.setattr(steering, "decide", flaky)
    rig = tank()
    assert rig.run().reason.startswith("the goal was met")
    assert "the fit failed" in said(rig, "steer")[1]


def test_a_pause_is_a_gap_to_the_fit(monkeypatch):
    asked = []
    monkeypatch.setattr(steering, "decide", lambda q: asked.append(q) or Decision("", {}, met=True))
    rig = tank()
    rig.control.idle = lambda _: None
    rig.ask_at(10.5, Request.PAUSE)
    rig.ask_at(15.5, Request.RESUME)
    rig.run()
    assert np.flatnonzero(np.isnan(asked[0].outputs[0])).tolist() == [11, 12, 13, 14, 15]


def test_on_a_real_clock_a_fit_that_hangs_holds_up_no_tick(monkeypatch):
    monkeypatch.setattr(engine, "InBackground", partial(InBackground, SLEEP))
    rig = tank(lockstep=False)
    assert rig.run().reason.endswith("no fit was finished")
    assert set(rig.qualities) == {"good"}
    assert len(rig.samples) == 150


def question():
    rig = tank(adaptive(adapt={"budget": 60}))
    rig.run()
    return Question(
        rig.plan.course, *(np.array([rig.column(n)]) for n in ("valve", "level")), {}, {}
    )


def awaited(thinker, asked):
    thinker.ask(asked)
    return eventually(thinker.answer)


def test_a_process_decides_as_the_run_itself_would_and_its_failures_are_answers():
    asked = question()
    assert np.array_equal(awaited(InBackground(), asked).moves, think(asked).moves)
    assert "it took over" in awaited(InBackground(SLEEP, 0.05), asked).reason
    crash = (sys.executable, "-c", "raise SystemExit('out of memory')")
    assert "status 1. out of memory" in awaited(InBackground(crash), asked).reason


@pytest.mark.parametrize(
    ("changes", "earlier", "obstacle"),
    [
        ({}, 2.05, None),
        ({}, 2.3, "yet to confirm"),
        ({"gain": {"high": 2.3}}, 2.0, "within 15 %"),
        ({"settling_time_s": 40}, 2.0, "3 settling times"),
        ({"grade": "B", "faults": ["few-samples"]}, 2.0, "has grade B (few-samples)"),
    ],
)
def test_a_goal_needs_a_narrow_interval_a_long_enough_test_and_a_second_fit(
    changes, earlier, obstacle
):
    course = plan_of(adaptive(adapt={"goal": {"gains": None, "grade": "A"}})).course
    gain = {"value": 2.0, "low": 1.9, "high": 2.1, "bounded": True}
    channel = {"input": "valve", "output": "level", "grade": "A", "faults": [], "gain": gain}
    model = {"samples": 100, "channels": [merged(channel | {"settling_time_s": 12}, changes)]}
    early = model | {"samples": 11, "channels": [channel | {"settling_time_s": 1}]}
    assert "not yet lasted a settling time" in standing(course, early, {}).obstacle
    found = standing(course, model, {"the gain of valve → level": earlier}).obstacle
    assert found is None if obstacle is None else obstacle in found


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"adapt": {"inputs": {"valve": {"high": 95}}}}, "above the plant's maximum of 90"),
        ({"adapt": {"inputs": {"valve": {"first_move": 11}}}}, "use at most 10"),
        ({"adapt": {"inputs": {"valv": {"low": 1, "high": 2}}}}, "did you mean 'valve'"),
        ({"adapt": {"outputs": {"level": {"high": 100}}}}, "reaches the trip limit of 100"),
        ({"adapt": {"goal": {"gains": None}}}, "goal: it is empty"),
        ({"adapt": {"goal": {"singular_values": 0.1}}}, "need two inputs and two outputs"),
        ({"adapt": {"budget": 40}}, "allow at least 60 s"),
        ({"hold": {"valve": 40}}, "both adapted and held"),
        ({"duration": 500}, "chooses its own moves and length"),
    ],
)
def test_a_bad_adaptive_experiment_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        plan_of(adaptive(**changes))


def test_a_move_along_a_direction_is_checked_against_the_limits_as_a_sum():
    move = {
        "direction": {"valve": 1, "heater": 2},
        "signal": "prbs",
        "length": 7,
        "low": -3,
        "high": 3,
    }
    document = {"plant": "rig", "interval": 1, "along": {"weak": move}}
    plan = plan_of(document | {"hold": {"valve": 40, "heater": 20}})
    assert set(plan.levels["heater"]) == {14, 26}
    with pytest.raises(InputError, match="heater 51 is above the plant's maximum"):
        plan_of(document | {"hold": {"valve": 40, "heater": 45}})
