"""Sine, pulse and step tests beside the model, on one Bode plot."""

import math
from typing import Any

import numpy as np

from bumptest_common.words import labelled, per
from identification.model.channel import Channel
from identification.model.wording import units_of
from identification.report.figures import style
from identification.report.figures.style import ALARM, FOCUS, GREY, INK, Figure, Panel


def figures(document: dict[str, Any]) -> dict[str, Figure]:
    """Return a figure for each channel that has such tests, by heading."""
    units = units_of(document)
    return {
        f"The model beside single tests: {entry['input']} → {entry['output']}": _bode(
            Channel.from_dict(entry, document["dt"]),
            entry["bode"],
            per(units[entry["output"]], units[entry["input"]]),
        )
        for entry in document["channels"]
        if entry.get("bode")
    }


def _bode(channel: Channel, bode: dict[str, Any], unit: str) -> Figure:
    tested = [at for own in bode["sines"] + bode["pulses"] for at in own["rad_per_s"]]
    lowest = min([0.3 / channel.horizon_s, *(at / 2 for at in tested)])
    highest = min(max([300 * lowest, *(3 * at for at in tested)]), math.pi / channel.dt)
    size, phase = channel.frequency_response(np.geomspace(lowest, highest, 200))
    above = [style.band(size.at, np.maximum(size.low, size.value / 10), size.high, "95 % band")]
    below = [style.band(size.at, phase.low, phase.high)]
    above.append(style.line(size.at, size.value, "model", FOCUS, width=2))
    below.append(style.line(size.at, phase.value, "model", FOCUS, width=2))
    looks = {
        "pulses": ("pulse tests", GREY, "circle", 4),
        "sines": ("sine tests", INK, "circle-open", 9),
    }
    for kind, look in looks.items():
        for own in bode[kind]:
            at, angles = own["rad_per_s"], np.array(own["phase_deg"])
            turns = np.round((np.interp(at, phase.at, phase.value) - angles) / 360)
            above.append(style.points(at, own["ratio"], *look))
            below.append(style.points(at, angles + 360 * turns, *look))
    if gains := [abs(own["gain"]) for own in bode["steps"] if own["gain"]]:
        above.append(
            style.points([1.2 * lowest] * len(gains), gains, "step gains", ALARM, "diamond", 8)
        )
    ends = [own["reliable_to_rad_per_s"] for own in bode["pulses"] if own["rad_per_s"]]
    panels = [
        Panel(
            above,
            labelled("amplitude ratio", unit),
            title="Dotted: where the best pulse test stops being reliable" if ends else "",
            log_x=True,
            log_y=True,
            marks=sorted(ends)[-1:],
        ),
        Panel(below, "phase [°]", log_x=True, marks=sorted(ends)[-1:]),
    ]
    return style.stacked(panels, "frequency [rad/s]", 200)
