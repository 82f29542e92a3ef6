"""What a recovery writes after a crash, on the rig of `test_ownership.py`."""

import pytest

from tests.experiments.control_room import (
    AUTO,
    ENABLE,
    MODE,
    UNLOCK,
    ControlRoom,
    word,
)
from tests.experiments.engine.test_ownership import SLOW_HEATER, UNTESTED_HEATER, since
from tests.experiments.rigs import FOUND, SAFE, experiment


def crashed(document=None, *parts, **plant):
    rig = ControlRoom(document, *parts, **plant)
    rig.at(12.5, dead=True)
    rig.run()
    return rig


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize(
    "change", [{"valve": 70.0}, {"valve": 45.0}, {"valve": 10.0}, {"allowed": 0.0}]
)
def test_recovery_leaves_the_whole_plant_alone_if_anyone_has_moved_a_tested_input(change, asked):
    rig = crashed(UNTESTED_HEATER, ENABLE)
    rig.operate(**change)
    assert (rig.recover(asked=asked)[0], since(rig, 12.5)) == ("released", [])


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize(
    "moves", [[(5, 33.0)], [(22.4, 33.0)], [(24, 33.0)], [(5, 33.0), (15, 20.0)]]
)
def test_recovery_makes_the_tested_input_safe_and_leaves_an_untested_one_that_has_moved(
    moves, asked
):
    rig = ControlRoom(UNTESTED_HEATER)
    for time_s, value in moves:
        rig.operate_at(time_s, heater=value)
    rig.at(22.5, dead=True)
    rig.run()
    rig.stall(5)
    assert (rig.recover(asked=asked)[0], since(rig, 22.5)) == ("released", [("valve", 10)])


@pytest.mark.parametrize("stop", [{"dead": True}, {"problem": "the disk is full"}])
def test_an_untested_loop_that_moves_under_its_controller_is_left_in_automatic(stop):
    """Here the heater is tested, and the valve is its controller's."""
    rig = ControlRoom(experiment(excite=None, duration=60), take_over=[MODE])
    rig.pid_per_s = 0.1
    rig.at(12.5, **stop)
    rig.run()
    if rig.dead:
        rig.recover(asked=False)
    assert (since(rig, 12.5), rig.values["mode"]) == ([("heater", 0)], AUTO)


def test_a_mode_that_an_untested_input_shares_with_a_moving_one_is_left_too():
    trim = word(12, min=0.0, max=9.0, safe=0.0)
    shared = MODE | {"inputs": ["valve", "trim"]}
    rig = ControlRoom(
        experiment(excite=None, duration=60), inputs={"trim": trim}, take_over=[shared]
    )
    rig.values["trim"], rig.pid_per_s = 5.0, 0.1
    rig.at(12.5, problem="the disk is full")
    rig.run()
    assert since(rig, 12.5) == [("heater", 0)]


def dies_after_writing(rig, value):
    write = rig.write

    def write_and_die(name, sent):
        write(name, sent)
        if sent == value:
            rig.dead, rig.write = True, write

    rig.write = write_and_die


def test_recovery_knows_its_own_writes():
    rig = crashed(UNTESTED_HEATER, take_over=[UNLOCK])
    rig.values["unlock"] = 0.0
    dies_after_writing(rig, SAFE["valve"])
    rig.recover(asked=False)
    assert rig.inputs == {"valve": 10, "heater": 20}
    assert (rig.recover(asked=False), rig.inputs) == (("safe", None), SAFE)


def test_a_crash_during_the_safe_write_does_not_forget_the_untested_inputs():
    rig = ControlRoom(UNTESTED_HEATER)
    dies_after_writing(rig, SAFE["valve"])
    rig.set_at(12.5, level=101.0)
    rig.run()
    rig.operate(heater=33.0)
    assert (rig.recover(asked=False)[0], rig.inputs) == ("released", {"valve": 10, "heater": 33})


def test_recovery_acts_unasked_only_for_a_short_time():
    rig = crashed(safety={"recover_within": "1min"})
    rig.stall(61)
    assert (rig.recover(asked=False)[0], since(rig, 12.5)) == ("in-test", [])
    assert (rig.recover(asked=True)[0], rig.inputs) == ("safe", SAFE)


def test_a_takeover_is_remembered_across_a_crash():
    rig = ControlRoom(inputs=SLOW_HEATER)
    rig.operate_at(12.5, valve=70.0)
    rig.at(13.5, dead=True)
    rig.run()
    rig.operate(valve=rig.writes_to("valve")[-1][1])
    assert (rig.recover(asked=True)[0], since(rig, 13.5)) == ("released", [])
    assert rig.inputs != FOUND
