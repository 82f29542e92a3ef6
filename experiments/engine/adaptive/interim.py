"""The model so far, in the few figures that someone who watches a run needs."""

from typing import TYPE_CHECKING

import numpy as np

from bumptest_common.schema import Document

if TYPE_CHECKING:
    from identification import Model
    from identification.model.channel import Channel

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


def comparison_text(earlier: Document) -> str:
    """Word a comparison with an earlier model."""
    number, changes = earlier["identification"], earlier["changes"]
    if earlier["verdict"] == "open":
        return f"model {number} is neither confirmed nor refuted"
    changed = [own for own in changes if own["changed"]]
    parts = []
    for own in changed or [own for own in changes if own["ratio"] is not None]:
        where = f"{own['input']} → {own['output']}"
        if own["ratio"] is None:
            parts.append(f"{where} now has an effect")
            continue
        shape = own["changed"] and own["low"] <= 1 <= own["high"]
        parts.append(
            f"{where} has {'other dynamics, and ' * shape}{own['ratio']:.2f} times its gain "
            f"({own['low']:.2f} to {own['high']:.2f})"
        )
    said = f"the plant has changed since model {number}" if changed else f"model {number} holds"
    return f"{said}: {', '.join(parts)}"


def _step(channel: "Channel", length_s: float) -> Document | None:
    """The step response and its band, for no longer than the record can vouch for."""
    if channel.absent or not channel.stable:
        return None
    band = channel.step_response_over(min(channel.horizon_s, length_s), _POINTS)
    if not np.isfinite(band).all():
        return None
    columns = ([float(f"{value:.5g}") for value in own] for own in band)
    return dict(zip(("time_s", "value", "low", "high"), columns, strict=True))
