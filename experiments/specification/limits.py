"""Limits, each written as "not within" so that NaN fails it."""

from bumptest_common.errors import InputError
from daq.driver import Reading
from daq.plant import Input, Output, Plant, Safety
from daq.plant.model import resolution

# Floating point must not fail a read-back that is off by exactly the tolerance.
_ROUNDING = 1e-12
SAME_TIME_S = 1e-6
"""Sums of intervals miss a deadline by rounding alone."""
RATE_SLACK = 1 + 1e-9
"""Lets through a move of exactly the rate limit, whatever floating point makes of it."""


def amount(value: float, unit: str) -> str:
    return f"{value:.7g} {unit}".rstrip()


def outside_limits(name: str, spec: Input, value: float, slack: float = 0.0) -> str | None:
    """Say how an input's value breaks its limits. One that was read has some `slack`."""
    digits = 7 if slack else 15
    if not value - slack <= spec.max:
        return f"{name} {value:.{digits}g} is above the plant's maximum of {spec.max:.12g}"
    if not value + slack >= spec.min:
        return f"{name} {value:.{digits}g} is below the plant's minimum of {spec.min:.12g}"
    return None


def check_levels(name: str, spec: Input, *levels: float) -> None:
    """Refuse a test that would ask for any of these levels outside the input's limits."""
    for level in levels:
        if problem := outside_limits(name, spec, level):
            raise InputError(f"{problem}; keep it from {spec.min:g} to {spec.max:g}")


def beyond_trip(name: str, spec: Output, value: float) -> str | None:
    """Say how an output's value breaks its trip limits."""
    if spec.trip_high is not None and not value <= spec.trip_high:
        return f"{name} is {amount(value, spec.unit)}, above its trip limit of {spec.trip_high:g}"
    if spec.trip_low is not None and not value >= spec.trip_low:
        return f"{name} is {amount(value, spec.unit)}, below its trip limit of {spec.trip_low:g}"
    return None


def command_tolerance(plant: Plant, name: str, signal: str) -> float:
    """An input's `tolerance` is meant for its position. A command that is read apart is exact."""
    spec = plant.inputs[name]
    return spec.tolerance if signal == name else resolution(plant.targets[name], spec.min, spec.max)


def near(value: float, target: float, tolerance: float) -> bool:
    return abs(value - target) <= tolerance + _ROUNDING * abs(target)


def nearer(value: float, was: float, target: float, tolerance: float) -> bool:
    """True if a position has made way towards `target`, by more than its noise."""
    return abs(was - target) - abs(value - target) > tolerance


def travel_s(safety: Safety) -> float:
    """How long a position may stay away from its command without getting nearer."""
    return max(safety.grace_s, safety.write_attempts * safety.readback_wait_s)


def guarded_outputs(plant: Plant) -> list[str]:
    """Name the outputs that a run cannot go on without."""
    return [
        name
        for name, spec in plant.outputs.items()
        if name == plant.safety.permissive
        or (spec.trip_low, spec.trip_high, spec.frozen_after_s) != (None, None, None)
    ]


def why_bad(reading: Reading) -> str:
    return reading.problem or f"it reads {reading.value}"
