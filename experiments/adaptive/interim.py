"""The model so far, in the few figures that someone who watches a run needs."""

from typing import TYPE_CHECKING

import numpy as np

from bumptest_common.schema import Document

if TYPE_CHECKING:
    from identification import Model
    from identification.results.channel import Channel

_KEYS = (
    *("input", "output", "grade", "absent", "integrating", "gain"),
    *("time_constants_s", "dead_time_s", "faults"),
)
_POINTS = 40


def channels_so_far(model: "Model") -> list[Document]:
    document = model.to_dict()
    length_s = document["samples"] * model.dt
    return [
        {key: entry[key] for key in _KEYS} | {"step": _step(channel, length_s)}
        for entry, channel in zip(document["channels"], model.channels, strict=True)
    ]


def _step(channel: "Channel", length_s: float) -> Document | None:
    """The step response and its band, for no longer than the record can vouch for."""
    if channel.absent or not channel.stable:
        return None
    band = channel.step_response_over(min(channel.horizon_s, length_s), _POINTS)
    if not np.isfinite(band).all():
        return None
    columns = ([float(f"{value:.5g}") for value in own] for own in band)
    return dict(zip(("time_s", "value", "low", "high"), columns, strict=True))
