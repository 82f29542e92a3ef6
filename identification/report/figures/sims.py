"""Sims's estimates against time, from a model document."""

from typing import Any

import numpy as np

from bumptest_common.words import labelled
from identification.report.figures import style
from identification.report.figures.style import FOCUS, GREY, INK, Figure, Panel

_POWERS = "⁰¹²³⁴⁵⁶⁷⁸"


def figures(document: dict[str, Any]) -> dict[str, Figure]:
    """Return a figure for each channel that has Sims's estimate, by heading."""
    return {
        f"Sims's estimate against time: {entry['input']} → {entry['output']}": _against_time(entry)
        for entry in document["channels"]
        if entry.get("sims", {}).get("numerator")
    }


def _against_time(channel: dict[str, Any]) -> Figure:
    """A panel for each coefficient of the numerator, with a line for each set of tests."""
    sims = channel["sims"]
    sets = [own for own in sims["sets"] if "times_s" in own]
    end_s = max(own["times_s"][-1] for own in sets)
    unit, size = style.time_unit(end_s)
    monic = np.array(channel["numerator"]) / channel["denominator"][0]
    ends, panels = [0.0, end_s / size], []
    for place, (joint, mean) in enumerate(zip(monic, sims["numerator"], strict=True)):
        traces, counted = [], [np.array([joint, mean])]
        for own in sets:
            times, values = np.array(own["times_s"]) / size, np.array(own["coefficients"][place])
            reliable = np.array(own["reliable"]) & own["used"]
            if len(sets) == 1:
                error = np.array(own["errors"][place])
                traces.append(style.band(times, values - error, values + error, "predicted error"))
            traces.append(style.line(times, values, "solution at each time", GREY, width=0.7))
            traces.append(style.points(times[reliable], values[reliable], "reliable", size=3))
            counted.append(values[reliable])
        traces.append(style.line(ends, [mean, mean], "Sims's mean", INK, "dash"))
        traces.append(style.line(ends, [joint, joint], "joint fit", FOCUS, width=2))
        # Solutions run off to infinity where the determinant changes sign.
        seen = np.concatenate(counted)
        margin = max(np.ptp(seen) / 2, 0.02 * abs(joint))
        title = f"coefficient of s{_POWERS[len(sims['numerator']) - 1 - place]}"
        panels.append(Panel(traces, title, y_range=(seen.min() - margin, seen.max() + margin)))
    return style.stacked(panels, labelled("time from the start of the test", unit), 180)
