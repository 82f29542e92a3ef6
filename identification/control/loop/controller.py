"""The PID law that was running, from how OP answered SP and PV.

Over h rows, Δu = Kc (b ΔSP − ΔPV − Td Δ(dPV/dt)) + Ki ∫e dt. Short spans show the proportional
and derivative terms best, and long ones rise above rounding and compression. So each term is read
at the span where it stands out most.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import lfilter

from bumptest_common.arrays import Array
from identification.control.loop.trend import Mask, noise_of, rounding_of
from identification.data.record import stretches

_SPANS = (1, 2, 4, 8, 16, 32, 64, 256, 1024)
_FEWEST_ROWS = 30
_LEAST_SHARE = 0.5
"""Of OP's changes, which a law must explain to count as found."""


class RunningLaw(NamedTuple):
    """The standard form, with e = SP − PV and times in rows."""

    kc: float
    ti: float | None
    td: float
    setpoint_weight: float | None
    """Of SP in the proportional term. It is None where SP did not move."""
    explained: float
    """By the proportional term, of what the others leave. A coarse log shrinks Kc by as much."""
    once_a_row: bool
    """False if the controller may have run more often than it was logged."""

    def agrees_with(self, other: "RunningLaw") -> bool:
        ratios = [self.kc / other.kc, self.ti / other.ti if self.ti and other.ti else 1.0]
        return all(2 / 3 < ratio < 3 / 2 for ratio in ratios)


class _Regression(NamedTuple):
    terms: Array
    alone: Array
    """For each term, the share that it explains of what the others leave."""
    deviations: Array
    explained: float
    left: float
    """The standard deviation of what no term explains."""


def recover(pv: Array, op: Array, sp: Array | None, acting: Mask) -> RunningLaw | None:
    """Fit the law to the rows in which the controller is `acting`. Without SP, it is constant."""
    rows = np.flatnonzero(acting)
    if len(rows) < _FEWEST_ROWS:
        return None
    target = np.full(len(pv), np.median(pv[rows])) if sp is None else sp
    pv, op, target = (
        np.where(acting, signal - signal[rows[0]], 0.0) + signal[rows[0]]
        for signal in (pv, op, target)
    )
    error, slope = target - pv, np.diff(pv, prepend=pv[0])
    integral = np.cumsum(error) - error / 2
    clock = np.arange(len(pv), dtype=float) * (sp is None)
    # The slope one row earlier stands for the derivative's filter. SP's own slope stands for a
    # derivative on the error, or for a kick that is logged a row late.
    kick = np.diff(target, prepend=target[0])
    signals = np.array([-pv, integral, -slope, -np.roll(slope, 1), target, clock, kick, op])
    changes = {span: moves for span in _SPANS if (moves := _changes(signals, acting, span)).size}
    fits = {span: _regress(moves[:-1], moves[-1]) for span, moves in changes.items()}
    if not fits:
        return None
    best = max(
        fits, key=lambda span: fits[span].alone[0] / (1.0001 - fits[span].alone[0]) / span**0.2
    )
    fit, moves = fits[best], changes[best]
    derivative = fit.terms[2] + fit.terms[3]
    if not (derivative / (fit.terms[0] or np.inf) > 0.6 and fit.alone[2] > 0.1):
        # A skew between the tags' clocks looks like a derivative of under a row.
        kept = [0, 1, 4, 5, 6]
        plain = _regress(moves[kept], moves[-1])
        if 1 - plain.explained < 2 * (1 - fit.explained):
            fit = fit._replace(terms=np.insert(plain.terms, [2, 2], 0.0))
        derivative = 0.0
    kc, explained = float(fit.terms[0]), max(each.explained for each in fits.values())
    if sp is None:
        # Over long spans the plant ties OP to PV as well, and only SP could tell the two apart.
        explained = fits[1].explained * (fits[1].terms[0] * kc > 0)
    if explained < _LEAST_SHARE or fit.alone[0] < _LEAST_SHARE / 2:
        return None
    ki = _integral_gain(changes, fit.terms)
    if ki * kc <= 0:
        ki = 0.0
    # Without integral action, a plant that follows OP within a row has the same equation. Only a
    # controller answers PV's every small move as well, and only SP shows that it was in charge.
    answers = np.sign(kc * (changes[1][0] + changes[1][4]) * changes[1][-1])
    noticed = answers.sum() > max(0.4 * np.abs(answers).sum(), _FEWEST_ROWS)
    if not ki and not (fit.alone[0] >= _LEAST_SHARE and noticed):
        return None
    # A block integrates its newest error, which adds Ki times half a scan to the gain that is seen.
    # A law that leaves none of PV's noise ran once a row. Any other ran up to that often.
    rounded = rounding_of(op[rows]) + abs(kc) * rounding_of(pv[rows])
    once_a_row = fits[1].left < min(0.2 * abs(ki) * noise_of(pv[rows]), rounded)
    late = np.sign(kc) * min(abs(ki), abs(kc)) * (0.5 if once_a_row else 0.25)
    kc -= float(late)
    weight = None
    if np.ptp(moves[4]) > 0 and fit.deviations[4] < 0.15 * abs(kc):
        weight = float(np.clip((fit.terms[4] - late) / kc, 0.0, 1.0))
        slack = 0.2 + fit.deviations[4] / abs(kc)
        weight = 1.0 if weight > 1 - slack else 0.0 if weight < slack else weight
    ti, td = kc / ki if ki else None, float(derivative / kc)
    return RunningLaw(kc, ti, td, weight, float(fit.alone[0]), bool(once_a_row))


def _changes(signals: Array, acting: Mask, span: int) -> Array:
    runs = [(start + 2, stop) for start, stop in stretches(acting) if stop - start > span + 2]
    parts = [
        signals[:, start + span : stop] - signals[:, start : stop - span] for start, stop in runs
    ]
    enough = sum(part.shape[1] for part in parts) >= max(_FEWEST_ROWS, 8 * span)
    return np.hstack(parts) if enough else np.zeros(0)


def _regress(terms: Array, changes: Array) -> _Regression:
    """Least squares that discounts the rows in which someone else moved OP."""
    sizes = np.sqrt(np.mean(terms**2, axis=1)) + 1e-100
    terms, weights = terms / sizes[:, None], np.ones(len(changes))
    for _ in range(6):
        weighted = terms * weights
        inverse = np.linalg.inv(weighted @ terms.T + 1e-9 * np.eye(len(terms)))
        solution = inverse @ (weighted @ changes)
        errors = changes - solution @ terms
        left, whole = weights @ errors**2, weights @ changes**2 + 1e-300
        usual = 4 * np.quantile(np.abs(errors), 0.9) + 1e-9 * np.abs(changes).max() + 1e-30
        weights = 1 / (1 + (errors / usual) ** 2) ** 2
    gained = solution**2 / np.diag(inverse)
    spread = float(np.sqrt(left / len(changes)))
    alone, deviations = (
        gained / (gained + left + 1e-300),
        spread * np.sqrt(np.diag(inverse)) / sizes,
    )
    return _Regression(solution / sizes, alone, deviations, float(1 - left / whole), spread)


def _integral_gain(changes: dict[int, Array], terms: Array) -> float:
    """Return Ki from what the other terms leave, or zero if the error's integral is not in it.

    A log that is slower than the scan holds noise that the controller averaged out. That shrinks
    a regression on the error's integral, but not one of that integral on OP.
    """
    best, ki = 0.25, 0.0
    for moves in changes.values():
        left = moves[-1] - terms[[0, 2, 3, 4, 6]] @ moves[[0, 2, 3, 4, 6]]
        fit, share = _regress(moves[[1, 5]], left), left @ left / (moves[-1] @ moves[-1] + 1e-300)
        # A slight trace must be very clear, since any flaw of the log leaves one.
        if fit.alone[0] > max(best, 0.0 if share > 3e-3 else 0.95) and share > 1e-9:
            best, ki = fit.alone[0], float(fit.terms[0] / fit.alone[0])
    return ki


def implied_setpoint(pv: Array, op: Array, acting: Mask) -> Array | None:
    """Return the steps that a set point which was not logged must have made, if any.

    Second differences are free of the set point but at its steps, so they give the law. Its
    inverse then gives the set point.
    """
    signals = np.array([-np.diff(pv, prepend=np.nan), -pv, np.diff(op, prepend=np.nan)])
    if not (changes := _changes(signals, acting, 1)).size:
        return None
    calm = np.abs(changes[-1]) <= np.quantile(np.abs(changes[-1]), 0.97)
    fit = _regress(changes[:-1, calm], changes[-1, calm])
    kc, ki = fit.terms
    if fit.explained < _LEAST_SHARE or not kc:
        return None
    ki *= 0 < ki / kc < 2
    sp = np.full(len(pv), np.nan)
    for start, stop in stretches(acting):
        moves = np.diff(op[start:stop], prepend=op[start])
        implied = pv[start:stop] + lfilter([1.0], [kc + ki, -kc], moves)
        sp[start:stop] = _as_steps(implied, noise_of(pv[start:stop]), np.ptp(pv[start:stop]))
    return sp if (np.abs(np.diff(sp)) > 0).any() else None


def _as_steps(values: Array, noise: float, reach: float) -> Array:
    """Keep the changes that are abrupt, that last, and that stand out from the others."""
    smooth, width = median_filter(values, 21, mode="mirror"), 3
    jumps = np.zeros(len(values))
    jumps[width:-width] = smooth[2 * width :] - smooth[: -2 * width]
    least = max(12 * np.quantile(np.abs(jumps), 0.75), 4 * noise, 0.1 * reach)
    edges = [
        start + int(np.argmax(np.abs(values[start:stop] - values[start - 1 : stop - 1])))
        for start, stop in stretches(np.abs(jumps) > least)
    ]
    return np.concatenate(
        [np.full(len(level), np.median(level)) for level in np.split(values, edges)]
    )
