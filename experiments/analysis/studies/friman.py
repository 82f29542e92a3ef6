"""Friman (2020): identification of ill-conditioned systems using output rotation.

The paper shows its results as plots, without noise levels, so the published rows are what its text
says. The heat exchanger's R² and Column A's gains and lags were recomputed by other programs, from
the paper's method and from the column's equations.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from excitation import Gbn
from excitation.directions import Along, generate_along
from experiments.analysis.studies import Row, Study, recomputed
from identification import Record, identify
from identification.classical.prediction_error.method import fit_given
from identification.classical.rotation.method import Rotation, fit_rotation
from identification.data.segments import series_of
from identification.data.settings import Settings
from identification.model.details import SingularValue
from identification.model.estimate import Estimate
from identification.model.model import PlantModel
from identification.model.simulation import total_response
from identification.report.figures.directions import figures
from sim_plant.twin import Twin
from sim_plant.twins.ill_conditioned.column_a import ColumnA
from sim_plant.twins.ill_conditioned.column_a_balances import NOMINAL, linearise, steady_state
from sim_plant.twins.ill_conditioned.heat_exchanger import HeatExchanger

DRAWS = 60
_SAMPLES, _HOLD = 1000, 20
_REFERENCE = {10: (-0.19, 0.998, 1.000), 100: (-0.08, 0.85, 0.996), 200: (0.08, 0.56, 0.985)}
"""By the output noise's standard deviation: the recomputed median R² of the first three of
`papers_fits`, on a validation signal that was not recorded."""
_FITS = ("G106 by ARX", "G62 by ARX", "G62 by output error", "G51 by ARX")
_GOOD, _POOR, _ALIKE = 0.8, 0.3, 0.1
"""Our reading of the paper's words, in R²."""
_OTHER_STRUCTURES = ("G51", "G106")
_OTHER_DRAWS = 10

_COLUMN_GAIN = ((0.8754, -0.8618), (1.0846, -1.0982))
_COLUMN_LAGS_MIN = (194.0, 12.05, 3.51)
_COLUMN_INTERVAL_S = 120.0
_FIRST_TEST_S, _EXTENSION_S = 5000 * 60.0, 2500 * 60.0
_FIRST_MOVE, _LOW_GAIN_MOVE = 0.002, 0.08
"""In kmol/min. Each moves the purities by about 0.002, a fifth of the impurity."""


def driven(twin: Twin, levels: Array, interval_s: float) -> Array:
    """Return what a run would log of the outputs. Both arrays have a row for each signal."""
    start_s, rows = twin.time_s, []
    for tick, now in enumerate(levels.T.tolist()):
        rows.append(list(twin.measure().values()))
        twin.input_values.update(zip(twin.input_values, now, strict=True))
        twin.advance_to(start_s + (tick + 1) * interval_s)
    return np.array(rows).T


def _record(twin: type[Twin], u: Array, y: Array, interval_s: float) -> Record:
    inputs, outputs = ([spec.name for spec in specs] for specs in (twin.inputs, twin.outputs))
    return Record(interval_s, dict(zip(inputs, u, strict=True)), dict(zip(outputs, y, strict=True)))


def _switching(random: np.random.Generator, signals: int) -> Array:
    return random.choice([-1.0, 1.0], (signals, _SAMPLES // _HOLD)).repeat(_HOLD, axis=1)


def _rotation(record: Record, **options: Any) -> Rotation:
    """Hundreds of fits need only their channels, and no search for outliers or feedback."""
    outputs = [series_of(record, name) for name in record.outputs]
    return fit_rotation(outputs, Settings(method="rotation", **options))


def papers_fits(record: Record) -> list[list[Estimate]]:
    """Return G106 by ARX, G62 by ARX, G62 by output error, and G51 by ARX."""
    second_order, rotated = Settings(method="ls", order=2), _rotation(record, estimator="arx")
    usual = [fit_given(series_of(record, y), second_order).estimate() for y in record.outputs]
    one_state = _rotation(record, structure="G51", estimator="arx").estimates()
    return [usual, rotated.estimates(), Rotation(rotated.best, rotated.best).estimates(), one_state]


def _other_fits(record: Record) -> list[list[Estimate]]:
    return [_rotation(record, structure=name).estimates() for name in _OTHER_STRUCTURES]


def _r_squared(model: list[Estimate], u: Array, truth: Array) -> float:
    rest = [0.0, 0.0]
    simulated = [total_response(output.channels, list(u), 1.0, rest, rest) for output in model]
    return float(np.mean(1 - np.mean((simulated - truth) ** 2, axis=1) / truth.var(axis=1)))


def heat_exchanger_fits(
    noises: Sequence[int], fits: Callable[[Record], list[list[Estimate]]], draws: int
) -> tuple[Array, Array]:
    """Return R² against the noise-free plant, on the test's inputs and along the low gain.

    Both are by draw, noise level and fit. Each draw has a validation signal of its own: the R² of
    a poor model depends on that signal more than on the model.
    """
    random, scores = np.random.default_rng(2020), []
    for _ in range(draws):
        u, check = _switching(random, 2), _switching(random, 1).repeat(2, axis=0)
        quiet, truth = (driven(HeatExchanger(noise=0), levels, 1.0) for levels in (u, check))
        for sd in noises:
            record = _record(HeatExchanger, u, quiet + sd * random.standard_normal(u.shape), 1.0)
            scores += [(_r_squared(m, u, quiet), _r_squared(m, check, truth)) for m in fits(record)]
    on_test, low_gain = np.reshape(np.transpose(scores), (2, draws, len(noises), -1))
    return on_test, low_gain


def _in_words(what: str, published: str, r_squared: float) -> Row:
    ours = "good" if r_squared > _GOOD else "poor" if r_squared < _POOR else "fair"
    note = f"median R² = {r_squared:.3f}; good is above {_GOOD}, and poor under {_POOR}"
    return Row.same(f"heat exchanger, noise {min(_REFERENCE)}: {what}", published, ours, note)


def heat_exchanger_rows(draws: int) -> list[Row]:
    on_test, low_gain = heat_exchanger_fits(tuple(_REFERENCE), papers_fits, draws)
    medians = np.median(low_gain, axis=0)
    apart = float(np.abs(medians[:, 1] - medians[:, 3]).max())
    rows = [
        _condition_number(),
        _in_words("G106 by ARX on its own test", "good", float(np.median(on_test[:, 0, 0]))),
        _in_words("G106 by ARX along the low gain", "poor", medians[0, 0]),
        _in_words("G62 by ARX along the low gain", "good", medians[0, 1]),
        Row.same(
            "heat exchanger: G51 beside G62, by ARX",
            "alike",
            "alike" if apart < _ALIKE else "unlike",
            f"their median R² are up to {apart:.2f} apart; alike is under {_ALIKE}",
        ),
    ]
    resampled = low_gain[np.random.default_rng(0).integers(draws, size=(400, draws))]
    # Both medians are of 60 draws, and the recomputed one is rounded.
    tolerances = np.minimum(2 * 2**0.5 * np.median(resampled, axis=1).std(axis=0), _ALIKE) + 0.0005
    for level, (sd, references) in enumerate(_REFERENCE.items()):
        for fit, reference in enumerate(references):
            low, high = np.percentile(low_gain[:, level, fit], [25, 75])
            what = f"heat exchanger, noise {sd}: low-gain R² of {_FITS[fit]}"
            why = f"R² depends on the validation signal; half our draws are {low:.3f} to {high:.3f}"
            rows += recomputed(
                Row.within(what, reference, medians[level, fit], tolerances[level, fit], why)
            )
    return rows


def _condition_number() -> Row:
    random = np.random.default_rng(41)
    u = _switching(random, 2)
    y = driven(HeatExchanger(noise=0), u, 1.0) + min(_REFERENCE) * random.standard_normal(u.shape)
    model = _rotation(_record(HeatExchanger, u, y, 1.0)).estimates()
    ours = np.linalg.cond([[channel.gain for channel in output.channels] for output in model])
    return Row.within("heat exchanger: condition number, of a fitted G62", 41, ours, 0.05 * 41)


def column_rows() -> list[Row]:
    fractions, (gain, lags_min) = steady_state().fractions, linearise()
    pairs = [("yD", 0.99, fractions[-1]), ("xB", 0.01, fractions[0])]
    rows = [Row.within(f"Column A: {what}", value, actual, 1e-5) for what, value, actual in pairs]
    names = [f"gain of {u} → {y}" for y in ("yD", "xB") for u in "LV"]
    names += [f"time constant {number}, min" for number in (1, 2, 3)]
    references, ours = [*np.ravel(_COLUMN_GAIN), *_COLUMN_LAGS_MIN], [*gain.ravel(), *lags_min]
    for what, value, actual in zip(names, references, ours, strict=False):
        rows += recomputed(Row.within(f"Column A: {what}", float(value), actual, 0.01 * abs(value)))
    return rows


def column_tests(seed: int = 0) -> tuple[PlantModel, PlantModel]:
    """Return the models after the uncorrelated test, and after its extension along the low gain.

    The extension takes its direction from the first model, as it would on a real column.
    """
    twin, base = ColumnA(seed), {"reflux": NOMINAL.reflux, "boilup": NOMINAL.boilup}

    def noise(middle: float, size: float, duration_s: float, mean_hold_s: float) -> Gbn:
        ends = {"low": middle - size, "high": middle + size}
        return Gbn(**ends, duration=duration_s, mean_hold=mean_hold_s, hold=1200.0, seed=seed)

    def levels(signals: dict[str, Gbn], along: dict[str, Along]) -> Array:
        values = generate_along(signals, base, along, _COLUMN_INTERVAL_S).values
        return np.array(list(values.values()))

    def fitted(u: Array, y: Array) -> PlantModel:
        record = _record(ColumnA, u, y, _COLUMN_INTERVAL_S)
        return identify(record, "rotation", estimator="bj").plant

    u = levels({n: noise(at, _FIRST_MOVE, _FIRST_TEST_S, 12_000.0) for n, at in base.items()}, {})
    y = driven(twin, u, _COLUMN_INTERVAL_S)
    first = fitted(u, y)
    low_gain = _singular_values(first)[-1].input_direction
    move = noise(0.0, _LOW_GAIN_MOVE, _EXTENSION_S, 4800.0)
    more = levels({}, {"low": Along(direction=dict(zip(base, low_gain, strict=True)), move=move)})
    both = np.hstack([u, more]), np.hstack([y, driven(twin, more, _COLUMN_INTERVAL_S)])
    return first, fitted(*both)


def _singular_values(model: PlantModel) -> list[SingularValue]:
    assert model.directions is not None
    return model.directions.singular_values


def _verdict(what: str, published: str, entry: SingularValue) -> Row:
    note = f"R² = {entry.r_squared:.2f}, gain {entry.low:.3g} to {entry.high:.3g}"
    return Row.same(f"Column A: {what}", published, entry.verdict, note)


def column_test_rows(first: PlantModel, extended: PlantModel) -> list[Row]:
    (high, low), (_, final) = map(_singular_values, (first, extended))
    truth = float(np.linalg.svd(_COLUMN_GAIN, compute_uv=False)[-1])
    what = "Column A: low gain after the extension"
    return [
        _verdict("high-gain fit after 5,000 min uncorrelated", "good", high),
        _verdict("low-gain fit after 5,000 min uncorrelated", "poor", low),
        _verdict("low-gain fit after the extension", "good", final),
        *recomputed(Row.within(what, truth, final.value, truth / 10)),
    ]


def reproduce() -> Study:
    noises = tuple(_REFERENCE)
    others = np.median(heat_exchanger_fits(noises, _other_fits, _OTHER_DRAWS)[1], axis=0)
    table = [
        {"noise": sd, **dict(zip(_OTHER_STRUCTURES, row, strict=True))}
        for sd, row in zip(noises, others.round(3).tolist(), strict=True)
    ]
    first, extended = column_tests()
    rows = [*heat_exchanger_rows(DRAWS), *column_rows(), *column_test_rows(first, extended)]
    pictures = {
        f"Column A {when}: {heading.lower()}": figure
        for when, model in (("after the uncorrelated test", first), ("extended", extended))
        for heading, figure in figures(model).items()
    }
    heading = "The heat exchanger's other structures by output error: median low-gain R²"
    title = "Friman (2020): identification of ill-conditioned systems using output rotation"
    return Study(title, rows, {heading: table}, pictures)
