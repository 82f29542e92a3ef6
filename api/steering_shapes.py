"""What a run knows while it goes on, as the OpenAPI document shows it."""

from typing import Literal

from pydantic import BaseModel, Field

from api.message_shapes import Parts
from experiments.service.interim import InterimStatus
from identification.model.details import Gain


class StepSoFar(BaseModel):
    """The response to a step of 1, with its 95 % confidence band."""

    time_s: list[float]
    value: list[float]
    low: list[float]
    high: list[float]


class ChannelSoFar(BaseModel):
    input: str = Field(examples=["reflux"])
    output: str = Field(examples=["T6"])
    grade: Literal["A", "B", "C", "D"] = Field(description="At D, no figure is established.")
    absent: bool
    integrating: bool = Field(description="If true, the gain is a slope, per second.")
    gain: Gain
    time_constants_s: list[float] | None
    dead_time_s: float | None
    faults: list[str]
    step: StepSoFar | None


class GainChange(BaseModel):
    input: str
    output: str
    ratio: float | None = Field(examples=[1.2], description="The gain over the earlier model's.")
    low: float | None
    high: float | None
    changed: bool


class Earlier(BaseModel):
    """How the plant compares with the model that the run started from."""

    identification: int
    verdict: Literal["open", "confirmed", "changed"]
    changes: list[GainChange]


class Ends(BaseModel):
    """Null stands for no limit."""

    low: float | None
    high: float | None


class Steering(BaseModel):
    reason: str = Field(description="Why the next move was chosen, or at the end the verdict.")
    time_left_s: float | None = Field(description="The likely plant time left, as of `samples`.")
    advice: str | None = Field(description="What would reach the goal, if this run seems not to.")
    goal_met: bool
    samples: int = Field(description="How many samples the latest fit had.")
    channels: list[ChannelSoFar]
    earlier: Earlier | None
    bands: dict[str, Ends] = Field(description="For each output, once the first moves begin.")


class ModelSoFar(BaseModel):
    status: InterimStatus
    reason: str | None = Field(description="Why there are no `channels`.")
    reason_parts: Parts = None
    inputs: list[str]
    outputs: list[str]
    samples: int = Field(description="How many samples the run had when the fit began.")
    refitting: bool = Field(description="A newer fit is under way.")
    channels: list[ChannelSoFar]
