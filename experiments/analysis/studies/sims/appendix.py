"""Appendix B: a step and a ramp, solved at 15 s."""

import numpy as np

from bumptest_common.arrays import Array
from experiments.analysis.studies import Row, Study
from experiments.analysis.studies.sims.plants import TANK, TIMES, Forcing, solve
from identification.classical.separate_tests.convolution import Chain, knots

_AT_S = 15
_INPUTS = [Forcing("step", 13.017).at(TIMES), Forcing("ramp", 0.09914).at(TIMES)]
_RESPONSES = np.array([1.54386, 0.064790])
_WEIGHTS = (644.006, -2252.815, 1608.807)
_MATRIX = ((4817.00, 833.027), (149.684, 36.6890))
_SOLUTION = (0.0000513219, 0.00155654)
_PERCENT_ERRORS = (2.04871, 5.53496)


def _to_four_digits(what: str, published: float, ours: float) -> Row:
    return Row(what, published, float(ours), f"{published:.3e}" == f"{ours:.3e}", "to four digits")


def _filtered(rates: Array, u: Array) -> Array:
    """Return G₀ and G₁ at each second."""
    chain = Chain(-rates, 1.0)
    return chain.read(chain.states(*knots(u, "linear")), 2)


def _matrix(rates: Array) -> Array:
    return np.array([_filtered(rates, u)[:, _AT_S] for u in _INPUTS])


def _weights() -> Array:
    """The weighting function is G₁ of a unit step, and three of its values give its terms."""
    rates, at = np.array(TANK.poles), [15, 40, 100]
    values = _filtered(rates, np.ones(len(TIMES)))[1, at]
    return np.linalg.solve(np.exp(-np.outer(np.array(at, float), rates)), values).astype(float)


def _solution(factors: Array) -> Array:
    """Solve with the three poles, the two inputs and the two responses scaled by `factors`."""
    matrix = _matrix(np.array(TANK.poles) * factors[:3]) * factors[3:5, None]
    return np.linalg.solve(matrix, _RESPONSES * factors[5:])


def rerun() -> Study:
    solved = solve(TANK.poles, _INPUTS, [np.full(len(TIMES), y) for y in _RESPONSES])
    g, matrix = solved.coefficients[_AT_S], _matrix(np.array(TANK.poles))
    rows = [
        _to_four_digits(f"Appendix B: weighting coefficient a{n}", published, ours)
        for n, (published, ours) in enumerate(zip(_WEIGHTS, _weights(), strict=True), 1)
    ]
    rows += [
        _to_four_digits(f"Appendix B: G, {test}, s^{j}", _MATRIX[i][j], matrix[i, j])
        for i, test in enumerate(("step", "ramp"))
        for j in range(2)
    ]
    rows += [_to_four_digits(f"Appendix B: g, s^{j}", _SOLUTION[j], g[j]) for j in range(2)]
    propagated = 100 * solved.errors[_AT_S] / g
    why = "he adds signed terms, which largely cancel, and we take the errors as independent"
    rows += [
        Row.within(
            f"Appendix B: predicted error of g, s^{j}, %", error, propagated[j], error / 20, why
        )
        for j, error in enumerate(_PERCENT_ERRORS)
    ]
    changes = np.array([_solution(1 + step) - _solution(1 - step) for step in 1e-5 * np.eye(7)])
    differences = np.linalg.norm(changes / 2e-5, axis=0) / g
    draws = 1 + 0.01 * np.random.default_rng(1968).standard_normal((400, 7))
    drawn = 100 * np.std([_solution(factors) for factors in draws], axis=0) / g
    table = [
        {
            "coefficient": f"s^{j}",
            "propagated": float(propagated[j]),
            "finite differences": float(differences[j]),
            "400 random draws": float(drawn[j]),
        }
        for j in range(2)
    ]
    heading = "Appendix B: our error of g in %, for 1 % in each pole, input and response"
    return Study("", rows, {heading: table})
