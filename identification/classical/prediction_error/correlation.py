"""The impulse response by cross-correlation.

The Wiener-Hopf equations R_uu h = R_uy are solved as they stand, which removes the bias that a
PRBS's small negative autocorrelation gives when R_uy alone is taken for h. An input that is not a
periodic two-level signal is first whitened along with the output, by the noise's autoregression.
See Ljung, *System Identification*, section 6.1.
"""

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.prediction_error.polynomial import blank, start_from
from identification.numerics.filters import cross_products
from identification.numerics.fit import COARSE, Fit, descend, refit
from identification.numerics.series import Series
from identification.numerics.structure import Orders

_WHITENER = 3
_LONGEST = 200


def period_of(u: Array) -> int | None:
    """Return the period of an input that repeats in full at least once."""
    sums = cross_products(u, u, len(u) // 2)
    squares = np.cumsum(u * u)
    lags = np.arange(1, len(sums))
    mismatch = squares[-1] - squares[lags - 1] + squares[-1 - lags] - 2 * sums[1:]
    repeats = mismatch < 0.01 * (len(u) - lags) * u.var()
    # The first lags match too where the input holds still.
    repeats &= np.logical_or.accumulate(mismatch > (len(u) - lags) * u.var())
    if not repeats.any():
        return None
    near = slice(first := int(np.argmax(repeats)), first + first // 10 + 1)
    return int(lags[near][np.argmin(mismatch[near])])


def fit_pulses(
    series: Series,
    lengths: tuple[int, ...] | None,
    nk: tuple[int, ...],
    nd: int | None,
    drift: bool,
) -> Fit:
    """Fit an impulse response. Without `lengths`, take the length with the lowest AIC."""
    longest = max(series.segments, key=lambda segment: len(segment.y))
    periods = [period_of(u) for u in longest.u]
    if nd is None:
        two_level = all(len(np.unique(u.round(1))) <= 3 for u in longest.u)
        nd = 0 if all(periods) and two_level else _WHITENER
    count = len(nk)

    def fitted(nb: tuple[int, ...], data: Series, nd: int) -> Fit:
        orders = Orders("correlation", 0, nb, (0,) * count, nk, 0, nd, drift)
        return descend(orders, start_from(orders, blank(data), data), data, COARSE, 20)

    if lengths is None:
        most = min(series.longest // 3, series.count // (3 * count + 1), _LONGEST)
        # A periodic input cannot tell a lag from the same lag one period later.
        most = max(min([most, *(period - 1 for period in periods if period)]), 1)
        tried = np.unique(np.geomspace(min(4, most), most, 8).round().astype(int)).tolist()
        common = series.excerpt(10_000).skipping((most,))
        fits = [fitted((length,) * count, common, 0) for length in tried]
        best = min(fits, key=lambda fit: fit.loss)
        scores = [best.independent_count * fit.log_variance + 2 * fit.size for fit in fits]
        lengths = (tried[int(np.argmin(scores))],) * count
    return refit(fitted(lengths, series, nd), series)
