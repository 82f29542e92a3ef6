"""Contou-Carrere and Daoutidis: precompensation and control of a column with a large recycle.

The paper gives curves and no table of results, so its claims are what is checked: the rank
conditions, the response y + 20 min · dy/dt = set point under its disturbances, and the end of every
offset. What only follows from its theory, or from another scenario, counts as recomputed.
"""

import math
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from bumptest_common.arrays import Array
from bumptest_common.words import labelled
from experiments.analysis.studies import Row, Study, recomputed
from identification.report.figures.style import FOCUS, GREY, Figure, Panel, grid, line
from sim_plant.control.dae import RankError, Realisation
from sim_plant.twins.controlled.recycle import RESPONSE_MIN, ControlledRecycleColumn
from sim_plant.twins.recycle.balances import CONDENSER_MOL, PRODUCT, REBOILER_MOL, Column
from sim_plant.twins.recycle.column import MOVES
from sim_plant.twins.recycle.drums import advance_drums
from sim_plant.twins.recycle.slow import MC, MR, X1D, X3B, output_weights, slow_model


class Log(dict[str, Array]):
    """Each signal by its name, at the times `minutes`."""

    minutes: Array


_SET_POINT_FACTORS = {"x1D": 0.73, "x3B": 1.027}
_FEED_FACTORS = {"x1F": 0.97, "x2F": 1.07}
_VOLATILITY_ERROR = 0.02
_DISTURBED_AT_MIN = 15.0
_EARLY_MIN, _END_MIN = 150, 1500
_ON_TIME = 3
"""In per cent of the step. The paper states no tolerance."""
_REFLUXES = (1000, 2000, 4000, 8000, 16000)
_UNITS = {spec.name: spec.unit for spec in ControlledRecycleColumn.outputs}


def scenario(disturbed: bool, minutes: float, **options: Any) -> Log:
    """Run the full model under control, with the set points written at time zero."""
    options["volatility_error"] = _VOLATILITY_ERROR * disturbed
    twin = ControlledRecycleColumn(noise=0, options=options)
    values, rows = twin.input_values, []
    values |= {f"{y}_setpoint": values[f"{y}_setpoint"] * f for y, f in _SET_POINT_FACTORS.items()}
    feed = {name: values[name] * factor for name, factor in _FEED_FACTORS.items()}
    for tick in range(round(60 * minutes / twin.options.scan) + 1):
        twin.advance_to(tick * twin.options.scan)
        rows.append(twin.measure() | values)
        if disturbed and twin.time_s >= 60 * _DISTURBED_AT_MIN:
            values |= feed
    log = Log({name: np.array([row[name] for row in rows]) for name in rows[0]})
    log.minutes = np.arange(len(rows), dtype=np.float64) * twin.options.scan / 60
    return log


def slow_against_full(refluxes: tuple[int, ...]) -> tuple[list[float], float]:
    """Move all three inputs in open loop for an hour, in the slow model and in the full one.

    Returns the largest error in any mole fraction at each reflux, and the largest residual of the
    slow model's constraints, which nothing but the realisation itself keeps.
    """
    slope, distillate, bottoms = -0.2, 60.0, 40.2
    times = np.linspace(0, 60, 241)
    slow, v = slow_model(Column()), np.array([slope, distillate, bottoms])
    path = solve_ivp(
        lambda _, state: slow.rates(state, v), (0, 60), slow.start, t_eval=times, rtol=1e-9,
        atol=1e-11,
    ).y.T  # fmt: skip
    errors, step = [], times[1]
    for reflux in refluxes:
        column, holdups, error = Column(reflux=reflux), (CONDENSER_MOL, REBOILER_MOL), 0.0
        x = column.at_rest(reflux, PRODUCT)
        for time, state in zip(times[1:], path[1:], strict=True):
            inputs = (CONDENSER_MOL + slope * (time - step / 2), distillate, bottoms)
            holdups, flows = advance_drums(column, holdups, inputs, step)
            x = column.step(x, flows, step)
            error = max(error, float(np.abs(x.ravel() - state[:MC]).max()))
        errors.append(error)
    return errors, max(float(np.abs(slow.constraints(state)).max()) for state in path)


def structure() -> list[Row]:
    what = "rank conditions (i) to (iii)"
    try:
        model = slow_model(Column())
    except RankError as error:
        return [Row(what, "hold", f"({error.condition}) fails", False, str(error))]
    integrated = ", ".join(MOVES[index].name for index in model.integrated)
    matrix = _decoupling(model)
    first_order = int(np.count_nonzero(np.abs(matrix).max(axis=1) > 1e-10))
    # Its entries are 1e-4 or more, and carry rounding errors of about 1e-16.
    rank = int(np.linalg.matrix_rank(matrix, 1e-10))
    note = "MCnom's rate acts on both compositions exactly as D − B does"
    return [
        Row.same(what, "hold", "hold"),
        Row.same("inputs that get an integrator", "MCnom", integrated),
        Row.same("outputs of relative order one", 3, first_order),
        *recomputed(Row.same("rank of the decoupling matrix, as its law needs it", 3, rank, note)),
    ]


def _decoupling(model: Realisation) -> Array:
    weights = [output_weights(MC, MR), output_weights(X3B), output_weights(X1D)]
    return np.array(weights) @ model.fields(model.start)[1]


def _covered(log: Log, name: str) -> Array:
    """Return how much of its step an output has covered, in per cent."""
    return 100 * (log[name] - log[name][0]) / (log[f"{name}_setpoint"] - log[name][0])


def _asked_for(minutes: Array) -> Array:
    return -100 * np.expm1(-minutes / RESPONSE_MIN)


def _timing(case: str, log: Log, name: str, times_min: tuple[int, ...], why: str) -> list[Row]:
    return [
        Row.within(
            f"{case}: {name} at {minutes} min, % of its step, by its law (13)",
            round(float(_asked_for(np.array(minutes))), 1),
            float(np.interp(minutes, log.minutes, _covered(log, name))),
            _ON_TIME,
            why,
        )
        for minutes in times_min
    ]


def undisturbed_rows(log: Log) -> list[Row]:
    worst = np.abs(_covered(log, "x1D") - _asked_for(log.minutes)).max()
    what = "undisturbed: x1D's worst miss of the 20 min response, % of its step"
    return recomputed(
        Row.within(what, 0, worst, _ON_TIME), *_timing("undisturbed", log, "x1D", (20, 40, 60), "")
    )


def disturbed_rows(log: Log) -> list[Row]:
    """The paper's own scenario."""
    unseen = "the feed is not measured, so its step at 15 min is rejected only after it has shown"
    trimmed = "x3B cannot be linearised as well, and is only trimmed slowly"
    late, holdup = f"at {log.minutes[-1]:,.0f} min", log["holdup"] - log["holdup_setpoint"]
    return [
        *_timing("disturbed", log, "x1D", (20, 40, 60, 100), unseen),
        *_timing("disturbed", log, "x3B", (20, 40, 60, 100), trimmed),
        Row.within(f"disturbed: holdup's offset {late}, mol", 0, round(holdup[-1], 6) + 0.0, 0.01),
        *(
            Row.within(f"disturbed: {y} {late}, % of its step", 100, _covered(log, y)[-1], 0.1, why)
            for y, why in (("x1D", ""), ("x3B", trimmed))
        ),
    ]


def slow_model_rows(errors: list[float], residual: float) -> list[Row]:
    """`errors` are at refluxes that double."""
    # The error is c₁ ε + c₂ ε², and at the last two refluxes the second term is a few per cent.
    what = "largest residual of the constraints in an hour"
    return recomputed(
        Row.within(what, 0, float(f"{residual:.1g}"), 1e-7),
        Row.within(
            "power of ε in the slow model's error", 1, math.log2(errors[-2] / errors[-1]), 0.1
        ),
    )


def _figure(log: Log, rows: dict[str, dict[str, Array]]) -> Figure:
    """Draw each signal twice: over the set-point response, and over the slow trim."""
    minutes, height = log.minutes, 260 if len(rows) == 1 else 140
    panels = []
    for name, beside in rows.items():
        curves = [(values, label, GREY, "dash", 3.0) for label, values in beside.items()]
        curves.append((log[name], "full model" if beside else "", FOCUS, "solid", 1.5))
        first, whole = (
            [line(minutes[part], curve[0][part], *curve[1:]) for curve in curves]
            for part in (minutes <= _EARLY_MIN, minutes <= _END_MIN)
        )
        time = labelled("time", "min") if name == list(rows)[-1] else ""
        early = Panel(
            first,
            labelled(name, _UNITS[name]),
            time,
            x_range=(-2, _EARLY_MIN),
            marks=[_DISTURBED_AT_MIN],
        )
        panels.append([early, Panel(whole, x=time, x_range=(-20, _END_MIN))])
    return grid(panels, height, share_x=True)


def _figures(log: Log) -> dict[str, Figure]:
    minutes = log.minutes

    def asked_for(name: str) -> dict[str, Array]:
        start, end = log[name][0], log[f"{name}_setpoint"]
        return {"y + 20 min · dy/dt = set point": start + (end - start) * _asked_for(minutes) / 100}

    return {
        "Fig. 2: liquid holdups": _figure(log, {"MC": {"MCnom": log["MCnom"]}, "MR": {}}),
        "Fig. 3: small flows": _figure(log, {"D": {}, "B": {}}),
        "Fig. 4: large flows": _figure(log, {"R": {}, "VB": {}}),
        "Fig. 5: bottom purity": _figure(log, {"x3B": asked_for("x3B")}),
        "Fig. 6: top composition": _figure(log, {"x1D": asked_for("x1D")}),
    }


def reproduce(**options: Any) -> Study:
    """`options` are the twin's in the long, disturbed run. A slower `scan` makes it quicker."""
    nominal, disturbed = scenario(False, _EARLY_MIN), scenario(True, _END_MIN, **options)
    errors, residual = slow_against_full(_REFLUXES)
    rows = [
        *structure(),
        *disturbed_rows(disturbed),
        *undisturbed_rows(nominal),
        *slow_model_rows(errors, residual),
    ]
    table: list[dict[str, Any]] = [
        {
            "reflux, mol/min": reflux,
            "ε = D / R": PRODUCT / reflux,
            "largest error in a mole fraction": float(f"{error:.3g}"),
            "error / ε": round(error * reflux / PRODUCT, 2),
        }
        for reflux, error in zip(_REFLUXES, errors, strict=True)
    ]
    return Study(
        "Contou-Carrere and Daoutidis: control of a column with a large recycle",
        rows,
        {"The slow model against the full one, in open loop": table},
        _figures(disturbed),
    )
