"""What a loop does after a step of its set point, and after a step of load at the plant's input.

The digital PID law runs against y(k) = Σ bᵢ u(k − i) − Σ fᵢ y(k − i), for all laws and likely
plants at once. Anti-windup is by conditional integration (Åström and Hägglund, Advanced PID
Control).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array, for_json
from identification.control.results import LoadResponse, Response, SetpointResponse
from identification.control.rules import Law
from identification.model.channel import Channel
from identification.numerics.uncertainty import drawn_about

_PLANTS = 40
_STEPS_AT_ONCE = 60
_MOST_STEPS = 3600
_POINTS = 240
_SETTLED = 0.05
_RUNAWAY = 1e3
"""An unstable loop without limits is followed until OP has moved this many times too far."""


class Steps(NamedTuple):
    """The sizes of both steps, and how far OP can move from where it is."""

    step: float
    load: float
    room: tuple[float, float]


def responses(
    channel: Channel, laws: Sequence[Law], stable: Sequence[bool], steps: Steps, dt: float
) -> list[tuple[SetpointResponse, LoadResponse]]:
    """Simulate each law every `dt` seconds, until the `stable` ones have settled.

    The bands hold 95 % of the responses of plants within the model's uncertainty.
    """
    pv, op = _simulated(channel, laws, np.array(stable), steps, dt)
    pairs = []
    for index, settles in enumerate(stable):
        setpoint = _summary(pv[:, index, 0], op[:, index, 0, 0], steps.step, dt, settles)
        load = _summary(pv[:, index, 1], op[:, index, 1, 0], 0.0, dt, settles)
        overshoot = 100 * max(float((pv[:, index, 0, 0] / steps.step).max()) - 1, 0.0)
        peak = float(np.abs(pv[:, index, 1, 0]).max())
        pairs.append(
            (
                SetpointResponse(
                    **dict(setpoint), overshoot_percent=overshoot if settles else None
                ),
                LoadResponse(**dict(load), peak=peak if settles else None),
            )
        )
    return pairs


def _plants(channel: Channel) -> list[Channel]:
    """The model itself comes first."""
    if members := channel.members:
        rows = np.linspace(0, len(members) - 1, min(_PLANTS, len(members))).round().astype(int)
        return [channel, *(members[row] for row in rows)]
    changes = drawn_about(np.zeros(len(channel.vector)), channel.axes(), _PLANTS)
    drawn = (channel.varied(change) for change in changes)
    kept = [
        replace(plant, dead_time_s=max(plant.dead_time_s, 0.0)) for plant in drawn if plant.stable
    ]
    return [channel, *kept]


@lru_cache(maxsize=2)
def _coefficients(channel: Channel, dt: float) -> tuple[Array, Array]:
    """Return what multiplies each plant's past inputs and past outputs, the oldest first."""
    tops, bottoms = [], []
    for nk, b, f in (plant.sampled(dt) for plant in _plants(channel)):
        if nk == 0:
            # A controller reads before it writes, so it sees a direct term one sample later.
            b = np.polynomial.polynomial.polyadd(b, b[0] * np.convolve(f, [-1, 1]))
        tops.append(np.append(np.zeros(nk), b)[1:_MOST_STEPS])
        bottoms.append(-f[1:])

    def stacked(rows: list[Array]) -> Array:
        width = max(1, *map(len, rows))
        return np.array([np.pad(row, (0, width - len(row)))[::-1] for row in rows]).T

    return stacked(tops), stacked(bottoms)


def _simulated(
    channel: Channel, laws: Sequence[Law], stable: np.ndarray, steps: Steps, dt: float
) -> tuple[Array, Array]:
    """Return PV and OP by time, law, kind of step and plant. The integral halts at a limit."""
    top, bottom = _coefficients(channel, dt)
    kp, ki, kd, filter_s, weight, derivative_weight = np.array(laws).T[:, :, None, None]
    sp, load = np.array([[steps.step], [0.0]]), np.array([[0.0], [steps.load]])
    farthest = _RUNAWAY * max(abs(steps.load), np.abs(kp * steps.step).max())
    low, high = max(steps.room[0], -farthest), min(steps.room[1], farthest)
    past, shape = max(len(top), len(bottom)), (len(laws), 2, top.shape[1])
    pv, op, felt = np.zeros((3, past + _MOST_STEPS, *shape))
    integral, derivative, last_error = np.zeros((3, *shape))
    memory, slope, kick = filter_s / (filter_s + dt), kd / (filter_s + dt), kp * weight * sp
    with np.errstate(over="ignore", invalid="ignore"):
        for now in range(past, len(pv)):
            y = np.einsum("tp,tlkp->lkp", top, felt[now - len(top) : now])
            y += np.einsum("tp,tlkp->lkp", bottom, pv[now - len(bottom) : now])
            error = sp - y
            added = ki * dt / 2 * (error + last_error)
            derivative = memory * derivative - slope * (y - pv[now - 1])
            derivative += slope * derivative_weight * sp * (now == past)
            asked = kick - kp * y + integral + added + derivative
            u = np.minimum(np.maximum(asked, low), high)
            integral += np.where((asked - u) * added > 0, 0.0, added)
            pv[now], op[now], felt[now], last_error = y, u, u + load, error
            done = now + 1 - past
            if done % _STEPS_AT_ONCE == 0 and done > 3 * len(top):
                nominal = pv[past : now + 1, :, :, 0][:, stable]
                if (
                    np.ptp(nominal[done * 2 // 3 :], axis=0) <= 0.02 * np.ptp(nominal, axis=0)
                ).all():
                    break
    return pv[past : now + 1], op[past : now + 1]


def _summary(pvs: Array, op: Array, step: float, dt: float, stable: bool) -> Response:
    pv = pvs[:, 0]
    error, moved = np.abs(step - pv), np.diff(op, prepend=0.0)
    outside = np.flatnonzero(error > _SETTLED * (abs(step) or error.max()))
    last = int(outside[-1]) + 1 if len(outside) else 0
    # The early rows, where a kick of OP is, are kept closer together.
    rows = np.unique((np.linspace(0, 1, _POINTS) ** 1.5 * (len(pv) - 1)).round().astype(int))
    low, high = np.quantile(np.nan_to_num(pvs[rows]).clip(-1e100, 1e100), [0.025, 0.975], axis=1)
    return Response(
        settling_s=dt * last if stable and last < 0.95 * len(pv) else None,
        iae=float(error.sum() * dt) if stable else None,
        travel=float(np.abs(moved).sum()) if stable else None,
        time_s=for_json(dt * rows),
        pv=for_json(pv[rows]),
        low=for_json(np.minimum(low, pv[rows])),
        high=for_json(np.maximum(high, pv[rows])),
        op=for_json(op[rows]),
    )
