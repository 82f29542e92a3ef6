"""A model beside any record: its outputs, and its residuals."""

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.words import labelled
from identification.data.adjusting import transformed
from identification.data.record import Record
from identification.model.comparison import compare
from identification.model.details import ResidualTests
from identification.model.model import PlantModel
from identification.numerics.filters import cross_products
from identification.numerics.uncertainty import Z95
from identification.report.figures import fit, style
from identification.report.figures.style import FOCUS, GREY, Figure, Panel

_LAGS = 30


def comparison(model: PlantModel, record: Record) -> list[Figure]:
    times, axis = style.time_axis(record.dt * np.arange(len(record)))
    panels = []
    for name, each in compare(model, transformed(record, model.transforms)).items():
        score = "" if each.simulation_fit is None else f"fit {each.simulation_fit:.1f} %"
        traces = [
            fit.readings(times, each.measured, "measured", GREY),
            style.line(times, each.simulated, "model", FOCUS),
        ]
        panels.append(Panel(traces, labelled(name, model.units[name]), title=score))
    return [style.stacked(panels, axis)]


def residuals(model: PlantModel, record: Record) -> list[Figure]:
    """Return a figure for each output that was read, of its one-step prediction errors."""
    record, figures = transformed(record, model.transforms), []
    for name, each in compare(model, record).items():
        if each.predicted is None:
            raise InputError(f"residuals need a record at the model's {model.dt:g} s")
        errors = each.measured - each.predicted
        if (count := int(np.isfinite(errors).sum())) > 2 * _LAGS:
            tests = ResidualTests.model_construct(
                autocovariance=_correlation(errors, errors),
                correlation_limit=Z95 / count**0.5,
                input_correlation={
                    u: _correlation(errors, record.inputs[u]) for u in model.input_names
                },
            )  # type: ignore[call-arg]
            figure = fit.residual_plots(tests, errors, record.dt, model.units[name])
            figure["layout"]["title"] = {"text": style.text(name), "x": 1, "y": 0.99}
            figures.append(figure)
    return figures


def _correlation(errors: Array, other: Array) -> list[float]:
    first, second = (np.nan_to_num(x - np.nanmean(x)) for x in (errors, other))
    size = np.linalg.norm(first) * np.linalg.norm(second) + 1e-300
    return [*(cross_products(first, second, _LAGS) / size).tolist()]
