"""Chapter IV on exact data: the sine's frequency, where the roots lie, and the wrong order."""

import numpy as np

from experiments.analysis.studies import Row, Study
from experiments.analysis.studies.sims.plants import (
    RAMP,
    SINE,
    STEP,
    TIMES,
    Forcing,
    Plant,
    factored,
    identified,
    percent_off,
    solve,
    truncated,
)

_FREQUENCIES = (0.0001, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0)
_CONVERGENCE_S = (
    ((0.1, 0.05, 0.02), (0.04, 0.01), 18),
    ((0.1, 0.05, 0.005), (0.2, 0.01), 12),
    ((0.5, 0.05, 0.02), (0.2, 0.04), 12),
    ((0.1, 0.05, 0.02), (0.1, 0.04), 8),
    ((0.1, 0.05, 0.02), (0.2, 0.05), 8),
    ((0.1, 0.05, 0.02), (0.2, 0.02), 10),
    ((0.1, 0.02083, 0.02), (0.2, 0.02), 10),
    ((0.1, 0.02083, 0.02), (0.02083, 0.02), 16),
    ((0.1, 0.05, 0.02), (0.2, 0.04), 8),
    ((0.5, 0.02, 0.002), (0.2, 0.04), 24),
)
"""Table 4-1: poles, zeros, and the time to come within 1 %."""
_NEGLECTED = (
    ((0.5, 0.02, 0.002), (), 1, 0, 6.5),
    ((0.5, 0.02, 0.002), (), 2, 0, 65.15),
    ((0.5, 0.02, 0.002), (0.01,), 1, 0, 15.0),
    ((0.5, 0.02, 0.002), (0.01,), 2, 1, 16.0),
    ((0.5, 0.02, 0.002), (0.2, 0.04), 1, 1, 30.5),
    ((0.5, 0.02, 0.002), (0.2, 0.04), 2, 2, 68.3),
    ((0.5, 0.02, 0.002), (0.04, 0.01), 1, 1, 171.0),
    ((0.5, 0.02, 0.002), (0.04, 0.01), 2, 2, 122.0),
    ((0.5, 0.02, 0.01), (0.05, 0.025), 1, 1, 154.0),
    ((0.2, 0.02, 0.01), (0.05, 0.025), 1, 1, 116.0),
    ((0.1, 0.02, 0.01), (0.05, 0.025), 1, 1, 66.8),
    ((0.1, 0.02, 0.01), (0.05,), 1, 0, 77.9),
    ((0.2, 0.02, 0.01), (0.05,), 1, 0, 49.5),
    ((0.1, 0.02, 0.01), (), 1, 0, 30.0),
    ((0.2, 0.02, 0.01), (), 1, 0, 16.4),
    ((0.5, 0.02, 0.01), (), 1, 0, 6.5),
)
"""Table 4-2: poles, zeros, how many of each are left out, and the gain's error in % at 50 s."""
_GAINS_IN_THE_TEXT = {4: (1.6, 0.05), 6: (0.57, 0.03)}
"""For two rows of Table 4-2 the text gives the gain itself, and contradicts the table."""
_SOONER = "ours is sooner; on exact data this time measures only the quadrature and the arithmetic"


def _roots(plant: Plant) -> str:
    zeros = " ".join(map(str, plant.zeros)) or "none"
    return f"poles {' '.join(map(str, plant.poles))}, zeros {zeros}"


def _frequencies() -> tuple[list[Row], list[dict[str, object]]]:
    """Equation (4-4). Six digits stand in for the dissertation's single precision."""
    plant, errors = Plant((0.1, 0.05, 0.02), (0.04, 0.2)), {}
    for frequency in _FREQUENCIES:
        forcings = STEP, RAMP, Forcing("sine", 1.0, frequency)
        outputs = [truncated(plant.response(forcing, TIMES), 6) for forcing in forcings]
        solved = solve(plant.poles, [forcing.at(TIMES) for forcing in forcings], outputs)
        errors[frequency] = float(100 * np.median(np.abs(solved.coefficients[10:51, -1] - 1)))
    best = min(errors, key=errors.__getitem__)
    worst = " and ".join(f"{at:g}" for at in sorted(sorted(errors, key=errors.__getitem__)[-2:]))
    rows = [
        Row("Sine: the best frequency, rad/s", "0.01 to 0.2", best, 0.01 <= best <= 0.2),
        Row.same("Sine: the two worst frequencies, rad/s", "0.0001 and 1", worst),
    ]
    return rows, [{"rad/s": at, "error of the gain, %": error} for at, error in errors.items()]


def _convergence() -> list[Row]:
    rows = []
    for poles, zeros, published in _CONVERGENCE_S:
        plant = Plant(poles, zeros)
        solved = identified(plant).coefficients[:51]
        off = [not (np.isfinite(g).all() and percent_off(plant, g).max() < 1) for g in solved]
        ours = float(np.flatnonzero(off)[-1] + 1)
        what = f"Table 4-1: seconds to 1 %, {_roots(plant)}"
        # The table has only even seconds.
        rows.append(Row.within(what, published, ours, 2, _SOONER * (ours < published)))
    return rows


def _too_few_poles() -> list[Row]:
    rows = []
    for number, (poles, zeros, fewer_poles, fewer_zeros, published) in enumerate(_NEGLECTED, 1):
        plant, forcings = Plant(poles, zeros), (STEP, RAMP)[: len(zeros) - fewer_zeros + 1]
        gain = identified(plant, poles[fewer_poles:], forcings).coefficients[50, -1]
        expected = np.prod(zeros[:fewer_zeros]) / np.prod(poles[:fewer_poles])
        what = f"{_roots(plant)}, less {fewer_poles} and {fewer_zeros}"
        ours = 100 * abs(gain / expected - 1)
        why = ""
        if number in _GAINS_IN_THE_TEXT:
            stated, tolerance = _GAINS_IN_THE_TEXT[number]
            rows.append(Row.within(f"Too few poles: gain at 50 s, {what}", stated, gain, tolerance))
            why = f"the text's own gain of {stated} is {100 * abs(stated / expected - 1):.0f} % off"
        # The dissertation does not give its inputs, and they move these by several points.
        tolerance = min(4, published / 10)
        rows.append(Row.within(f"Table 4-2: gain off, %, {what}", published, ours, tolerance, why))
    return rows


def _too_many_poles() -> Row:
    plant, extra = Plant((0.1, 0.05, 0.02), (0.04,)), 0.3
    solved = identified(plant, (*plant.poles, extra), (STEP, RAMP, SINE))
    what = f"Too many poles: a zero cancels the extra pole at {extra}"
    return Row.within(what, extra, factored(solved.mean)[-1], 0.001 * extra)


def rerun() -> Study:
    rows, table = _frequencies()
    rows += [*_convergence(), *_too_few_poles(), _too_many_poles()]
    return Study("", rows, {"The sine's frequency: median from 10 s to 50 s, at six digits": table})
