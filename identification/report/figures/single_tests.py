"""Sine, pulse and step tests beside the model, on one Bode plot."""

import math

import numpy as np

from bumptest_common.words import labelled
from identification.model.channel import Channel
from identification.model.details import BodePoints
from identification.model.model import PlantModel
from identification.report.figures import style
from identification.report.figures.style import ALARM, FOCUS, GREY, INK, Figure, Panel


def figures(model: PlantModel) -> dict[str, Figure]:
    """Return a figure for each channel that has such tests, by heading."""
    return {
        f"The model beside single tests: {c.name}": _bode(c, c.details.bode, model.gain_unit(c))
        for c in model.channels
        if c.details.bode
    }


def _bode(channel: Channel, bode: BodePoints, unit: str) -> Figure:
    tested = [at for test in (*bode.sines, *bode.pulses) for at in test.rad_per_s]
    lowest = min([0.3 / channel.horizon_s, *(at / 2 for at in tested)])
    highest = min(max([300 * lowest, *(3 * at for at in tested)]), math.pi / channel.dt)
    size, phase = channel.frequency_response(np.geomspace(lowest, highest, 200))
    above = [style.band(size.at, np.maximum(size.low, size.value / 10), size.high, "95 % band")]
    below = [style.band(size.at, phase.low, phase.high)]
    above.append(style.line(size.at, size.value, "model", FOCUS, width=2))
    below.append(style.line(size.at, phase.value, "model", FOCUS, width=2))
    for tests, look in (
        (bode.pulses, ("pulse tests", GREY, "circle", 4)),
        (bode.sines, ("sine tests", INK, "circle-open", 9)),
    ):
        for test in tests:
            at, angles = test.rad_per_s, np.array(test.phase_deg)
            turns = np.round((np.interp(at, phase.at, phase.value) - angles) / 360)
            above.append(style.points(at, test.ratio, *look))
            below.append(style.points(at, angles + 360 * turns, *look))
    if gains := [abs(test.gain) for test in bode.steps if test.gain]:
        above.append(
            style.points([1.2 * lowest] * len(gains), gains, "step gains", ALARM, "diamond", 8)
        )
    ends = [test.reliable_to_rad_per_s for test in bode.pulses if test.rad_per_s]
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
