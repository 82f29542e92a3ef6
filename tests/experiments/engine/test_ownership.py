"""A person and a test on one plant. The rig samples every 10 s, guards every 1 s; grace is 15 s."""

import math

import pytest

from daq.driver import BusyError, LateWriteError
from experiments.engine.control import Request
from tests.experiments.control_room import (
    AUTO,
    ENABLE,
    KEY,
    MANUAL,
    MODE,
    POSITION,
    UNLOCK,
    ControlRoom,
    word,
)
from tests.experiments.rigs import FOUND, SAFE, STAIRS, experiment

UNTESTED_HEATER = experiment(hold=None)
SLOW_HEATER = {"heater": {"max_rate_per_s": 1.0}}
HEARTBEAT = {"safety": {"heartbeat": word(9)}}


def since(rig, time_s):
    return [(name, value) for at_s, name, value in rig.writes if at_s >= time_s]


def ending(rig):
    status, _, state = rig.run()
    assert rig.wrongs == []
    return status, state


@pytest.mark.parametrize("parts", [(), (POSITION,)], ids=["command", "position"])
@pytest.mark.parametrize("moved_to", [70.0, 50.3, 45.0, 40.0, SAFE["valve"]])
def test_a_moved_input_is_never_written_again_and_the_others_go_back(parts, moved_to):
    rig = ControlRoom(None, *parts)
    rig.operate_at(12.5, valve=moved_to)
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("aborted", "released")
    assert f"someone else has moved valve: it reads {moved_to:g} %" in outcome.reason
    assert since(rig, 12.5) == [("heater", 20)]
    assert rig.readings["takeover"] == ("valve", moved_to)


def test_a_takeover_leaves_the_untested_inputs_alone():
    rig = ControlRoom(UNTESTED_HEATER)
    rig.operate_at(12.5, valve=70.0)
    assert (ending(rig), since(rig, 12.5)) == (("aborted", "released"), [])


def test_a_loop_that_is_put_in_automatic_is_not_fought():
    rig = ControlRoom(UNTESTED_HEATER)
    rig.pid_per_s = 0.1
    rig.operate_at(12.5, mode=AUTO)
    assert (ending(rig), since(rig, 12.5)) == (("aborted", "released"), [])


def test_a_controller_that_writes_the_old_value_back_is_not_hammered():
    rig = ControlRoom(UNTESTED_HEATER, safety={"grace": "30s"})
    rig.at(15, deaf={"valve"})
    assert ending(rig) == ("tripped", "not-safe")
    assert [value for name, value in since(rig, 15) if name == "valve"] == [55] * 3 + [10] * 8


def test_a_schedule_that_keeps_returning_to_the_old_level_does_not_hide_ignored_writes():
    rig = ControlRoom(experiment(0.2, [45.0, 55.0] * 50))
    rig.at(0.1, deaf={"valve"})
    assert "valve still reads 45 after 3 writes of 55" in rig.run().reason


def test_a_move_in_a_pause_or_on_the_way_back_is_a_takeover_too():
    rig = ControlRoom()
    rig.ask_at(15, Request.PAUSE)
    rig.operate_at(30.5, valve=70.0)
    assert (ending(rig), rig.inputs) == (("aborted", "released"), {"valve": 70, "heater": 20})
    rig = ControlRoom(inputs=SLOW_HEATER)
    rig.operate_at(67.5, heater=30.0)
    assert (ending(rig), rig.inputs) == (("completed", "released"), {"valve": 40, "heater": 30})


@pytest.mark.parametrize(("level", "status"), [(50.0, "aborted"), (101.0, "tripped")])
def test_a_move_between_the_write_and_its_read_back_is_not_written_over(level, status):
    rig = ControlRoom()
    rig.at(15, deaf={"valve"})
    rig.operate_at(20.1, valve=52.0, level=level)
    assert ending(rig) == (status, "released")
    assert rig.writes_to("valve")[-1] == (20, 55)


@pytest.mark.parametrize("upset", [{"level": 101.0}, {"ready": 0.0}])
def test_a_process_trip_makes_safe_all_but_what_a_person_has_taken(upset):
    rig = ControlRoom(UNTESTED_HEATER)
    rig.operate_at(12.2, valve=70.0, heater=33.0)
    rig.set_at(12.5, **upset)
    assert (ending(rig), since(rig, 12)) == (("tripped", "released"), [("heater", 0)])


def test_a_process_trip_makes_safe_an_untested_input_that_a_person_has_moved():
    rig = ControlRoom(UNTESTED_HEATER)
    rig.operate_at(12.2, heater=33.0)
    rig.set_at(12.5, level=101.0)
    assert (ending(rig), rig.inputs) == (("tripped", "safe"), SAFE)


def test_a_safe_write_is_not_repeated_over_a_later_move():
    rig = ControlRoom(UNTESTED_HEATER)
    rig.at(12.5, lambda: rig.values.update(level=101.0), deaf={"valve"})
    rig.operate_at(14, heater=33.0)
    rig.at(15, deaf=set())
    assert (ending(rig), rig.inputs) == (("tripped", "released"), {"valve": 10, "heater": 33})


def test_a_plant_that_was_moved_while_the_link_was_down_is_left_alone():
    rig = ControlRoom()
    rig.outage(12.5, 35)
    rig.operate_at(20, valve=70.0)
    outcome = rig.run()
    assert (outcome.plant_state, since(rig, 12.5)) == ("released", [])
    assert "bumptest left heater at 25 (found at 20)" in outcome.reason


@pytest.mark.parametrize("upset", [{}, {"level": 101.0}])
def test_nothing_is_written_once_the_switch_is_off(upset):
    rig = ControlRoom(None, ENABLE, HEARTBEAT)
    rig.at(12.5, lambda: rig.operate(allowed=0.0, **upset))
    assert (ending(rig), since(rig, 12.5)) == (("aborted", "released"), [])
    assert rig.beats[-1][0] < 12.5


def test_a_switch_that_is_off_or_cannot_be_read_forbids_every_write():
    rig = ControlRoom(None, ENABLE, HEARTBEAT)
    rig.values["allowed"] = 0.0
    assert (ending(rig), rig.writes, rig.beats) == (("failed", "untouched"), [], [])
    rig = ControlRoom(None, ENABLE)
    rig.set_at(12.5, allowed=math.nan)
    assert (ending(rig), since(rig, 12.5)) == (("tripped", "not-safe"), [])


def test_hands_off_stops_a_test_its_way_back_and_its_safe_write():
    rig = ControlRoom()
    rig.ask_at(12.5, Request.HANDS_OFF)
    assert (ending(rig), since(rig, 12.5)) == (("aborted", "released"), [])
    rig = ControlRoom(inputs=SLOW_HEATER)
    rig.ask_at(30, Request.ABORT)
    rig.ask_at(32.5, Request.HANDS_OFF)
    assert (ending(rig), rig.inputs["heater"]) == (("aborted", "released"), 23)
    rig = ControlRoom()
    rig.at(12.5, lambda: rig.values.update(level=101.0), refusing={"valve"})
    rig.ask_at(15, Request.HANDS_OFF)
    assert (ending(rig), since(rig, 15.1)) == (("tripped", "released"), [])


@pytest.mark.parametrize("allowed", [0.0, 1.0])
@pytest.mark.parametrize(("level", "status"), [(50.0, "completed"), (101.0, "tripped")])
def test_a_run_that_only_logs_never_writes(level, status, allowed):
    rig = ControlRoom(experiment(excite=None, hold=None, duration=60), ENABLE, HEARTBEAT)
    rig.values["allowed"] = allowed
    rig.set_at(12.5, level=level)
    rig.stall_at(1.5, 20)
    assert (ending(rig), rig.writes, rig.beats) == ((status, "untouched"), [], [])


def test_a_position_that_reads_low_does_not_walk_the_command():
    command = 50.0
    for _ in range(4):
        rig = ControlRoom(None, POSITION)
        rig.values["valve"], rig.position, rig.bias = command, command, -1.5
        assert ending(rig) == ("completed", "restored")
        command = rig.values["valve"]
    assert (command, rig.columns["details"]["found"]["valve"]) == (50, 50)
    assert rig.column("valve") == [level - 1.5 for level in STAIRS]
    assert rig.columns["details"]["before"]["valve"] == 48.5


@pytest.mark.parametrize("write_only", [False, True])
def test_sampling_goes_on_while_a_valve_travels_and_overshoots(write_only):
    test = experiment(1.0, [45.0] * 8 + [65.0] * 8 + [45.0] * 8)
    valve = {"inputs": {"valve": {"write_only": write_only}}}
    rig = ControlRoom(test, POSITION, valve, safety={"readback_wait": "5s"})
    rig.travel_per_s, rig.hides_command = 5.0, write_only
    rig.at(12.5, bias=4.0)
    rig.at(13.5, bias=0.0)
    assert rig.run() == ("completed", None, "restored")
    assert [sample.actual_s for sample in rig.samples] == pytest.approx(range(24))
    # A row waits up to 0.4 s for the valve, which travels 2 % meanwhile.
    assert rig.column("valve")[8:14] == pytest.approx([46, 51, 56, 61, 65, 69], abs=1.001)
    assert rig.qualities[7:13] == ["good", *["held"] * 4, "good"]
    assert [value for _, value in rig.writes_to("valve")] == [45, 65, 45, 40]


@pytest.mark.parametrize("write_only", [False, True])
@pytest.mark.parametrize(("level", "state"), [(50.0, "restored"), (101.0, "safe")])
def test_a_valve_whose_stroke_outlasts_the_grace_time_is_waited_for(write_only, level, state):
    valve = {"inputs": {"valve": {"write_only": write_only}}}
    rig = ControlRoom(experiment(60.0, [85.0, 45.0]), POSITION, valve)
    rig.travel_per_s, rig.hides_command = 1.0, write_only
    rig.set_at(50, level=level)
    assert rig.run().plant_state == state


def test_a_valve_that_does_not_follow_its_command_trips():
    rig = ControlRoom(experiment(1.0, [45.0, 55.0] * 20), POSITION)
    rig.travel_per_s = 0.0
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("tripped", "not-safe")
    assert "valve reads 40 %, and has not followed its command" in outcome.reason
    assert len(rig.samples) == 16


def test_where_only_the_position_can_be_read_one_that_stays_away_is_a_takeover():
    rig = ControlRoom(None, POSITION)
    rig.hides_command = True
    rig.operate_at(12.5, valve=70.0)
    assert (ending(rig), since(rig, 12.5)) == (("aborted", "released"), [("heater", 20)])


def test_a_run_waits_for_a_travelling_valve_and_refuses_one_that_is_elsewhere():
    rig = ControlRoom(None, POSITION)
    rig.position, rig.travel_per_s = 20.0, 5.0
    assert (ending(rig), rig.writes[0][0]) == (("completed", "restored"), 4)
    rig = ControlRoom(None, POSITION)
    rig.position, rig.travel_per_s = 20.0, 0.0
    assert "valve is commanded to 40 but reads 20" in rig.run().reason
    assert rig.writes == []


def test_a_command_just_past_a_limit_is_refused_whatever_the_positions_tolerance():
    rig = ControlRoom(None, POSITION)
    rig.values["valve"] = rig.position = 91.0
    assert "as found, valve 91 is above" in rig.run().reason


def test_no_key_is_sent_for_an_input_that_cannot_be_read():
    rig = ControlRoom(take_over=[UNLOCK])
    rig.outage(12.5)
    assert (ending(rig), since(rig, 12.5)) == (("tripped", "not-safe"), [])


@pytest.mark.parametrize(("level", "ends_at"), [(50.0, FOUND), (101.0, SAFE)])
@pytest.mark.parametrize("lands_s", [31, 42.5])
def test_a_write_that_timed_out_and_lands_after_later_ones_is_put_right(level, ends_at, lands_s):
    rig = ControlRoom(experiment(levels=[45.0, 50.0, 45.0, 55.0]))
    write, late_value = rig.write, 45.0 if lands_s == 31 else 55.0

    def stuck_once(name, value):
        rig.write = write
        rig.set_at(lands_s, **{name: value})
        raise LateWriteError("no reply")

    rig.at(19 if late_value == 45 else 29, write=stuck_once)
    rig.set_at(35.5, level=level)
    assert rig.run().plant_state in ("restored", "safe")
    rig.stall(60)
    assert rig.inputs == ends_at


def test_a_busy_device_gets_the_grace_time():
    rig = ControlRoom()
    rig.at(15, busy=True)
    rig.at(26, busy=False)
    assert ending(rig) == ("completed", "restored")
    assert rig.column("valve") == [45, 50, 50, 50, 45, 50]
    rig = ControlRoom(experiment(levels=[45.0, 50.0] + [55.0] * 4))
    rig.at(15, busy=True)
    rig.at(40, busy=False)
    assert "could not be set to 55 % within the grace time" in rig.run().reason
    assert (rig.writes_to("heater")[1][0], rig.inputs) == (pytest.approx(35, abs=0.3), SAFE)


@pytest.mark.parametrize(("lasts_s", "status"), [(4, "completed"), (6, "tripped")])
def test_a_trip_limit_can_have_a_delay(lasts_s, status):
    rig = ControlRoom(outputs={"level": {"trip_delay": "5s"}})
    for start_s in (12.5, 32.5):
        rig.set_at(start_s, level=101.0)
        rig.set_at(start_s + lasts_s, level=50.0)
    assert rig.run().status == status
    assert rig.writes_to("heater")[-1] == ((60, 20) if status == "completed" else (18, 0))


def test_a_gap_in_guarding_ends_the_run_before_any_heartbeat_or_move():
    rig = ControlRoom(None, HEARTBEAT)
    rig.at(12.5, lambda: rig.stall(40))
    rig.set_at(20, level=101.0)
    rig.set_at(30, level=50.0)
    outcome = rig.run()
    assert "the plant went unguarded for 40.5 s" in outcome.reason
    assert (outcome.status, dict(since(rig, 12.5))) == ("tripped", SAFE)
    assert rig.beats[-1][0] == 12


@pytest.mark.parametrize(
    ("stall_s", "moved", "state", "written"),
    [
        (40, {"valve": 70.0}, "released", []),
        (40, {"heater": 33.0}, "released", [("valve", 10)]),
        (400, {}, "in-test", []),
        (400, {"level": 101.0}, "in-test", []),
        (400, {"heater": 33.0}, "in-test", []),
        (400, {"valve": 70.0}, "released", []),
    ],
)
def test_after_a_gap_nothing_is_written_over_a_person_or_too_late(stall_s, moved, state, written):
    rig = ControlRoom(UNTESTED_HEATER)
    rig.at(12.5, lambda: rig.stall(stall_s - 3))
    rig.operate_at(20, **moved)
    assert (ending(rig), since(rig, 12.5)) == (("tripped", state), written)


def test_an_input_is_read_again_if_its_reading_has_grown_old_before_the_write():
    rig = ControlRoom()
    write = rig.write

    def slow_write(name, value):
        write(name, value)
        rig.write = write
        rig.wait_until(rig.time_s + 0.5)

    rig.write = slow_write
    rig.operate_at(0.2, heater=33.0)
    assert (ending(rig), rig.writes_to("heater")) == (("aborted", "released"), [])


def test_steps_are_taken_in_order_and_handed_back_in_reverse_after_the_ramp():
    rig = ControlRoom(
        experiment(levels=[42.0, 47.0], hold=None),
        take_over=[MODE, UNLOCK],
        inputs={"valve": {"max_rate_per_s": 2.0}},
    )
    rig.pid_per_s = 0.1
    assert ending(rig) == ("completed", "restored")
    assert since(rig, 0) == [
        *[("mode", MANUAL), ("unlock", KEY)],
        *[("valve", value) for value in (42, 47, 45, 43, 41, 40)],
        *[("unlock", 0), ("mode", AUTO)],
    ]
    assert not any(str(int(KEY)) in message for _, message in rig.events)


@pytest.mark.parametrize("fault", [{"refusing": {"unlock"}}, {"busy": True}])
def test_a_key_that_is_refused_is_in_no_reason_or_event(fault):
    rig = ControlRoom(take_over=[UNLOCK])
    vars(rig).update(fault)
    outcome = rig.run()
    told = str([outcome, rig.events, rig.engine.standing(), rig.stored])
    assert outcome.status == "tripped" and "unlock" in told and str(int(KEY)) not in told


def test_a_step_is_written_only_for_its_own_inputs_and_only_if_needed():
    rig = ControlRoom(experiment(excite=None, duration=20), take_over=[MODE])
    assert (ending(rig), rig.writes_to("mode")) == (("completed", "restored"), [])
    rig = ControlRoom(take_over=[MODE])
    rig.values["mode"] = MANUAL
    assert (ending(rig), rig.writes_to("mode")) == (("completed", "restored"), [])


@pytest.mark.parametrize("change", [{"mode": AUTO}, {"valve": 70.0}])
def test_whoever_takes_a_mode_or_its_input_has_both(change):
    rig = ControlRoom(take_over=[MODE, UNLOCK])
    rig.operate_at(12.5, **change)
    assert (ending(rig), since(rig, 12.5)) == (("aborted", "released"), [("heater", 20)])


@pytest.mark.parametrize(("handed_back", "mode"), [(False, MANUAL), (True, AUTO)])
def test_a_trip_takes_over_an_untested_loop_to_make_it_safe(handed_back, mode):
    step = MODE | {"hand_back_after_trip": handed_back}
    rig = ControlRoom(experiment(excite=None, duration=60), take_over=[step])
    rig.pid_per_s = 0.1
    rig.set_at(12.5, level=101.0)
    outcome = rig.run()
    assert (outcome.plant_state, rig.inputs, rig.values["mode"]) == ("safe", SAFE, mode)
    assert ("bumptest left mode at 0 (found at 1)" in outcome.reason) != handed_back


def test_a_mode_that_does_not_take_stops_the_run_before_its_first_move():
    rig = ControlRoom(take_over=[MODE])
    rig.deaf = {"mode"}
    assert "mode still reads 1 after 3 writes of 0" in rig.run().reason
    assert rig.writes_to("valve") == []


def test_no_rewrite_follows_a_key_that_has_been_handed_back_unanswered():
    rig = ControlRoom(
        experiment(levels=[50.0, 51.0], hold=None),
        inputs={"valve": {"rewrite_every": "2s"}},
        take_over=[UNLOCK],
    )
    write = rig.write

    def unanswered(name, value):
        write(name, value)
        if (name, value) == ("unlock", 0) and rig.time_s < rig.writes_to("valve")[-1][0] + 3:
            rig.operate(valve=71.0)
            raise BusyError("exception 6")

    rig.write = unanswered
    rig.run()
    handed_s = next(at_s for at_s, value in rig.writes_to("unlock") if value == 0)
    assert [at_s for at_s, _ in rig.writes_to("valve") if at_s > handed_s] == []
    assert rig.inputs["valve"] == 71


def test_a_device_that_forgets_is_rewritten_also_in_a_pause_but_never_over_a_person():
    rig = ControlRoom(
        UNTESTED_HEATER,
        inputs={"valve": {"rewrite_every": "4s"}},
        take_over=[UNLOCK | {"rewrite_every": "7s"}],
    )
    rig.ask_at(15, Request.PAUSE)
    rig.operate_at(29.9, valve=70.0)
    assert ending(rig) == ("aborted", "released")
    assert [at_s for at_s, _ in rig.writes_to("valve")] == [0, 4, 8, 10, 14, 18, 22, 26]
    assert rig.writes_to("unlock") == [(at_s, KEY) for at_s in (0, 7, 14, 21, 28)]
