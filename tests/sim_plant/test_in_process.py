import math
import threading

import pytest

from bumptest_common.errors import InputError
from daq import clock as clock_module
from daq.connect import make_driver
from daq.driver import DeviceError, Reading
from daq.plant import parse_plant
from sim_plant.in_process import in_process, twin_plant
from sim_plant.twins import TWINS

SixPlate = TWINS["six-plate"]


@pytest.mark.parametrize("twin", TWINS.values(), ids=TWINS)
def test_a_twins_plant_file_reads_back_with_its_limits(twin):
    plant = twin_plant(twin)
    assert vars(parse_plant(plant.text, twin.name)) | {"twin_class": twin} == vars(plant)
    assert plant.twin is not None
    assert plant.safety.guard_interval_s == twin.guard_interval_s
    for spec in twin.inputs:
        limits = plant.inputs[spec.name]
        assert (limits.min, limits.max, limits.safe) == (spec.min, spec.max, spec.safe)
    for spec in twin.outputs:
        limits = plant.outputs[spec.name]
        assert (limits.trip_low, limits.trip_high) == (spec.trip_low, spec.trip_high)


def test_a_built_in_twins_file_leads_to_no_device():
    with pytest.raises(InputError, match="describes a twin"):
        make_driver(twin_plant(SixPlate))


def test_in_lockstep_the_twin_moves_exactly_as_far_as_the_clock():
    driver, clock = in_process(SixPlate(seed=3))
    alone = SixPlate(seed=3)
    driver.write("reflux", 5)
    alone.input_values["reflux"] = 5
    clock.wait_until(4000)
    clock.wait_until(100)
    alone.advance_to(4000)
    assert (clock.lockstep, clock.now()) == (True, 4000)
    expected = {"T6": Reading(alone.measure()["T6"]), "reflux": Reading(5)}
    assert driver.read(["T6", "reflux"]) == expected


def test_a_wake_up_stops_a_lockstep_wait():
    _, clock = in_process(SixPlate())
    wake = threading.Event()
    wake.set()
    clock.wait_until(96, wake)
    assert clock.now() == 0


def test_at_a_speed_a_write_acts_from_when_it_was_made(monkeypatch):
    wall = [0.0]
    monkeypatch.setattr(clock_module.time, "perf_counter", lambda: wall[0])
    driver, clock = in_process(SixPlate(), speed=100)
    wall[0] = 2.0
    driver.write("reflux", 3)
    wall[0] = 5.0
    alone = SixPlate()
    alone.advance_to(200)
    alone.input_values["reflux"] = 3
    alone.advance_to(500)
    assert not clock.lockstep
    assert driver.read(["T6"])["T6"].value == alone.measure()["T6"]


def test_bad_names_values_and_speeds_are_refused():
    driver, _ = in_process(SixPlate())
    assert "did you mean 'T6'" in driver.read(["t6"])["t6"].problem
    for name, value in (("T6", 1), ("reflux", math.nan)):
        with pytest.raises(DeviceError):
            driver.write(name, value)
    for speed in (0, -1, math.nan, 1e9):
        with pytest.raises(InputError, match="speed"):
            in_process(SixPlate(), speed)
