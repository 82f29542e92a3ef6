"""Tests from where the plant is: relative levels, steady state, and the operating point."""

import math

import pytest

from bumptest_common.errors import InputError
from experiments.specification.check import Check
from experiments.specification.preview import summarise
from tests.experiments.control_room import MODE, ControlRoom
from tests.experiments.rigs import experiment, plan_of

STEADY = {"within": {"level": 0.5}, "window": "40s", "timeout": "10min"}


def relative(levels=(2.0, -2.0), **changes):
    return experiment(levels=levels, excite={"valve": {"relative": True}}, hold=None, **changes)


def found_at(valve):
    signal = {"name": "valve", "role": "input", "unit": "%", "problem": None}
    return Check(plant="rig", ok=True, signals=[signal | {"value": valve - 1.5, "command": valve}])


def valve_moves(rig):
    return [value for _, value in rig.writes_to("valve")]


@pytest.mark.parametrize("found", [7.0, 63.3, 88.0])
def test_relative_levels_are_changes_from_the_value_found(found):
    rig = ControlRoom(relative(settle=5, duration=30))
    rig.values["valve"] = found
    assert rig.run() == ("completed", None, "restored")
    assert valve_moves(rig) == pytest.approx([found + 2, found - 2, found])


def test_a_relative_direction_needs_no_levels_to_move_about():
    move = {"signal": "step", "level": 2.0, "duration": 10, "lead_in": 10, "relative": True}
    along = {"both": {"direction": {"valve": 1, "heater": -2}, **move}}
    rig = ControlRoom(experiment(excite=None, hold=None, along=along))
    rig.run()
    assert (rig.column("valve"), rig.column("heater")) == ([40, 42], [20, 16])


def test_relative_levels_are_checked_once_the_values_are_read():
    rig = ControlRoom(relative(), take_over=[MODE])
    rig.values["valve"] = 89.0
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state, rig.writes) == ("failed", "untouched", [])
    assert "with valve found at 89, valve 91 is above the plant's maximum of 90" in outcome.reason
    with pytest.raises(InputError, match="valve would move over a range of 100"):
        plan_of(relative([-50.0, 50.0]))


def test_a_test_starts_from_where_the_controller_left_the_input():
    rig = ControlRoom(relative(), take_over=[MODE])
    rig.pid_per_s, rig.busy = 0.1, True
    rig.at(5, busy=False)
    assert rig.run().status == "completed"
    assert valve_moves(rig) == pytest.approx([43.4, 39.4, 41.4])


def test_the_preview_has_the_true_first_move():
    plan = plan_of(experiment(levels=[24.0, 20.0, 24.0], hold=None))
    keys = ("found", "first_move", "return_move", "largest_move")
    (unread,), (read,) = (
        summarise(plan, check).to_dict()["inputs"] for check in (None, found_at(90.0))
    )
    assert [unread[key] for key in keys] == [None, None, None, 4]
    assert [read[key] for key in keys] == [90, -66, 66, 66]


def test_the_preview_lays_relative_levels_about_the_value_found_if_they_fit():
    plan = plan_of(relative(operating_point={"valve": {"low": 40, "high": 60}}))
    fitting, high = (summarise(plan, found_at(valve)).to_dict() for valve in (50.0, 89.0))
    assert (fitting["inputs"][0]["preview"], fitting["warnings"]) == ([52, 48], [])
    assert (high["inputs"][0]["relative"], high["inputs"][0]["preview"]) == (True, [2, -2])
    assert "away from its operating point" in high["warnings"][0]
    assert "91 is above the plant's maximum" in high["warnings"][1]


def test_the_first_move_waits_for_steady_state_and_noise_is_no_unrest():
    rig = ControlRoom(relative(steady=STEADY | {"window": "160s"}))
    rig.sensors["level"] = lambda t: 50 + 0.1 * min(t, 100) + math.cos(math.pi * t / 10)
    assert rig.run().status == "completed"
    # The first window whose first quarter has a mean within 0.5 of the final level.
    assert rig.writes_to("valve")[0] == (240, 42)


def test_a_plant_that_does_not_settle_is_not_tested():
    rig = ControlRoom(relative(steady=STEADY))
    rig.sensors["level"] = lambda time_s: 50 + 0.05 * time_s
    outcome = rig.run()
    assert (outcome.status, rig.writes, rig.time_s) == ("aborted", [], 600)
    assert "level still moved by 1.5, and may move by 0.5" in outcome.reason


@pytest.mark.parametrize(("level", "skipped"), [(50.0, False), (56.0, True), (101.0, True)])
def test_a_start_away_from_the_operating_point_is_skipped(level, skipped):
    rig = ControlRoom(relative(operating_point={"level": {"low": 45, "high": 55}}))
    rig.values["level"] = level
    assert rig.run().plant_state == ("untouched" if skipped else "restored")
    assert (rig.columns["details"].get("skipped", False), not rig.writes) == (skipped, skipped)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"steady": STEADY | {"within": {"levl": 1}}}, "steady.within: unknown signal 'levl'"),
        ({"steady": STEADY | {"window": "30s"}}, "must hold 4 to 10,000 samples"),
        ({"steady": STEADY | {"timeout": "30s"}}, "timeout includes the window"),
        ({"operating_point": {"levl": {"low": 1, "high": 2}}}, "did you mean 'level'"),
        ({"excite": {"valve": {"relative": "yes"}}}, "relative: should be a valid boolean"),
    ],
)
def test_wrong_start_conditions_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        plan_of(experiment(**changes))
