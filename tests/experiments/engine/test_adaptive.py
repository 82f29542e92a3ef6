import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bumptest_common.errors import InputError
from experiments.engine import run as engine
from experiments.engine.adaptive import steering
from experiments.engine.adaptive.decision import Decision, FitSummary, MovePlan, RefitRequest
from experiments.engine.adaptive.goal import assess, check_consistency, not_stepped_back
from experiments.engine.adaptive.refit_executor import BackgroundRefitExecutor, RefitExecutor, refit
from experiments.engine.control import Request
from experiments.specification.adaptive_plan import WATCH, EarlierModel
from identification import Record, identify
from identification.model.details import ChannelDetails
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import Finding
from tests.common.tasks import crash, hang
from tests.experiments.loops import Loop, looped
from tests.experiments.rigs import FOUND, SAFE, merged, plan_of
from tests.waiting import eventually

TANK = Loop(2.0)


def adaptive(**changes):
    adapt = {
        "goal": {"gains": 0.05},
        "budget": 150,
        "inputs": {"valve": {"low": 30, "high": 50, "first_move": 1}},
        "outputs": {"level": {"low": 44, "high": 56}},
    }
    entry = {"inputs": ["valve"], "outputs": ["level"], "method": "oe", "order": 1}
    return merged({"plant": "rig", "interval": 1, "adapt": adapt, "identify": [entry]}, changes)


def tank(document=None, loop=TANK, seed=0, **plant):
    return looped(document or adaptive(), loop, seed, **{"inputs": {}, "outputs": {}} | plant)


def always(moves, lasts=1000):
    """Stand in for the steering, with the same moves whatever it is asked."""
    plan = MovePlan(np.array(moves, dtype=float), lasts, np.array([[-np.inf], [np.inf]]))
    return lambda _: Decision("as told", plan)


def said(rig, kind):
    return [event[1] for event in rig.events if event[0] == kind]


def test_it_watches_starts_small_grows_until_the_band_stops_it_and_ends_with_the_budget():
    rig = tank(adaptive(adapt={"goal": {"gains": 0.001}, "budget": 110}))
    outcome, valve = rig.run(), np.array(rig.column("valve")) - 40
    assert outcome.reason.startswith("the budget was spent before the goal was met")
    assert (len(rig.samples), rig.inputs) == (110, FOUND)
    assert not valve[:WATCH].any() and abs(valve[WATCH]) == 1
    assert 2 < np.median(np.abs(valve[60:])) < 3  # 3, held, would reach the band
    assert 44 < min(rig.column("level")) < max(rig.column("level")) < 56
    assert "within level's band" in said(rig, "steer")[-1]
    kinds = [kind for kind, _ in rig.events]
    assert kinds[kinds.index("outlook") :].count("steer") > 2  # it said so early
    assert "a band for level" in said(rig, "outlook")[-1]


@pytest.mark.parametrize(("wanted", "met"), [(0.001, False), (0.2, True)])
def test_the_verdict_at_the_end_of_the_budget_is_on_every_sample(monkeypatch, wanted, met):
    real, steps = steering.decide, np.repeat([2, -2, 2, -2], 10)[:, None]

    def sparing(question):
        """Stand in for a first plan that outlasts the budget."""
        decide = always(steps) if question.inputs.shape[1] < 60 else real
        return decide(question)

    monkeypatch.setattr(steering, "decide", sparing)
    rig = tank(adaptive(adapt={"goal": {"gains": wanted}, "budget": 60}, identify=None))
    reason, shown = rig.run().reason, rig.columns["details"]["steering"]
    assert (shown["samples"], shown["goal_met"], "the goal was met after" in reason) == (
        60,
        met,
        met,
    )
    final = identify(Record(1, {"valve": rig.column("valve")}, {"level": rig.column("level")}))
    assert shown["channels"][0]["gain"] == pytest.approx(final.to_dict()["channels"][0]["gain"])


def test_no_input_moves_until_an_output_that_is_bad_at_first_has_been_read(monkeypatch):
    monkeypatch.setattr(steering, "decide", lambda _: Decision("", done=True))
    band = {"low": -6, "high": 6, "relative": True}
    rig = tank(adaptive(adapt={"outputs": {"level": None, "flow": band}}, identify=None))
    rig.sensors["flow"] = lambda _: np.nan if rig.statuses and len(rig.samples) < 20 else 3.0
    assert rig.run().status == "completed"
    # It watches for a second time, in which the readings come.
    assert np.flatnonzero(np.array(rig.column("valve")) - 40)[0] == 2 * WATCH
    assert rig.columns["details"]["steering"]["bands"] == {"flow": {"low": -3, "high": 9}}


def test_an_output_that_is_never_good_spends_the_budget_with_no_move():
    rig = tank(adaptive(adapt={"outputs": {"level": None, "flow": {}}}, identify=None))
    rig.sensors["flow"] = lambda _: np.nan if rig.statuses else 3.0
    assert rig.run().reason.endswith("no fit was finished")
    assert (set(rig.column("valve")), len(rig.samples)) == ({40}, 150)


@pytest.mark.parametrize(
    ("guarded", "ends"), [(True, ("tripped", SAFE)), (False, ("aborted", FOUND))]
)
@pytest.mark.parametrize("from_s", [18, 50])
def test_a_frozen_sensor_does_not_make_the_moves_grow(guarded, ends, from_s):
    limits = {} if guarded else {"trip_low": None, "trip_high": None}
    rig = tank(outputs={"level": limits})
    true = rig.sensors["level"]
    levels = []

    def freezing(time_s):
        levels.append((time_s, true(time_s)))
        return next(level for at_s, level in reversed(levels) if at_s <= from_s)

    rig.sensors["level"] = freezing
    assert (rig.run().status, rig.inputs) == ends
    assert "frozen at" in said(rig, "bad")[0]
    # Ten readings show it, and the grace time of 15 s follows. Full moves would reach 30 or 70.
    assert len(rig.samples) <= from_s + 28
    assert all(44 < level < 56 for at_s, level in levels if at_s < rig.writes[-1][0])


@pytest.mark.usefixtures("no_second_opinion")
def test_in_lockstep_the_seed_fixes_the_moves():
    rigs = [tank(adaptive(adapt={"budget": 56, "seed": seed})) for seed in (0, 0, 1)]
    for rig in rigs:
        rig.ask_at(36.5, Request.ABORT)
        rig.run()
    assert rigs[0].writes == rigs[1].writes != rigs[2].writes


def test_first_moves_that_head_out_of_the_band_are_halved(monkeypatch):
    monkeypatch.setattr(steering, "decide", lambda _: Decision("", done=True))
    rig = tank(loop=Loop(20.0))
    rig.run()
    assert "its band of 44 to 56" in said(rig, "band")[0]
    assert abs(rig.column("valve")[19] - 40) < 1


def test_a_level_that_is_out_of_balance_is_identified_and_brought_back_to_its_band():
    free = {"adapt": {"goal": {"gains": None, "grade": "A"}, "budget": 600}, "identify": None}
    # Left alone, it would be out of its band after 60 samples.
    rig = tank(adaptive(**free), Loop(0.05, (3.0,), 4, level=True, noise=0.2, drift=0.1))
    assert rig.run().reason.startswith("the goal was met")
    (channel,) = rig.columns["details"]["steering"]["channels"]
    assert channel["integrating"] and channel["gain"]["value"] == pytest.approx(0.05, rel=0.1)
    level = np.array(rig.column("level"))
    # Nothing can hold it until the valve's effect has been seen. By 80 samples it would be 8 off.
    assert len(level) > 80 and np.abs(level - 50).max() < 7 and np.abs(level[-30:] - 50).max() < 6


@pytest.mark.parametrize(("band", "most"), [({"low": 44, "high": 56}, 3), ({}, 10)])
def test_while_a_dead_time_may_hide_their_effect_the_moves_stay_small_if_there_is_a_limit(
    band, most
):
    changes = {"budget": 6000, "outputs": {"level": None, "flow": band}}
    moves = plan_of(adaptive(adapt=changes, identify=None)).adaptive.probe(0, 300)[:, 0]
    assert np.abs(moves[:130]).max() <= most and np.abs(moves).max() > 0.9 * most
    assert np.diff(np.flatnonzero(np.diff(np.sign(moves)))).tolist()[:6] == [8, 8, 16, 16, 32, 32]


def test_a_plant_that_never_answers_is_told_of_after_a_quarter_of_the_budget():
    rig = tank(adaptive(adapt={"budget": 200}), Loop(0.0, noise=0.0))
    assert "never moves" in rig.run().reason
    assert "has shown no effect" in said(rig, "outlook")[0]


def test_relative_moves_lie_about_the_value_found_and_within_the_plants_limits(monkeypatch):
    monkeypatch.setattr(steering, "decide", always([[1e6]] * 20 + [[-1e6]] * 20))
    about = {"low": -8, "high": 8, "relative": True, "first_move": None}
    band = {"low": -2, "high": 60, "relative": True}
    rig = tank(adaptive(adapt={"inputs": {"valve": about}, "outputs": {"level": band}}), Loop(0.0))
    rig.values["valve"] = 7.0
    assert rig.run().status == "completed"
    valve = rig.column("valve")
    assert (valve[0], min(valve), max(valve), valve[-1]) == (7, 5, 15, 7)
    ends = rig.columns["details"]["steering"]["bands"]["level"]
    assert (ends["low"], ends["high"]) == pytest.approx((48, 85), abs=0.3)  # it trips at 100


def test_no_decision_can_pass_the_range_or_the_rate_limit(monkeypatch):
    monkeypatch.setattr(steering, "decide", always([[1e6]] * 20 + [[-1e6]] * 30))
    rig = tank(loop=Loop(0.1), inputs={"valve": {"max_rate_per_s": 1.5}})
    assert rig.run().status == "completed"
    valve = rig.column("valve")
    assert (min(valve), max(valve)) == (30, 50)
    assert np.abs(np.diff(valve)).max() == pytest.approx(1.5)


def test_a_decision_that_is_no_number_is_refused_and_the_plant_made_safe(monkeypatch):
    monkeypatch.setattr(steering, "decide", always([[np.nan]] * 5))
    rig = tank()
    assert (rig.run().status, rig.inputs) == ("failed", SAFE)


def test_a_trip_and_a_stuck_valve_end_an_adaptive_run_as_any_other():
    tripped, stuck = tank(), tank()
    tripped.set_at(25, ready=0.0)
    stuck.at(18, deaf={"valve"})
    assert (tripped.run().status, tripped.inputs) == ("tripped", SAFE)
    assert "valve still reads" in stuck.run().reason


@pytest.mark.usefixtures("no_second_opinion")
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
    monkeypatch.setattr(steering, "decide", lambda q: asked.append(q) or Decision("", done=True))
    rig = tank()
    rig.control.idle = lambda _: None
    rig.ask_at(10.5, Request.PAUSE)
    rig.ask_at(15.5, Request.RESUME)
    rig.run()
    assert np.flatnonzero(np.isnan(asked[0].outputs[0])).tolist() == [11, 12, 13, 14, 15]


def test_on_a_real_clock_a_fit_that_hangs_holds_up_no_tick_and_the_moves_run_out(monkeypatch):
    monkeypatch.setattr(engine, "BackgroundRefitExecutor", partial(BackgroundRefitExecutor, hang))
    rig = tank(adaptive(adapt={"inputs": {"valve": {"low": 39, "high": 41}}}))
    rig.lockstep = False
    rig.control.idle = lambda _: rig.control.ask(Request.ABORT)  # ends the wait for the last fit
    outcome = rig.run()
    assert outcome.status == "completed" and outcome.reason.endswith("no fit was finished")
    assert (set(rig.qualities), len(rig.samples)) == ({"good"}, 150)
    assert set(rig.column("valve")[-30:]) == {40}


@pytest.mark.usefixtures("no_second_opinion")
def test_on_a_real_clock_the_plant_is_handed_back_before_the_last_fit_is_awaited(monkeypatch):
    asked, handed_back = [], []

    class Slow(RefitExecutor):
        def submit(self, question):
            asked.append((question.inputs.shape[1], len(question.meanwhile)))
            super().submit(question)

        def result(self):
            return super().result() if handed_back else None

    def let_go(outcome):
        handed_back.append((outcome.plant_state, rig.time_s, rig.inputs))

    monkeypatch.setattr(engine, "BackgroundRefitExecutor", Slow)
    rig = tank(adaptive(adapt={"budget": 60}))
    rig.lockstep = False
    engine.Engine(rig.plan, rig, rig, rig, rig.control, let_go=let_go).run()
    assert (handed_back, rig.column("valve")[-1] != 40) == ([("restored", 60, FOUND)], True)
    assert asked == [(rig.plan.adaptive.first_fit, 0), (60, 0)]
    assert rig.columns["details"]["steering"]["samples"] == 60


@pytest.mark.usefixtures("no_second_opinion")
def test_a_late_decision_has_allowed_for_the_moves_made_meanwhile(monkeypatch):
    asked = []

    class Slow(RefitExecutor):
        def submit(self, question):
            asked.append(question)
            self.due = rig.time_s + 9
            super().submit(question)

        def result(self):
            return super().result() if asked and rig.time_s >= self.due else None

    monkeypatch.setattr(engine, "BackgroundRefitExecutor", Slow)
    rig = tank()
    rig.lockstep = False
    assert rig.run().reason.startswith("the goal was met")
    valve, level = np.array(rig.column("valve")), rig.column("level")
    for question in asked[1:]:
        assert valve[question.inputs.shape[1] :][:9] == pytest.approx(
            40 + question.meanwhile[:, 0], abs=0.051
        )
    assert "one more fit has to confirm" in said(rig, "steer")[-1]
    assert len(asked) > 2 and 44 < min(level) < max(level) < 56


def stepped(loop):
    """Return a question about steps that were made whatever the steering might want."""
    rig = tank(loop=loop)
    valve, level = 40 + np.repeat([0, 2, -2, 2, -2.0], 16), []
    for tick, rig.values["valve"] in enumerate(np.append(40, valve[:-1])):
        level.append(rig.sensors["level"](tick))
    signals = valve[None], np.array([level])
    return RefitRequest(rig.plan.adaptive, *signals, {}, np.array([50.0]), np.zeros((0, 1)))


@pytest.mark.parametrize(
    ("now", "verdict", "ratio"),
    [
        (TANK, "confirmed", 1.0),
        (Loop(2.4), "changed", 1.2),
        (Loop(2.0, (4.0,), 3), "changed", 1.0),
    ],
)
@pytest.mark.usefixtures("no_second_opinion")
def test_an_earlier_model_is_soon_confirmed_and_hides_no_change(now, verdict, ratio):
    first = stepped(TANK)
    model = identify(Record(1, {"valve": first.inputs[0]}, {"level": first.outputs[0]})).plant
    model = pickle.loads(pickle.dumps(model))  # as the process that fits gets it
    # The usual entry is of first order, and has no dead time.
    by_auto = {"identify": None} if now.dead_time else {}
    rig = tank(adaptive(adapt={"goal": {"gains": 0.1}, "budget": 60}, **by_auto), now, seed=1)
    rig.plan = replace(
        rig.plan, adaptive=replace(rig.plan.adaptive, earlier=EarlierModel(7, model))
    )
    reason, earlier = rig.run().reason, rig.columns["details"]["steering"]["earlier"]
    assert earlier["verdict"] == verdict
    (change,) = earlier["changes"]
    assert change["ratio"] == pytest.approx(ratio, abs=0.12)
    assert ("a dead time of" in reason) == bool(now.dead_time) == bool(change.get("dead_times_s"))
    assert len(said(rig, "change")) == (verdict == "changed") == ("has changed since" in reason)
    assert verdict == "changed" or len(rig.samples) < 40


def awaited(executor, asked):
    executor.submit(asked)
    return eventually(executor.result)


def test_a_process_decides_as_the_run_itself_would_and_its_failures_are_answers():
    asked, executor = stepped(TANK), BackgroundRefitExecutor()
    try:
        there = [awaited(executor, asked).plan.moves for _ in range(2)]
    finally:
        executor.close()
    assert np.array_equal(there, [refit(asked).plan.moves] * 2)
    for executor, words in (
        (BackgroundRefitExecutor(hang, 0.05), "it took longer than"),
        (BackgroundRefitExecutor(crash), "died. out of memory"),
    ):
        assert [words in awaited(executor, asked).reason for _ in range(2)] == [True, True]
        executor.close()


def judged(goal, code=None, grade="A", high=2.1, level_probability=None):
    plan = plan_of(adaptive(adapt={"goal": {"gains": None, "grade": goal}})).adaptive
    lag = [4.0, 1.0] if level_probability is None else [1.0, 0.0]
    details = ChannelDetails(probabilities={"integrating": level_probability or 0.0})
    dynamics = "valve", "level", "s", 1.0, np.array([2.0]), np.array(lag), 0.0, np.zeros((4, 4))
    channel = GradedChannel(
        *dynamics, gain_range=(1.9, high), grade=grade, input_level=40.0, details=details
    )
    findings = [Finding(code=code, grade_limit=grade, input="valve", message="")] if code else []
    return assess(plan, PlantModel.model_construct(channels=[channel], findings=findings))


def test_a_goal_needs_its_grade_and_knows_what_more_time_would_cure():
    assert judged("A").obstacle is None
    assert "within 15.0 %" in judged("A", high=2.3).obstacle
    short, curved = (judged("A", code, grade="B") for code in ("test-too-short", "nonlinear"))
    assert ("has grade B (test-too-short)" in short.obstacle, short.lasting) == (True, None)
    assert curved.lasting.code == "nonlinear"
    assert "or only a slow lag" in judged("B", grade="B", level_probability=0.8).obstacle


@pytest.mark.parametrize(
    ("looks", "obstacle"),
    [
        ([(50, 9.0, 0.1), (70, 2.6, 0.7)], None),
        ([(70, 2.0, 0.1)], "have yet to bear that out"),
        ([(50, 2.0, 0.1), (70, 2.6, 0.3), (85, 2.0, 0.1)], "a recent fit gave 2.6"),
    ],
)
def test_a_model_of_one_structure_must_agree_with_the_fits_since_half_the_record(looks, obstacle):
    looks = [FitSummary(count, {"the gain of valve → level": own}) for count, *own in looks]
    found = check_consistency(judged("A"), 100, looks).obstacle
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
        ({"adapt": {"budget": 40}}, "allow at least 56 s"),
        ({"adapt": {"outputs": {"level": {"relative": True}}}}, "needs low below 0"),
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


def test_a_single_step_is_not_enough_however_well_it_fits():
    asked = stepped(TANK)
    record = Record(1, {"valve": asked.inputs[0]}, {"level": asked.outputs[0]})
    model = identify(record, "oe", order=1)
    # The step back is at 32, and 3 samples later the level has come over half of the way.
    assert [not_stepped_back(model.plant, asked.inputs[:, :n])[0] for n in (33, 36)] == [
        True,
        False,
    ]


def test_a_fit_that_fails_late_in_a_run_does_not_bring_the_moves_that_the_band_has_ruled_out(
    monkeypatch,
):
    def refuse(*_):
        raise InputError("the output is stuck")

    monkeypatch.setattr(steering, "identify_with", refuse)
    asked = stepped(TANK)
    assert np.abs(asked.adaptive.probe(80, 160)).max() == 10
    assert np.abs(refit(asked).plan.moves).max() == pytest.approx(2.5 * 2)
