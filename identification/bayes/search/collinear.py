"""A start for all of an output's channels at once.

A controller moves its inputs so that their effects cancel, and then none of them shows alone.
"""

import math
from dataclasses import replace

import numpy as np

from identification.bayes import priors
from identification.bayes.likelihood import Mode
from identification.bayes.search.gauss_newton import columns_of
from identification.bayes.search.output_fit import OutputFit
from identification.numerics.products import solve

_LAGS = 6
_TURNS = 3
_WANDERING = -3.0
"""The logarithm of the load's power over the sensor noise's that the first fit assumes."""


def with_one_lag(fit: OutputFit) -> dict[int, Mode]:
    """Return the likeliest model whose channels differ only in their gains."""
    lags = np.geomspace(2, priors.USUAL_LAG * fit.record / 4, _LAGS)
    modes = min((_fitted(fit, lag) for lag in lags), key=lambda modes: modes[0].variance)
    return {
        index: replace(mode, columns=columns_of(fit.alone(index), mode))
        for index, mode in zip(fit.inputs, modes, strict=True)
    }


def _fitted(fit: OutputFit, lag: float) -> list[Mode]:
    """Fit the gains and the noise in turn."""
    observed, modes, signals = fit.observed, [], []
    for index in fit.inputs:
        shape = fit.shape(index, "P2D")
        structure, point = fit.last.structure._replace(shape=shape), shape.usual(np.log([lag]))
        modes.append(mode := replace(fit.last, structure=structure, point=point, gain_sd=1))
        signals.append(fit.alone(index).signals(structure, point[None], mode.poles[None])[0, 0])
    rows, noise = observed.transformed(np.array(signals)), np.zeros_like(fit.last.noise)
    noise[:3] = _WANDERING, math.log(observed.count), 0.0
    for _ in range(_TURNS):
        weighted = rows * fit.noise.precisions(noise)
        gains = solve(weighted @ rows.T, weighted @ observed.y, 1e-9)
        noise, variance = fit.noise.alone(observed.powers(observed.y - gains @ rows), math.log(lag))
    each = zip(modes, gains[:, None], strict=True)
    return [replace(mode, terms=gain, noise=noise, variance=variance) for mode, gain in each]
