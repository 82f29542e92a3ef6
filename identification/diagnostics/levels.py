"""The steady state about which a model holds: each input's level, and the output's offset there."""

import numpy as np

from identification.model.estimate import Estimate
from identification.model.simulation import Simulator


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
    the errors, the time that it takes to fade is left out, up to half the segment. A load that
    had wandered off by the record's end is added, as far as it is likely to last.
    """
    series, errors = estimate.series, []
    moved = Simulator(estimate.channels, levels, estimate.curved).of_series(series, balanced=False)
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
    stable = all(channel.stable for channel in estimate.channels)
    ramps = any(channel.integrating for channel in estimate.channels)
    load = 0.0 if ramps else estimate.lasting_load * series.y_scale
    return float(np.median(np.concatenate(errors))) + load if stable else series.y_mean
