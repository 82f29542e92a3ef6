"""What is known of a plant before its test, and the accuracy that a test will then have.

The prediction is the asymptotic covariance of prediction-error estimates, λ² (Ψᵀ Ψ)⁻¹, where Ψ is
the gradient of the whitened prediction (Ljung, System Identification, 1999). The noise is whitened
by an autoregression from the Yule-Walker equations.
"""

from dataclasses import dataclass

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from experiments.analysis.design.request import Request
from identification import Channel, Model, Record
from identification.data.segments import series_of
from identification.diagnostics.joint_gains import gain_influence
from identification.model.matrix import gain_covariance
from identification.model.schema import ModelOutput
from identification.model.simulation import total_response
from identification.numerics.filters import divide, multiply, pulled_within
from identification.numerics.products import solve
from identification.numerics.uncertainty import Z95

LAGS_TO_SETTLE = 3.0
"""A first-order response comes within 5 % of its end after this many time constants."""
_NOISE_MEMORY = 4000
_NOISE_ORDER = 10


@dataclass(frozen=True)
class Prior:
    channels: list[list[Channel]]
    """A row for each output, and in it a channel for each input."""
    noises: list[Array] | None
    """Each output's autocovariance at rest, at lags of `dt`."""
    dt: float
    sized: bool
    """False if only the settling time is known, so that the gains are mere ones."""
    measured: bool
    """True if it is a fitted model, whose gains' signs and ratios mean something."""
    spreads: list[Array] | None = None
    """For each output, the covariance of its gains in that model."""

    @property
    def gain(self) -> Array:
        return np.array([[channel.gain for channel in row] for row in self.channels])

    @property
    def settling_s(self) -> float:
        times = [channel.settling_time_s or 0.0 for row in self.channels for channel in row]
        return max(*times, self.dt)

    def response(self, moves: Array, interval_s: float) -> Array:
        """Return the outputs' changes. Both they and `moves` have a row for each signal."""
        rest = [0.0] * len(moves)
        return np.array(
            [total_response(r, list(moves), interval_s, rest, rest) for r in self.channels]
        )

    def settled_error(self, move: Array) -> Array:
        """Return the 95 % error in each output's settled response to a move.

        Along the low gain it may well exceed the response, as a small turn meets the high gain.
        """
        return Z95 * np.sqrt(np.abs([move @ spread @ move for spread in self.spreads or ()] or 0.0))

    def lag_along(self, direction: Array) -> float:
        """Return the time in which a move along `direction` covers 63 % of its way."""
        dt = self.settling_s / 2000
        step = self.response(np.outer(direction, np.ones(4000)), dt)
        end = self.gain @ direction
        return dt * max(int(np.argmax(end @ step >= 0.63 * end @ end)), 1)

    def gain_covariances(self, moves: Array, interval_s: float) -> list[Array]:
        """For each output, predict the covariance of its gains as fitted to these moves."""
        assert self.noises is not None
        inputs = {str(index): row for index, row in enumerate(moves)}
        record = Record(interval_s, inputs, {"y": moves[0]}, before=dict.fromkeys(inputs, 0.0))
        series, covariances = series_of(record, "y", "rest", fitting=False), []
        for row, noise in zip(self.channels, self.noises, strict=True):
            lags = np.arange(_NOISE_ORDER + 1) * interval_s / self.dt
            whitener, variance = _autoregression(np.interp(lags, np.arange(len(noise)), noise))
            influence, blind = gain_influence(row, series, whitener)
            filtered = divide(whitener, np.ascontiguousarray(influence[:, ::-1]))
            covariances.append(variance * (filtered @ filtered.T + blind))
        return covariances

    def accuracies(self, moves: Array, interval_s: float) -> tuple[Array, Array]:
        """Predict the half-widths of the 95 % intervals of the gains and the singular values."""
        each = self.gain_covariances(moves, interval_s)
        left, _, right = np.linalg.svd(self.gain, full_matrices=False)
        along = np.array([(right @ covariance @ right.T).diagonal() for covariance in each])
        gains = np.array([covariance.diagonal() for covariance in each])
        return Z95 * np.sqrt(np.abs(gains)), Z95 * np.sqrt(np.abs(left**2 * along).sum(axis=0))


def prior_of(request: Request, model: Model | None) -> Prior:
    if model is None:
        return _rough(request)
    for key in ("settling", "gain", "noise"):
        if getattr(request, key):
            raise InputError(f"the model says what --{key} would; give one of the two")
    for kind, names, known in (
        ("input", request.inputs, model.inputs),
        ("output", request.outputs, model.outputs),
    ):
        for name in names:
            if name not in known:
                raise InputError(f"the model has an {unknown(kind, name, known)}")
    if dvs := [name for name in request.inputs if name in model.plant.dvs]:
        raise InputError(f"in the model, {dvs[0]} is a DV, which no test moves; leave it out")
    channels = model.plant.matrix([*request.inputs], [*request.outputs])
    for channel in (channel for row in channels for channel in row):
        if channel.settling_time_s is None:
            raise InputError(
                f"in the model, {channel.input} → {channel.output} never settles; "
                "give --settling instead, as the time over which the response matters"
            )
    outputs = {output.name: output for output in model.plant.outputs}
    noises = [_noise(outputs[y]) for y in request.outputs]
    spreads = [gain_covariance(model.plant, row) for row in channels]
    return Prior([[*row] for row in channels], noises, model.dt, True, True, spreads)


def _rough(request: Request) -> Prior:
    """Take every channel for one lag, with its gain and its time constant to be found."""
    if request.settling is None:
        raise InputError("nothing is known of the plant; give --settling 2h, or --model MODEL.json")
    lag_s, gain = request.settling / LAGS_TO_SETTLE, request.gain or 1.0
    dt, free = request.settling / 1e6, np.diag([gain**2, lag_s**2, 0.0, 0.0])
    channels = [
        [
            Channel(u, y, "s", dt, np.array([gain]), np.array([lag_s, 1.0]), 0.0, free)
            for u in request.inputs
        ]
        for y in request.outputs
    ]
    noises = [np.array([request.noise**2, 0.0])] * len(channels) if request.noise else None
    return Prior(channels, noises, dt, request.gain is not None, False)


def _noise(output: ModelOutput) -> Array:
    """Return the autocovariance of an output's residuals after they pass its noise model."""
    if output.residuals is None:
        raise InputError(
            f"the model says nothing of the noise on {output.name}; "
            "use --settling, --gain and --noise instead"
        )
    a, c, d = map(np.array, output.noise_polynomials())
    monic, variance = _autoregression(np.array(output.residuals.autocovariance[: _NOISE_ORDER + 1]))
    below = pulled_within(np.convolve(np.convolve(a, d), monic), 0.999)
    pulse = divide(below, multiply(c, np.eye(1, _NOISE_MEMORY)[0]))
    return variance * np.correlate(pulse, pulse, "full")[_NOISE_MEMORY - 1 :]


def _autoregression(autocovariance: Array) -> tuple[Array, float]:
    """Solve the Yule-Walker equations. Returns D and the variance of e in D(q) x = e."""
    lags = np.arange(len(autocovariance) - 1)
    weights = solve(autocovariance[np.abs(lags - lags[:, None])], autocovariance[1:], 1e-9)
    variance = float(autocovariance[0] - weights @ autocovariance[1:])
    return pulled_within(np.append(1.0, -weights), 0.9999), max(variance, 0.0)
