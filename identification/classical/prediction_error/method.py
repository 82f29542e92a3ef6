"""From the settings to a named method's fit of one output, with whatever is left to choose."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.words import counted
from identification.classical.prediction_error.conversion import coefficients_of, estimate_of
from identification.classical.prediction_error.correlation import fit_pulses
from identification.classical.prediction_error.families import Families
from identification.classical.prediction_error.order_table import scan_orders
from identification.classical.prediction_error.polynomial import DEFAULT_STARTS, fit_orders, pruned
from identification.classical.prediction_error.process import Process, Shape, is_lag_and_ramp
from identification.data.outputs import Output
from identification.data.segments import check_length
from identification.data.settings import ESTIMATORS, Settings
from identification.model.estimate import Estimate, loss_entries
from identification.numerics.fit import Fit, refit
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

    @cached_property
    def coefficients(self) -> dict[str, Any]:
        return coefficients_of(self.fit)

    def estimate(self) -> Estimate:
        estimate = estimate_of(self.fit)
        estimate.coefficients |= self.notes
        estimate.drift_assumed = self.drift_assumed
        estimate.searched = self.searched
        return estimate


def _given_orders(settings: Settings, series: Series) -> Orders:
    """An order that is left out takes `order`, or else the largest of those given."""
    inputs = len(series.input_names)
    given = {key: settings.each(key, inputs) for key in ORDER_KEYS}
    default = settings.order or max(1, *(max(v) for k, v in given.items() if v and k != "nk"))
    allowed = ESTIMATORS[settings.method].orders
    na, nb, nf, nc, nd = (
        given[key] or (default * (key in allowed),) * inputs for key in ORDER_KEYS[:5]
    )
    nk = given["nk"] or (1,) * inputs
    orders = Orders(settings.method, na[0], nb, nf, nk, nc[0], nd[0], bool(settings.drift))
    return orders.fixing(settings.fix, series.input_names) if settings.fix else orders


def _minima(fits: list[Fit]) -> dict[str, Any]:
    found = [
        {**loss_entries(fit.series, fit.loss), "polynomials": coefficients_of(fit)["polynomials"]}
        for fit in fits[1:]
    ]
    return {"other_minima": found} if found else {}


def fit_given(series: Series, settings: Settings) -> Fitted:
    """Fit a polynomial model whose orders the user gave."""
    orders = _given_orders(settings, series)
    series = series.skipping(orders.nk)
    check_length(series, orders.size)
    fits = fit_orders(orders, series, settings.starts or DEFAULT_STARTS)
    return Fitted(pruned(fits[0]) if settings.prune else fits[0], _minima(fits))


def fit_open(output: Output, settings: Settings) -> Fitted:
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
        drifting = fit_open(output, settings.model_copy(update={"drift": True}))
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
