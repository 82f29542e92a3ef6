"""From the settings to each output's fit by prediction error, with whatever is left to choose."""

from dataclasses import dataclass, field, replace
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.words import counted
from identification.classical.outputs import Opinion, outputs_of, with_opinion
from identification.classical.prediction_error.conversion import (
    coefficients_of,
    estimate_of,
    in_units,
)
from identification.classical.prediction_error.correlation import fit_pulses
from identification.classical.prediction_error.families import Families
from identification.classical.prediction_error.order_table import scan_orders
from identification.classical.prediction_error.polynomial import DEFAULT_STARTS, fit_orders, pruned
from identification.classical.prediction_error.process import Process, Shape, is_lag_and_ramp
from identification.data.outputs import Output, prepare, slow_pace
from identification.data.record import Record
from identification.data.repair import repair
from identification.data.segments import check_length
from identification.data.settings import ESTIMATORS, Settings
from identification.diagnostics.result import result_of
from identification.model.estimate import Estimate, loss_entries
from identification.model.model import LazyModel, PlantModel
from identification.numerics.fit import Fit, refit
from identification.numerics.parallel import Progress
from identification.numerics.series import Series
from identification.numerics.structure import ORDER_KEYS, Orders

_SEARCHED_ON = 10_000
"""A record more than twice this long has its structure chosen on this many samples."""


@dataclass
class Fitted:
    """A fit, with what was learnt on the way to it. Everything costly waits for `estimate`."""

    fit: Fit
    notes: dict[str, Any] = field(default_factory=dict)
    searched: bool = False
    drift_assumed: bool = False

    def estimate(self) -> Estimate:
        estimate = estimate_of(self.fit)
        estimate.coefficients |= self.notes
        estimate.drift_assumed = self.drift_assumed
        estimate.searched = self.searched
        return estimate


def identify_by_output(
    record: Record, settings: Settings, progress: Progress, opinion: Opinion
) -> LazyModel:
    outputs = outputs_of(record, settings, settings.initial)
    given = not settings.searches and settings.method not in ("process", "correlation")
    if not given or settings.decimate or slow_pace(outputs, settings):
        prepare(outputs, settings)
    noise_model = settings.method not in ("oe", "process") or {"nc", "nd"} & {
        *(settings.orders or ())
    }
    fits: list[Fitted] = []
    for output in outputs:
        progress(len(fits), len(outputs))
        if not noise_model and output.whole.weights is not None:
            output.predicted = settings.method == "process" and bool(output.feedback)
        fits.append(_repaired_fit(output, settings) if given else _fit_open(output, settings))

    def result() -> PlantModel:
        estimates = with_opinion([fit.estimate() for fit in fits], outputs, settings, opinion)
        return result_of(record, settings, outputs, estimates)

    return LazyModel(result, [{"name": f.fit.series.name, **coefficients_of(f.fit)} for f in fits])


def _repaired_fit(output: Output, settings: Settings) -> Fitted:
    if output.repaired is None and (output.whole.weights is not None or settings.method == "oe"):
        output.repaired = repair(output.whole, settings.outliers)
    fitted = fit_given(output.series, settings)
    # Clean data are usual, so outliers are looked for only when the errors hint at one.
    if output.repaired is None and settings.outliers and fitted.fit.wild:
        output.repaired = repair(output.whole)
        if output.unthinned is not output.whole:
            fitted = fit_given(output.series, settings)
    return fitted


def _given_orders(settings: Settings, series: Series) -> Orders:
    """An order that is left out takes `order`, or else the largest of those given."""
    inputs = len(series.input_names)
    *given, nk = (settings.each(key, inputs) for key in ORDER_KEYS)
    default = settings.order or max(1, *(max(numbers) for numbers in given if numbers))
    allowed = ESTIMATORS[settings.method].orders
    na, nb, nf, nc, nd = (
        numbers or (default * (key in allowed),) * inputs
        for key, numbers in zip(ORDER_KEYS, given, strict=False)
    )
    nk = nk or (1,) * inputs
    orders = Orders(settings.method, na[0], nb, nf, nk, nc[0], nd[0], bool(settings.drift))
    return orders.fixing(settings.fix, series.input_names) if settings.fix else orders


def _minima(fits: list[Fit]) -> dict[str, Any]:
    others = [
        {**loss_entries(fit.series, fit.loss), "polynomials": in_units(fit.model, fit.series, 1.0)}
        for fit in fits[1:]
    ]
    return {"other_minima": others} if others else {}


def fit_given(series: Series, settings: Settings) -> Fitted:
    """Fit a polynomial model whose orders the user gave."""
    orders = _given_orders(settings, series)
    series = series.skipping(orders.nk)
    check_length(series, orders.size)
    fits = fit_orders(orders, series, settings.starts or DEFAULT_STARTS)
    return Fitted(pruned(fits[0]) if settings.prune else fits[0], _minima(fits))


def _fit_open(output: Output, settings: Settings) -> Fitted:
    """Fit a model whose delays or orders have to be found."""
    series, feedback = output.series, bool(output.feedback)
    inputs, method = len(series.input_names), settings.method
    nk = settings.each("nk", inputs)
    if method == "correlation":
        lengths = settings.each("nb", inputs) or (settings.order or 0,) * inputs
        nd, nk = settings.each("nd", 1), nk or (1,) * inputs
        series = series.skipping(nk)
        check_length(series, max(sum(lengths), 4 * inputs))
        wanted = lengths if all(lengths) else None
        fit = fit_pulses(series, wanted, nk, nd[0] if nd else None, bool(settings.drift))
        return Fitted(fit, searched=True)
    check_length(series.skipping(nk or (1,)), 3 * inputs + 1)
    direct = method in ("oe", "bj") and output.may_answer_at_once
    families = Families(series.excerpt(_SEARCHED_ON), settings.drift, nk, direct)
    if method in ("oe", "bj", "process") and settings.searches and not feedback:
        families.limit_lags()
    notes: dict[str, Any] = {}
    if method == "process":
        fit = _process(families, settings, feedback)
    elif method in ("oe", "bj"):
        fit = families.oe if method == "oe" else families.bj
    else:
        fits, table = scan_orders(families.equal_orders(method), settings.starts or DEFAULT_STARTS)
        fit, notes = fits[0], {"order_scan": table, **_minima(fits)}
    if settings.searches and settings.drift is None and is_lag_and_ramp(fit):
        drifting = _fit_open(output, settings.model_copy(update={"drift": True}))
        return replace(drifting, drift_assumed=not series.shows_drift)
    reach = max(min(path.nk, series.longest // 3) for path in fit.model.paths)
    fit = refit(fit, series.skipping(nk or (reach,)))
    return Fitted(pruned(fit) if settings.prune else fit, notes, settings.searches)


def _process(families: Families, settings: Settings, feedback: bool) -> Fit:
    """Without a noise model unless one is asked for, or feedback demands it."""
    nc, nd = (settings.each(key, 1) for key in ("nc", "nd"))
    noise = ((nc or (0,))[0], (nd or (0,))[0]) if nc or nd else None
    if settings.searches:
        fit = families.process_with_noise if feedback or any(noise or ()) else families.process
        assert isinstance(fit.form, Process)
        if noise is None:
            return fit
        form = replace(fit.form, nc=noise[0], nd=noise[1])
        return families.search.process(form, [form.terms(fit.parameters)], fit.model)
    shapes = [Shape.parse(text) for text in (settings.process or f"P{settings.order}D").split("/")]
    if len(shapes) not in (1, families.inputs):
        raise InputError(
            f"process lists {len(shapes)} models for {counted(families.inputs, 'input')}"
        )
    each = tuple(shapes * (families.inputs // len(shapes)))
    return families.shaped(each, *(noise or ((2, 2) if feedback else (0, 0))))
