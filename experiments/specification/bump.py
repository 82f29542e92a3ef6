"""A bump test: the inputs, the outputs and the limits, and nothing about the dynamics."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bumptest_common.durations import YEAR_S, round_interval
from bumptest_common.schema import Budget, Document, Number, PositiveDuration, Schema, validate
from bumptest_common.words import unknown
from experiments.specification.adapt import MOST_SIGNALS
from experiments.specification.experiment import Experiment, TwinSettings, as_written
from experiments.specification.identify_entry import check_each_once

_Size = Annotated[Number, Field(ge=1e-30, le=1e30)]
_SAMPLES = 200, 2000
"""The default sample time puts the more of these in the budget; or, to stay at a second or more,
which any device can keep up with, the fewer."""


class Bump(Schema):
    """A test that finds its own moves and its own length."""

    plant: str
    moves: dict[str, _Size] = Field(
        min_length=1,
        max_length=MOST_SIGNALS,
        description="How far each input may move, to each side of the value found.",
    )
    outputs: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_SIGNALS)]
    bands: dict[str, _Size] = Field(
        {},
        max_length=MOST_SIGNALS,
        description="How far an output may stray. By default it is kept clear of its trip limits.",
    )
    budget: Budget = Field(description="The most plant time to spend.")
    goal: Literal["A", "B", "C"] = Field("A", description="The grade that every channel needs.")
    interval: Annotated[PositiveDuration, Field(ge=0.001, le=YEAR_S)] | None = Field(
        None, description="The sample time. The default follows from the budget."
    )
    from_last: bool = Field(
        False, description="Start from the plant's last model, and stop once it is confirmed."
    )
    name: Annotated[str, Field(max_length=200)] | None = None
    twin: TwinSettings | None = None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_each_once([*self.moves, *self.outputs])
        for name in self.bands:
            if name not in self.outputs:
                raise ValueError(f"bands: {unknown('output', name, self.outputs)}")
        return self

    def experiment(self) -> Experiment:
        """Return the adaptive experiment that does it."""
        fewest, usual = (self.budget / count for count in _SAMPLES)
        adapt = {
            "goal": {"grade": self.goal},
            "budget": self.budget,
            "inputs": {name: _about(size) for name, size in self.moves.items()},
            "outputs": {y: _about(self.bands[y]) if y in self.bands else {} for y in self.outputs},
        }
        # Moves that follow from earlier samples alone bias no fit that has a noise model.
        entry = {"inputs": list(self.moves), "outputs": list(self.outputs), "feedback": False}
        content = {
            "plant": self.plant,
            "name": self.name,
            "interval": self.interval or round_interval(max(usual, min(fewest, 1.0))),
            "adapt": adapt | ({"from_last": True} if self.from_last else {}),
            "identify": [entry],
        }
        twin = {"twin": as_written(self.twin)} if self.twin else {}
        return validate(Experiment, content | twin, "bump")


def _about(size: float) -> Document:
    return {"low": -size, "high": size, "relative": True}
