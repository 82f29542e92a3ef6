"""The one simulator: the outputs that a model gives for inputs that are held between samples.

    y(k) = offset + Σ Gᵢ(q) (uᵢ(k) − levelᵢ)

At a channel's own interval that is its difference equation, from the exact zero-order-hold
equivalent (Åström and Wittenmark, Computer-Controlled Systems). At any other it is a convolution
with the changes of its step response. A Hammerstein-Wiener model runs the same between its curves.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.words import counted
from identification.data.adjusting import transformed
from identification.data.record import SAME_INTERVAL, Part, Record
from identification.model.channel import Channel
from identification.model.curved import Curved
from identification.model.model import PlantModel
from identification.model.schema import ModelOutput, SensorLimits
from identification.numerics.filters import divide, multiply
from identification.numerics.series import Series

_BUSY_CROSSINGS = 4
_MARGIN = 0.02
"""Of a tested range: what reading noise may add to it."""


class Simulator(NamedTuple):
    """Of one output. With `curved`, the channels are only its tangents."""

    channels: Sequence[Channel]
    levels: Sequence[float]
    """The inputs at which the output rests at its offset."""
    curved: Curved | None = None

    @classmethod
    def of(cls, model: PlantModel, output: ModelOutput) -> "Simulator":
        channels = model.select(output=output.name)
        levels = [channel.input_level for channel in channels]
        curved = Curved.of(output.curves, model.dt, levels) if output.curves else None
        return cls(channels, levels, curved)

    def response(self, inputs: Sequence[Array], dt: float, before: Sequence[float | None]) -> Array:
        """Return the output less its offset. `before` has each input at rest, where it is known."""
        if self.curved:
            return _curved_response(self.curved, inputs, dt, before)
        return total_response(self.channels, inputs, dt, self.levels, before)

    def of_record(self, record: Record, part: Part) -> Array:
        """Return the response over one part, in which each input is held through its gaps."""
        inputs = [held(name, u[part.start : part.stop]) for name, u in record.inputs.items()]
        return self.response(inputs, record.dt, [part.before.get(name) for name in record.inputs])

    def of_series(self, series: Series, balanced: bool = True) -> Array:
        """Return the response on a series' rows, a segment at a time.

        If `balanced`, an integrator holds still at the input at which its part starts at rest.
        """
        moved = np.full(series.length, np.nan)
        for segment in series.segments:
            origins = np.array(segment.origin or [0.0] * len(segment.u))
            inputs = [series.level(i, u + origins[i]) for i, u in enumerate(segment.u)]
            rest = [series.level(i, float(origin)) for i, origin in enumerate(origins)]
            before = rest if segment.at_rest else [None] * len(rest)
            simulator = self._replace(levels=rest) if balanced and segment.anchored else self
            rows = slice(segment.start, segment.start + len(segment.y))
            moved[rows] = simulator.response(inputs, series.dt, before)
        return moved


def simulate(model: PlantModel, record: Record) -> dict[str, Array]:
    """Return the outputs as they would be logged, for a record of the model's inputs."""
    record, simulated = transformed(record, model.transforms), {}
    for output in model.outputs:
        moved = Simulator.of(model, output).of_record(record, record.parts[0])
        simulated[output.name] = model.as_logged(
            output.name, as_read(output, output.offset + moved)
        )
    return simulated


def sensor_range(output: ModelOutput) -> tuple[float, float]:
    limits = output.sensor_limits or SensorLimits()
    return (
        -np.inf if limits.low is None else limits.low,
        np.inf if limits.high is None else limits.high,
    )


def as_read(output: ModelOutput, values: Array) -> Array:
    """The plant goes on beyond a sensor's limit, and the reading does not."""
    return np.clip(values, *sensor_range(output))


def outside_range(model: PlantModel, inputs: Mapping[str, Array]) -> list[str]:
    """Return a warning for each input that leaves the range over which curves were fitted."""
    texts = {}
    for channel in model.channels:
        if channel.absent or not channel.details.input_range:
            continue
        low, high = model.as_logged(channel.input, np.array(channel.details.input_range))
        u, margin = inputs[channel.input], _MARGIN * (high - low)
        if past := int(np.count_nonzero((u < low - margin) | (u > high + margin))):
            texts[channel.input] = (
                f"{channel.input} is outside the tested range of {low:.4g} to {high:.4g} in "
                f"{counted(past, 'sample')}, where the curves are only extrapolated"
            )
    return list(texts.values())


def starting_level(channel: Channel, u: Array, dt: float, usual: float) -> float:
    """Return the input at which the plant is taken to have been at rest before `u` begins.

    That is the first value. But an input that swings to and fro within the plant's settling time
    never lets it rest at any one value, and is taken to have swung like that before too: about
    the `usual` level of the record that was fitted, unless its own mean is clearly another.
    """
    opening = u[: int(min((channel.settling_time_s or 0.0) / dt, len(u))) + 1]
    level, spread = float(opening.mean()), float(opening.std())
    sides = np.sign(opening - level)[np.abs(opening - level) > 0.5 * spread]
    busy = np.count_nonzero(np.diff(sides)) >= _BUSY_CROSSINGS
    early = np.ptp(opening[: len(opening) // 4 + 1]) > spread
    if not (busy and early):
        return float(u[0])
    return usual if abs(level - usual) < 0.5 * spread else level


def response(channel: Channel, u: Array, dt: float, level: float, before: float | None) -> Array:
    """Return the output's change from its value at the input `level`, for `u` held for `dt`."""
    if channel.absent:
        return np.zeros(len(u))
    start = starting_level(channel, u, dt, level) if before is None else before
    if channel.integrating:
        start = level
    with np.errstate(over="ignore", invalid="ignore"):
        if abs(dt / channel.dt - 1) <= (SAME_INTERVAL if channel.domain == "z" else 1e-9):
            nk, b, f = channel.sampled()
            moved = np.pad(divide(f, multiply(b, u - start)), (nk, 0))[: len(u)]
        else:
            size = 1 << (2 * len(u)).bit_length()
            pulses = np.diff(channel.step_samples(dt, len(u)), prepend=0.0)
            spectrum = np.fft.rfft(pulses, size) * np.fft.rfft(u - start, size)
            moved = np.fft.irfft(spectrum, size)[: len(u)]
        return moved + channel.gain * (start - level)


def total_response(
    channels: Sequence[Channel],
    inputs: Sequence[Array],
    dt: float,
    levels: Sequence[float],
    before: Sequence[float | None],
) -> Array:
    each = zip(channels, inputs, levels, before, strict=True)
    return np.sum([response(c, u, dt, level, start) for c, u, level, start in each], axis=0)


def _curved_response(
    curved: Curved, inputs: Sequence[Array], dt: float, before: Sequence[float | None]
) -> Array:
    """Return the output less its offset, for inputs that are held for `dt`."""
    inner, resting = np.zeros(len(inputs[0])), 0.0
    for index, (channel, u) in enumerate(zip(curved.channels, inputs, strict=True)):
        curve, base, earlier = curved.inputs[index], curved.bases[index], before[index]
        drive, level = curve(u) - base, float(curve(curved.levels[index])) - base
        start = starting_level(channel, drive, dt, level)
        start = start if earlier is None else float(curve(earlier)) - base
        inner += response(channel, drive, dt, 0.0, start)
        if lags := curved.lags[index]:
            lags = lags._replace(poles=lags.poles * dt, dead_time=lags.dead_time / dt)
            inner += lags.change(u - base, drive, start)
            level = float(np.clip(level, *lags.limits))
        resting += 0.0 if channel.integrating else channel.gain * level
    return curved.output(inner) - curved.output(resting)


def held(name: str, values: Array) -> Array:
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"the input {name} has no good value")
    rows = np.where(known, np.arange(len(values)), np.argmax(known))
    return values[np.maximum.accumulate(rows)]
