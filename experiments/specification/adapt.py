"""The `[adapt]` table of an experiment file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bumptest_common.schema import Integer, Number, PositiveDuration, Schema

MOST_SIGNALS = 8

_Accuracy = Annotated[Number, Field(gt=0, lt=1)]


class Goal(Schema):
    """All that is given must hold. An accuracy is the larger half-width of a 95 % confidence
    interval, over its value."""

    grade: Literal["A", "B", "C"] | None = None
    gains: _Accuracy | None = None
    singular_values: _Accuracy | None = None
    smallest_singular_value: _Accuracy | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError('it is empty; give grade = "A", gains = 0.1 or singular_values = 0.1')
        return self

    def describe(self) -> str:
        accuracies = {
            "every gain": self.gains,
            "every singular value": self.singular_values,
            "the smallest singular value": self.smallest_singular_value,
        }
        wanted = [f"{what} within {100 * share:g} %" for what, share in accuracies.items() if share]
        return " and ".join([f"grade {self.grade}", *wanted] if self.grade else wanted)


class Band(Schema):
    """Where a signal should lie."""

    low: Number
    high: Number

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"low {self.low:g} is not below high {self.high:g}; raise high")
        return self


class OutputBand(Schema):
    """Where an output should stay. Leaving it trips nothing.

    On a side that is left open, the output is kept clear of its trip limit.
    """

    low: Number | None = None
    high: Number | None = None
    relative: bool = False
    """`low` and `high` are changes from the output's median before the first move."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.low is not None and self.high is not None and not self.low < self.high:
            raise ValueError(f"low {self.low:g} is not below high {self.high:g}; raise high")
        below, above = self.low is None or self.low < 0, self.high is None or self.high > 0
        if self.relative and not (below and above):
            raise ValueError("a relative band needs low below 0 and high above it")
        return self


class Range(Band):
    """Where an input may go. It never leaves it."""

    base: Number | None = None
    """The level that it moves about. The default is midway, or the value found if `relative`."""
    first_move: Annotated[Number, Field(gt=0)] | None = None
    """How far it moves to each side at first. The default is a tenth of `reach`."""
    relative: bool = False
    """The levels are changes from the value found. The plant's own limits hold as well."""

    @model_validator(mode="after")
    def _check_moves(self) -> Self:
        if self.low < self.high and not self.low < self.base_level < self.high:
            raise ValueError(f"base {self.base_level:g} must lie between low and high")
        if self.first_move and not self.first_move <= self.reach * (1 + 1e-9):
            raise ValueError(
                f"first_move {self.first_move:g} would pass low or high; use at most {self.reach:g}"
            )
        return self

    @property
    def base_level(self) -> float:
        usual = 0.0 if self.relative else self.low / 2 + self.high / 2
        return usual if self.base is None else self.base

    @property
    def reach(self) -> float:
        """The largest move that is allowed to both sides."""
        return min(self.high - self.base_level, self.base_level - self.low)

    @property
    def opening(self) -> float:
        return self.first_move or self.reach / 10


class Adapt(Schema):
    """A test that steers itself."""

    goal: Goal
    budget: PositiveDuration
    """The most plant time that it may take."""
    settling_time: PositiveDuration | None = None
    """A rough guess, which only times the first moves."""
    inputs: Annotated[dict[str, Range], Field(min_length=1, max_length=MOST_SIGNALS)]
    outputs: Annotated[dict[str, OutputBand], Field(min_length=1, max_length=MOST_SIGNALS)]
    from_last: bool = False
    """Start from the plant's last model that met the goal, and stop once that is confirmed."""
    seed: Annotated[Integer, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        singular = self.goal.singular_values or self.goal.smallest_singular_value
        if singular and min(len(self.inputs), len(self.outputs)) < 2:
            raise ValueError(
                "singular values need two inputs and two outputs; set the goal with gains instead"
            )
        return self

    def describe(self, name: str) -> str:
        """Say in one line what the input `name` will do."""
        moves = self.inputs[name]
        if moves.relative:
            where = f"within {moves.low:+g} to {moves.high:+g} of the value found, first by"
        else:
            where = f"between {moves.low:g} and {moves.high:g}, first {moves.base_level:g}"
        goal = self.goal.describe() + ", or to confirm the last model" * self.from_last
        return f"adaptive {where} ± {moves.opening:g}; the goal is {goal}"
