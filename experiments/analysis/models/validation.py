"""Checking a model on data that it was not fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bumptest_common.dates import Range
from bumptest_common.errors import InputError
from bumptest_common.units import converted
from experiments.analysis.models.identifying import record_of
from identification import Model, Record
from identification.control.multivariable.checking import check
from identification.control.multivariable.results import ModelCheck
from identification.data.notation import Excluded
from identification.model.details import Validation
from identification.model.findings import about, finding
from identification.report.trends import fitted_settings, held_in, screened
from storage.table import Table

_MUCH_WORSE = 20
"""Points of the simulation's fit."""


def on_units(model: Model, source: str, units: Mapping[str, str | None]) -> list[str]:
    """Name the model's signals that a source gives in another unit, or spells one otherwise."""
    return [
        f"{name} is in {units[name]} in {Path(source).name}, and in {unit} in the model. Nothing "
        "is converted, so the result is wrong unless those are one unit."
        for name, unit in model.units.items()
        if unit and units.get(name) and units[name] != unit
    ]


def in_model_units(model: Model, source: str, record: Record) -> tuple[Record, list[str], set[str]]:
    """Convert what can be. Return the record, what to say, and the outputs that have no score."""
    signals, texts, unscored = record.inputs | record.outputs, [], set()
    for name, wanted in model.units.items():
        unit = record.units.get(name, "")
        values = converted(signals[name], unit, wanted)
        differs = f"{name} is in {unit} in {Path(source).name}, and in {wanted} in the model"
        if values is None:
            texts.append(f"{differs}. Those cannot be converted, so no fit is stated.")
            unscored |= {name} if name in model.outputs else {*model.outputs}
        elif values is not signals[name]:
            texts.append(f"{differs}. It has been converted.")
            signals[name] = values
            if name in (before := record.parts[0].before):
                level = converted(np.array(before[name]), unit, wanted)
                record = record.starting_from({name: float(np.asarray(level))})
    inputs, outputs = (
        {name: signals[name] for name in side} for side in (record.inputs, record.outputs)
    )
    units = record.units | {
        name: unit for name, unit in model.units.items() if unit and name not in unscored
    }
    return record.replaced(inputs=inputs, outputs=outputs, units=units), texts, unscored


def rows_to_score(
    model: Model, record: Record, period: Range | None, exclude: Sequence[Excluded], *, source: bool
) -> tuple[Record, Record, bool]:
    """Return a period of a record, the same with gaps, and whether the model was fitted to it.

    If the record is a `source` of the model, the gaps include all that its fit left out, and the
    period is by default the fit's. A period that lies wholly in a gap was held out, and is scored.
    """
    kept, fitted = record, np.zeros(len(record), dtype=bool)
    if source:
        settings = fitted_settings(model.plant, record)
        period = period or settings.period
        as_fitted, _ = screened(model.plant, record, settings)
        for name, values in (as_fitted.inputs | as_fitted.outputs).items():
            kept = kept.without(np.isnan(values), "excluded", name)
        kept = kept.starting_from(settings.before)
        fitted_s = (kept.within(settings.period) if settings.period else kept).times_s()
        fitted = _is_read(kept) & (
            abs(record.times_s() - fitted_s.mean()) <= (np.ptp(fitted_s) + record.dt) / 2
        )
    kept = kept.excluding(held_in(record, exclude)).replaced(others={"fitted": fitted})
    if period:
        record, kept = record.within(period), kept.within(period)
    if not _is_read(kept).any():
        return record, record, bool(kept.others["fitted"].any())
    # Ranges include their ends, so two that only meet share a row.
    return record, kept, bool(np.count_nonzero(kept.others["fitted"] & _is_read(kept)) > 1)


def _is_read(record: Record) -> np.ndarray:
    return np.asarray(np.isfinite(list(record.outputs.values())).any(axis=0))


def checked(
    model: Model, source: str, table: Table, period: Range | None, exclude: Sequence[Excluded] = ()
) -> ModelCheck:
    """Check each channel on a table of the model's inputs and outputs."""
    record = record_of(table, model.inputs, model.outputs).excluding(exclude)
    record, texts, unscored = in_model_units(model, source, record)
    if unscored:
        raise InputError(f"{' '.join(texts)} Bring the data to the model's units.")
    result = check(model.plant, record.within(period) if period else record)
    return result.model_copy(update={"warnings": [*texts, *table.lacking.values()]})


def validated(model: Model, source: str, record: Record) -> Model:
    """Return the model with its fits to a record, and with what they give reason to say."""
    record, texts, unscored = in_model_units(model, source, record)
    name, comparisons, outputs = Path(source).name, model.compare(record), []
    findings = model.plant.findings + [finding("units-differ", "A", t, source=name) for t in texts]
    for output in model.plant.outputs:
        compared = comparisons[output.name]
        if output.name in unscored:
            compared = replace(compared, simulation_fit=None, prediction_fit=None)
        fitted, checked = output.fit.simulation, compared.simulation_fit
        check = Validation(source=name, simulation=checked, prediction=compared.prediction_fit)
        outputs.append(output.model_copy(update={"validation": [*output.validation, check]}))
        if fitted is None or output.name in unscored or np.isnan(compared.measured).all():
            continue
        if checked is None or checked < fitted - _MUCH_WORSE:
            text = (
                f"the model simulates {name} much worse than the record it was fitted to. The "
                "plant differs between them, or the model is wrong."
            )
            remedy = "Do not rely on its grade for those conditions."
            poor = finding("validation-poor", "A", text, remedy, source=name)
            findings += about([poor], None, output.name)
    return Model.of(model.plant.model_copy(update={"outputs": outputs, "findings": findings}))
