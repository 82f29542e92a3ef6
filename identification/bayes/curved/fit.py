"""Fitting a Hammerstein-Wiener model by Gauss-Newton steps on its posterior.

Between the steps, the evidence sets each curve's prior scale (MacKay's empirical Bayes), and the
noise is scored.
"""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bumptest_common.arrays import Array
from identification.bayes import effort, priors
from identification.bayes.curved.plant import LIMITS, Key, Plant
from identification.bayes.curved.regression import Regression, Scales
from identification.bayes.held_out import simulated
from identification.bayes.likelihood import Mode
from identification.bayes.noise import WHITE
from identification.bayes.observed import Observed
from identification.bayes.search.output_fit import OutputFit
from identification.model.curves import Statics

_STEPS, _FIRST_STEPS = 15, 4
_CONVERGED = 0.3
_SETTLED = 0.005
"""The log likelihood for each sample that a first step must add: 1 % of the errors' variance."""
_STEP_SHARES = 1.0, 0.5, 0.2, 0.05


class CurvedFit:
    """A curved plant as it is being fitted, in the likelihood and the noise of the linear search.

    It starts straight. Each way of fitting returns another, and leaves this one as it is.
    """

    def __init__(self, output: OutputFit, modes: Mapping[int, Mode]) -> None:
        self._output, self.observed = output, output.observed
        self.plant = Plant(self.observed, modes, output.transients(), output.known.feedback)
        self.scales: Scales = dict.fromkeys(self.plant.parts(), 0.0)
        self.noise, self.variance = output.last.noise, output.last.variance
        self.upsets, self._may_be_straight = list(output.upsets), True
        self._held_out: float | None = None
        self._smooth = False
        """Whether only the curves' smooth parts are linearised."""
        self._linearise()

    @property
    def evidence(self) -> float:
        """With the channels' stated priors in the place of the normal ones that the steps use."""
        total = self.regression.evidence(self.scales)
        total += float(self._output.noise.log_prior(self.noise, self._ceiling))
        total += len(self.upsets) * math.log(priors.UPSETS / self.observed.count)
        return total + sum(
            self._output.log_linearised_prior(*each) for each in self.modes().items()
        )

    @property
    def unexplained(self) -> float:
        """The variance of the errors in simulation."""
        return float(self.misfit @ self.misfit) / self.observed.count

    def held_out(self) -> float:
        """The same on blocks that are left out of the fit. Upsets and a drift count as errors."""
        if self._held_out is None:
            rows = self._regressors(np.arange(len(self.moments)))
            precisions = self._output.noise.precisions(self.noise, self.variance)
            errors = self.misfit, self.residuals()
            self._held_out = simulated(self.observed, rows, errors, precisions, rows[:0]).variance
        return self._held_out

    def converged(self) -> "CurvedFit":
        other = self._copy()
        other._may_be_straight = not self._output.known.curves
        for _ in range(_STEPS):
            gained = other._refit_noise() - other.regression.evidence(other.scales)
            other.scales = other.regression.likeliest(other.scales)
            gained += other.regression.evidence(other.scales) + other._step()
            if gained < _CONVERGED:
                break
        return other

    def by_output_error(self) -> "CurvedFit":
        """Return a start for a fit that would never set out, as a smooth load hides the curves.

        A limit has no derivative until it is reached, so it is tried at a few levels.
        """
        other = self._copy()
        other.noise, other.variance = WHITE, self.unexplained
        other.scales = {part: float(part[0] in ("smooth", "pace")) for part in self.scales}
        other.upsets = []  # What passed for one may have been a corner.
        other._smooth = True
        other._linearise()
        other._descend()
        for kind in LIMITS[::-1]:
            if not (trials := list(other.plant.limits_to_try(kind))):
                break
            scores = [other._evidence_with(added) for _, added in trials]
            limited = other._copy()
            limited.plant.values = trials[int(np.argmax(scores))][0]
            limited._linearise()
            limited._descend()
            other._step()
            if limited.unexplained < (1 - effort.WORTH_A_LIMIT) * other.unexplained:
                other = limited
        other._smooth = False
        other._linearise()
        return other

    def _descend(self) -> None:
        for _ in range(_FIRST_STEPS):
            if self._step() < _SETTLED * self.observed.count:
                break

    def _evidence_with(self, added: Array) -> float:
        output = self.plant.outer(self.inner + added, self.plant.values)
        errors = self.observed.y - self.observed.transformed(output)
        return self._regression(errors).evidence(self.scales)

    def with_channels(self, modes: Mapping[int, Mode]) -> "CurvedFit":
        """Return a start with these curves, and other channels between them."""
        other = self._copy()
        other.plant.adopt(modes, self._output.transients())
        other.scales = {part: self.scales[part] for part in other.plant.parts()}
        other.upsets = list(self._output.upsets)
        other._linearise()
        return other

    def _copy(self) -> "CurvedFit":
        other = copy(self)
        other.plant = copy(self.plant)
        return other

    def _linearise(self) -> None:
        """Write the output as a regression on every value's departure from its prior's centre."""
        plant, observed = self.plant, self.observed
        self.inner = plant.inner(plant.values)
        directions, slopes, moments = plant.derivatives(self.inner, self._smooth)
        self._loads = self._output.loads(observed, self.noise, self.variance, self.upsets)
        self.moments = directions @ moments
        self._mix = block_diag(directions, np.eye(len(self._loads)))
        self._rows = np.vstack([observed.transformed(slopes), self._loads])
        """The regressors are `_mix` times these."""
        self.misfit = observed.y - observed.transformed(plant.outer(self.inner, plant.values))
        self._regress()

    def _regressors(self, places: np.ndarray) -> Array:
        """Return those of some values that count, each times its prior standard deviation."""
        sds = self.regression.sds(self.scales)[places]
        return (self._mix[places] * sds[:, None])[sds > 0] @ self._rows

    def _regress(self) -> None:
        whitened = self._rows * np.sqrt(self._weights)
        self._products = self._mix @ (whitened @ whitened.T) @ self._mix.T
        self.regression = self._regression(self.misfit)
        self._held_out = None

    def _errors(self, values: Mapping[Key, Array]) -> Array:
        output = self.plant.outer(self.plant.inner(values), values)
        return self.observed.y - self.observed.transformed(output)

    @property
    def _weights(self) -> Array:
        return self._output.noise.precisions(self.noise)

    @property
    def _departures(self) -> Array:
        values = np.concatenate(list(self.plant.values.values()))
        return np.append(values - self.plant.centres(), np.zeros(len(self._loads)))

    @property
    def _ceiling(self) -> float:
        return max(0.0, *(mode.log_lag for mode in self.plant.modes.values()))

    def _regression(self, errors: Array) -> Regression:
        plant, weights = self.plant, self._weights
        y = errors + self._departures @ self._mix @ self._rows
        products = np.pad(self._products, (0, 1))
        products[-1, :-1] = self._mix @ (self._rows @ (weights * y))
        products[-1, -1] = weights @ (y**2 + self.observed.floor)
        widths = np.concatenate([*map(plant.widths, plant.values), np.ones(len(self._loads))])
        limits, count = sum(kind in LIMITS for kind, _ in plant.values), self.observed.count
        parts, straight = plant.parts(), self._may_be_straight
        return Regression(products, widths, parts, self.variance, count, limits, straight)

    def _step(self) -> float:
        """Move towards the regression's solution, as far as the model itself gains by it."""
        plant, count, weights = self.plant, len(self.moments), self._weights
        sizes, centres = self.regression.sds(self.scales)[:count], plant.centres()
        now = np.where(sizes > 0, self._departures[:count], 0.0)
        loads = self._loads * np.sqrt(weights)
        absorbed = np.linalg.pinv(loads @ loads.T + self.variance * np.eye(len(loads))) @ loads

        def tried(departures: Array) -> tuple[float, dict[Key, Array]]:
            values = plant.within_bounds(plant.values_of(centres + departures))
            errors = self._errors(values) * np.sqrt(weights)
            squares = errors @ errors - (loads @ errors) @ (absorbed @ errors)
            squares += self.variance * np.sum((departures / (sizes + 1e-300)) ** 2)
            squares += self.observed.floor * weights.sum()
            return -self.observed.count / 2 * float(np.log(squares)), values

        start, step = tried(now), self.regression.posterior(self.scales)[0][:count] - now
        trials = (tried(now + share * step) for share in _STEP_SHARES)
        reached, plant.values = next((trial for trial in trials if trial[0] > start[0]), start)
        self._linearise()
        return reached - start[0]

    def residuals(self) -> Array:
        mean = self.regression.posterior(self.scales)[0]
        return self.misfit + (self._departures - mean) @ self._mix @ self._rows

    def _refit_noise(self) -> float:
        """The noise's powers are the residuals', and what the fit is expected to have absorbed."""
        observed, noise = self.observed, self._output.noise
        absorbed = ((self.regression.posterior(self.scales)[1] @ self._mix @ self._rows) ** 2).sum(
            axis=0
        )
        powers = observed.powers(np.sqrt(self.residuals() ** 2 + absorbed))
        start = noise.likeliest(powers, self._ceiling, self.noise)
        before = float(noise.weights(self.noise) @ powers)
        self.noise = noise.fitted(start, powers, self._ceiling, _CONVERGED)[0]
        after = float(noise.weights(self.noise) @ powers)
        self.variance = after / observed.count
        self._regress()
        return max(observed.count / 2 * math.log(before / after), 0.0)

    def statics(self) -> Statics:
        return self.plant.statics(self.plant.values, self.inner.mean(), self.inner.std())

    @property
    def nonlinear_inputs(self) -> list[int]:
        """The inputs whose gain or lags change over the test by enough to matter."""
        plant, statics, curved = self.plant, self.statics(), []
        for index in plant.modes:
            at = np.append(0.0, plant.tested(index))
            gains = statics.along(index, at, [0.0] * len(statics.gains))[1]
            pairs = zip((gains, np.exp(-plant.log_speeds(index, at))), priors.MATERIAL, strict=True)
            curved += [index] * any(np.abs(x - x[0]).max() > most * abs(x[0]) for x, most in pairs)
        return curved

    def modes(self) -> dict[int, Mode]:
        """Return the channels as they have been fitted, but with their old `columns`."""
        modes, noise, variance = {}, self.noise, self.variance
        for index, mode in self.plant.modes.items():
            point, terms = self.plant.split(index, self.plant.values)
            modes[index] = replace(mode, point=point, terms=terms, noise=noise, variance=variance)
        return modes

    def straightened(self) -> Observed:
        """Return the data as a linear plant would have given them, for the search and the sampler.

        That is the model linearised about its fit: the inputs have passed their curves, responses
        pass the slope of the output's, and the curves' own coefficients are further regressors.
        """
        plant, values, observed = self.plant, self.plant.values, self.observed
        passed = plant.passage(self.inner)
        drives = [plant.drive(index, values) for index in range(len(observed.inputs))]
        linear = values["start", -1] @ plant.transients
        linear += sum(plant.linear_part(index, values) for index in plant.modes)
        bending = [kind not in ("channel", "start") for kind, _ in values]
        bends = np.flatnonzero(np.repeat(bending, list(map(len, values.values()))))
        y = self.misfit + observed.transformed(passed(linear))
        y += self._departures[bends] @ self._mix[bends] @ self._rows
        return observed.through(drives, y, passed, self._regressors(bends))
