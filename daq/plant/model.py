"""A plant as its file describes it: signals, limits and safety settings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from bumptest_common.errors import InputError
from bumptest_common.schema import Duration, Integer, Number, PositiveDuration, Schema
from daq.plant.connections import Connection
from daq.plant.points import Point

HEARTBEAT = "@heartbeat"
"""The name under which a driver writes the heartbeat. No signal can have it."""
COMMAND, HAND_BACK = "@command", "@hand_back"
"""Endings that no name in a plant file can have."""

# Over half a count, so that rounding passes, and under one, so that no ignored write does.
_TOLERANCE_COUNTS = 0.6
_FLOAT_TOLERANCE = 1e-6


class Input(Schema):
    """A signal that a test may move, and its limits."""

    unit: str = ""
    description: str = ""
    min: Number
    max: Number
    safe: Number
    max_rate_per_s: Annotated[Number, Field(gt=0)] | None = None
    tolerance: Annotated[Number, Field(ge=0)] = 0.0
    write_only: StrictBool = False
    """The command cannot be read, so all that can be seen of the input is its position."""
    rewrite_every_s: PositiveDuration | None = Field(None, alias="rewrite_every")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.min < self.max:
            raise ValueError(f"min {self.min:g} must be below max {self.max:g}")
        if not self.min <= self.safe <= self.max:
            raise ValueError(f"safe {self.safe:g} is outside min {self.min:g} to max {self.max:g}")
        if not self.tolerance < self.max - self.min:
            raise ValueError(
                f"tolerance {self.tolerance:g} would pass any read-back between min and max; "
                "give it in the input's own unit"
            )
        return self


class Output(Schema):
    """A signal that is logged, and the limits at which it trips a run."""

    unit: str = ""
    description: str = ""
    role: Literal["CV", "DV"] = "CV"
    """A measured disturbance is only logged, like any output, but a model has it as an input."""
    trip_low: Number | None = None
    trip_high: Number | None = None
    trip_delay_s: Duration = Field(0.0, alias="trip_delay")
    frozen_after_s: PositiveDuration | None = Field(None, alias="frozen_after")
    frozen_check: StrictBool = True
    """A reading that stands still far longer than its own noise allows is a bad one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.trip_low, self.trip_high
        if low is not None and high is not None and not low < high:
            raise ValueError(f"trip_low {low:g} must be below trip_high {high:g}")
        if self.trip_delay_s and low is None and high is None:
            raise ValueError("trip_delay has no limit to delay; add trip_low or trip_high")
        return self


class Heartbeat(Schema):
    """A counter from 0 to `modulus` − 1 that a run writes for the device's own watchdog."""

    period_s: PositiveDuration = Field(1.0, alias="period")
    modulus: Annotated[Integer, Field(ge=2)] = 32768


class Safety(Schema):
    """How a run guards the plant."""

    guard_interval_s: PositiveDuration = Field(1.0, alias="guard_interval")
    grace_s: Duration = Field(30.0, alias="grace")
    write_attempts: Annotated[Integer, Field(ge=1, le=100)] = 3
    readback_wait_s: Duration = Field(0.2, alias="readback_wait")
    recover_within_s: Duration = Field(300.0, alias="recover_within")
    """For how long after a crash or a stall the plant is made safe without being asked."""
    permissive: str | None = None
    enable: str | None = None
    heartbeat: Heartbeat | None = None


class TakeOver(Schema):
    """A write that some inputs need before they obey: a loop's mode, or an unlock key."""

    name: str
    inputs: Annotated[tuple[str, ...], Field(min_length=1)]
    value: Number
    write_only: StrictBool = False
    hand_back: Number | None = None
    """What a write-only step is sent at the end. Any other goes back to the value found."""
    hand_back_after_trip: StrictBool = False
    rewrite_every_s: PositiveDuration | None = Field(None, alias="rewrite_every")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.hand_back is not None and not self.write_only:
            raise ValueError(
                "a step that can be read goes back to the value found; "
                "remove hand_back, or add write_only = true"
            )
        return self


class TwinLink(Schema):
    """Says that a connection leads to a twin, whose clock a run may use."""

    connection: str


@dataclass(frozen=True)
class Plant:
    """A plant file, checked.

    `sources` says where each output is read and each input read back. `targets` says where each
    input, and `HEARTBEAT`, is written. Both also hold the take-over steps, by name, and the
    further addresses that `command_of` and `hand_back_of` name.
    """

    name: str
    text: str = field(repr=False)
    description: str
    connections: Mapping[str, Connection]
    inputs: Mapping[str, Input]
    outputs: Mapping[str, Output]
    safety: Safety
    twin: TwinLink | None
    sources: Mapping[str, Point] = field(repr=False)
    targets: Mapping[str, Point] = field(repr=False)
    take_over: Mapping[str, TakeOver] = field(default_factory=dict)
    """In the order of writing."""

    def command_of(self, name: str) -> str:
        """Name the signal that shows an input's command: itself, unless it has a `readback`."""
        return name + COMMAND if name + COMMAND in self.sources else name

    def steps_for(self, inputs: Collection[str]) -> dict[str, TakeOver]:
        """Give the take-over steps that any of `inputs` needs."""
        steps = self.take_over.items()
        return {name: step for name, step in steps if any(n in inputs for n in step.inputs)}

    def hand_back_of(self, name: str) -> str:
        """Name the target through which a take-over step is handed back."""
        return name + HAND_BACK if name + HAND_BACK in self.targets else name

    def rounded(self, name: str, value: float) -> float:
        """Return the value nearest to `value` that the input can hold, within its limits."""
        if math.isnan(value):
            raise InputError(f"{name} cannot be set to a value that is not a number")
        return nearest_within(self.inputs[name], self.targets[name], value)

    def claims(self) -> tuple[str, ...]:
        """Name the sockets and ports that the plant writes to, in a fixed order.

        The unit id is left out, since many devices answer to any.
        """
        written = {self.connections[point.connection] for point in self.targets.values()}
        return tuple(sorted({connection.endpoint for connection in written}))


def resolution(point: Point, *values: float) -> float:
    """Return how far rounding alone can put a reading of `point` from any of `values`."""
    largest = max(map(abs, (*values, point.offset)))
    return _TOLERANCE_COUNTS * point.step * abs(point.scale) or _FLOAT_TOLERANCE * largest


def nearest_within(limits: Input, point: Point, value: float) -> float:
    """Round `value` to the point's grid, and towards the inside where that would pass a limit."""
    raw = point.to_raw(min(max(float(value), limits.min), limits.max))
    step = point.step or max(abs(raw), abs(point.offset / point.scale), 1e-30) * 2**-22
    for candidate in (raw, point.nearest(raw - step), point.nearest(raw + step)):
        if limits.min <= (held := point.to_value(candidate)) <= limits.max:
            return held
    raise ValueError(f"{point.place} can hold no value between min and max; check scale and type")
