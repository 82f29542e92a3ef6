"""Any linear controller around a sampled plant: its stability, and its responses.

A controller is A(q) Δu = −B(q) y, and a plant y = P(q) Δu. The loop is stable if det(A + B P) has
no zero outside the unit circle, which is when it does not wind about the origin: the generalised
Nyquist criterion (MacFarlane and Postlethwaite, International Journal of Control 25, 1977).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bumptest_common.arrays import Array
from identification.control.multivariable.unit import Unit

Law = Callable[[Array, Array, Array], Array]
"""The MVs' moves, from the CVs, the MVs and the DVs' moves. Each has a row for each simulation."""


class Controller(Protocol):
    a: np.ndarray
    b: np.ndarray
    """A and B at the `SHIFTS`."""

    def start(self, setpoints: Array) -> Law: ...


class Steps(NamedTuple):
    """What steps at the start, with a row for each scenario."""

    setpoints: Array
    dvs: Array
    loads: Array
    """Added to the MVs, unseen."""


def is_stable(controller: Controller, transform: np.ndarray) -> bool:
    signs, _ = np.linalg.slogdet(controller.a + controller.b @ transform)
    phase = np.unwrap(np.angle(signs))
    return bool(abs(phase[-1] - phase[0]) < 1)


def simulate(unit: Unit, controller: Controller, plants: Array, steps: Steps) -> Array:
    """Return the CVs and then the MVs as (plant, scenario, time, signal), for step responses."""
    count, length, outputs, inputs = plants.shape
    shape, mvs = (count, len(steps.setpoints)), len(unit.mvs)
    backward = plants[:, ::-1].swapaxes(2, 3).reshape(count, length * inputs, outputs)
    setpoints, dvs, loads = (np.tile(each, (count, 1)) for each in steps)
    law, u = controller.start(setpoints), np.zeros(loads.shape)
    moves, trends = np.zeros((*shape, length * inputs)), np.zeros((*shape, length, outputs + mvs))
    for k in range(length):
        y = (moves[..., : k * inputs] @ backward[:, (length - k) * inputs :]).reshape(-1, outputs)
        move = law(y, u, dvs * (k == 0))
        u = u + move
        felt = np.hstack([move + loads * (k == 0), dvs * (k == 0)])
        moves[..., k * inputs : (k + 1) * inputs] = felt.reshape(*shape, -1)
        trends[:, :, k] = np.hstack([y, u]).reshape(*shape, -1)
    return trends
