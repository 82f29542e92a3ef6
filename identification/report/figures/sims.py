"""Sims's estimates against time."""

import numpy as np

from bumptest_common.words import labelled
from identification.model.channel import Channel
from identification.model.details import SimsSet
from identification.model.model import PlantModel
from identification.report.figures import style
from identification.report.figures.style import FOCUS, GREY, INK, Figure, Panel

_POWERS = "⁰¹²³⁴⁵⁶⁷⁸"


def figures(model: PlantModel) -> dict[str, Figure]:
    """Return a figure for each channel that has Sims's estimate, by heading."""
    return {
        f"Sims's estimate against time: {channel.name}": _against_time(
            channel, sims.numerator, sims.sets
        )
        for channel in model.channels
        if (sims := channel.details.sims) and sims.numerator
    }


def _against_time(channel: Channel, means: list[float], sets: list[SimsSet]) -> Figure:
    """A panel for each coefficient of the numerator, with a line for each set of tests."""
    sets = [tests for tests in sets if tests.times_s]
    end_s = max(tests.times_s[-1] for tests in sets)
    unit, size = style.time_unit(end_s)
    monic = channel.numerator / channel.denominator[0]
    ends, panels = [0.0, end_s / size], []
    for place, (joint, mean) in enumerate(zip(monic, means, strict=True)):
        traces, counted = [], [np.array([joint, mean])]
        for tests in sets:
            times, values = np.array(tests.times_s) / size, np.array(tests.coefficients[place])
            reliable = np.array(tests.reliable) & tests.used
            if len(sets) == 1:
                error = np.array(tests.errors[place])
                traces.append(style.band(times, values - error, values + error, "predicted error"))
            traces.append(style.line(times, values, "solution at each time", GREY, width=0.7))
            traces.append(style.points(times[reliable], values[reliable], "reliable", size=3))
            counted.append(values[reliable])
        traces.append(style.line(ends, [mean, mean], "Sims's mean", INK, "dash"))
        traces.append(style.line(ends, [joint, joint], "joint fit", FOCUS, width=2))
        # Solutions run off to infinity where the determinant changes sign.
        seen = np.concatenate(counted)
        margin = max(np.ptp(seen) / 2, 0.02 * abs(joint))
        title = f"coefficient of s{_POWERS[len(means) - 1 - place]}"
        panels.append(Panel(traces, title, y_range=(seen.min() - margin, seen.max() + margin)))
    return style.stacked(panels, labelled("time from the start of the test", unit), 180)
