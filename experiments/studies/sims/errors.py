"""Chapter IV on spoiled data: wrong poles and steady states, delay, rounding and noise."""

import numpy as np

from bumptest_common.arrays import Array
from experiments.studies import Row, Study
from experiments.studies.sims.plants import (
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
from identification.figures.sims import figures
from identification.figures.style import Figure

_PLANT = Plant((0.1, 0.05, 0.02), (0.04, 0.2))
"""Equation (4-8)."""
_DRAWS = 40

Table = list[dict[str, object]]


def _no_more(what: str, published: float, ours: float) -> Row:
    return Row(what, published, float(ours), bool(ours <= published), "no more")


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
    """Errors are shares of the step, which the ramp reaches at 50 s."""
    forcings, rows, table = (STEP, RAMP._replace(size=0.02), SINE), [], []
    inputs = [forcing.at(TIMES) for forcing in forcings]
    outputs = [_PLANT.response(forcing, TIMES) for forcing in forcings]
    for percent in (1, 10):
        wrong = [u + percent / 100 for u in inputs]
        solved = solve(_PLANT.poles, wrong, outputs).coefficients
        early, late = (percent_off(_PLANT, solved[at])[0] for at in (20, 250))
        what = f"Input's steady state {percent} % off: gain off at 20 s and 250 s, %"
        rows.append(Row(what, "falls", f"{early:.3g}, {late:.3g}", bool(late < early / 10)))
        joint = numerator_of(joint_fit(_PLANT, wrong, outputs))
        table.append(_compared(f"input {percent} % off", solved[50], joint))
    wrong = [y + 0.2 for y in outputs]
    solved = solve(_PLANT.poles, inputs, wrong).coefficients
    faster = SINE._replace(rad_per_s=0.05)
    wrong_too = [*wrong[:2], _PLANT.response(faster, TIMES) + 0.2]
    other = solve(_PLANT.poles, [*inputs[:2], faster.at(TIMES)], wrong_too).coefficients
    slow, fast = (float(percent_off(_PLANT, own[50]).max()) for own in (solved, other))
    what = "Response's steady state 20 % off: gain and zeros off at 50 s, %"
    note = f"with a sine of 0.05 rad/s; at 0.01 it is {slow:.0f}, and the text names none"
    rows.append(Row(what, "under 20", fast, fast < 20, note))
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
        found_s = joint["channels"][0]["dead_time_s"]
        case = f"delay of {delay_s} s, found as {found_s:.2f} s"
        table.append(_compared(case, solved[50], numerator_of(joint)))
    off = np.abs(late[1] / [1.0, *_PLANT.zeros] - 1)
    least = ("gain", "lower zero", "higher zero")[int(np.argmin(off))]
    gain, turned, kept = late[10]
    # The text describes its plots in words, so a fifth is allowed.
    return [
        Row("Delay of 1 s: least affected at 100 s", "lower zero", least, least == "lower zero"),
        Row.within("Delay of 10 s: the lower zero stays", 0.04, kept, 0.008),
        Row.within("Delay of 10 s: the higher zero changes sign", -0.2, turned, 0.04),
        Row.within("Delay of 10 s: the gain changes sign", -1.0, gain, 0.2),
    ], table


def _rounding() -> list[Row]:
    """The dissertation solved every 5 s, and its arithmetic added rounding of its own."""
    forcings, rows = (Forcing("step", 13.0169), Forcing("sine", 30.6253, 0.0628)), []
    for digits, published in ((7, 0.1), (6, 0.1), (5, 3.6), (4, 34.0)):
        inputs = [truncated(forcing.at(TIMES), digits) for forcing in forcings]
        outputs = [truncated(TANK.response(forcing, TIMES), digits) for forcing in forcings]
        solved = solve(TANK.poles, inputs, outputs)
        off = 100 * np.abs(solved.coefficients[5::5, -1] / TANK.gain - 1)
        rows.append(
            _no_more(f"Data of {digits} digits: gain off at worst, %", published, off.max())
        )
    rows.append(Row.within("Data of 4 digits: the worst time, s", 55, 5 + 5 * int(off.argmax()), 0))
    flips = np.flatnonzero(solved.determinant[1:] * solved.determinant[:-1] < 0) + 0.5
    return rows + [
        Row.within("The determinant changes sign, s", published, ours, 5)
        for published, ours in zip((55, 130, 175), flips, strict=False)
    ]


def _noise() -> tuple[list[Row], Table, dict[str, Figure]]:
    forcings, rng = (Forcing("step", 100.0), RAMP), np.random.default_rng(1968)
    inputs = [forcing.at(TIMES) for forcing in forcings]
    exact = [TANK.response(forcing, TIMES) for forcing in forcings]
    off: dict[str, list[Array]] = {"all times past 20 s": [], "reliable times": [], "joint fit": []}
    for _ in range(_DRAWS):
        outputs = [y + 0.05 * y.max() * rng.uniform(-1, 1, len(y)) for y in exact]
        solved = solve(TANK.poles, inputs, outputs, [0.05 * y.max() / 3**0.5 for y in exact])
        document = joint_fit(TANK, inputs, outputs)
        estimates = solved.coefficients[20:].mean(axis=0), solved.mean, numerator_of(document)
        for own, estimate in zip(off.values(), estimates, strict=True):
            own.append(percent_off(TANK, estimate))
    medians = {name: np.median(own, axis=0).tolist() for name, own in off.items()}
    gains = np.array(off["reliable times"])[:, 0]
    rows = [
        Row(
            "Noise of ±5 %: gain off, %, mean of reliable times",
            0.2,
            f"{gains.min():.2g} to {gains.max():.2g}",
            bool(gains.min() <= 0.2 <= gains.max()),
            f"its one trial lies within our {_DRAWS}",
        ),
        _no_more("Noise of ±5 %: zero off, %, the same", 18.0, medians["reliable times"][1]),
    ]
    rows.append(_no_more("Noise of ±5 %: zero off, %, joint fit", 18.0, medians["joint fit"][1]))
    table: Table = [
        {"estimate": name, "gain off, %": round(gain, 2), "zero off, %": round(zero, 2)}
        for name, (gain, zero) in medians.items()
    ]
    (figure,) = figures(document).values()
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
