"""The engine on a fake clock. The rig samples every 10 s, guards every 1 s; grace is 15 s."""

import math
import time

import numpy as np
import pytest

from experiments.engine.control import Request
from experiments.engine.run import Engine
from tests.experiments.rigs import FOUND, SAFE, STAIRS, Rig, experiment

HEARTBEAT = {"heartbeat": {"connection": "plc", "table": "holding", "address": 9, "modulus": 5}}
SLOW_VALVE = {"valve": {"max_rate_per_s": 0.5}}


def assert_tripped(rig, words, at_s):
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("tripped", "safe")
    assert words in outcome.reason
    assert rig.inputs == SAFE
    assert rig.writes_to("heater")[-1] == (pytest.approx(at_s), SAFE["heater"])


def test_row_k_holds_the_output_from_before_move_k():
    rig = Rig()
    rig.sensors["level"] = lambda _: rig.values["valve"]
    assert rig.run() == ("completed", None, "restored")
    assert rig.column("valve") == [s.commanded[0] for s in rig.samples] == STAIRS
    assert rig.column("level") == [40.0, *STAIRS[:-1]]
    assert [s.actual_s for s in rig.samples] == [0, 10, 20, 30, 40, 50]
    assert rig.qualities == ["good"] * 6
    assert rig.inputs == FOUND


def test_only_changes_are_written_and_each_is_logged():
    rig = Rig(experiment(levels=[40.0, 50.0, 50.0, 40.0]))
    rig.run()
    assert rig.writes_to("valve") == [(10, 50), (30, 40)]
    assert rig.writes_to("heater") == [(0, 25), (40, 20)]
    assert [kind for kind, _ in rig.events].count("write") == 4


def test_an_input_that_the_experiment_leaves_out_is_logged_and_may_be_moved_by_others():
    rig = Rig(experiment(hold=None))
    rig.set_at(15, heater=30.0)
    assert rig.run().status == "completed"
    assert rig.column("heater") == [20, 20, 30, 30, 30, 30]
    assert rig.writes_to("heater") == []


def test_a_trip_makes_safe_even_the_inputs_that_the_experiment_leaves_out():
    rig = Rig(experiment(hold=None))
    rig.set_at(12.5, level=101.0)
    assert_tripped(rig, "level is 101 cm, above its trip limit of 100", at_s=13)


@pytest.mark.parametrize(
    ("change", "words", "at_s"),
    [
        ({"level": -0.1}, "below its trip limit of 0", 13),
        ({"ready": 0.0}, "the permissive ready is off", 13),
        ({"level": math.nan}, "level was bad for longer than the grace time of 15 s", 28),
        ({"level": math.inf}, "level was bad", 28),
        ({"ready": math.nan}, "ready was bad", 28),
    ],
)
def test_guards_trip_between_ticks(change, words, at_s):
    rig = Rig()
    rig.set_at(12.5, **change)
    assert_tripped(rig, words, at_s)
    assert [value for time_s, value in rig.writes_to("valve") if time_s > 12.5] == [SAFE["valve"]]


def test_a_trip_between_ticks_logs_the_reading_that_no_sample_holds():
    rig = Rig()
    rig.set_at(12.5, level=101.0)
    rig.run()
    assert rig.readings["trip"] == ("level", 101.0)
    assert 101.0 not in rig.column("level")


def test_the_row_that_trips_is_kept_and_its_move_is_not_made():
    rig = Rig()
    rig.set_at(19.5, level=120.0)
    assert_tripped(rig, "level is 120", at_s=20)
    assert (rig.qualities[-1], rig.column("level")[-1]) == ("tripped", 120)
    assert 55 not in dict(rig.writes_to("valve")).values()


def test_a_frozen_signal_trips_and_a_moving_one_does_not():
    rig = Rig(outputs={"flow": {"frozen_after": "8s"}})
    rig.sensors["flow"] = lambda time_s: min(time_s, 25)
    assert_tripped(rig, "flow has been frozen at 25 for 8 s", at_s=33)


def test_an_unguarded_sensor_that_fails_is_flagged_and_the_run_goes_on():
    rig = Rig()
    rig.set_at(15, flow=math.nan)
    assert rig.run().status == "completed"
    assert rig.qualities == ["good"] * 2 + ["bad"] * 4
    assert rig.column("valve") == STAIRS


def test_a_second_connection_that_stays_down_trips_though_nothing_on_it_is_guarded():
    other = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": 2}
    rig = Rig(connections={"meter": other}, outputs={"flow": {"connection": "meter"}})
    rig.set_at(15, flow=math.nan)
    assert_tripped(rig, "the connection meter was down", at_s=40)


def test_a_short_outage_leaves_a_flagged_gap_and_the_run_goes_on():
    rig = Rig()
    rig.outage(17.5, 28.5)
    assert rig.run() == ("completed", None, "restored")
    assert rig.qualities == ["good", "good", "bad held", "good", "good", "good"]
    assert np.isnan(rig.samples[2].measured).all()
    assert rig.column("valve")[3:] == STAIRS[3:]


def test_a_write_that_lands_as_the_link_drops_is_not_taken_for_tampering():
    rig = Rig()
    write = rig.write

    def write_then_drop(name, value):
        write(name, value)
        if rig.time_s == 20:
            rig.down = True
            rig.at(25, down=False)

    rig.write = write_then_drop
    assert rig.run().status == "completed"
    assert math.isnan(rig.column("valve")[2])
    assert rig.qualities[2] == "bad held"


def test_a_long_outage_trips_and_the_safe_write_waits_for_the_link():
    rig = Rig()
    rig.outage(12.5, 35)
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state, rig.inputs) == ("tripped", "safe", SAFE)


def test_a_link_that_never_returns_is_latched_as_not_safe():
    rig = Rig()
    rig.outage(12.5)
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("tripped", "not-safe")
    assert "valve, heater could not be made safe: no reply" in outcome.reason


@pytest.mark.parametrize("fault", ["deaf", "refusing"])
def test_a_write_is_retried_then_trips_and_the_other_input_still_goes_safe(fault):
    rig = Rig()
    rig.at(15, **{fault: {"valve"}})
    outcome = rig.run()
    assert "valve still reads 50 after 3 writes of 55 %" in outcome.reason
    assert (outcome.plant_state, rig.inputs) == ("not-safe", {"valve": 50, "heater": 0})
    assert [value for _, value in rig.writes_to("valve")].count(55) == 3


def test_one_ignored_write_is_retried_and_flagged():
    rig = Rig()
    rig.at(15, deaf={"valve"})
    rig.at(20.1, deaf=set())
    assert rig.run().status == "completed"
    assert (rig.qualities[2], rig.column("valve")) == ("retried", STAIRS)


def test_a_slow_read_back_is_waited_for_without_writing_again():
    rig = Rig(safety={"readback_wait": "3s"})
    rig.write_delay_s = 2.0
    assert rig.run().status == "completed"
    assert [value for _, value in rig.writes_to("valve")] == [*STAIRS, 40]


def test_guards_go_on_during_the_wait_for_a_read_back():
    rig = Rig(safety={"readback_wait": "9s"})
    rig.at(15, write_delay_s=8.0)
    rig.at(21.5, lambda: rig.values.update(level=101.0), write_delay_s=0.0)
    assert_tripped(rig, "level is 101", at_s=21.8)


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ({"valve": 95.0}, "as found, valve 95 is above the plant's maximum of 90"),
        ({"valve": math.nan}, "valve cannot be read"),
        ({"level": 101.0}, "above its trip limit"),
        ({"level": math.nan}, "level cannot be read"),
        ({"ready": 0.0}, "the permissive ready is off"),
    ],
)
def test_a_plant_that_is_not_fit_to_start_is_left_untouched(found, words):
    rig = Rig(safety=HEARTBEAT)
    rig.values |= found
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state) == ("failed", "untouched")
    assert words in outcome.reason
    assert rig.writes == rig.beats == []


def test_nothing_is_written_unless_a_crash_could_be_recovered():
    def arm():
        raise OSError("disk full")

    rig = Rig()
    assert Engine(rig.plan, rig, rig, rig, rig.control, arm).run().plant_state == "untouched"
    assert rig.writes == []


def test_rate_limits_shape_the_way_in_and_the_way_back():
    rig = Rig(experiment(levels=[42.0, 47.0, 42.0]), inputs=SLOW_VALVE)
    rig.run()
    assert rig.writes_to("valve") == [
        *[(1, 40.5), (2, 41), (3, 41.5), (4, 42)],
        *[(14, 47), (24, 42)],
        *[(35, 41.5), (36, 41), (37, 40.5), (38, 40)],
    ]
    assert rig.columns["details"]["before"] == {"heater": 20}


def test_the_safe_write_ignores_the_rate_limit():
    rig = Rig(inputs=SLOW_VALVE)
    rig.set_at(32.5, level=101.0)
    assert_tripped(rig, "level", at_s=33)
    assert rig.writes_to("valve")[-2:] == [(30, 55), (33, 10)]


def test_after_a_gap_an_input_catches_up_within_its_rate_limit():
    rig = Rig(experiment(levels=[40.0, 45.0, 50.0, 50.0, 50.0]), inputs=SLOW_VALVE)
    rig.outage(8, 12)
    rig.run()
    assert rig.column("valve")[2:] == [45, 50, 50]
    assert rig.qualities[2:] == ["held", "good", "good"]


def test_a_trip_during_the_way_back_goes_safe():
    rig = Rig(inputs=SLOW_VALVE)
    rig.set_at(75.5, level=101.0)
    assert_tripped(rig, "level", at_s=76)


def test_settling_is_guarded_and_not_logged():
    document = experiment(settle="100s", excite={"valve": {"base": 42.0}})
    rig = Rig(document)
    rig.run()
    assert rig.writes_to("valve")[:2] == [(0, 42), (100, 45)]
    assert (len(rig.samples), rig.samples[0].actual_s) == (6, 0)
    assert rig.columns["details"]["before"] == {"valve": 42, "heater": 25}
    rig = Rig(document)
    rig.set_at(50.5, level=101.0)
    assert_tripped(rig, "level", at_s=51)


def test_late_and_lost_ticks_are_flagged_and_shift_nothing():
    rig = Rig(safety={"grace": "30s"})
    rig.stall_at(9.5, 24)
    assert rig.run().status == "completed"
    assert rig.qualities == ["good", "lost", "lost", "late", "good", "good"]
    assert [s.actual_s for s in rig.samples] == [0, None, None, 33.5, 40, 50]
    assert rig.column("valve")[3:] == STAIRS[3:]


def test_a_date_that_jumps_forward_starts_a_new_segment(monkeypatch):
    rig, now = Rig(), time.time
    rig.at(25, lambda: monkeypatch.setattr(time, "time", lambda: now() + 3600))
    rig.run()
    assert [sample.segment for sample in rig.samples] == [0, 0, 0, 1, 1, 1]


def test_oversampling_averages_the_interval_that_ends_at_the_tick():
    rig = Rig(experiment(oversample=4))
    rig.sensors["flow"] = lambda time_s: math.nan if time_s in (15, 25, 27.5) else time_s
    rig.run()
    np.testing.assert_allclose(
        rig.column("flow")[:5], [0, 6.25, (12.5 + 17.5 + 20) / 3, math.nan, 36.25]
    )
    assert rig.qualities[:5] == ["good", "good", "partial", "bad partial", "good"]


def test_a_pause_writes_nothing_but_keeps_logging_and_the_heartbeat():
    rig = Rig(safety=HEARTBEAT)
    rig.ask_at(15, Request.PAUSE)
    rig.ask_at(35, Request.RESUME)
    assert rig.run().status == "completed"
    assert rig.statuses == ["running", "paused", "running"]
    assert rig.column("valve") == [45, 50, 50, 50, *STAIRS[2:]]
    assert rig.qualities == ["good"] * 2 + ["paused"] * 2 + ["good"] * 4
    assert [s.segment for s in rig.samples] == [0] * 4 + [1] * 4
    assert rig.beats == [(n, (n + 1) % 5) for n in range(81)]


def test_guards_trip_in_a_pause():
    rig = Rig()
    rig.ask_at(15, Request.PAUSE)
    rig.set_at(100.5, level=101.0)
    assert_tripped(rig, "level", at_s=101)


def test_a_heartbeat_that_cannot_be_written_trips():
    rig = Rig(safety=HEARTBEAT)
    rig.at(12.5, refusing={"@heartbeat"})
    assert_tripped(rig, "the heartbeat failed", at_s=28)


def test_an_abort_acts_at_once_and_nothing_interrupts_the_way_back():
    rig = Rig(inputs=SLOW_VALVE)
    rig.ask_at(32.5, Request.ABORT)
    rig.ask_at(35, Request.PAUSE)
    assert rig.run() == ("aborted", "an operator aborted it", "restored")
    assert rig.writes_to("heater")[-1] == (32.5, 20)
    assert rig.writes_to("valve")[-1] == (62.5, 40)


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"crashes": 2}, "a bug in the driver"), ({"problem": "the disk is full"}, "disk is full")],
)
def test_a_fault_of_our_own_fails_the_run_at_the_safe_values(fault, words):
    rig = Rig()
    rig.at(12.5, **fault)
    outcome = rig.run()
    assert (outcome.status, outcome.plant_state, rig.inputs) == ("failed", "safe", SAFE)
    assert words in outcome.reason


def test_a_limit_between_two_register_values_is_never_passed_by_rounding():
    rig = Rig(experiment(levels=[45.0, 55.06]), inputs={"valve": {"max": 55.06, "safe": 55.06}})
    rig.set_at(15, level=101.0)
    assert rig.run().plant_state == "safe"
    assert [value for _, value in rig.writes_to("valve")] == [45, 55, 55]
