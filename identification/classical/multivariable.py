"""What `subspace` and `rotation` share: the fit of all outputs at once, and its estimates.

With Gaussian errors of unknown covariance Λ, maximum likelihood minimises det Σ ε εᵀ. That is done
by weighted least squares with Λ from the fit before (Ljung, *System Identification*, section 7.4).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from identification.model.channel import Channel
from identification.model.estimate import Estimate, loss_entries
from identification.model.predictor import Modal, Stacked, StateErrors, Whitener
from identification.numerics.filters import autoregression
from identification.numerics.optimiser import Problem, derivatives, minimise

_NOISE_ORDER = 8
_ROUNDING = 1e-13


def error_covariance(errors: Array, weights: Array) -> Array:
    """It has a floor, for exact data."""
    return (errors * weights) @ errors.T / weights.sum() + _ROUNDING * np.eye(len(errors))


@dataclass(frozen=True, eq=False)
class ModalFit:
    """A model beside the data that it is fitted to."""

    state: StateErrors
    noise_model: bool = False
    """Filter the errors white before summing them, so that slow disturbances count for little."""

    @classmethod
    def at(cls, model: Modal, data: Stacked, noise_model: bool = False) -> "ModalFit":
        """Whiten the errors by what they show of themselves."""
        plain = cls(StateErrors(model, data), noise_model)
        return cls(StateErrors(model, data, plain.whitener), noise_model)

    @property
    def model(self) -> Modal:
        return self.state.model

    @property
    def data(self) -> Stacked:
        return self.state.data

    @cached_property
    def basis(self) -> Array:
        return self.model.basis()

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def parameters(self) -> Array:
        return self.model.vector()[self.basis.argmax(axis=0)]

    def model_at(self, parameters: Array) -> Modal:
        fixed = self.model.vector() * ~self.basis.any(axis=1)
        return self.model.with_vector(fixed + self.basis @ parameters)

    def jacobian(self, quantities: Callable[[Modal], Array], step: float) -> Array:
        return derivatives(lambda moved: quantities(self.model_at(moved)), self.parameters, step)

    @cached_property
    def covariance(self) -> Array:
        """Of the errors."""
        return error_covariance(self.state.errors, self.data.weights)

    @cached_property
    def whitener(self) -> Whitener:
        """The one that suits these errors."""
        values, axes = np.linalg.eigh(self.covariance)
        mix = (axes / np.sqrt(np.maximum(values, _ROUNDING))).T
        if not self.noise_model:
            return Whitener(mix)
        filters = np.zeros((len(mix), _NOISE_ORDER + 1))
        for row, mixed in enumerate(mix @ self.state.errors[:, self.data.weights > 0]):
            monic, variance = autoregression(mixed, _NOISE_ORDER)
            filters[row, : len(monic)] = monic
            mix[row] /= math.sqrt(variance + _ROUNDING)
        return Whitener(mix, filters[:, : np.flatnonzero(filters.any(axis=0))[-1] + 1])

    @property
    def log_variance(self) -> float:
        """The logarithm of the determinant of the errors' covariance, after any noise model."""
        return -2 * float(np.linalg.slogdet(self.whitener.mix)[1])

    def estimate(
        self,
        row: int,
        method: str,
        order: int,
        structure: str,
        channels: list[Channel],
    ) -> Estimate:
        """Return one output's share of the fit."""
        data, errors = self.data, self.state.errors[row]
        series, counted = data.outputs[row], (errors * np.sqrt(data.weights))[data.weights > 0]
        entries = {
            "order": order,
            "structure": structure,
            **loss_entries(series, float(counted @ counted)),
        }
        aligned, freedom = data.aligned(errors[None])[0], max(data.count - self.size, 1)
        estimate = Estimate(
            series, method, channels, aligned, counted, freedom, data.drift, None, entries
        )
        estimate.parameters = self.size / len(data.outputs)
        return estimate


class ModalProblem(Problem[StateErrors]):
    """One fit by weighted least squares, with the weights that suit the errors of `start`."""

    def __init__(self, start: ModalFit) -> None:
        self.start, self.count = start, start.data.count * len(start.model.c)

    def evaluate(self, parameters: Array) -> StateErrors:
        return StateErrors(self.start.model_at(parameters), self.start.data, self.start.whitener)

    def linearise(self, parameters: Array, state: StateErrors) -> tuple[Array, Array]:
        return state.normal_equations(self.start.basis)

    def solved(self, tolerance: float, iterations: int) -> ModalFit:
        start = np.clip(self.start.parameters, *self.bounds)
        return ModalFit(minimise(self, start, tolerance, iterations).state, self.start.noise_model)
