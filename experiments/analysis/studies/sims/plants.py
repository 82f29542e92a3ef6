"""The dissertation's test plants, solved in closed form, and Sims's estimate on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification import Record, identify
from identification.classical.separate_tests.convolution import knots
from identification.classical.separate_tests.sims import (
    Solution,
    Terms,
    relative_pole_errors,
    solve_each_time,
    terms_of,
)
from identification.model.model import PlantModel
from identification.numerics.filters import from_roots


class Forcing(NamedTuple):
    """A step, a ramp or a sine, from time zero."""

    kind: str
    size: float = 1.0
    rad_per_s: float = 0.0

    def at(self, t: Array) -> Array:
        shapes = {"step": 1 + 0 * t, "ramp": t, "sine": np.sin(self.rad_per_s * t)}
        return self.size * shapes[self.kind]


class Plant(NamedTuple):
    """gain Π(s + zero) / Π(s + pole). As in the dissertation, the roots are given as rates."""

    poles: Sequence[float]
    zeros: Sequence[float] = ()
    gain: float = 1.0

    @property
    def numerator(self) -> Array:
        return self.gain * from_roots(-np.array(self.zeros))

    def weights(self) -> Array:
        """Return the coefficients of the weighting function of 1 / Π(s + pole)."""
        return np.array([1 / np.prod([q - p for q in self.poles if q != p]) for p in self.poles])

    def response(self, forcing: Forcing, t: Array) -> Array:
        """By partial fractions, so it shares nothing with the convolution under test."""
        t, w, total = np.maximum(t, 0.0), forcing.rad_per_s, np.zeros(len(t))
        for rate, weight in zip(self.poles, self.weights(), strict=True):
            risen = -np.expm1(-rate * t)
            lags = {
                "step": risen / rate,
                "ramp": (t - risen / rate) / rate,
                "sine": (rate * np.sin(w * t) + w * (1 - np.cos(w * t) - risen)) / (rate**2 + w**2),
            }
            total += weight * np.polyval(self.numerator, -rate) * lags[forcing.kind]
        return forcing.size * total


TIMES = np.arange(251.0)
STEP, RAMP, SINE = Forcing("step"), Forcing("ramp"), Forcing("sine", 1.0, 0.01)
"""Chapter IV seldom names its inputs. These give its figures for pole errors and Table 4-2."""
TANK = Plant((0.0117, 0.045, 0.05833), (0.0329,), 0.00156)
"""Equation (A1-1)."""


def solve(
    rates: Sequence[float],
    inputs: Sequence[Array],
    outputs: Sequence[Array],
    noise: Sequence[float] | None = None,
) -> Solution:
    """Solve at each second. Poles and inputs are given errors of 1 %; so are exact outputs."""
    poles, tests = -np.array(rates), []
    for number, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
        g, slopes = terms_of(poles, 1.0, knots(u, "smooth"), len(inputs))
        tests.append(Terms(g, slopes, y, noise[number] if noise else 0.01 * np.abs(y)))
    return solve_each_time(TIMES, tests, poles, relative_pole_errors(poles, 0.01))


def identified(
    plant: Plant,
    rates: Sequence[float] | None = None,
    forcings: Sequence[Forcing] | None = None,
    delay_s: float = 0.0,
) -> Solution:
    """Test a plant, and solve with the poles `rates`, by default its own."""
    forcings = forcings or (STEP, RAMP, SINE)[: len(plant.zeros) + 1]
    outputs = [plant.response(forcing, TIMES - delay_s) for forcing in forcings]
    return solve(rates or plant.poles, [forcing.at(TIMES) for forcing in forcings], outputs)


def factored(coefficients: Array) -> Array:
    """Return the gain, and then the zeros as rates, the lowest first."""
    return np.append(coefficients[-1], np.sort(-np.roots(coefficients[::-1]).real))


def percent_off(plant: Plant, coefficients: Array) -> Array:
    """Return the errors of the gain and of each zero, the lowest first."""
    return 100 * np.abs(factored(coefficients) / [plant.gain, *sorted(plant.zeros)] - 1)


def truncated(values: Array, digits: int) -> Array:
    unit = 10.0 ** (np.floor(np.log10(np.abs(values) + 1e-30)) - digits + 1)
    return np.trunc(values / unit) * unit


def joint_fit(plant: Plant, inputs: Sequence[Array], outputs: Sequence[Array]) -> PlantModel:
    """Return the model that ``identify --method zeros`` gives with the plant's own poles."""
    records = [
        Record(1.0, {"u": u}, {"y": y}, before={"u": 0.0})
        for u, y in zip(inputs, outputs, strict=True)
    ]
    poles = [-rate for rate in plant.poles]
    return identify(records, "zeros", poles=poles, zeros=len(plant.zeros)).plant


def numerator_of(model: PlantModel) -> Array:
    """Return the joint fit's coefficients, lowest power first, as a `Solution` has them."""
    return model.channel().numerator[::-1]
