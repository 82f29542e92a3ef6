"""Chapter IV on spoiled data: wrong poles and steady states, delay, rounding and noise."""

import numpy as np

from bumptest_common.arrays import Array
from experiments.analysis.studies import Row, Study
from experiments.analysis.studies.sims.plants import (
    RAMP,
    SINE,
    STEP,
    TANK,
    TIMES,
    Forcing,
    Plant,
    factored,
    identified,
    joint_fit,
    numerator_of,
    percent_off,
    solve,
    truncated,
)
from identification.report.figures.sims import figures
from identification.report.figures.style import Figure

_PLANT = Plant((0.1, 0.05, 0.02), (0.04, 0.2))
"""Equation (4-8)."""
_DRAWS = 40
_CONVERGED = 10
"""In per cent: our reading of a plot that seems to reach the true value."""
_CROSSINGS_PER_S = 0.77

Table = list[dict[str, object]]


def _wrong_poles() -> list[Row]:
    solutions = [identified(_PLANT, [f * p for p in _PLANT.poles]) for f in (0.95, 1.05)]
    gain, low, high = np.max([percent_off(_PLANT, s.coefficients[50]) for s in solutions], axis=0)
    # Each tolerance is a unit of the last digit that the text gives.
    return [
        Row.within("Poles 5 % off: gain off at 50 s, %", 0.59, gain, 0.01),
        Row.within("Poles 5 % off: larger zero off, %", 3.5, high, 0.1),
        Row.within("Poles 5 % off: smaller zero off, %", 12.0, low, 1),
    ]


def _compared(case: str, at_50_s: Array, joint: Array) -> dict[str, object]:
    return {
        "case": case,
        "Sims's at 50 s": float(percent_off(_PLANT, at_50_s).max()),
        "joint fit": round(float(percent_off(_PLANT, joint).max()), 3),
    }


def _wrong_steady_states() -> tuple[list[Row], Table]:
    """An error is a share of the step, which the ramp reaches at 50 s, or of its final response."""
    forcings, rows, table = (STEP, RAMP._replace(size=0.02), SINE), [], []
    inputs = [forcing.at(TIMES) for forcing in forcings]
    outputs = [_PLANT.response(forcing, TIMES) for forcing in forcings]
    for percent in (1, 10):
        wrong = [u + percent / 100 for u in inputs]
        solved = solve(_PLANT.poles, wrong, outputs).coefficients
        early, late = (float(percent_off(_PLANT, solved[at]).max()) for at in (50, 250))
        what = f"Input's steady state {percent} % off: gain and zeros off at 250 s, %"
        why = f"he sees it converge; ours was {early:,.0f} % off at 50 s, and he names no inputs"
        rows.append(Row.within(what, 0, late, _CONVERGED, why))
        joint = numerator_of(joint_fit(_PLANT, wrong, outputs))
        table.append(_compared(f"input {percent} % off", solved[50], joint))
    offset = 0.2 * _PLANT.gain * np.prod(_PLANT.zeros) / np.prod(_PLANT.poles)
    wrong = [y + offset for y in outputs]
    solved = solve(_PLANT.poles, inputs, wrong).coefficients
    faster = SINE._replace(rad_per_s=0.05)
    wrong_too = [*wrong[:2], _PLANT.response(faster, TIMES) + offset]
    other = solve(_PLANT.poles, [*inputs[:2], faster.at(TIMES)], wrong_too).coefficients
    slow, fast = (float(percent_off(_PLANT, solution[50]).max()) for solution in (solved, other))
    what = "Response's steady state 20 % off: gain and zeros off at 50 s, %"
    note = f"he names no inputs, nor what the 20 % is of; a sine of 0.05 rad/s gives {fast:.0f}"
    rows.append(Row(what, "under 20", slow, slow < 20, note))
    joint = numerator_of(joint_fit(_PLANT, inputs, wrong))
    return rows, [*table, _compared("response 20 % off", solved[50], joint)]


def _delays() -> tuple[list[Row], Table]:
    forcings, table = (STEP, RAMP, SINE), []
    late = {}
    for delay_s in (1, 5, 10):
        solved = identified(_PLANT, delay_s=delay_s).coefficients
        late[delay_s] = factored(solved[100])
        outputs = [_PLANT.response(forcing, TIMES - delay_s) for forcing in forcings]
        joint = joint_fit(_PLANT, [forcing.at(TIMES) for forcing in forcings], outputs)
        fitted_s = joint.channel().dead_time_s
        case = f"delay of {delay_s} s, found as {fitted_s:.2f} s"
        table.append(_compared(case, solved[50], numerator_of(joint)))
    off = np.abs(late[1] / [1.0, *_PLANT.zeros] - 1)
    least = ("gain", "lower zero", "higher zero")[int(np.argmin(off))]
    gain, turned, kept = late[10]
    # The text describes its plots in words, so a fifth is allowed.
    return [
        Row.same("Delay of 1 s: least affected at 100 s", "lower zero", least),
        Row.within("Delay of 10 s: the lower zero stays", 0.04, kept, 0.008),
        Row.within("Delay of 10 s: the higher zero changes sign", -0.2, turned, 0.04),
        Row.within("Delay of 10 s: the gain changes sign", -1.0, gain, 0.2),
    ], table


def _rounding() -> list[Row]:
    """The dissertation solved every 5 s, and its arithmetic added rounding of its own."""
    forcings, rows = (Forcing("step", 13.0169), Forcing("sine", 30.6253, 0.0628)), []
    why = "the worst is next to a zero of the determinant, so it turns on the last digits of both"
    for digits, published in ((7, 0.1), (6, 0.1), (5, 3.6), (4, 34.0)):
        inputs = [truncated(forcing.at(TIMES), digits) for forcing in forcings]
        outputs = [truncated(TANK.response(forcing, TIMES), digits) for forcing in forcings]
        solved = solve(TANK.poles, inputs, outputs)
        off = 100 * np.abs(solved.coefficients[5::5, -1] / TANK.gain - 1)
        what, worst = f"Data of {digits} digits: gain off at worst, %", float(off.max())
        if digits > 5:
            rows.append(Row(what, f"under {published}", worst, worst < published))
        else:
            rows.append(Row.within(what, published, worst, published / 2, why))
    rows.append(Row.within("Data of 4 digits: the worst time, s", 55, 5 + 5 * int(off.argmax()), 0))
    flips = np.flatnonzero(solved.determinant[1:] * solved.determinant[:-1] < 0) + 0.5
    return rows + [
        Row.within(f"The determinant's change of sign {number}, s", published, ours, 5)
        for number, published, ours in zip(
            (1, 2, 3), (55, 130, 175), [*flips, 0, 0, 0], strict=False
        )
    ]


def _square_wave(random: np.random.Generator) -> Array:
    """His generator's noise, of size 1, as it is sampled each second."""
    return (-1.0) ** (random.integers(2) + np.cumsum(random.poisson(_CROSSINGS_PER_S, len(TIMES))))


def _his_averages(coefficients: Array) -> list[float]:
    """Return the errors in % of the mean gain and the mean zero past 20 s, then their scatter."""
    constant, gain = coefficients[21:].T
    off = 100 * (np.array([gain / TANK.gain, constant / gain / TANK.zeros[0]]) - 1)
    return [*np.abs(off.mean(axis=1)), *np.percentile(np.abs(off), 90, axis=1)]


def _noise() -> tuple[list[Row], Table, dict[str, Figure]]:
    """The rows use his estimator, a plain mean over the times. The table has ours beside it."""
    forcings, random = (Forcing("step", 100.0), RAMP), np.random.default_rng(1968)
    inputs = [forcing.at(TIMES) for forcing in forcings]
    exact = [TANK.response(forcing, TIMES) for forcing in forcings]
    sizes = [0.05 * y.max() for y in exact]
    his, reliable, joint = [], [], []
    for _ in range(_DRAWS):
        outputs = [y + size * _square_wave(random) for y, size in zip(exact, sizes, strict=True)]
        solved = solve(TANK.poles, inputs, outputs, sizes)
        model = joint_fit(TANK, inputs, outputs)
        his.append(_his_averages(solved.coefficients))
        reliable.append(percent_off(TANK, solved.mean))
        joint.append(percent_off(TANK, numerator_of(model)))
    published = {
        "mean gain off": 0.2,
        "mean zero off": 18,
        "gain's scatter": 5,
        "zero's scatter": 100,
    }
    rows = []
    for (what, value), trials in zip(published.items(), np.transpose(his), strict=True):
        why = (
            f"the median of {_DRAWS} trials, of which {np.sum(trials <= value)} do as well. "
            "Equations at one instant magnify this noise, so perhaps less of it reached his"
        )
        what = f"Noise of ±5 %, past 20 s: {what}, %"
        rows.append(Row.within(what, value, float(np.median(trials)), value / 2, why))
    estimates = {
        "his mean past 20 s": np.array(his)[:, :2],
        "mean of reliable times": np.array(reliable),
        "joint fit": np.array(joint),
    }
    table: Table = [
        {"estimate": name, "gain off, %": round(gain, 2), "zero off, %": round(zero, 2)}
        for name, errors in estimates.items()
        for gain, zero in [np.median(errors, axis=0).tolist()]
    ]
    (figure,) = figures(model).values()
    return rows, table, {"Noise of ±5 %: one trial, as in Figure 4-14": figure}


def rerun() -> Study:
    steady, steady_table = _wrong_steady_states()
    delays, delay_table = _delays()
    noise, noise_table, drawn = _noise()
    tables = {
        "Steady-state errors and delay: the worst error of gain and zeros, in %": steady_table
        + delay_table,
        f"Noise of ±5 % of the peak: medians of {_DRAWS} trials": noise_table,
    }
    return Study("", [*_wrong_poles(), *steady, *delays, *_rounding(), *noise], tables, drawn)
