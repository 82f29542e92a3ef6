"""From a search to the posterior of one output: a weighted set of models for each channel.

Each channel is sampled in turn, with the others integrated out as Gaussians. Those hold more than
their linearised fits, so that what is not known of one channel widens the others' intervals.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import effort, priors
from identification.bayes.curved.fit import CurvedFit
from identification.bayes.curved.selection import Selection
from identification.bayes.held_out import HeldOut, simulated, without
from identification.bayes.likelihood import Likelihood, Mode
from identification.bayes.observed import Observed
from identification.bayes.sampling import Draws, chance_of_absence, draw
from identification.bayes.search.coordinate import CoordinateSearch, searched
from identification.bayes.search.gauss_newton import find_mode
from identification.bayes.search.output_fit import Knowledge
from identification.numerics.filters import divide
from identification.numerics.products import solve
from identification.numerics.series import Series


@dataclass(frozen=True)
class Posterior:
    observed: Observed
    modes: list[Mode]
    """The model to report: one mode for each input, fitted together."""
    draws: list[list[Draws]]
    """For each input, the weighted models of each structure; none if it is stated to be absent."""
    last: Mode
    """The mode that was fitted last, whose noise, start, drift and residuals hold for all."""
    upsets: list[int]
    """As rows of the series."""
    misfit: Array
    """The output less the inputs' responses, in cosine coefficients."""
    transients: Array
    loads: Array
    """The regressors of the start and the gaps; and of the upsets and the drift."""
    curves: Selection | None = None
    sampled: Mapping[int, Mode] = field(default_factory=dict)
    """For a curved plant: the fits about which the draws lie, which the last fit has moved."""
    model_error: float = 0.0
    """The variance of white noise that was added for what the model misses."""

    @property
    def _precisions(self) -> Array:
        return (self.last.weights / self.last.variance).repeat(self.observed.sizes)

    @property
    def upset_effect(self) -> Array:
        """What the upsets have added to the output, on the series' rows."""
        if not self.upsets:
            return np.zeros(self.observed.series.length)
        observed, rows = self.observed, np.vstack([self.loads, self.transients])
        weighted = rows * self._precisions
        sizes = solve(weighted @ rows.T + np.eye(len(rows)), weighted @ self.misfit)
        jumps = len(self.loads) - len(observed.ramps) * self.last.structure.drift
        kept = np.concatenate(observed.kept)
        effect = observed.restored(sizes[:jumps] @ rows[:jumps])[kept]
        return np.interp(np.arange(observed.series.length), observed.rows[kept], effect)

    @cached_property
    def held_out(self) -> HeldOut:
        observed, modes = self.observed, self.sampled.values() or self.modes
        rows = np.vstack([observed.bends, *(mode.regressors for mode in modes)])
        errors, free = (self.misfit, self.last.residuals), np.vstack([self.transients, self.loads])
        return simulated(observed, rows, errors, self._precisions, free)


def infer(series: Series, known: Knowledge, share: float = 1.0) -> Posterior:
    """Return the weighted set of models for one output, from this `share` of the usual draws."""
    with np.errstate(all="ignore"):
        search, curves = _selected(series, known)
        if model_error := _model_error(search, curves.fit) if curves else 0.0:
            search, curves = _selected(series, replace(known, model_error=model_error))
        posterior = _between_curves(search, curves, share) if curves else _sampled(search, share)
    return replace(posterior, model_error=model_error)


def _selected(series: Series, known: Knowledge) -> tuple[CoordinateSearch, Selection | None]:
    """Search the shapes; and if the plant has curves, search them again between those."""
    search = searched(series, known)
    search.widen(series.excerpt(effort.CURVED_ON))
    if curves := Selection.of(search, search.modes):
        _straighten(search, curves.fit)
        search.improve()
        curves.reshape()
    else:
        search.widen(series.excerpt(effort.FITTED_ON))
    return search, curves


def _model_error(search: CoordinateSearch, fit: CurvedFit) -> float:
    """No plant follows fitted curves exactly. Return the white noise that stands for the rest.

    Under feedback the simulation's error is mostly the load that the controller has cancelled.
    """
    left = without(fit.observed.transformed(search.transients()), fit.misfit)
    variance = priors.MODEL_ERROR * float(left @ left) / len(left)
    return variance if variance > priors.FELT * fit.variance and not search.known.feedback else 0.0


def _between_curves(search: CoordinateSearch, curves: Selection, share: float) -> Posterior:
    _straighten(search, curves.fit)
    linear = _sampled(search, share)
    curves.reshape()
    fitted, absent = curves.fit.modes(), linear.last.structure._replace(shape=None)
    last = replace(linear.last, noise=curves.fit.noise, residuals=curves.fit.residuals())
    modes = [fitted.get(i, replace(last, structure=absent)) for i in range(len(linear.modes))]
    modes = [replace(mode, residuals=last.residuals, weights=last.weights) for mode in modes]
    sampled, misfit = fitted | search.present, curves.fit.misfit
    return replace(linear, modes=modes, last=last, curves=curves, sampled=sampled, misfit=misfit)


def _straighten(search: CoordinateSearch, fit: CurvedFit) -> None:
    search.present, search.upsets, search.runner_up = fit.modes(), list(fit.upsets), None
    for index, mode in search.present.items():
        rivals = [rival for rival in search.modes[index] if rival.structure != mode.structure]
        rivals = [rival for rival in rivals if rival.absent or not rival.shape.unstable]
        search.modes[index] = [replace(each, noise=fit.noise) for each in (mode, *rivals)]
    search.between_curves = True
    search.turn_to(fit.straightened())
    search.last = replace(search.last, noise=fit.noise, variance=fit.variance)


def _draws(search: CoordinateSearch, share: float, log_odds: float = 0.0) -> list[list[Draws]]:
    """Sample each channel, the absent ones first, and leave it at its likeliest shape."""
    observed, (least, most) = search.observed, effort.DRAWS
    count = max(share * min(effort.DRAWN_SAMPLES / observed.inputs.size, most), least)
    # The longer a record, the nearer its posterior is to a normal one, which takes few draws.
    count *= min(effort.CURVED_ON / observed.count, 1.0) ** 0.5
    draws: list[list[Draws]] = [[] for _ in observed.inputs]
    if search.collinear:
        search.remainders = {i: _shape_error(search.alone(i), m) for i, m in search.present.items()}
    for index in sorted(search.inputs, key=lambda index: index in search.present):
        search.adopt(structures := search.refitted(index), vary=False)
        modes = [(mode, search.score(index, mode) - mode.evidence) for mode in search.modes[index]]
        draws[index] = draw(structures.likelihood, modes, int(count), log_odds)
        search.present.pop(index, None)
        if not (chosen := _likeliest(draws[index])).absent:
            search.present[index] = chosen
        elif len(search.inputs) > 1:
            search.remainders[index] = _unseen(structures.likelihood, draws[index])
    search.remainders = {}
    return draws


def _sampled(search: CoordinateSearch, share: float) -> Posterior:
    """Sample the channels, and fit their likeliest shapes together."""
    observed, draws = search.observed, _draws(search, share)
    if search.runner_up:
        # Laplace's approximation for all channels at once errs by about as much as they differ.
        more = _draws(search.runner_up, share / 2, math.log(1 / 2))
        draws = [ours + theirs for ours, theirs in zip(draws, more, strict=True)]
    search.last = max(search.present.values(), key=lambda mode: mode.t_ratio, default=search.last)
    absent = search.last.structure._replace(shape=None)
    if not search.present:
        search.last = find_mode(search.likelihood(0), absent, search.last)
    search.refine()
    last = search.last
    fits = [search.present.get(i, replace(last, structure=absent)) for i in range(len(draws))]
    transients = observed.transformed(observed.passed(search.transients()))
    loads = np.vstack([search.jumps(search.upsets), *[observed.ramps] * last.structure.drift])
    return Posterior(observed, fits, draws, last, search.upsets, search.misfit, transients, loads)


def _likeliest(draws: list[Draws]) -> Mode:
    """Unless it is clearly absent, take a channel's likeliest kind, shape, and then structure."""
    top = max(each.log_weights.max(initial=-np.inf) for each in draws)
    absent = chance_of_absence(draws) > priors.CALLED_ABSENT
    pool = []
    for mode, _, _, log_weights in (each for each in draws if each.mode.absent == absent):
        penalty = priors.REPORTED ** (0 if absent else mode.shape.additions)
        pool.append((float(np.exp(log_weights - top).sum()) / penalty, mode))
    for key in (
        lambda mode: mode.integrating,
        lambda mode: mode.structure.shape,
        lambda mode: mode.structure,
    ):
        totals = [sum(w for w, other in pool if key(other) == key(mode)) for _, mode in pool]
        best = key(pool[int(np.argmax(totals))][1])
        pool = [(weight, mode) for weight, mode in pool if key(mode) == best]
    return pool[0][1]


def _shape_error(likelihood: Likelihood, mode: Mode) -> Array:
    """Return regressors for the error of a channel's shape: its response in three pass bands.

    Where inputs cancel, one's gain would else rest on the others' shapes being exact.
    """
    if mode.integrating or mode.shape.unstable:
        return mode.columns[:0]
    signal = mode.terms @ likelihood.signals(mode.structure, mode.point[None], mode.poles[None])[0]
    rows = []
    for lag in math.exp(mode.log_lag) / np.array([1, 4, 16]):
        pole = math.exp(-1 / lag)
        lagged = divide(np.array([1, -pole]), (1 - pole) * signal)
        rows.append(lagged - divide(np.array([1, -pole]), (1 - pole) * lagged))
    return priors.SHAPE_ERROR * likelihood.observed.transformed(np.array(rows))


def _unseen(likelihood: Likelihood, draws: list[Draws]) -> Array:
    """Return a regressor for an absent channel: the effects that add most to its mean square."""
    present = [each for each in draws if each.terms.size and np.isfinite(each.log_weights).any()]
    if not present:
        return np.zeros((0, likelihood.observed.count))
    total = np.logaddexp.reduce(np.concatenate([each.log_weights for each in present]))
    squares = [
        np.exp(each.log_weights - total) * (each.terms[:, 0] / each.mode.shape.gain_scale) ** 2
        for each in present
    ]
    best, weights = max(zip(present, squares, strict=True), key=lambda pair: pair[1].sum())
    shape, point = best.mode.shape, np.average(best.points, 0, weights + 1e-300)[None]
    signal = likelihood.signals(best.mode.structure, point, shape.poles(point))[0, :1]
    # The data have already shrunk that mean square, so a prior must be wider.
    size = 2 * shape.gain_scale * math.sqrt(sum(map(np.sum, squares)))
    return size * likelihood.observed.transformed(signal)
