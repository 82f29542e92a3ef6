"""Chapter IV's nonlinear tank, equations (4-11), in the analog computer's volts.

As printed, the equations give neither the transfer function (4-13) nor Table 4-3, and a coolant
step of −10 V makes them unstable. They give both with the oil's coefficient at 0.293, as on the
circuit diagram, and the two products a tenth of their printed size. Those values are used.
"""

import numpy as np
from scipy.linalg import expm

from bumptest_common.arrays import Array
from experiments.analysis.studies import Row, Study
from experiments.analysis.studies.sims.plants import TANK, TIMES, Forcing, solve
from identification.classical.separate_tests.relaxed import shared_poles
from identification.report.figures import style

_EXCHANGE = np.array([[-0.0569, 0.006, 0.0], [0.00532, -0.0252, 0.00994], [0.0, 0.0273, -0.0329]])
_FORCING = np.array([0.293, 0.0, -0.208])
_PRODUCTS = np.array([0.000307, 0.0, 0.000844])
_STATE = {"oil": 0, "coolant": 2}
_STEPS = {"oil": 13.0, "coolant": 10.0}
_LEADING = {"oil": 1.56e-3, "coolant": -2.07e-3}
_TABLE_4_3 = {
    ("oil", 1): 18.82,
    ("oil", -1): -21.81,
    ("coolant", 1): -26.31,
    ("coolant", -1): 49.64,
}


def _states(stream: str, forcing: Forcing) -> Array:
    """Return the three temperatures at each second, with the flow held at its mid-second value."""
    driven, flows = np.eye(3)[_STATE[stream]], forcing.at(TIMES[:-1] + 0.5)
    matrices = np.zeros((len(flows), 4, 4))
    matrices[:, :3, :3] = _EXCHANGE - flows[:, None, None] * np.diag(driven * _PRODUCTS)
    matrices[:, :3, 3] = flows[:, None] * driven * _FORCING
    states = [np.array([0.0, 0.0, 0.0, 1.0])]
    for step in expm(matrices):
        states.append(step @ states[-1])
    return np.array(states)[:, :3]


def _relaxed_poles() -> list[Row]:
    pushed = [_states(name, Forcing("step", sign * _STEPS[name]))[60] for name, sign in _TABLE_4_3]
    walls = expm(_EXCHANGE * TIMES[:, None, None])[:, 1] @ np.transpose(pushed)
    poles = shared_poles(list(walls.T), 1.0, 3).values.real
    # The printed poles are rounded, the middle one to two digits.
    return [
        Row.within(f"Nonlinear: pole {number} from relaxed tests", -rate, pole, 0.005 * rate)
        for number, rate, pole in zip((1, 2, 3), TANK.poles, poles, strict=True)
    ]


def _opposite(stream: str, ramp_sign: int) -> tuple[list[Array], list[float]]:
    """Return the leading coefficient over the linear model's, against time and as Sims's mean."""
    curves, means = [], []
    for sign in (1, -1):
        size = sign * _STEPS[stream]
        forcings = Forcing("step", size), Forcing("ramp", ramp_sign * size / 130)
        walls = [_states(stream, forcing)[:, 1] for forcing in forcings]
        solved = solve(TANK.poles, [forcing.at(TIMES) for forcing in forcings], walls)
        curves.append(solved.coefficients[:, 1] / _LEADING[stream])
        means.append(float(solved.mean[1] / _LEADING[stream]))
    return curves, means


def rerun() -> Study:
    rows, panels = _relaxed_poles(), []
    table = [
        {"step": f"{volts:+g} V of {stream}", "published": published, "ours": round(float(wall), 2)}
        for (stream, sign), published in _TABLE_4_3.items()
        for volts in [sign * _STEPS[stream]]
        for wall in [_states(stream, Forcing("step", volts))[-1, 1]]
    ]
    for stream, ramp_sign in (("oil", 1), ("oil", -1), ("coolant", -1)):
        curves, (up, down) = _opposite(stream, ramp_sign)
        case = f"{stream}, ramp {'with' if ramp_sign > 0 else 'against'} the step"
        what = f"Nonlinear: gain over the linear one, {case}, both ways"
        ours = f"{up:.3f}, {down:.3f}"
        if ramp_sign > 0:
            rows.append(
                Row(what, "near 1", ours, max(abs(up - 1), abs(down - 1)) < 0.05, "within 5 %")
            )
        else:
            rows.append(Row(what, "bracket 1", ours, (up - 1) * (down - 1) < 0))
        traces = [
            style.line(TIMES[10:], curve[10:], f"step {way}", colour)
            for curve, way, colour in zip(
                curves, ("up", "down"), (style.FOCUS, style.INK), strict=True
            )
        ]
        panels.append(style.Panel(traces, "gain / linear gain", title=case, levels=[1.0]))
    figure = style.stacked(panels, "time [s]")
    heading = "Table 4-3: the wall at 250 s. Not graded, since the equations were mended to give it"
    title = "Opposite tests of the nonlinear tank bound the linear gain"
    return Study("", rows, {heading: table}, {title: figure})
