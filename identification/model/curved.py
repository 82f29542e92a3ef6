"""A Hammerstein-Wiener model of one output, with lags that may follow the operating point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.schema import Document
from identification.model.channel import Channel
from identification.model.curves import FREE, STRAIGHT, Curve, Lags
from identification.model.simulation import response, starting_level, total_response

_LIMITS = "floor", "ceiling"


@dataclass(frozen=True)
class Curved:
    """For each input: the channel between the curves, which answers to its curve less its base,
    and that channel's lags in seconds, unless they are constant and free."""

    channels: list[Channel]
    bases: list[float]
    inputs: list[Curve]
    lags: list[Lags | None]
    output: Curve
    levels: list[float]
    """The inputs at which the output rests at its offset."""

    def response(self, inputs: Sequence[Array], dt: float, before: Sequence[float | None]) -> Array:
        """Return the output less its offset, for inputs that are held for `dt`."""
        inner, resting = np.zeros(len(inputs[0])), 0.0
        for index, (channel, u) in enumerate(zip(self.channels, inputs, strict=True)):
            curve, base, earlier = self.inputs[index], self.bases[index], before[index]
            drive, level = curve(u) - base, float(curve(self.levels[index])) - base
            start = starting_level(channel, drive, dt, level)
            start = start if earlier is None else float(curve(earlier)) - base
            inner += response(channel, drive, dt, 0.0, start)
            if lags := self.lags[index]:
                lags = lags._replace(poles=lags.poles * dt, dead_time=lags.dead_time / dt)
                inner += lags.change(u - base, drive, start)
                level = float(np.clip(level, *lags.limits))
            resting += 0.0 if channel.integrating else channel.gain * level
        return self.output(inner) - self.output(resting)

    def beyond(
        self,
        tangents: Sequence[Channel],
        inputs: Sequence[Array],
        dt: float,
        before: Sequence[float | None],
    ) -> Array:
        """Return what the curves add to the response of the linear channels."""
        linear = total_response(tangents, inputs, dt, self.levels, before)
        return self.response(inputs, dt, before) - linear

    def to_dict(self) -> dict[str, Any]:
        each = zip(self.channels, self.bases, self.inputs, self.lags, strict=True)
        paths = [
            own.transfer_function() | {"base": base, "curve": _entry(curve), "lags": _listed(lags)}
            for own, base, curve, lags in each
        ]
        return {"paths": paths, "output": _entry(self.output)}

    @classmethod
    def of(cls, document: Document, place: int) -> "Curved | None":
        """Return the curves of a model's output, if it has any."""
        if not (stored := document["outputs"][place].get("curves")):
            return None
        paths = stored["paths"]
        tangents = document["channels"][place * len(paths) : (place + 1) * len(paths)]
        return cls(
            [
                Channel.from_dict(
                    path | {"input": "", "output": "", "covariance": []}, document["dt"]
                )
                for path in paths
            ],
            [path["base"] for path in paths],
            [_curve(path.get("curve")) for path in paths],
            [_lags(path.get("lags")) for path in paths],
            _curve(stored.get("output")),
            [own["input_level"] for own in tangents],
        )


def _listed(lags: Lags | None) -> dict[str, Any] | None:
    return lags and {
        "poles": [[own.real, own.imag] for own in lags.poles.tolist()],
        "weights": [[own.real, own.imag] for own in lags.weights.tolist()],
        "dead_time_s": lags.dead_time,
        "per_input": lags.per_input,
        "per_state": lags.per_state,
        **{k: end for k, end in zip(_LIMITS, lags.limits, strict=True) if math.isfinite(end)},
    }


def _lags(entry: dict[str, Any] | None) -> Lags | None:
    if entry is None:
        return None
    poles, weights = (np.array(entry[key]) @ [1, 1j] for key in ("poles", "weights"))
    low, high = (entry.get(key, end) for key, end in zip(_LIMITS, FREE, strict=True))
    times = entry["dead_time_s"], entry["per_input"], entry["per_state"]
    return Lags(poles, weights, *times, (low, high))


def _entry(curve: Curve) -> dict[str, list[float]] | None:
    return None if curve.straight else {"at": curve.at.tolist(), "slopes": curve.slopes.tolist()}


def _curve(entry: dict[str, list[float]] | None) -> Curve:
    return (
        Curve(np.array(entry["at"], float), np.array(entry["slopes"], float)) if entry else STRAIGHT
    )
