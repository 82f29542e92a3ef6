"""Tests of one shape in opposite directions: a linear plant gives both the same gain."""

from itertools import combinations

import numpy as np

from identification.classical.separate_tests.batch import Batch, Trial
from identification.classical.separate_tests.joint import Joint, Point, Problem, Structure
from identification.classical.separate_tests.sets import alone, courses
from identification.classical.separate_tests.uncertainty import channel_of, gain_of, spread_of
from identification.model.details import OppositeTests
from identification.numerics.filters import from_roots

_NEGLIGIBLE = 0.01
"""Gains within this share of their mean differ too little to matter."""
_MOST_PAIRS = 20


def _is_step(trial: Trial, index: int) -> bool:
    u = trial.u[index, trial.onset + 1 :]
    return bool(len(u) and u.std() < 0.05 * abs(u.mean()))


def _gain_in(fit: Joint, index: int, number: int) -> tuple[float, float]:
    """Return the gain that one test shows, and its standard deviation.

    A step gets a numerator of its own, free enough to follow the response to its final value. Any
    other test shows that value only by extrapolation, so it just scales the joint model.
    """
    batch, point, problem = fit.batch, fit.point, fit.problem
    trial = batch.trials[number]
    single = Batch(batch.dt, (trial._replace(u=trial.u[index : index + 1]),))
    step, order = _is_step(trial, index), fit.structure.order
    zeros = max(fit.structure.zeros[index], (order - 1) * step)
    structure = Structure(order, (zeros,), (False,), fit.structure.between, free_poles=False)
    start = Point(point.poles, point.delays_s[index : index + 1], np.zeros(1))
    refitted = Joint.fit(Problem(single, structure, problem.given, start))
    if step:
        return gain_of(channel_of(refitted, spread_of(refitted), 0, ("", "")))
    numerator, columns = fit.numerator(index)[::-1], refitted.state.columns[0]
    shape, y = numerator @ columns, refitted.state.errors[0] + refitted.state.linear @ columns
    energy = float(shape @ shape) + 1e-300
    scale = float(shape @ y) / energy
    variance = float(np.sum((y - scale * shape) ** 2)) / single.count * refitted.memory
    gain = numerator[0] / [value for value in from_roots(point.poles) if value][-1]
    return float(scale * gain), float(abs(gain) * (variance / energy) ** 0.5)


def opposite_tests(fit: Joint, index: int) -> list[OppositeTests]:
    """Return each opposed pair with its gains, steps first; within a pair the rising test first."""
    trials, pairs = fit.batch.trials, list[OppositeTests]()
    for pair in combinations([] if fit.structure.free_start else alone(fit, index), 2):
        first, second = courses([trials[number] for number in pair], index)
        if first @ second > -0.99 or len(pairs) == _MOST_PAIRS:
            continue
        numbers = pair if first[np.abs(first) > 0.5 * np.abs(first).max()][0] > 0 else pair[::-1]
        (up, up_sd), (down, down_sd) = (_gain_in(fit, index, number) for number in numbers)
        spread = abs(up - down) / (abs(up) + abs(down) + 1e-300)
        evident = abs(up - down) > 3.5 * np.hypot(up_sd, down_sd)
        pairs.append(
            OppositeTests(
                tests=[trials[number].name for number in numbers],
                steps=_is_step(trials[pair[0]], index),
                gains=[up, down],
                spread=spread,
                nonlinear=bool(evident and spread > _NEGLIGIBLE),
            )
        )
    return sorted(pairs, key=lambda tests: not tests.steps)
