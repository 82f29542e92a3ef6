"""The model so far, in the few figures that someone who watches a run needs."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from bumptest_common.durations import format_duration
from bumptest_common.structs import Struct

if TYPE_CHECKING:
    from identification.model.channel import Channel
    from identification.model.model import PlantModel

_POINTS = 40


class GainInterval(Struct):
    """A gain with its 95 % confidence interval."""

    value: float
    low: float | None
    high: float | None
    bounded: bool = Field(True, description="If false, an end only stands for no limit.")


class StepSoFar(Struct):
    """The response to a step of 1, with its 95 % confidence band."""

    time_s: list[float]
    value: list[float]
    low: list[float]
    high: list[float]


class ChannelSoFar(Struct):
    input: str = Field(examples=["reflux"])
    output: str = Field(examples=["T6"])
    grade: Literal["A", "B", "C", "D"] = Field(description="At D, no figure is established.")
    absent: bool
    integrating: bool = Field(description="If true, the gain is a slope, per second.")
    gain: GainInterval
    time_constants_s: list[float] | None
    dead_time_s: float | None
    faults: list[str]
    step: StepSoFar | None


class GainChange(Struct):
    input: str
    output: str
    ratio: float | None = Field(examples=[1.2], description="The gain over the earlier model's.")
    low: float | None
    high: float | None
    changed: bool
    dead_times_s: tuple[float, float] | None = Field(None, description="Was and is, if changed.")
    lags_s: tuple[float, float] | None = Field(None, description="The slowest lag, likewise.")

    @property
    def keeps_gain(self) -> bool:
        return self.low is not None and self.high is not None and self.low <= 1 <= self.high

    def describe(self) -> str:
        if self.ratio is None:
            return f"{self.input} → {self.output} now has an effect"
        if self.changed and self.high is not None and self.high > 2 * abs(self.ratio):
            return f"{self.input} → {self.output} has another response, not yet measured"
        shape = "".join(
            f"a {name} of {format_duration(times[1])} in place of {format_duration(times[0])}, and "
            for name, times in (("dead time", self.dead_times_s), ("time constant", self.lags_s))
            if times
        )
        if self.changed and self.keeps_gain and not shape:
            shape = "another response, and "
        return (
            f"{self.input} → {self.output} has {shape}{self.ratio:.2f} times its gain "
            f"({self.low:.2f} to {self.high:.2f})"
        )


class Earlier(Struct):
    """How the plant compares with the model that the run started from."""

    identification: int
    verdict: Literal["open", "confirmed", "changed"]
    changes: list[GainChange]

    def describe(self) -> str:
        model = f"model {self.identification}"
        if self.verdict == "open":
            return f"{model} is neither confirmed nor refuted"
        changed = [change for change in self.changes if change.changed]
        told = changed or [change for change in self.changes if change.ratio is not None]
        verdict = f"the plant has changed since {model}" if changed else f"{model} holds"
        return f"{verdict}: {', '.join(change.describe() for change in told)}"


class Ends(Struct):
    """Null stands for no limit."""

    low: float | None
    high: float | None


class Steering(Struct):
    reason: str = Field(description="Why the next move was chosen, or at the end the verdict.")
    time_left_s: float | None = Field(description="The likely plant time left, as of `samples`.")
    advice: str | None = Field(description="What would reach the goal, if this run seems not to.")
    goal_met: bool
    samples: int = Field(description="How many samples the latest fit had.")
    channels: list[ChannelSoFar]
    earlier: Earlier | None
    bands: dict[str, Ends] = Field(description="For each output, once the first moves begin.")


def channels_so_far(model: "PlantModel") -> list[ChannelSoFar]:
    length_s = model.samples * model.dt
    return [
        ChannelSoFar.of(channel, gain=channel.gain_interval, step=_step(channel, length_s))
        for channel in model.channels
    ]


def _step(channel: "Channel", length_s: float) -> StepSoFar | None:
    """The step response and its band, for no longer than the record can vouch for."""
    if channel.absent or not channel.stable:
        return None
    band = channel.step_response_over(min(channel.horizon_s, length_s), _POINTS)
    if not np.isfinite(band).all():
        return None
    time_s, value, low, high = ([float(f"{each:.5g}") for each in curve] for curve in band)
    return StepSoFar(time_s=time_s, value=value, low=low, high=high)
