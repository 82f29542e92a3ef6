"""First estimates of each input's lag and dead time, by a matched filter.

The loss has many minima in the dead time, so it is scanned. For each lag, x is the input's
first-order response, and the delay d explains (Σ y(t) x(t − d))² / Σ x² of the output. Several
inputs are fitted in turn to what the others leave (backfitting).
"""

import math
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.numerics.filters import ONE, autoregression, cross_products, divide, multiply
from identification.numerics.series import Series
from identification.numerics.whiteness import correlation_time


class Lag(NamedTuple):
    """A first-order response, in samples."""

    time_constant: float
    nk: int


def scan_lags(series: Series) -> list[list[Lag]]:
    """Try a first-order lag at every delay, on the plain output and on a whitened one.

    The plain scan bears heavy noise; the whitened one bears drift and a start far from rest.
    """
    plain, left = _scan(series, ONE)
    whitener, _ = autoregression(left, 2)
    scans = [plain, _scan(series, whitener)[0]]
    if whitener.sum() > 0.1:
        scans.append(_scan(series, np.array([1.0, -0.95]))[0])
    return [lags for index, lags in enumerate(scans) if lags not in scans[:index]]


def _scan(series: Series, whitener: Array) -> tuple[list[Lag], Array]:
    """Scan again where the errors prove correlated: a long delay then needs more evidence."""
    lags, left = _backfit(series, whitener, 1.0)
    memory = correlation_time(left)
    return _backfit(series, whitener, memory) if memory > 2 else (lags, left)


def _backfit(series: Series, whitener: Array, memory: float) -> tuple[list[Lag], Array]:
    """Fit each input in turn to what the others leave. Returns the lags and the errors."""
    count = len(series.input_names)
    edge = len(whitener) - 1
    left = [multiply(whitener, segment.y)[edge:] for segment in series.segments]
    left = [y - y.mean() for y in left]
    shares: list[list[Array]] = [[np.zeros(1)] * len(left)] * count
    lags = [Lag(1.0, 1)] * count
    inputs = [
        [multiply(whitener, s.u[i] - (s.u[i][0] if s.quiet else 0.0)) for s in series.segments]
        for i in range(count)
    ]
    order = list(range(count))
    if count > 1 and series.is_step_test:
        # Of inputs that step in turn, the first could claim any later response as a late one.
        order.sort(key=lambda index: -_best_lag(inputs[index], left, edge, memory)[0])
    for index in order * min(count, 2):
        left = [y + share for y, share in zip(left, shares[index], strict=True)]
        _, lags[index], shares[index] = _best_lag(inputs[index], left, edge, memory)
        left = [y - share for y, share in zip(left, shares[index], strict=True)]
    return lags, np.concatenate(left)


def _best_lag(
    inputs: list[Array], outputs: list[Array], edge: int, memory: float
) -> tuple[float, Lag, list[Array]]:
    """Regress the centred outputs, which lack their first `edge` samples, on every delayed lag.

    Returns the best one's score, the lag, and what it explains of each output.
    """
    longest = max(map(len, inputs))
    most = max(longest // 3, 1)
    delays = np.arange(most + 1)
    total = sum(float(y @ y) for y in outputs) + 1e-300
    count = max(sum(map(len, outputs)) / memory, 20)
    # A long dead time is less likely beforehand, and has many more chances to fit noise.
    prior_penalty = 4 * np.log(np.maximum(delays, 1))
    prior_penalty[0] = np.inf
    best: tuple[float, Lag, float, list[Array]] = (-np.inf, Lag(1.0, 1), 0.0, inputs)
    for time_constant in np.geomspace(0.4, longest, 3 + int(1.3 * math.log(longest))):
        pole = np.array([1.0, -math.exp(-1 / time_constant)])
        responses = [divide(pole, u) for u in inputs]
        products, energy = np.zeros(most + 1), np.full(most + 1, 1e-12)
        for x, y in zip(responses, outputs, strict=True):
            products += cross_products(np.pad(y, (edge, 0)), x, most)
            ends, starts = np.maximum(len(x) - delays, 0), np.maximum(edge - delays, 0)
            sums, squares = (np.concatenate(([0.0], np.cumsum(v))) for v in (x, x * x))
            energy += squares[ends] - squares[starts] - (sums[ends] - sums[starts]) ** 2 / len(y)
        energy = np.maximum(energy, 1e-9 * energy.max())
        explained = np.minimum(products**2 / energy / total, 1 - 1e-12)
        scores = -count * np.log1p(-explained) - prior_penalty
        nk = int(np.argmax(scores))
        if scores[nk] > best[0]:
            best = (scores[nk], Lag(float(time_constant), nk), products[nk] / energy[nk], responses)
    score, lag, size, responses = best
    shares = [size * np.pad(x, (lag.nk, 0))[edge : len(x)] for x in responses]
    return score, lag, [share - share.mean() for share in shares]
