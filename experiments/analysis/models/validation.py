"""Checking a model on data that it was not fitted to."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from identification import Model, Record
from identification.model.details import Validation
from identification.model.findings import about, finding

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


def validated(model: Model, source: str, record: Record) -> Model:
    """Return the model with its fits to a record, and with what they give reason to say."""
    name, comparisons, outputs = Path(source).name, model.compare(record), []
    texts = on_units(model, source, record.units)
    findings = model.plant.findings + [finding("units-differ", "A", t, source=name) for t in texts]
    for output in model.plant.outputs:
        compared = comparisons[output.name]
        fitted, checked = output.fit.simulation, compared.simulation_fit
        check = Validation(source=name, simulation=checked, prediction=compared.prediction_fit)
        outputs.append(output.model_copy(update={"validation": [*output.validation, check]}))
        if fitted is None or np.isnan(compared.measured).all():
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
