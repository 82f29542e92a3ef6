"""Whether an input was moved in answer to the output, by a controller or an operator.

This is a test for Granger causality (Granger, 1969), with the innovations e of a flexible ARX model
in place of the output: an F-test of c = 0 in u(t) = Σ a u(t − k) + Σ c e(t − k) + error.
"""

import numpy as np
from scipy.special import fdtrc

from bumptest_common.arrays import Array
from identification.numerics.arx import SCANNED, affordable_order, arx, flexible_arx
from identification.numerics.filters import divide, multiply, pulled_within
from identification.numerics.products import Lagged, gram, solve
from identification.numerics.series import Series
from identification.numerics.structure import Polynomials

_SIGNIFICANCE = 1e-4
_LEAST_SHARE = 0.02
_LAGS = 4
_KICK = 8.0
_GIVEN_AWAY = 0.02


def inputs_under_feedback(series: Series) -> list[str]:
    """Name the inputs that the output's innovations help to predict: a Granger test.

    The innovations are the errors of a flexible model. In open loop no input can depend on them.
    """
    series = series.excerpt(SCANNED)
    count = len(series.input_names)
    order = affordable_order(series)
    inputs = [np.nan_to_num(series.aligned(index)) for index in range(count)]
    moves = np.abs(np.diff(inputs, prepend=0.0))
    stepped = series.is_step_test and (np.count_nonzero(moves, axis=1) < series.count / 10).all()
    if order < 2 or stepped or series.is_sparse:
        return []
    fit = flexible_arx(series, order)
    if fit.loss < 1e-10 * series.count:
        return []
    innovations = np.nan_to_num(fit.errors().aligned())
    weights = np.zeros(series.length)
    memory = order + 2
    for segment in series.segments:
        weights[segment.start + memory : segment.start + len(segment.y)] = 1.0
    # A set point's step kicks the input, which would drown what the output's noise does to it.
    usual = np.quantile(moves, 0.75, axis=1, keepdims=True)
    kicks = ((moves > _KICK * usual) & (usual > 0)).any(axis=0)
    weights[kicks] = 0.0
    past: list[Lagged] = [(np.ones(series.length), range(1))]
    past += [(u, range(1, memory + 1)) for u in inputs]
    past_terms = 1 + count * memory
    regressors = [*past, (innovations, range(1, _LAGS + 1)), (innovations, range(1))]
    products = gram([*regressors, *[(u, range(1)) for u in inputs]], series.length, weights)
    freedom = max(weights.sum() - past_terms - _LAGS - 1, 1)
    answering, every = [], past_terms + _LAGS + 1
    for index, name in enumerate(series.input_names):
        target = every + index
        alone, earlier, now = (_left(products, n, target) for n in (past_terms, every - 1, every))
        # A surprise and a move in one row may also be a direct response. A controller differs
        # from that in that it moves at every sample, and against the plant's gain.
        answer = solve(products[:every, :every], products[:every, target], 1e-10)
        against = answer[-1] * _direction(fit.model, index) < 0 and not holds_levels(inputs[index])
        if _helps(alone, earlier, _LAGS, freedom) or (against and _helps(earlier, now, 1, freedom)):
            answering.append(name)
    return answering


def moves_between_samples(series: Series) -> bool:
    """Say whether a controller's logged moves already show in their own row of the output.

    They do when it acts between samples, on a plant that is quick beside them. The controller's
    own answer also ties the two together, but against the plant's gain.
    """
    series = series.excerpt(SCANNED)
    count = len(series.input_names)
    order = min(affordable_order(series), 4)
    if order < 2:
        return False
    held, direct = (arx(series, order, (nk,) * count, order + 2 - nk) for nk in (1, 0))
    # Moves that all but give the row's output away are a controller's, seen scan for scan.
    if direct.loss < _GIVEN_AWAY * held.loss:
        return False
    scores = [
        direct.parameters[place] / np.sqrt(direct.covariance[place, place]) * np.sign(gain)
        for index in range(count)
        for place, gain in [(order + index * (order + 2), _direction(held.model, index))]
    ]
    return max(scores) > 4 and min(scores) > -2


def _helps(without: float, with_them: float, added: int, freedom: float) -> bool:
    statistic = max(without - with_them, 0.0) / added / (with_them / freedom)
    return (
        1 - with_them / without > _LEAST_SHARE and fdtrc(added, freedom, statistic) < _SIGNIFICANCE
    )


def _direction(model: Polynomials, index: int) -> float:
    """Return the step response at its largest within 50 samples, with any growth taken out."""
    response = divide(pulled_within(model.a, 1.0), multiply(model.paths[index].b, np.ones(50)))
    return float(response[np.argmax(np.abs(response))])


def holds_levels(u: Array) -> bool:
    """Say whether an input is a test signal of a few levels, but for the noise of reading it."""
    counts = np.sort(np.histogram(u, 20)[0])
    return bool(counts[:10].sum() < 0.005 * len(u) and u.std() > 0.3 * np.ptp(u))


def _left(products: Array, used: int, target: int) -> float:
    """Return what the first regressors leave of the target, with a floor above rounding."""
    cross, total = products[:used, target], products[target, target]
    return float(total - cross @ solve(products[:used, :used], cross, 1e-10) + 1e-6 * total + 1e-12)
