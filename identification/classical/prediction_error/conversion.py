"""From a prediction-error fit, in scaled units, to channels in the user's."""

from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.prediction_error.process import Process, Shape, Terms
from identification.model.channel import Channel
from identification.model.estimate import Estimate, loss_entries
from identification.model.findings import finding
from identification.model.schema import ModelPolynomials
from identification.numerics.fit import Fit
from identification.numerics.optimiser import derivatives
from identification.numerics.series import Series
from identification.numerics.structure import Orders, Polynomials


def coefficients_of(fit: Fit) -> dict[str, Any]:
    """Return a fit's structure, loss and coefficients, with their standard errors."""
    form, model, series = fit.form, fit.model, fit.series
    order = len(model.a) - 1 + max(len(path.f) - 1 for path in model.paths)
    entries = {"order": order, "structure": form.describe(), **loss_entries(series, fit.loss)}
    errors = np.sqrt(np.maximum(fit.covariance.diagonal(), 0.0))
    if isinstance(form, Orders):
        spread = form.polynomials(errors)
        return entries | {
            "orders": form.to_dict(),
            "polynomials": in_units(model, series, 1.0),
            "standard_errors": in_units(spread, series, 0.0),
        }
    assert isinstance(form, Process)
    noise = {key: p.tolist() for key, p in (("C", model.c), ("D", model.d)) if len(p) > 1}
    return entries | ({"noise_model": noise} if noise else {})


def in_units(model: Polynomials, series: Series, leading: float) -> dict[str, Any]:
    def listed(monic: Array) -> list[float]:
        return [leading, *monic[1:].tolist()]

    paths = list(zip(series.input_names, series.u_scales, model.paths, strict=True))
    b = {u: [0.0] * p.nk + (p.b * series.y_scale / scale).tolist() for u, scale, p in paths}
    f = {u: listed(p.f) for u, _, p in paths} if any(len(p.f) > 1 for p in model.paths) else {}
    a, c, d = (listed(p) if len(p) > 1 else None for p in (model.a, model.c, model.d))
    return ModelPolynomials.model_construct(A=a, B=b, F=f, C=c, D=d).to_dict()


def estimate_of(fit: Fit) -> Estimate:
    errors, model = fit.errors(), fit.model
    noise = len(model.a) + len(model.c) + len(model.d) - 3
    estimate = Estimate(
        fit.series,
        fit.form.family,
        [channel_of(fit, index) for index in range(len(model.paths))],
        errors.aligned(),
        errors.counted(),
        fit.freedom,
        fit.form.drift,
        noise if fit.form.has_noise_model else None,
        coefficients_of(fit),
        fit.size,
    )
    if not fit.converged:
        text = (
            "the fit had not converged when it was stopped, which mostly means that the model has "
            "more parameters than the data can fix."
        )
        estimate.remarks.append(finding("not-converged", "A", text, "Lower the order."))
    return estimate


def channel_of(fit: Fit, index: int) -> Channel:
    """The coefficients are linear in each parameter, so differences give exact derivatives."""
    form, series, dt = fit.form, fit.series, fit.series.dt
    scale = series.y_scale / series.u_scales[index]
    # Leading coefficients that were fixed at zero are dead time.
    idle = int(np.argmax(fit.model.paths[index].b != 0))

    def coefficients(parameters: Array) -> tuple[Array, Array, Array]:
        if isinstance(form, Process):
            return _per_second(form.shapes[index], form.terms(parameters)[index], scale, dt)
        a, paths, *_ = form.polynomials(parameters)
        nk, b, f = paths[index]
        lead = int(nk + idle > 0)
        top = np.concatenate([np.zeros(lead), b[idle:] * scale])
        return top, np.convolve(a, f), np.array([(nk + idle - lead) * dt])

    top, bottom, (delay_s,) = coefficients(fit.parameters)
    jacobian = derivatives(lambda moved: np.concatenate(coefficients(moved)), fit.parameters, 1.0)
    covariance = jacobian @ fit.covariance @ jacobian.T
    name = series.input_names[index]
    if isinstance(form, Process):
        return Channel(name, series.name, "s", dt, top, bottom, float(delay_s), covariance)
    return Channel(name, series.name, "z", dt, top, bottom, float(delay_s), covariance)


def _per_second(shape: Shape, terms: Terms, scale: float, dt: float) -> tuple[Array, Array, Array]:
    """Return numerator, denominator and dead time with time in seconds instead of samples."""
    top = [terms.beta1 * dt * scale] * shape.zero + [terms.beta * scale]
    bottom = [terms.gamma * dt**2, dt, terms.alpha][2 - shape.lags :] if shape.lags else [1.0]
    if shape.integrator:
        bottom = [*(value * dt for value in bottom), 0.0]
    return np.array(top), np.array(bottom), np.array([terms.theta * dt])
