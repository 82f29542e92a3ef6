"""Devices that round, clamp, restart and freeze. The rig samples every 10 s, guards every 1 s."""

import math
import random

import pytest

from tests.experiments.control_room import AUTO, MANUAL, MODE, POSITION, ControlRoom
from tests.experiments.engine.test_ownership import UNTESTED_HEATER, ending, since
from tests.experiments.rigs import FOUND, SAFE, STAIRS, experiment
from tests.experiments.runs.test_crashes import dies_after_writing

TO_70 = experiment(levels=[50.0, 70.0, 50.0], hold=None)
FLOAT = {"valve": {"type": "float32", "scale": 1.0, "address": 20}}
SLOW = {"valve": {"max_rate_per_s": 1.0}}


def twelve_bits(value):
    return value if value == FOUND["valve"] else math.floor(value * 40.95) / 40.95


def sent(rig):
    return [value for _, value in rig.writes_to("valve")]


def rounding(document, holds, *parts, **plant):
    rig = ControlRoom(document, *parts, **plant)
    rig.device_holds = holds
    return rig


@pytest.mark.parametrize("delay_s", [0.0, 0.1])
@pytest.mark.parametrize("parts", [(), (POSITION,)], ids=["command", "position"])
def test_rounding_is_accepted_and_logged_as_it_is(parts, delay_s):
    rig = rounding(TO_70, twelve_bits, *parts, inputs=FLOAT, take_over=[MODE])
    rig.write_delay_s = delay_s
    assert rig.run() == ("completed", None, "restored")
    assert (sent(rig), rig.qualities) == ([50, 70, 50, 40], ["good"] * 3)
    assert rig.column("valve")[1] == pytest.approx(69.988, abs=1e-3)


def test_rounding_at_the_next_scan_is_accepted_and_a_nudge_then_is_not():
    rig = ControlRoom(TO_70, inputs=FLOAT)
    rig.set_at(10.05, valve=69.988)
    assert rig.run().status == "completed"
    for time_s, value in ((10.05, 69.9), (13.5, 69.988)):
        rig = ControlRoom(TO_70, inputs=FLOAT)
        rig.set_at(time_s, valve=value)
        assert rig.run().plant_state == "released"


@pytest.mark.parametrize("rewrite", [None, "3s"])
def test_a_device_of_whole_numbers_follows_a_ramp_in_finer_steps(rewrite):
    valve = {"max_rate_per_s": 0.2, "rewrite_every": rewrite}
    rig = rounding(experiment(levels=[42.3, 42.4], hold=None), round, inputs={"valve": valve})
    assert (rig.run(), rig.inputs) == (("completed", None, "restored"), FOUND)


def test_a_safe_value_that_is_rounded_is_safe_also_after_a_crash():
    rig = rounding(UNTESTED_HEATER, twelve_bits, inputs=FLOAT)
    rig.set_at(12.5, level=101.0)
    assert ending(rig) == ("tripped", "safe")
    rig = rounding(TO_70, twelve_bits, inputs=FLOAT)
    dies_after_writing(rig, 70)
    rig.run()
    assert rig.recover(asked=False) == ("safe", None)


def test_a_small_move_that_is_ignored_does_not_pass_for_rounding():
    rig = ControlRoom(experiment(levels=[40.3, 40.4], hold=None))
    rig.deaf = {"valve"}
    assert "valve still reads 40 after 3 writes of 40.3" in rig.run().reason


@pytest.mark.parametrize("parts", [(), (POSITION,)], ids=["command", "position"])
def test_a_clamp_ends_the_run_with_a_return_and_its_reason(parts):
    rig = rounding(TO_70, lambda value: min(value, 65.0), *parts, take_over=[MODE])
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state, rig.values["mode"]) == (
        "aborted",
        "restored",
        AUTO,
    )
    assert "clamps valve at 65 %, short of the 70" in outcome.reason
    assert sent(rig) == [50, 70, 40]


@pytest.mark.parametrize("limit", [45.0, 45.5, 45.1])
def test_a_clamp_in_a_ramp_is_left_within_the_rate_limit(limit):
    rig = rounding(experiment(levels=[50.0, 51.0], hold=None), lambda v: min(v, limit), inputs=SLOW)
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state, rig.inputs) == ("aborted", "restored", FOUND)
    assert f"clamps valve at {limit:g}" in outcome.reason
    assert next(value for value in sent(rig)[6:] if value < limit) >= limit - 1


def test_a_clamp_of_the_last_move_is_told_though_the_schedule_is_whole():
    rig = rounding(experiment(0.2, [50.0, 70.0], hold=None), lambda value: min(value, 65.0))
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("completed", "restored")
    assert "clamps valve" in outcome.reason and rig.engine.disturbed(outcome)


def test_a_clamp_that_bars_the_way_back_trips_and_one_that_bars_the_safe_value_latches():
    rig = rounding(experiment(levels=[20.0, 21.0], hold=None), lambda value: min(value, 30.0))
    assert (ending(rig), rig.inputs) == (("tripped", "safe"), SAFE)
    rig = rounding(UNTESTED_HEATER, lambda value: max(value, 15.0))
    rig.set_at(12.5, level=101.0)
    assert (ending(rig), rig.inputs["valve"]) == (("tripped", "not-safe"), 15)


def test_a_crash_at_a_clamp_is_made_safe():
    rig = rounding(TO_70, lambda value: min(value, 65.0))
    rig.at(10.3, dead=True)
    rig.run()
    assert (rig.recover(asked=False)[0], rig.inputs) == ("safe", SAFE)


@pytest.mark.parametrize("moved_to", [75.0, 45.0])
def test_a_first_answer_that_is_no_clamp_is_a_persons(moved_to):
    rig = rounding(TO_70, lambda value: moved_to if value == 70 else value)
    assert (rig.run().plant_state, sent(rig)) == ("released", [50, 70])


def test_a_move_on_from_where_the_device_had_stopped_is_a_persons():
    safety = {"readback_wait": 0.5, "write_attempts": 6}
    rig = rounding(TO_70, lambda value: min(value, 65.0), safety=safety)
    rig.operate_at(11.5, valve=67.0)
    assert (rig.run().plant_state, sent(rig)) == ("released", [50, 70])


def test_an_answer_after_an_outage_is_no_clamp():
    rig = ControlRoom(TO_70)
    rig.at(5, lambda: rig.put_back_unseen(1, 3))
    rig.operate_at(12, valve=65.0)
    assert (rig.run().plant_state, sent(rig)) == ("released", [50, 70])


def test_a_device_that_restarts_with_another_value_is_left_and_the_reason_says_so():
    rig = ControlRoom(UNTESTED_HEATER, take_over=[MODE])
    rig.restart_at(12.5, 6, valve=100.0)
    outcome = rig.run()
    assert (outcome.plant_state, since(rig, 12.5), rig.values["mode"]) == ("released", [], MANUAL)
    assert "or its device has restarted: it reads 100 %" in outcome.reason
    assert rig.engine.disturbed(outcome)


@pytest.mark.parametrize("acknowledged", [True, False])
@pytest.mark.parametrize("outage_s", [12, 25])
def test_a_write_that_may_have_been_put_back_in_an_outage_is_not_sent_again(outage_s, acknowledged):
    rig = ControlRoom(experiment(levels=[50.0] + [70.0] * 5, hold=None))
    rig.at(5, lambda: rig.put_back_unseen(10, outage_s), mute=not acknowledged)
    outcome = rig.run()
    assert (outcome.plant_state, sent(rig), rig.wrongs) == ("released", [50, 70], [])
    assert "someone has put it back" in outcome.reason


def test_nor_is_one_that_was_put_back_during_a_stall():
    rig = ControlRoom(TO_70)
    rig.at(5, after_move=lambda old: (rig.stall(8), rig.operate(valve=old)))
    assert (rig.run().plant_state, sent(rig)) == ("released", [50, 70])


def test_a_write_that_is_lost_with_no_outage_is_sent_again():
    rig = ControlRoom()
    rig.at(15, deaf={"valve"}, mute=True)
    rig.at(20.1, deaf=set(), mute=False)
    assert (rig.run().status, rig.column("valve")) == ("completed", STAIRS)


def test_a_safe_write_that_may_have_been_undone_latches_and_is_sent_again_only_if_asked():
    rig = ControlRoom(UNTESTED_HEATER)
    rig.at(12.5, lambda: rig.put_back_unseen(3, 6), mute=True)
    rig.set_at(12.5, level=101.0)
    rig.at(15, mute=False)
    assert (rig.run().plant_state, sent(rig)) == ("not-safe", [45, 50, 10])
    assert (rig.recover(asked=True)[0], rig.inputs) == ("safe", SAFE)


def freezing(rig, name, at_s):
    rng, last = random.Random(1), []

    def sense(time_s):
        if time_s < at_s:
            last[:] = [50 + rng.gauss(0, 0.3)]
        return last[0]

    rig.sensors[name] = sense


def test_a_guarded_sensor_that_freezes_holds_the_inputs_and_then_trips():
    rig = ControlRoom(experiment(levels=STAIRS * 3))
    freezing(rig, "level", 55)
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("tripped", "safe")
    assert "level was bad" in outcome.reason and "frozen at" in outcome.reason
    # Ten of its one-second readings, and then the grace time.
    assert since(rig, 61) == [("valve", 10), ("heater", 0)] and rig.writes[-1][0] == 80


@pytest.mark.parametrize("key", [{"frozen_check": False}, {"frozen_after": "1h"}])
def test_an_output_can_have_its_own_limit_or_none(key):
    rig = ControlRoom(experiment(levels=STAIRS * 3), outputs={"level": key})
    freezing(rig, "level", 55)
    assert rig.run().status == "completed"


def test_a_log_keeps_a_controller_output_that_goes_to_manual():
    rig = ControlRoom(experiment(1.0, excite=None, hold=None, duration=100))
    freezing(rig, "flow", 50)
    assert (rig.run().status, set(rig.qualities)) == ("completed", {"good"})


def test_an_unguarded_sensor_that_freezes_is_stored_as_bad():
    rig = ControlRoom(experiment(1.0, [45.0, 50.0] * 50))
    freezing(rig, "flow", 50)
    assert rig.run().status == "completed"
    # The sample at 50 s is the first with its last value.
    assert rig.qualities[50:] == ["good"] * 11 + ["bad"] * 39
