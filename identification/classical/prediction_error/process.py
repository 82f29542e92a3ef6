"""Continuous process models: a gain, up to two lags, a zero, an integrator and a dead time.

Each channel is (β₁ s + β) e^(−θ s) / (γ s² + s + α), divided by s if it integrates, with time in
samples. In this form one lag is the limit γ → 0 of two, a very slow lag is α → 0, and two real
poles pass smoothly into a damped pair, so the optimiser meets no singular point on its way.

These are the FOPDT and SOPDT models of process control. They are sampled exactly for a held input,
with fractions of a sample of dead time, as in Åström and Wittenmark, *Computer-Controlled Systems*,
chapter 2. That is done in closed form, since a Jacobian needs ten samplings of each channel.
"""

import cmath
import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.numerics.filters import ONE, is_within, pulled_within, resized
from identification.numerics.fit import Fit, solve_linear
from identification.numerics.optimiser import Bounds
from identification.numerics.series import Series
from identification.numerics.structure import C_RADIUS, Path, Polynomials, monic

_BOUNDS = {
    "beta": (-math.inf, math.inf),
    "beta1": (-math.inf, math.inf),
    "alpha": (1e-7, 10.0),
    "gamma": (0.02, 1e7),
    "theta": (0.0, 1e6),
}


class Shape(NamedTuple):
    """Which terms a channel has. It is written as in ``P2DZ``."""

    lags: int = 1
    delay: bool = True
    zero: bool = False
    integrator: bool = False

    @classmethod
    def parse(cls, text: str) -> "Shape":
        match = re.fullmatch(r"P([012])([IDZU]*)", text.upper())
        shape = match and cls(int(match[1]), "D" in match[2], "Z" in match[2], "I" in match[2])
        if not shape or not shape.valid:
            raise InputError(
                f"{text!r:.40} is no process model. Write P and the number of lags (0 to 2), then "
                "I for an integrator, D for a dead time, Z for a zero (which needs two poles)"
            )
        return shape

    @property
    def valid(self) -> bool:
        return 0 <= self.lags <= 2 and self.lags + self.integrator > self.zero

    def __str__(self) -> str:
        return f"P{self.lags}" + "I" * self.integrator + "D" * self.delay + "Z" * self.zero

    @property
    def terms(self) -> list[str]:
        present = (True, self.zero, self.lags > 0, self.lags > 1, self.delay)
        return [term for term, has in zip(_BOUNDS, present, strict=True) if has]


class Terms(NamedTuple):
    """One channel's coefficients."""

    beta: float = 0.0
    beta1: float = 0.0
    alpha: float = 1.0
    gamma: float = 0.0
    theta: float = 0.0


def _step(shape: Shape, terms: Terms, time: float) -> float:
    """Return the step response at `time` after the dead time."""
    beta, beta1, alpha, gamma, _ = terms
    if shape.lags == 0:
        return beta * time
    if shape.lags == 1:
        level, slope, gamma = -math.expm1(-alpha * time) / alpha, math.exp(-alpha * time), 0.0
    else:
        # Of 1 / (γ s² + s + α); an exactly double pole is split by a part in a million.
        root = cmath.sqrt(1 - 4 * alpha * gamma)
        root = root if abs(root) > 1e-5 else 1e-5
        slow, fast = -2 * alpha / (1 + root), -(1 + root) / (2 * gamma)
        level = ((_expm1(slow * time) / slow - _expm1(fast * time) / fast) / root).real
        slope = ((cmath.exp(slow * time) - cmath.exp(fast * time)) / root).real
    if shape.integrator:
        return beta * (time - level - gamma * slope) / alpha + beta1 * level
    return beta * level + beta1 * slope


def _expm1(value: complex) -> complex:
    return math.expm1(value.real) if value.imag == 0 else cmath.exp(value) - 1


def sampled(shape: Shape, terms: Terms, whole: int | None = None) -> Path:
    """Return the exact B/F for a held input. `whole` pins the dead time's whole samples."""
    whole = int(terms.theta) if whole is None else whole
    f = [1.0]
    if shape.lags == 1:
        f = [1.0, -math.exp(-terms.alpha)]
    elif shape.lags == 2:
        root = cmath.sqrt(1 - 4 * terms.alpha * terms.gamma)
        slow = cmath.exp(-2 * terms.alpha / (1 + root))
        fast = cmath.exp(-(1 + root) / (2 * terms.gamma))
        f = [1.0, -(slow + fast).real, (slow * fast).real]
    if shape.integrator:
        f = [a - b for a, b in zip([*f, 0.0], [0.0, *f], strict=True)]
    count = len(f) - 1 + shape.delay
    steps = [0.0, *(_step(shape, terms, k + 1 + whole - terms.theta) for k in range(count))]
    pulses = [steps[k + 1] - steps[k] for k in range(count)]
    b = [sum(f[i] * pulses[k - i] for i in range(k + 1)) for k in range(count)]
    return Path(whole + 1, np.array(b), np.array(f))


@dataclass(frozen=True)
class Process:
    """A shape for each input, and the noise model C/D."""

    shapes: tuple[Shape, ...]
    nc: int = 0
    nd: int = 0
    drift: bool = False
    family = "process"

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([len(shape.terms) for shape in self.shapes]).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    @cached_property
    def bounds(self) -> Bounds:
        plant = [_BOUNDS[term] for shape in self.shapes for term in shape.terms]
        low, high = np.array(plant + [(-math.inf, math.inf)] * (self.nc + self.nd)).T
        return low, high

    @property
    def size(self) -> int:
        return self.slices[-1].stop + self.nc + self.nd

    @property
    def has_noise_model(self) -> bool:
        return self.nc + self.nd > 0

    def describe(self) -> str:
        noise = f",nc={self.nc},nd={self.nd}" if self.has_noise_model else ""
        return "/".join(map(str, self.shapes)) + noise + (" with drift" if self.drift else "")

    def terms(self, parameters: Array) -> list[Terms]:
        return [
            Terms(**dict(zip(shape.terms, parameters[places].tolist(), strict=True)))
            for shape, places in zip(self.shapes, self.slices, strict=True)
        ]

    def polynomials(self, parameters: Array) -> Polynomials:
        paths = tuple(map(sampled, self.shapes, self.terms(parameters)))
        noise = self.slices[-1].stop
        c, d = monic(parameters, noise, self.nc), monic(parameters, noise + self.nc, self.nd)
        return Polynomials(ONE, paths, c, d)

    def chain(self, parameters: Array) -> Array:
        blocks = []
        for shape, terms in zip(self.shapes, self.terms(parameters), strict=True):
            columns = []
            for term in shape.terms:
                value = getattr(terms, term)
                step = 1e-4 * (value if term in ("alpha", "gamma") else 1.0)
                up, down = (
                    sampled(shape, terms._replace(**{term: value + move}), int(terms.theta))
                    for move in (step, -step)
                )
                columns.append(np.concatenate((up.b - down.b, (up.f - down.f)[1:])) / (2 * step))
            blocks.append(np.array(columns).T)
        blocks.append(np.eye(self.nc + self.nd))
        matrix = np.zeros((sum(map(len, blocks)), self.size))
        row = column = 0
        for block in blocks:
            matrix[row : row + len(block), column : column + block.shape[1]] = block
            row, column = row + len(block), column + block.shape[1]
        return matrix

    def admit(self, parameters: Array) -> Array:
        parameters = np.clip(parameters, *self.bounds)
        noise = self.slices[-1].stop
        if not is_within(c := monic(parameters, noise, self.nc), C_RADIUS):
            parameters[noise : noise + self.nc] = pulled_within(c, C_RADIUS)[1:]
        return parameters

    def start(self, terms: list[Terms], series: Series, c: Array = ONE, d: Array = ONE) -> Array:
        """Take the poles, dead times and noise as given, and find the numerators."""
        names = [term for shape in self.shapes for term in shape.terms]
        plant = [
            0.0 if term.startswith("beta") else getattr(guess, term)
            for shape, guess in zip(self.shapes, terms, strict=True)
            for term in shape.terms
        ]
        noise = [*resized(c, self.nc)[1:], *resized(d, self.nd)[1:]]
        linear = [index for index, name in enumerate(names) if name.startswith("beta")]
        return solve_linear(self, self.admit(np.array(plant + noise)), linear, series)

    def with_shape(self, index: int, shape: Shape) -> "Process":
        return replace(self, shapes=(*self.shapes[:index], shape, *self.shapes[index + 1 :]))


def integrates(fit: Fit) -> bool:
    return bool(_integrators(fit))


def is_lag_and_ramp(fit: Fit) -> bool:
    """Say whether a step gives a plain lag and then a slow creep, which is more likely a drift."""
    creeps = any(t.beta1 * t.beta * t.alpha > t.beta**2 for t in _integrators(fit))
    return creeps or hardly_integrates(fit)


def hardly_integrates(fit: Fit) -> bool:
    """Say whether an integrator's ramp would take half the record to match its first response."""
    return any(2 * abs(t.beta1) > abs(t.beta) * fit.series.longest for t in _integrators(fit))


def _integrators(fit: Fit) -> list[Terms]:
    if not isinstance(fit.form, Process):
        return []
    pairs = zip(fit.form.shapes, fit.form.terms(fit.parameters), strict=True)
    return [terms for shape, terms in pairs if shape.integrator]


def first_guesses(shape: Shape, lag: float, delay: float) -> list[Terms]:
    """Share out a lag and a dead time, in samples, among the terms of a shape."""
    if shape.integrator:
        inner = [max(delay / 2, 0.5), max(lag / 20, 1.0)] if shape.lags else [1.0]
        return [Terms(alpha=1 / t, gamma=t / 5, theta=max(delay - t, delay / 2)) for t in inner]
    if shape.lags == 1:
        return [Terms(alpha=1 / lag, theta=delay)]
    guesses = [
        Terms(alpha=1 / (lag + taken), gamma=second, theta=delay - taken)
        for second, taken in (
            (max(min(delay / 2, lag / 4), 0.3), delay / 2),
            (lag / 3 + delay / 2, 0.9 * delay),
        )
    ]
    return [*guesses, Terms(alpha=0.2 / lag, gamma=lag, theta=delay)] if shape.zero else guesses
