"""What the plant does that no input causes: transients, and steps in the load."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.likelihood import Mode
from identification.bayes.observed import Observed
from identification.numerics.filters import ONE, divide, from_roots


def free_responses(
    poles: Iterable[complex], span: slice, room: float = priors.POLE_ERROR[0]
) -> Array:
    """Return those of these poles, with `room` for the slowest to be off by that share."""
    time = np.arange(span.stop - span.start)
    rates = sorted((complex(pole) for pole in poles if pole.imag >= 0), key=lambda p: -p.real)
    rows = []
    for rate in rates:
        # An unstable mode is run backwards, so its transient lies at the end.
        wave = np.exp(np.maximum(-abs(rate.real) * time, -50))[:: -1 if rate.real > 0 else 1]
        turns = (np.cos(rate.imag * time), np.sin(rate.imag * time)) if rate.imag else (1.0,)
        rows += [wave * turn for turn in turns]
    if not rows:
        return np.zeros((0, len(time)))
    signals = np.array([*rows, rows[0] * np.minimum(time * abs(rates[0].real), 50) * room])
    values, vectors = np.linalg.eigh(signals @ signals.T)
    return vectors[:, values > 1e-9 * values[-1]].T @ signals


def load_steps(
    observed: Observed, rows: list[int], poles: Sequence[complex], slope: float
) -> Array:
    """Return the regressors of a step at each row, at the output or ahead of the plant's poles.

    `slope` is the gain of its integrators.
    """
    pieces = []
    for place in np.flatnonzero(np.isin(observed.rows, rows)).tolist():
        after = slice(place, next(span.stop for span in observed.spans if span.stop > place))
        time = np.arange(after.stop - place)
        lasting = [time**0, slope * time][: 1 + bool(slope)]
        pieces.append((after, priors.START * np.vstack([*lasting, free_responses(poles, after)])))
    return observed.columns(pieces)


def clearest_step(observed: Observed, fit: Mode, main: Mode | None) -> tuple[float, int]:
    """Return the log likelihood that one more step in the load would add to a fit, and its row.

    It steps at the output, or ahead of the `main` channel's poles. One that is no larger than what
    the fit itself does about there is more likely its misfit.
    """
    (reach, factor), steps = priors.MISFIT, []
    weights = fit.weights.repeat(observed.sizes) / fit.variance
    both = observed.restored(np.array([fit.residuals, observed.y - fit.residuals]) * weights)
    step = 1.0 * (np.arange(len(observed.rows)) >= observed.kept[0][len(observed.kept[0]) // 2])
    lags = [from_roots(np.exp(main.poles))] if main else []
    for lag in (ONE, *lags):
        left, fitted = np.abs(divide(lag, np.cumsum(both[:, ::-1], axis=1))[:, ::-1])
        left *= left > factor * sliding_window_view(np.pad(fitted, reach), 2 * reach + 1).max(
            axis=1
        )
        size = observed.transformed(divide(lag, step)) ** 2 @ weights
        steps.append((left.max() ** 2 / size / observed.count, int(observed.rows[np.argmax(left)])))
    share, row = max(steps)
    return -observed.count / 2 * math.log1p(-min(share, 0.99)), row
