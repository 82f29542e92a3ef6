"""`rotation`: from the settings to a fit of all outputs at once, and to each output's estimate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.classical.multivariable import ModalFit
from identification.classical.rotation import choosing
from identification.classical.rotation.modes import (
    distinct_poles,
    fractions_of,
    gain_of,
    refined,
    slowest_first,
    staged,
)
from identification.data.outputs import Output
from identification.data.record import Record
from identification.data.settings import Settings
from identification.diagnostics.document import result_of
from identification.diagnostics.scatter import inverse_and_blindness, scatter
from identification.model.channel import Channel
from identification.model.estimate import Estimate, Note, loss_entries
from identification.model.findings import finding
from identification.model.model import LazyModel, PlantModel
from identification.model.predictor import Modal, Stacked, weighted_products
from identification.model.schema import Finding
from identification.numerics.filters import ONE
from identification.numerics.series import Series
from identification.numerics.structure import Path, Polynomials

MOST_SIGNALS = 8
_SEARCHED_ON = 5000
_SKEW = 0.25
"""The cosine between two directions, about 15° off square, beyond which they leak visibly."""


@dataclass
class Rotation:
    """The model to report, and the output-error fit that its uncertainty comes from."""

    fit: ModalFit
    best: ModalFit
    """The same as `fit`, unless that is the paper's ARX fit."""
    remarks: list[Finding] = field(default_factory=list)
    fuller: Modal | None = None
    """A fit that shows the bias of this structure: with a mode more than the search kept, or for
    G51 with the lag that it lacks. A noise model can soak up a mode, so the BIC never adds it."""

    @property
    def structure(self) -> str:
        """The paper's name for it, or the like for a plant of another size."""
        modes = self.fit.model
        if modes.shared:
            name = "G106"
        elif len(modes.poles) > min(modes.d.shape):
            name = f"{len(modes.poles)} modes"
        else:
            name = "G62" if modes.poles.all() else "G51"
        nk = self.fit.data.nk
        name += f",nk={'/'.join(map(str, nk))}" if max(nk) > 1 else ""
        name += " by ARX" * (self.fit is not self.best)
        name += " with a noise model" * self.fit.noise_model
        return name + " with drift" * self.fit.data.drift

    @cached_property
    def _units(self) -> Array:
        outputs = self.fit.data.outputs
        return np.outer([s.y_scale for s in outputs], 1 / np.array(outputs[0].u_scales))

    @cached_property
    def _covariance(self) -> Array:
        best, weights = self.best, self.best.data.weights
        rows = best.state.sensitivities(best.basis)
        inverse, blind = inverse_and_blindness(weighted_products(rows, weights))
        influence = np.tensordot(inverse, rows * np.sqrt(weights), 1)
        total = best.data.count * len(best.model.c)
        spread = scatter(influence, best.state.whitened * np.sqrt(weights))
        return spread * total / max(total - 2 * best.size, 1) + blind

    def spread_of(self, quantities: Callable[[Modal], Array]) -> Array:
        """Return their covariance. For an ARX fit it holds the bias that the other fit reveals."""
        jacobian = self.best.jacobian(quantities, 1e-7)
        bias = quantities(self.fit.model) - quantities(self.best.model)
        return jacobian @ self._covariance @ jacobian.T + np.outer(bias, bias)

    def gain_covariance(self) -> Array:
        """Of the gain matrix in the user's units, row by row."""
        bias = self._bias.ravel()
        return self.spread_of(lambda model: (gain_of(model) * self._units).ravel()) + np.outer(
            bias, bias
        )

    @cached_property
    def _bias(self) -> Array:
        return (gain_of(self.best.model) - gain_of(self.fuller or self.best.model)) * self._units

    @property
    def _lags(self) -> int:
        return 1 + int(np.count_nonzero(distinct_poles(self.fit.model)))

    def _coefficients(self, modes: Modal) -> Array:
        """Lay them out as `Channel.covariance` has them, channel after channel."""
        above, below = fractions_of(modes)
        above = (above * self._units[:, :, None]).reshape(self._units.size, -1)
        both = np.hstack([above, np.tile(below[: self._lags], (len(above), 1))])
        return np.pad(both, ((0, 0), (1, 1)))

    @cached_property
    def joint_covariance(self) -> Array:
        return self.spread_of(lambda modes: self._coefficients(modes).ravel())

    def estimates(self) -> list[Estimate]:
        fit, data, lags = self.fit, self.fit.data, self._lags
        tops, bottom = fractions_of(fit.model)
        bottom, values = bottom[:lags], self._coefficients(fit.model)
        spread = self.joint_covariance.reshape(*values.shape, *values.shape)
        aligned, estimates = data.aligned(fit.state.errors), []
        for row, series in enumerate(data.outputs):
            channels, paths = [], []
            for column, (name, nk) in enumerate(zip(series.input_names, data.nk, strict=True)):
                at, dt = row * len(data.nk) + column, series.dt
                top, own = values[at, : -lags - 1], spread[at, :, at]
                channels.append(Channel(name, series.name, "z", dt, top, bottom, nk * dt - dt, own))
                paths.append(Path(nk, tops[row, column], bottom))
            counted = (fit.state.errors[row] * np.sqrt(data.weights))[data.weights > 0]
            entries = {"order": len(distinct_poles(fit.model)), "structure": self.structure}
            estimates.append(
                Estimate(
                    series,
                    "rotation",
                    Polynomials(ONE, tuple(paths)),
                    channels,
                    aligned[row],
                    counted,
                    max(data.count - fit.size, 1),
                    data.drift,
                    None,
                    entries | loss_entries(series, float(counted @ counted)),
                    fit.size / len(data.outputs),
                    remarks=list(self.remarks),
                    notes=list(map(_unbiased, channels, self._bias[row])),
                )
            )
        return estimates

    def to_dict(self) -> dict[str, Any]:
        """Describe each mode in the user's units, with its directions at unit length."""
        modes, outputs = slowest_first(self.fit.model), self.fit.data.outputs
        listed = []
        for pole, w, b in zip(modes.poles, modes.c.T, modes.g, strict=True):
            left, sizes, right = np.linalg.svd(np.outer(w, b) * self._units / (1 - pole))
            sign = math.copysign(1.0, right[0, np.abs(right[0]).argmax()])
            listed.append(
                {
                    "time_constant_s": -outputs[0].dt / math.log(pole) if pole else 0.0,
                    "gain": float(sizes[0]),
                    "input_direction": (sign * right[0]).tolist(),
                    "output_direction": (sign * left[:, 0]).tolist(),
                }
            )
        return {"structure": self.structure, "modes": listed}


def _unbiased(channel: Channel, bias: float) -> Note:
    own = channel.gain_ratio().linearised()
    return Note(mixture=[(1.0, own._replace(numerator=own.numerator - bias))])


def model_of(
    record: Record, settings: Settings, outputs: Sequence[Output], rotation: Rotation
) -> LazyModel:
    estimates = rotation.estimates()

    def result() -> PlantModel:
        entries = {"rotation": rotation.to_dict()}
        return result_of(record, settings, outputs, estimates, rotation.gain_covariance(), entries)

    model = LazyModel(result, [{"name": own.series.name, **own.coefficients} for own in estimates])
    model.joint_covariance = rotation.joint_covariance
    return model


def check_shape(inputs: int, outputs: int) -> None:
    if not 2 <= min(inputs, outputs) <= max(inputs, outputs) <= MOST_SIGNALS:
        raise InputError(
            Message(
                "rotation takes 2 to {} inputs and outputs, not {} and {}; use {method} auto",
                MOST_SIGNALS,
                inputs,
                outputs,
            )
        )


def fit_rotation(outputs: list[Series], settings: Settings) -> Rotation:
    """Fit series that have the same segments."""
    first = outputs[0]
    inputs, least = len(first.input_names), min(len(first.input_names), len(outputs))
    if settings.order is not None and settings.order < least:
        raise InputError(
            Message("rotation needs a mode for each direction; use {order} {} or more", least)
        )
    if first.count < (needed := 3 * (settings.order or least) * (inputs + len(outputs))):
        raise InputError(
            f"rotation needs {needed} usable samples for these signals, and the record has "
            f"{first.count}; use a longer one"
        )
    given = settings.each("nk", inputs)
    if given and not 1 <= min(given) <= max(given) < first.longest // 2:
        raise InputError(f"rotation takes nk from 1 to {first.longest // 2 - 1} on this record")
    y_scales = np.array([settings.scale.get(s.name, s.y_scale) / s.y_scale for s in outputs])
    pairs = zip(first.input_names, first.u_scales, strict=True)
    u_scales = np.array([settings.scale.get(name, scale) / scale for name, scale in pairs])
    noise_model = settings.estimator == "bj" and not any(own.is_sparse for own in outputs)
    whole = Stacked(outputs, given or (1,) * inputs, bool(settings.drift))
    short = replace(whole, outputs=[series.excerpt(_SEARCHED_ON) for series in outputs])
    fit = choosing.one_mode_each(short, noise_model, (y_scales, u_scales))
    paper = settings.estimator == "arx"
    for _ in range(least, settings.order or least):
        fit = choosing.with_another_mode(fit, quick=True)
    if searched := not (settings.order or settings.structure or paper):
        if given:
            fit = choosing.with_modes_that_pay(fit)
        else:
            fit = choosing.best_structure(fit, (y_scales, u_scales))
    modes = fit.model
    if settings.structure == "G51":
        modes = choosing.without_fastest_lag(modes)
    elif settings.structure == "G106":
        modes = choosing.with_shared_poles(modes)
    best = refined(modes, replace(whole, nk=fit.data.nk), noise_model, 1e-3, 40)
    fuller = fit.model if settings.structure == "G51" else None
    if searched:
        more = choosing.with_another_mode(fit, quick=True)
        fuller = refined(more.model, best.data, noise_model, 0.01, 20).model
    if not paper:
        return Rotation(best, best, [], fuller)
    plain = ModalFit.at(
        staged(best.data, y_scales, u_scales, settings.structure == "G51"), best.data
    )
    return Rotation(plain, best, _on_scaling(Rotation(best, best), y_scales, u_scales), fuller)


def _on_scaling(free: Rotation, y_scales: Array, u_scales: Array) -> list[Finding]:
    """The paper takes the directions to be perpendicular once scaled. The free fit shows if so."""

    def cosines(modes: Modal) -> Array:
        sides = (modes.c.T / y_scales, modes.g * u_scales)
        units = [side / (np.linalg.norm(side, axis=1, keepdims=True) + 1e-300) for side in sides]
        return np.concatenate([(own @ own.T)[np.triu_indices(len(own), 1)] for own in units])

    skews = np.abs(cosines(free.best.model))
    clear = skews - 2 * np.sqrt(np.abs(free.spread_of(cosines).diagonal()))
    if not clear.max() > _SKEW:
        return []
    side = "output" if clear.argmax() < len(clear) / 2 else "input"
    angle = math.degrees(math.acos(min(skews[clear.argmax()], 1.0)))
    text = (
        f"the scaling distorts the rotation: once scaled, two {side} directions are {angle:.0f}° "
        "apart, not 90°, so one leaks into the other."
    )
    sizes = "For each signal's typical change", "scale", "NAME=SIZE"
    free_fit = "For a fit that needs no scaling", "estimator", "oe"
    return [finding("scaling", "A", text, "", sizes, free_fit, angle_deg=angle)]
