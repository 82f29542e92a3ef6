"""Runs a twin inside the caller's process, behind the same driver and clock as a device."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from daq.clock import Clock, WallClock
from daq.driver import Bindings, DeviceError, Driver, Reading
from daq.plant import Plant, parse_plant
from daq.twin_clock import LockstepClock
from sim_plant.plant_file import register_plant_text
from sim_plant.twin import Twin

MAX_SPEED = 10_000.0
"""A twin that cannot keep up with its clock would be sampled at the wrong times."""


@dataclass(frozen=True, kw_only=True)
class TwinPlant(Plant):
    """Only this leads to a twin's code. No text that is stored or sent is ever read as one."""

    twin_class: type[Twin]


@lru_cache(32)
def twin_plant(twin_class: type[Twin]) -> TwinPlant:
    """Return a twin's plant, with the limits and register rounding that it has when served."""
    connection = {"protocol": "in-process", "twin": twin_class.name}
    plant = parse_plant(register_plant_text(twin_class, connection), twin_class.name)
    return TwinPlant(**vars(plant), twin_class=twin_class)


def in_process(twin: Twin, speed: float | None = None) -> tuple[Driver, Clock]:
    """Return a driver and a clock for `twin`: in lockstep, or at `speed` times real time."""
    check_speed(speed)
    if speed is None:
        lockstep = LockstepClock(twin.time_s, twin.advance_to)
        return _TwinDriver(twin, lockstep, 0.0), lockstep
    clock = WallClock(speed)
    return _TwinDriver(twin, clock, twin.time_s), clock


def check_speed(speed: float | None) -> None:
    """Refuse a speed at which no twin can run."""
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(
            f"speed {speed:g} must be above 0 and at most {MAX_SPEED:g}; "
            "leave it out to run in lockstep, which is faster still"
        )


class _TwinDriver:
    def __init__(self, twin: Twin, clock: Clock, ahead_s: float) -> None:
        self._twin = twin
        self._clock = clock
        self._ahead_s = ahead_s

    def open(self) -> None:
        """There is nothing to connect to."""

    def bindings(self) -> Bindings:
        return {}

    def bind(self, bindings: Bindings) -> None:
        """A twin's signals have no addresses."""

    def close(self) -> None:
        """There is nothing to release."""

    def read(self, names: Sequence[str]) -> dict[str, Reading]:
        self._twin.advance_to(self._clock.now() + self._ahead_s)
        values = self._twin.input_values
        if any(name not in values for name in names):
            values = values | self._twin.measure()
        return {name: _reading(name, values) for name in names}

    def write(self, name: str, value: float) -> None:
        if name not in self._twin.input_values:
            raise DeviceError(unknown("input", name, self._twin.input_values))
        if not math.isfinite(value):
            raise DeviceError(f"{name} cannot be set to {value}")
        self._twin.advance_to(self._clock.now() + self._ahead_s)
        self._twin.input_values[name] = float(value)


def _reading(name: str, values: dict[str, float]) -> Reading:
    if name not in values:
        return Reading(problem=unknown("signal", name, values))
    if not math.isfinite(values[name]):
        return Reading(problem=f"the twin has no value for {name}")
    return Reading(values[name])
