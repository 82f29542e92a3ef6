"""Gustavsson (1969): maximum likelihood identification of a six-plate column.

The report's records are lost, so ours are simulated from its second-order models. Getting those
models back shows only that the estimator has no bias. Its other fits are the sterner test: what a
first-order model or least squares makes of a record is not put into the simulation.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from excitation import Prbs, ThreeLevel, generate
from experiments.analysis.studies import Row, Study
from identification import Channel, Record, identify
from identification.classical.prediction_error.order_table import f_statistic
from identification.model.details import Minimum
from identification.model.schema import ModelPolynomials
from identification.numerics.filters import divide, multiply
from sim_plant.twins.published import INTERVAL_S, MODELS


class _Fit(Minimum):
    """An output's `Model.coefficients`, which are ready long before its intervals."""

    order: int
    polynomials: ModelPolynomials
    standard_errors: ModelPolynomials

    @classmethod
    def of(cls, record: Record, method: str, **options: Any) -> "_Fit":
        return cls.model_validate(identify(record, method, **options).coefficients[0])


Fits = list[_Fit]

_RECORDS = 30
_SEARCHED = 10
"""Of the records, how many have their order searched for."""
_SIGNALS: dict[str, Prbs | ThreeLevel] = {
    "1": Prbs(length=63, periods=5, low=-50, high=50),
    "3": Prbs(length=127, periods=2, low=-50, high=50),
    "4": ThreeLevel(length=80, periods=3, levels=(-50, 0, 50)),
}
"""Table 1, by experiment. It gives no size in the logger's units, so ±50 is our choice."""
_LOSSES = {
    "1B": {1: 283079.0, 2: 24569.0, 3: 23668.0, 4: 23092.0},
    "1A": {1: 93.86, 2: 73.73},
    "3B": {2: 86120.0, 3: 82803.0},
    "4A": {1: 64.01, 2: 57.71},
}
"""Tables 2 and 6: V by order."""
_F_VALUES = {2: (1083.0, 1.0), 3: (3.9, 0.05), 4: (2.5, 0.05)}
"""Below Table 2; each with the precision that it was printed to."""
_F_AT_5_PERCENT = 2.6
_ORDER_BY_F = {"1B": 3, "1A": 2, "3B": 3, "4A": 2}
_GAINS = {
    "3B, generalised least squares": ((-1.552, 0.567), (0.240, -0.602), 24.1),
    "3B, maximum likelihood": ((-1.586, 0.601), (0.220, -0.566), 23.1),
    "4B, generalised least squares": ((-1.531, 0.551), (0.245, -0.604), 18.0),
    "4B, maximum likelihood": ((-1.537, 0.554), (0.225, -0.598), 21.9),
}
"""Table 5: a₁ and a₂, b₁ and b₂, and the size of the gain."""
_STANDARD_ERRORS = {"a1": 0.015, "a2": 0.015, "b1": 0.013, "b2": 0.015, "c1": 0.061, "c2": 0.057}
_OTHER_FITS = {
    ("1B", "ml", 1): {"a1": -0.808, "b1": 0.499, "c1": 0.553, "λ": 42.39},
    ("1A", "ml", 1): {"a1": -0.974, "b1": -0.032, "c1": -0.471, "λ": 0.772},
    ("4A", "ml", 1): {"a1": -0.978, "b1": -0.031, "c1": -0.398, "λ": 0.730},
    ("1B", "ls", 1): {"a1": -0.923, "b1": 0.138, "λ": 45.86},
    ("1B", "ls", 2): {"a1": -1.133, "a2": 0.160, "b1": 0.111, "b2": -0.809, "λ": 14.40},
    ("1B", "gls", 2): {"a1": -1.204, "a2": 0.230, "b1": 0.103, "b2": -0.805},
}
"""Tables 2, 4 and 6, and the generalised least-squares model in the text."""
_ROUNDING = 0.0005
_METHODS = {"ml": 2, "ls": 2, "gls": 2, "correlation": 62}


def simulated_records(key: str, count: int, experiment: str = "1") -> list[Record]:
    """Drive a published model with an experiment's signal at ±50, with new noise each time."""
    (u,) = generate({"u": _SIGNALS[experiment]}, INTERVAL_S).values.values()
    model = MODELS[key]
    a, b, c = (np.array(p, dtype=float) for p in (model.a, model.b, model.c))
    noises = model.noise_sd * np.random.default_rng(1969).standard_normal((count, len(u)))
    outputs = (divide(a, multiply(b, u) + multiply(c, noise)) for noise in noises)
    return [Record(INTERVAL_S, {"u": u}, {"y": y}) for y in outputs]


def _fits(records: Sequence[Record], method: str, order: int) -> Fits:
    options: dict[str, Any] = {"order": order} | ({"starts": 1} if method == "ml" else {})
    if method == "gls":
        options = {"orders": {"na": order, "nb": order, "nd": 4}}
    return [_Fit.of(record, method, **options) for record in records]


def _f(key: str, order: int) -> float:
    losses, signal = _LOSSES[key], _SIGNALS[key[0]]
    count = signal.length * signal.periods
    return f_statistic(losses[order - 1], losses[order], count, 3, 3 * order)


def from_the_tables() -> list[Row]:
    """Put the report's own losses and coefficients through our F-test and our gain."""
    rows = [
        Row.within(f"1B: F, order {order} against {order - 1}", published, _f("1B", order), digit)
        for order, (published, digit) in _F_VALUES.items()
    ]
    reduced = f_statistic(_LOSSES["1B"][2], 23672.0, 315, 1, 7)
    rows.append(Row.within("1B: F, order 3 with a3 = c3 = 0 against 2", 11.7, reduced, 0.05))
    for key, published in _ORDER_BY_F.items():
        order = min(_LOSSES[key])
        while order + 1 in _LOSSES[key] and _f(key, order + 1) > _F_AT_5_PERCENT:
            order += 1
        rows.append(Row.same(f"{key}: order by the F-test at 5 %", published, order))
    for what, (a, b, gain) in _GAINS.items():
        polynomials = np.array([0, *b]), np.array([1, *a])
        channel = Channel("u", "y", "z", INTERVAL_S, *polynomials, 0.0, np.zeros((0, 0)))
        rows.append(Row.within(f"{what}: size of the gain", gain, abs(channel.gain), 0.06))
    return rows


def _values(fits: Fits, name: str, part: str = "polynomials") -> list[float]:
    if name == "λ":
        return [fit.noise_sd for fit in fits]
    polynomials = (_polynomial(getattr(fit, part), name[0]) for fit in fits)
    return [polynomial[int(name[1])] for polynomial in polynomials]


def _polynomial(polynomials: ModelPolynomials, letter: str) -> Array:
    (b,) = polynomials.B.values()
    return np.array(b if letter == "b" else getattr(polynomials, letter.upper()) or [1.0])


def _recovered(fits: Fits) -> list[Row]:
    """The mean of 30 records scatters by a fifth of a standard error, and has a small bias."""
    model, rows = MODELS["1B"], []
    published = dict(zip(_STANDARD_ERRORS, (*model.a[1:], *model.b[1:], *model.c[1:]), strict=True))
    errors = _STANDARD_ERRORS | {"λ": model.noise_sd / (2 * 315) ** 0.5}
    for name, value in (published | {"λ": model.noise_sd}).items():
        what = f"1B simulated: ml, order 2, gives back {name}"
        rows.append(Row.within(what, value, float(np.mean(_values(fits, name))), errors[name]))
    for name, error in _STANDARD_ERRORS.items():
        ours = float(np.mean(_values(fits, name, "standard_errors")))
        rows.append(
            Row.within(f"1B simulated: standard error of {name}", error, ours, 0.15 * error)
        )
    return rows


def _against_one_record(what: str, fits: Fits, published: dict[str, float]) -> list[Row]:
    """The report had one record, so it agrees if it lies within two of our standard deviations."""
    rows = []
    for name, value in published.items():
        mean, sd = float(np.mean(values := _values(fits, name))), float(np.std(values, ddof=1))
        why = "what a model leaves unexplained grows with the input, whose size is not given"
        rows.append(Row.within(f"{what}, {name}", value, mean, 2 * sd + _ROUNDING, why))
    return rows


def _chosen_order(key: str, records: Sequence[Record]) -> Row:
    orders = Counter(_Fit.of(record, "ml").order for record in records)
    ((order, count),) = orders.most_common(1)
    note = f"in {count} of {len(records)} records"
    return Row.same(f"{key} simulated: the order that ml chooses", 2, order, note)


def _compared(key: str, method: str, fits: Fits) -> dict[str, Any]:
    model, pulse = MODELS[key], np.eye(1, 63)[0]
    truth = divide(np.array(model.a, dtype=float), multiply(np.array(model.b, dtype=float), pulse))
    pairs = [[_polynomial(fit.polynomials, letter) for letter in "ab"] for fit in fits]
    misses = [np.linalg.norm(divide(a, multiply(b, pulse)) - truth) for a, b in pairs]
    return {
        "model": key,
        "method": method,
        "true gain": round(sum(model.b) / sum(model.a), 3),
        "median gain": round(float(np.median([b.sum() / a.sum() for a, b in pairs])), 3),
        "impulse response error, %": round(
            100 * float(np.median(misses) / np.linalg.norm(truth)), 1
        ),
    }


def from_simulation() -> Study:
    rows, table = [], []
    for key in MODELS:
        records = simulated_records(key, _RECORDS, experiment=key[0])
        # The second half of a three-level sequence mirrors the first, so it tells fewer lags.
        orders = _METHODS | ({"correlation": 39} if key == "4A" else {})
        fits = {(name, order): _fits(records, name, order) for name, order in orders.items()}
        table += [_compared(key, method, fitted) for (method, _), fitted in fits.items()]
        rows += _recovered(fits["ml", 2]) if key == "1B" else []
        for (model, method, order), published in _OTHER_FITS.items():
            if model == key:
                fitted = fits.get((method, order)) or _fits(records, method, order)
                what = f"{key} simulated: {method}, order {order}"
                rows += _against_one_record(what, fitted, published)
        rows.append(_chosen_order(key, records[:_SEARCHED]))
    heading = f"The four methods: medians over {_RECORDS} records simulated from each model"
    return Study("", rows, {heading: table})


def reproduce() -> Study:
    simulated = from_simulation()
    title = "Gustavsson (1969): identification of a six-plate column"
    return Study(title, from_the_tables() + simulated.rows, simulated.tables)
