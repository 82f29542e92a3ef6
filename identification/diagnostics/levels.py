"""The steady state about which a model holds: each input's level, and the output's offset there."""

import numpy as np

from identification.model.estimate import Estimate
from identification.model.simulation import Simulator

_LOAD_MEMORY = 1 / 8
"""In records."""


def input_levels(estimate: Estimate, slope: float) -> list[float]:
    """Return the inputs' means; for an integrator, the value at which the output holds still."""
    series, first = estimate.series, estimate.series.segments[0]
    if estimate.curved:
        return estimate.curved.levels
    levels = [
        series.level(index, first.origin[index]) if channel.integrating and first.anchored else mean
        for index, (channel, mean) in enumerate(zip(estimate.channels, series.u_means, strict=True))
    ]
    for index, channel in enumerate(estimate.channels):
        if channel.integrating and channel.gain:
            levels[index] -= slope * series.y_scale / series.dt / channel.gain
            break
    return levels


def offset(estimate: Estimate, levels: list[float]) -> float:
    """Return the output at the input levels, such that `predict` runs through the record.

    It is a median, so that an upset does not shift it. Where a start far from rest stands out in
    the errors, the time that it takes to fade is left out, up to half the segment. `auto` forecasts
    a load that wanders instead, by exponential smoothing of the errors less its upsets.
    """
    series, errors = estimate.series, []
    moved = Simulator(estimate.channels, levels, estimate.curved).of_series(series, balanced=False)
    if not all(channel.stable for channel in estimate.channels):
        return series.y_mean
    ramps = any(channel.integrating for channel in estimate.channels)
    if estimate.upset_effect is not None and len(series.usable) == 1 and not ramps:
        upsets = estimate.upset_effect - np.median(estimate.upset_effect)
        load = (series.y_scale * (series.aligned() - upsets) - moved)[series.readings]
        weights = np.exp(np.linspace(-1 / _LOAD_MEMORY, 0, len(load)))
        return series.y_mean + float(np.average(load, weights=weights))
    memory = max(2 * (channel.settling_time_s or 0.0) for channel in estimate.channels) / series.dt
    for segment in series.segments:
        simulated = moved[segment.start : segment.start + len(segment.y)]
        start = 0 if segment.at_rest else int(min(memory, len(segment.y) // 2))
        with np.errstate(over="ignore", invalid="ignore"):
            read = np.flatnonzero(np.isfinite(series.measured(segment)))
            left = (series.y_mean + series.y_scale * segment.y - simulated)[read]
            opening, later = left[read <= start // 8], left[read >= start]
            if not (len(opening) and len(later)):
                errors.append(left)
                continue
            errors.append(later if abs(opening.mean() - later.mean()) > 4 * later.std() else left)
    return float(np.median(np.concatenate(errors)))
