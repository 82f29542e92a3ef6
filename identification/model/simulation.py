"""The outputs that a model gives for the inputs alone."""

from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.data.record import SAME_INTERVAL
from identification.model.channel import Channel
from identification.numerics.errors import Errors
from identification.numerics.filters import ONE, divide, multiply
from identification.numerics.series import Series
from identification.numerics.structure import Polynomials

_BUSY_CROSSINGS = 4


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


def scaled_model(
    channels: Sequence[Channel], series: Series, dt: float | None = None
) -> Polynomials:
    """Return an output's channels in the series' scaled units, by default at their own interval."""
    pairs = zip((channel.sampled(dt) for channel in channels), series.u_scales, strict=True)
    return Polynomials(ONE, tuple(p._replace(b=p.b * u / series.y_scale) for p, u in pairs))


def simulation_errors(model: Polynomials, series: Series, drift: bool) -> tuple[Array, float]:
    """Return y less the deterministic output, on the series' rows, and the drift per sample.

    The initial states, offsets and drift are those that suit the simulation best.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        errors = Errors(model.deterministic(), series, drift)
        slopes = [levels[-1] / (s.part.stop - s.part.start) for s, levels in errors.levels()]
        return errors.aligned(), float(np.nan_to_num(np.mean(slopes))) if drift else 0.0


def fit_percent(measured: Array, errors: Array, weights: Array | None) -> float | None:
    """Return 100 (1 − ‖errors‖ / ‖y − ȳ‖), or None for a simulation that ran away."""
    known = ~np.isnan(errors) if weights is None else ~np.isnan(errors) & (weights > 0)
    if not known.any():
        return None
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        ratio = np.linalg.norm(errors[known]) / (np.std(measured[known]) * np.sqrt(known.sum()))
    return 100 * (1 - float(ratio)) if ratio < 1e6 else None


def held_through_gaps(name: str, values: Array) -> Array:
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"the input {name} has no good value")
    rows = np.where(known, np.arange(len(values)), np.argmax(known))
    return values[np.maximum.accumulate(rows)]
