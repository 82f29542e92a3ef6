"""What a user tells the test designer."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bumptest_common.durations import YEAR_S
from bumptest_common.schema import Budget, Number, PositiveDuration, Schema
from experiments.specification.adapt import MOST_SIGNALS, Band

_Positive = Annotated[Number, Field(ge=1e-30, le=1e30)]


class Request(Schema):
    """The plant, how far it may be moved, and what is known of it besides any earlier model."""

    plant: str
    inputs: Annotated[dict[str, Band], Field(min_length=1, max_length=MOST_SIGNALS)]
    """The range that each input may move in. It moves about the middle."""
    outputs: Annotated[dict[str, Band | None], Field(min_length=1, max_length=MOST_SIGNALS)]
    """The band that each output should keep to, if it has one. It is taken to start mid-band."""
    settling: Annotated[PositiveDuration, Field(ge=0.05, le=YEAR_S)] | None = None
    gain: _Positive | None = None
    """A rough size of the gains, for a test without a model."""
    noise: _Positive | None = None
    """The outputs' standard deviation at rest, for a test without a model."""
    accuracy: Annotated[Number, Field(ge=1e-6, lt=1)] = 0.1
    """The wanted half-width of each 95 % interval, as a share of the value."""
    interval: Annotated[PositiveDuration, Field(ge=0.001, le=YEAR_S)] | None = None
    budget: Budget | None = None
    """The longest that the test may take."""
    adaptive: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.noise and not self.gain:
            raise ValueError("noise says nothing without the size of the response; add --gain")
        return self
