"""Whether a channel has changed since the first round that gave a usable model of it.

A quantity has moved if its two 95 % confidence intervals do not overlap.
"""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from pydantic import Field

from bumptest_common.structs import Struct
from experiments.analysis.fits import Identification
from experiments.engine.adaptive.interim import Earlier, GainInterval

if TYPE_CHECKING:
    from identification.model.channel import Channel as Dynamics

_USABLE_GRADES = ("A", "B", "C")
_EARLY = 0.25
"""Of the slowest time constant. By then a test has seen the response many times over."""


class ChannelFigures(Struct):
    identification: int
    input: str = Field(examples=["reflux"])
    output: str = Field(examples=["T6"])
    grade: str = Field(examples=["A"])
    gain: GainInterval = Field(examples=[{"value": -27.0, "low": -29.0, "high": -25.0}])
    time_constants_s: list[float] | None
    dead_time_s: float | None
    absent: bool | None = None
    faults: list[str] | None = None

    @property
    def signals(self) -> tuple[str, str]:
        return self.input, self.output

    @property
    def key(self) -> tuple[int, str, str]:
        return self.identification, self.input, self.output

    @property
    def response_time_s(self) -> float:
        return sum(self.time_constants_s or ()) + (self.dead_time_s or 0.0)


class ChannelSummary(ChannelFigures):
    input_level: float | None
    time_constant_intervals_s: list[list[float | None]] | None
    integrating: bool | None

    @staticmethod
    def all_of(fit: Identification) -> "list[ChannelSummary]":
        """Read the stored figures alone, so that a long history needs no model to be built."""
        channels = (fit.result or {}).get("channels", ())
        return [ChannelSummary(identification=fit.id, **channel) for channel in channels]


class EarlyResponse(Struct):
    time_s: float
    value: float
    low: float
    high: float


class Moved(Struct):
    what: str
    was: float
    now: float


class Drift(Struct):
    flag: bool
    baseline: int = Field(description="The identification that it was compared with.")
    moved: list[Moved] = Field(examples=[[{"what": "gain", "was": -27, "now": -32.4}]])


class Channel(ChannelSummary):
    entry: int
    """Which of its experiment's entries it was fitted by, from 1."""
    early_response: EarlyResponse | None
    drift: Drift | None = Field(description="Null where there is nothing sound to compare.")


class _Interval(NamedTuple):
    value: float
    low: float
    high: float


def with_drift(
    summary: ChannelSummary, entry: int, dynamics: "Dynamics", earlier: Iterable[Channel]
) -> Channel:
    """Compare a channel with the first usable one of the `earlier` rounds, if there is one.

    Comparing with the first round, and not the last, catches a slow creep too. A steady-state gain
    is often known only to a third, so the early step response is compared as well: it scales with
    the gain, and is far sharper.
    """
    channel = Channel.of(summary, entry=entry, early_response=None, drift=None)
    if channel.grade not in _USABLE_GRADES:
        return channel
    alike = (each for each in earlier if (each.entry, each.signals) == (entry, channel.signals))
    baseline = next((each for each in alike if each.grade in _USABLE_GRADES), None)
    first = baseline.early_response if baseline else None
    channel.early_response = _early_response(channel, dynamics, first.time_s if first else None)
    if baseline is not None:
        channel.drift = drift_since(baseline, channel)
    return channel


def drift_since(baseline: Channel, channel: Channel) -> Drift:
    before = dict(_quantities(baseline))
    moved = [
        Moved(what=what.partition("/")[0], was=was.value, now=now.value)
        for what, now in _quantities(channel)
        if (was := before.get(what)) and (now.low > was.high or now.high < was.low)
    ]
    return Drift(flag=bool(moved), baseline=baseline.identification, moved=moved)


def as_compared(channel: Channel, earlier: Earlier, was: Iterable[ChannelSummary]) -> Channel:
    """Let a run that started from an earlier model speak for its own drift.

    Its comparison is sharper than two intervals are, and a run that only confirms a model is too
    short for a usable one of its own. `was` are that model's channels.
    """
    before = next((each for each in was if each.signals == channel.signals), None)
    if earlier.verdict == "open" or before is None:
        return channel
    change = next(each for each in earlier.changes if (each.input, each.output) == channel.signals)
    moved = Moved(what="gain", was=before.gain.value, now=channel.gain.value)
    if change.keeps_gain:
        times = {"was": before.response_time_s, "now": channel.response_time_s}
        moved = Moved(what="response_time_s", **times)
    drift = Drift(
        flag=change.changed, baseline=earlier.identification, moved=[moved] * change.changed
    )
    return Channel.of(channel, drift=drift)


def _early_response(
    channel: Channel, dynamics: "Dynamics", time_s: float | None
) -> EarlyResponse | None:
    if time_s is None:
        if not channel.time_constants_s:
            return None
        slowest, *faster = channel.time_constants_s
        delay_s = (channel.dead_time_s or 0.0) + sum(faster)
        time_s = delay_s + max(_EARLY * slowest, 3 * dynamics.dt)
    band = dynamics.step_response(time_s, 2)
    point = _Interval(band.value[1], band.low[1], band.high[1])
    return EarlyResponse.of(point, time_s=time_s) if all(map(math.isfinite, point)) else None


def _quantities(channel: Channel) -> Iterator[tuple[str, _Interval]]:
    yield "gain", _interval(channel.gain.value, channel.gain.low, channel.gain.high)
    if (lags := channel.time_constants_s) and (intervals := channel.time_constant_intervals_s):
        # Two models of different order share out the same lag differently.
        yield f"time_constant_s/{len(lags)}", _interval(lags[0], *intervals[0])
    if early := channel.early_response:
        yield f"early_response/{early.time_s}", _interval(early.value, early.low, early.high)


def _interval(value: float, low: float | None, high: float | None) -> _Interval:
    """None stands for an end that has no limit."""
    return _Interval(value, -math.inf if low is None else low, math.inf if high is None else high)
