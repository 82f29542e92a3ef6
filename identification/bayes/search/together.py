"""A start for all of an output's channels at once."""

import math
from dataclasses import replace

import numpy as np

from identification.bayes import priors
from identification.bayes.likelihood import Mode
from identification.bayes.search.climbing import columns_of
from identification.bayes.search.context import Context
from identification.bayes.shapes import Shape
from identification.numerics.products import solve

_LAGS = 6
_TURNS = 3
_WANDERING = -3.0
"""The logarithm of the load's power over the sensor noise's that the first fit assumes."""


def with_one_lag(context: Context) -> dict[int, Mode]:
    """Return the likeliest model whose channels differ only in their gains."""
    lags = np.geomspace(2, priors.USUAL_LAG * context.record / 4, _LAGS)
    return max((_fitted(context, lag) for lag in lags), key=lambda fit: fit[0])[1]


def _fitted(context: Context, lag: float) -> tuple[float, dict[int, Mode]]:
    """Fit the gains and the noise in turn, and return the log likelihood too."""
    observed, modes = context.observed, {}
    for index in context.inputs:
        shape = Shape("P2D", context.record, context.dead_times(index))
        structure = context.last.structure._replace(shape=shape)
        point = shape.usual(np.log([lag]))
        mode = replace(context.last, structure=structure, point=point, terms=np.ones(1), gain_sd=1)
        modes[index] = replace(mode, columns=columns_of(context.alone(index), mode))
    rows = np.array([mode.columns[0] for mode in modes.values()])
    noise = np.zeros_like(context.last.noise)
    noise[:3] = _WANDERING, math.log(observed.count), 0.0
    for _ in range(_TURNS):
        weighted = rows * context.noise.weights(noise).repeat(observed.sizes)
        gains = solve(weighted @ rows.T, weighted @ observed.y, 1e-9)
        noise, variance = context.noise.alone(
            observed.powers(observed.y - gains @ rows), math.log(lag)
        )
    for (index, mode), gain in zip(modes.items(), gains, strict=True):
        mode = replace(mode, terms=np.array([gain]), noise=noise, variance=variance)
        modes[index] = replace(mode, columns=columns_of(context.alone(index), mode))
    return -observed.count / 2 * math.log(variance), modes
