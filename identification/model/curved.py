"""A Hammerstein-Wiener model of one output, with lags that may follow the operating point.

    y = g(Σ Gᵢ(s) (fᵢ(uᵢ) − baseᵢ))

Each f and g is a static nonlinearity. `simulation` runs it.
"""

import math
from dataclasses import dataclass

import numpy as np

from identification.model.channel import Channel, as_pairs
from identification.model.curves import STRAIGHT, Curve, Lags
from identification.model.schema import ChangingLags, CurvedPath, Curves, StaticCurve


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

    def to_curves(self) -> Curves:
        each = zip(self.channels, self.bases, self.inputs, self.lags, strict=True)
        paths = [
            CurvedPath(
                **dict(channel.transfer_function()),
                base=base,
                curve=_stored_curve(curve),
                lags=_stored_lags(lags) if lags else None,
            )
            for channel, base, curve, lags in each
        ]
        return Curves(paths=paths, output=_stored_curve(self.output))

    @classmethod
    def of(cls, curves: Curves, dt: float, levels: list[float]) -> "Curved":
        return cls(
            [Channel.of(path, dt) for path in curves.paths],
            [path.base for path in curves.paths],
            [_curve(path.curve) for path in curves.paths],
            [_lags(path.lags) if path.lags else None for path in curves.paths],
            _curve(curves.output),
            levels,
        )


def _stored_lags(lags: Lags) -> ChangingLags:
    floor, ceiling = (end if math.isfinite(end) else None for end in lags.limits)
    return ChangingLags(
        poles=as_pairs(lags.poles),
        weights=as_pairs(lags.weights),
        dead_time_s=lags.dead_time,
        per_input=lags.per_input,
        per_state=lags.per_state,
        floor=floor,
        ceiling=ceiling,
    )


def _lags(stored: ChangingLags) -> Lags:
    poles, weights = (np.array(pairs) @ [1, 1j] for pairs in (stored.poles, stored.weights))
    low = -math.inf if stored.floor is None else stored.floor
    high = math.inf if stored.ceiling is None else stored.ceiling
    return Lags(poles, weights, stored.dead_time_s, stored.per_input, stored.per_state, (low, high))


def _stored_curve(curve: Curve) -> StaticCurve | None:
    if curve.straight:
        return None
    return StaticCurve(at=curve.at.tolist(), slopes=curve.slopes.tolist())


def _curve(stored: StaticCurve | None) -> Curve:
    return Curve(np.array(stored.at), np.array(stored.slopes)) if stored else STRAIGHT
