"""Sims's estimate over all the independent sets that can be made of one input's tests.

A solution's error is predicted from the output's noise, 1 % in the input, and the poles' covariance
(1 % each for given poles). The reliable times are past half the longest time constant, and away
from sign changes of the determinant. Coefficients are averaged over them, and then over the sets.
"""

from itertools import combinations, islice

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.words import counted
from identification.classical.separate_tests.batch import Trial, noise_sd
from identification.classical.separate_tests.joint import Joint
from identification.classical.separate_tests.sims import Solution, Terms, solve_each_time, terms_of
from identification.model.details import SimsEstimate, SimsSet
from identification.numerics.filters import from_roots

DEPENDENT = 0.08
"""Inputs are dependent if one lies within this share of its size of a sum of the others."""
_MOST_SETS = 60
_MOST_EXAMINED = 2000
_POOR = 3.0
"""A set is left out if its best predicted error is this many times the median set's."""
_SHOWN_SETS, _SHOWN_TIMES = 21, 120


def alone(fit: Joint, index: int) -> list[int]:
    """Return the tests that start at rest and move this input and no other."""
    trials = fit.batch.trials
    return [n for n, trial in enumerate(trials) if trial.at_rest and trial.moved == [index]]


def courses(trials: list[Trial], index: int) -> Array:
    """Return each input from its own start, at unit length, for as long as all of them run."""
    length = min(len(trial.y) - trial.onset for trial in trials)
    rows = np.array([trial.u[index, trial.onset : trial.onset + length] for trial in trials])
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-150)


def are_dependent(trials: list[Trial], index: int) -> bool:
    rows = courses(trials, index)
    return bool(2 * np.linalg.eigvalsh(rows @ rows.T)[0] < DEPENDENT**2)


def _terms(fit: Joint, index: int, chosen: list[int]) -> dict[int, Terms]:
    """The dead time and the rest levels are the joint fit's: Sims's method takes them as known."""
    batch, point, unknowns = fit.batch, fit.point, fit.structure.zeros[index] + 1
    moved = batch.moved[:, index]
    value, rise = fit.problem.input_knots(index)
    value = value - point.input_errors[index] * batch.unseen[moved, index, None]
    delay_s = point.delays_s[index] - fit.problem.given.skew_s
    g, slopes = terms_of(point.poles, batch.dt, (value, rise), unknowns, delay_s)
    terms = {}
    for number in chosen:
        trial, row = batch.trials[number], int(moved[:number].sum())
        rows = slice(trial.onset + max(int(delay_s / batch.dt), 0), len(trial.y))
        baseline, drift = (values[number] for values in fit.levels)
        y = trial.y - baseline - drift * batch.dt * np.arange(len(trial.y))
        terms[number] = Terms(g[:, row, rows], slopes[:, row, rows], y[rows], noise_sd(y))
    return terms


def estimate(fit: Joint, index: int, of_denominator: Array) -> tuple[SimsEstimate, list[str]]:
    """Return the estimate for one input, and warnings about its tests."""
    trials, unknowns = fit.batch.trials, fit.structure.zeros[index] + 1
    chosen = [] if fit.structure.free_start else alone(fit, index)
    terms, poles = _terms(fit, index, chosen), fit.point.poles
    solutions: dict[tuple[str, ...], Solution] = {}
    dependent: list[tuple[str, ...]] = []
    for numbers in islice(combinations(chosen, unknowns), _MOST_EXAMINED):
        names = tuple(trials[number].name for number in numbers)
        if are_dependent([trials[number] for number in numbers], index):
            dependent.append(names)
        elif len(solutions) < _MOST_SETS and (count := min(len(terms[n].y) for n in numbers)) > 1:
            times_s = np.arange(count, dtype=np.float64) * fit.batch.dt
            solved = solve_each_time(times_s, [terms[n] for n in numbers], poles, of_denominator)
            solutions |= {names: solved} if solved.reliable.any() else {}
    left_out = list(map(list, dependent[:_MOST_SETS]))
    warnings = []
    if dependent:
        warnings.append(
            f"these tests are not independent, so Sims's estimate leaves their sets out: "
            f"{_listed(dependent)}. The joint fit uses every sample."
        )
    if not solutions:
        warnings.append(
            f"Sims's estimate of {counted(unknowns - 1, 'zero')} needs "
            f"{counted(unknowns, 'independent test')}. They must "
            "start at rest, move this input alone and outlast half the longest time constant, such "
            "as a step, a ramp and a sine. Only the joint fit is given."
        )
        return SimsEstimate(numerator=None, dependent=left_out), warnings
    limit = _POOR * np.median([solved.best_error for solved in solutions.values()])
    means = [solved.mean for solved in solutions.values() if solved.best_error <= limit]
    if poor := [names for names, solved in solutions.items() if solved.best_error > limit]:
        warnings.append(
            "these sets of tests predict a far larger error than the others, so Sims's estimate "
            f"leaves them out: {_listed(poor)}."
        )
    numerator = np.mean(means, axis=0)[::-1]
    zeros = np.roots(numerator).astype(complex)
    steady = [value for value in from_roots(poles) if value][-1]
    return SimsEstimate(
        numerator=numerator.tolist(),
        dependent=left_out,
        gain=float(numerator[-1] / steady),
        zeros=[[z.real, z.imag] for z in zeros[np.lexsort((-zeros.imag, -zeros.real))].tolist()],
        sets=[
            _described(names, solved, solved.best_error <= limit, place < _SHOWN_SETS)
            for place, (names, solved) in enumerate(solutions.items())
        ],
    ), warnings


def _listed(sets: list[tuple[str, ...]]) -> str:
    more = [f"and {len(sets) - 4} more sets"] if len(sets) > 4 else []
    return "; ".join([" and ".join(names) for names in sets[:4]] + more)


def _described(names: tuple[str, ...], solved: Solution, used: bool, shown: bool) -> SimsSet:
    """Coefficients stand highest power first, as in a channel."""
    rows = np.flatnonzero(np.isfinite(solved.coefficients + solved.errors).all(axis=1))
    rows = rows[:: -(-len(rows) // _SHOWN_TIMES)] if shown else rows[:0]

    def rounded(values: Array) -> list[list[float]]:
        return [[float(f"{value:.6g}") for value in row] for row in values[rows].T[::-1] if shown]

    return SimsSet(
        tests=list(names),
        used=bool(used),
        numerator=solved.mean[::-1].tolist(),
        predicted_error=solved.best_error,
        reliable_times=int(solved.reliable.sum()),
        times_s=solved.times_s[rows].tolist(),
        coefficients=rounded(solved.coefficients),
        errors=rounded(solved.errors),
        reliable=solved.reliable[rows].tolist(),
    )
