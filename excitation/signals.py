"""The test signals, as an experiment file describes them. Durations are in seconds."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from bumptest_common.durations import format_duration
from bumptest_common.schema import Duration, Integer, Number, PositiveDuration, Schema
from excitation.sequences import BINARY_LENGTHS, TERNARY_LENGTHS

Count = Annotated[Integer, Field(ge=1, le=10**9)]


class _Signal(Schema):
    hold: PositiveDuration | None = None
    """The time between changes of level. The default is one interval."""
    lead_in: Duration | None = None
    """The time spent at the base level first."""
    relative: StrictBool = False
    """The levels are changes from the value that the run finds, and `base` is 0 by default."""

    @model_validator(mode="before")
    @classmethod
    def _start_where_found(cls, data: Any) -> Any:
        relative = isinstance(data, dict) and data.get("relative") is True
        return {"base": 0.0} | data if relative else data

    @property
    @abstractmethod
    def base_level(self) -> float:
        """The level before and after the signal."""

    @property
    def lead_in_s(self) -> float:
        """The lead-in, or its default."""
        return self.lead_in or 0.0

    def describe(self) -> str:
        """Say in one line what the signal does."""
        words = self._shape()
        if self.hold is not None:
            words += f", each level held for {format_duration(self.hold)}"
        if self.lead_in_s:
            words += f", after {format_duration(self.lead_in_s)} at {self.base_level:g}"
        return words + ", relative to the value found" * self.relative

    @abstractmethod
    def _shape(self) -> str: ...


class _Between(_Signal):
    low: Number
    high: Number
    base: Number | None = None
    """The default is midway between `low` and `high`."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"low {self.low:g} is not below high {self.high:g}; raise high")
        return self

    @property
    def base_level(self) -> float:
        return self.low / 2 + self.high / 2 if self.base is None else self.base

    def _span(self) -> str:
        return f"between {self.low:g} and {self.high:g}"


class _Move(_Signal):
    base: Number
    level: Number
    duration: PositiveDuration
    """From the start of the move to the end of the signal."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.level == self.base:
            raise ValueError(f"level and base are both {self.base:g}, so nothing moves; change one")
        return self

    @property
    def base_level(self) -> float:
        return self.base

    @property
    def lead_in_s(self) -> float:
        """A tenth of the duration by default: a record must show the level before the move."""
        return self.duration / 10 if self.lead_in is None else self.lead_in

    def _span(self) -> str:
        return f"from {self.base:g} to {self.level:g}"


class Prbs(_Between):
    """A maximal-length pseudo-random binary sequence of `length` = 2ⁿ − 1 holds."""

    signal: Literal["prbs"] = "prbs"
    length: Count
    periods: Count = 1

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        _require_length(self.length, BINARY_LENGTHS, "a PRBS")
        return self

    def _shape(self) -> str:
        return f"{self.length}-bit PRBS {self._span()}, {_periods(self.periods)}"


class ThreeLevel(_Signal):
    """A three-level m-sequence of `length` = 3ⁿ − 1 holds."""

    signal: Literal["three-level"] = "three-level"
    length: Count
    periods: Count = 1
    levels: tuple[Number, ...]
    base: Number | None = None
    """The default is the middle level."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_length(self.length, TERNARY_LENGTHS, "a three-level sequence")
        if len(self.levels) != 3 or not self.levels[0] < self.levels[1] < self.levels[2]:
            raise ValueError("levels must be three rising numbers, such as [5, 7, 10]")
        return self

    @property
    def base_level(self) -> float:
        return self.levels[1] if self.base is None else self.base

    def _shape(self) -> str:
        low, middle, high = self.levels
        return (
            f"{self.length}-digit three-level sequence at {low:g}, {middle:g} and {high:g}, "
            f"{_periods(self.periods)}"
        )


class Gbn(_Between):
    """Generalised binary noise: after each hold it switches with probability hold / mean_hold."""

    signal: Literal["gbn"] = "gbn"
    duration: PositiveDuration
    mean_hold: PositiveDuration
    seed: Annotated[Integer, Field(ge=0)] = 0

    def _shape(self) -> str:
        return (
            f"binary noise {self._span()} for {format_duration(self.duration)}, "
            f"switching every {format_duration(self.mean_hold)} on average (seed {self.seed})"
        )


class Step(_Move):
    """A move from `base` to `level`, which stays for `duration`."""

    signal: Literal["step"] = "step"

    def _shape(self) -> str:
        return f"step {self._span()} for {format_duration(self.duration)}"


class Pulse(_Move):
    """A move from `base` to `level` and, after `width`, back for the rest of `duration`."""

    signal: Literal["pulse"] = "pulse"
    width: PositiveDuration

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if not self.width < self.duration:
            raise ValueError("duration includes the pulse and its decay; make it longer than width")
        return self

    def _shape(self) -> str:
        return (
            f"pulse {self._span()}, {format_duration(self.width)} wide, "
            f"watched for {format_duration(self.duration)}"
        )


class Ramp(_Move):
    """A steady move from `base` to `level` during `rise`; it stays for the rest of `duration`."""

    signal: Literal["ramp"] = "ramp"
    rise: PositiveDuration | None = None
    """The default is the whole duration."""

    @model_validator(mode="after")
    def _check_rise(self) -> Self:
        if self.rise is not None and self.rise > self.duration:
            raise ValueError("duration includes the rise; make it at least as long as rise")
        return self

    def _shape(self) -> str:
        words = f"ramp {self._span()} in {format_duration(self.rise or self.duration)}"
        return words + (f", watched for {format_duration(self.duration)}" if self.rise else "")


class Staircase(_Signal):
    """Each of `levels` in turn, for one hold."""

    signal: Literal["staircase"] = "staircase"
    levels: tuple[Number, ...]
    base: Number | None = None
    """The default is the first level."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if not self.levels or len({*self.levels, self.base_level}) < 2:
            raise ValueError("levels must hold at least two different numbers, such as [4, 5, 4]")
        return self

    @property
    def base_level(self) -> float:
        return self.levels[0] if self.base is None else self.base

    def _shape(self) -> str:
        if len(self.levels) <= 8:
            return f"staircase through {', '.join(f'{level:g}' for level in self.levels)}"
        return (
            f"staircase of {len(self.levels)} levels "
            f"between {min(self.levels):g} and {max(self.levels):g}"
        )


class Sine(_Between):
    """A sine that starts midway between `low` and `high`, rising."""

    signal: Literal["sine"] = "sine"
    period: PositiveDuration
    periods: Count = 1

    def _shape(self) -> str:
        return f"sine {self._span()}, {_periods(self.periods)} of {format_duration(self.period)}"


class Multisine(_Between):
    """Equal sines at the harmonics of `period`, phased for a low crest factor."""

    signal: Literal["multisine"] = "multisine"
    period: PositiveDuration
    periods: Count = 1
    shortest_period: PositiveDuration | None = None
    """That of the fastest sine. The default is period / 20, or four holds if that is longer."""

    def _shape(self) -> str:
        words = f"multisine {self._span()}, {_periods(self.periods)}"
        words += f" of {format_duration(self.period)}"
        if self.shortest_period is not None:
            words += f", with harmonics down to {format_duration(self.shortest_period)}"
        return words


Signal = Annotated[
    Prbs | ThreeLevel | Gbn | Step | Staircase | Pulse | Ramp | Sine | Multisine,
    Field(discriminator="signal"),
]
"""Any test signal, told apart by its key ``signal``."""


def _periods(count: int) -> str:
    return "1 period" if count == 1 else f"{count} periods"


def _require_length(length: int, allowed: Collection[int], what: str) -> None:
    if length not in allowed:
        shorter = [n for n in allowed if n < length][-1:]
        longer = [n for n in allowed if n > length][:1]
        choices = " or ".join(map(str, shorter + longer))
        raise ValueError(f"{what} cannot have length {length}; use {choices}")
