"""The fault `nonlinear`: how far a gain changes over the test, and where one gain still holds."""

import numpy as np

from bumptest_common.durations import format_duration
from identification.diagnostics.advice import GRADE_LIMITS
from identification.model.channel import Channel
from identification.model.entry import Grade
from identification.model.findings import finding
from identification.model.gain import GainCurve
from identification.model.schema import Finding

_WITH_CURVES = "To model that", "curves", True
_WITH_AUTO = "To model that", "method", "auto"


def on_curve(channel: Channel, curve: GainCurve, modelled: bool, by_auto: bool) -> Finding:
    """The grade is capped at the best whose limit the change is within, and at C at the worst.

    Past C's limit the finding names the part of the range that the grade is for. `modelled` says
    that the model has the curves, and does not only know of them.
    """
    ends = curve.at[0], curve.at[-1]
    apart = np.abs(curve.gain / (channel.gain or 1e-300) - 1)
    limit: Grade = "B" if apart.max() <= GRADE_LIMITS["B"] else "C"
    text = (
        f"the plant is nonlinear: as {channel.input} goes from {ends[0]:.4g} to {ends[1]:.4g}, the "
        f"gain lies between {curve.gain.min():.3g} and {curve.gain.max():.3g}"
    )
    if modelled and np.ptp(curve.slower) > GRADE_LIMITS["A"] and channel.time_constants_s:
        first, last = map(format_duration, channel.time_constants_s[0] * curve.slower[[0, -1]])
        text += f", and the time constant goes from {first} to {last}"
    holds = _span(curve.at, apart, GRADE_LIMITS[limit])
    if holds is None:
        text += ". The stated gain holds nowhere in that range"
    elif holds != ends:
        text += f". The stated gain holds, within 60 %, only from {holds[0]:.4g} to {holds[1]:.4g}"
    hint: tuple[str, str, bool | str] = _WITH_CURVES if by_auto else _WITH_AUTO
    return finding(
        "nonlinear",
        limit if holds else "D",
        f"{text}.",
        "Tune for the highest gain, or schedule the controller's gain.",
        *[hint] * (not modelled),
        lowest_gain=curve.gain.min(),
        highest_gain=curve.gain.max(),
        holds_from=holds and holds[0],
        holds_to=holds and holds[1],
    )


def _span(at: np.ndarray, apart: np.ndarray, most: float) -> tuple[float, float] | None:
    """Return the stretch about the level where `apart` is least, over which it is within `most`."""
    fine = np.linspace(at[0], at[-1], 1001)
    apart = np.interp(fine, at, apart)
    if apart[nearest := int(np.argmin(apart))] > most:
        return None
    outside = np.flatnonzero(np.concatenate([[True], apart > most, [True]])) - 1
    return fine[outside[outside < nearest][-1] + 1], fine[outside[outside > nearest][0] - 1]
