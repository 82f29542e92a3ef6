"""`rotation`: from the settings to a fit of all outputs at once, and to each output's estimate.

The parameters' covariance is the sandwich H⁻¹ Ψ R Ψᵀ H⁻¹, and that of the gains follows by the
delta method. Any bias that a fuller model reveals is added to it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.classical.multivariable import ModalFit
from identification.classical.outputs import Opinion, outputs_of
from identification.classical.prediction_error.method import identify_by_output
from identification.classical.rotation import choosing
from identification.classical.rotation.modes import (
    distinct_poles,
    fractions_of,
    gain_of,
    refined,
    slowest_first,
    staged,
)
from identification.data.gaps import with_common_gaps
from identification.data.outputs import prepare
from identification.data.record import Record
from identification.data.settings import Settings
from identification.diagnostics.result import result_of
from identification.diagnostics.sandwich import regularised_inverse, sandwich_covariance
from identification.model.channel import Channel
from identification.model.details import RotationMode, RotationModes
from identification.model.estimate import Estimate, Note
from identification.model.findings import finding
from identification.model.model import LazyModel, PlantModel
from identification.model.predictor import Modal, Stacked, weighted_products
from identification.model.schema import Finding
from identification.numerics.parallel import Progress
from identification.numerics.series import Series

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
        inverse, blind = regularised_inverse(weighted_products(rows, weights))
        influence = np.tensordot(inverse, rows * np.sqrt(weights), 1)
        total = best.data.count * len(best.model.c)
        spread = sandwich_covariance(influence, best.state.whitened * np.sqrt(weights))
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
        data, lags, values = self.fit.data, self._lags, self._coefficients(self.fit.model)
        spread = self.joint_covariance.reshape(*values.shape, *values.shape)
        order, estimates = len(distinct_poles(self.fit.model)), []
        for row, series in enumerate(data.outputs):
            channels, dt = [], series.dt
            each = zip(series.input_names, data.nk, strict=True)
            for at, (name, nk) in enumerate(each, row * len(data.nk)):
                top, bottom, covariance = *np.split(values[at, :-1], [-lags]), spread[at, :, at]
                channels.append(
                    Channel(name, series.name, "z", dt, top, bottom, nk * dt - dt, covariance)
                )
            estimate = self.fit.estimate(row, "rotation", order, self.structure, channels)
            notes = list(map(_unbiased, channels, self._bias[row]))
            estimates.append(replace(estimate, remarks=list(self.remarks), notes=notes))
        return estimates

    def described(self) -> RotationModes:
        """Give each mode in the user's units, with its directions at unit length."""
        (poles, g, c, *_), dt = slowest_first(self.fit.model), self.fit.data.outputs[0].dt
        listed = []
        for pole, moved_by, shown_in in zip(poles, g, c.T, strict=True):
            left, sizes, right = np.linalg.svd(
                np.outer(shown_in, moved_by) * self._units / (1 - pole)
            )
            sign = math.copysign(1.0, right[0, np.abs(right[0]).argmax()])
            listed.append(
                RotationMode(
                    time_constant_s=-dt / math.log(pole) if pole else 0.0,
                    gain=float(sizes[0]),
                    input_direction=(sign * right[0]).tolist(),
                    output_direction=(sign * left[:, 0]).tolist(),
                )
            )
        return RotationModes(structure=self.structure, modes=listed)


def _unbiased(channel: Channel, bias: float) -> Note:
    ratio = channel.gain_ratio().linearised()
    return Note(mixture=[(1.0, ratio._replace(numerator=ratio.numerator - bias))])


def identify_rotation(
    record: Record, settings: Settings, progress: Progress, opinion: Opinion
) -> LazyModel:
    shape = len(record.inputs), len(record.outputs)
    if not 2 <= min(shape) <= max(shape) <= MOST_SIGNALS:
        text = "rotation takes 2 to {} inputs and outputs, not {} and {}; use {method} auto"
        raise InputError(Message(text, MOST_SIGNALS, *shape))
    if (settings.structure, settings.estimator) == ("G106", "arx"):
        by_arx = settings.model_copy(update={"method": "ls", "order": min(shape)})
        return identify_by_output(record, by_arx, progress, opinion)
    # For a model of all outputs at once, a gap in one is a gap in all.
    shared = with_common_gaps(record)
    outputs = outputs_of(shared, settings, settings.initial)
    if len({tuple(s.origin for s in output.whole.segments) for output in outputs}) > 1:
        outputs = outputs_of(shared, settings, "estimate")
    prepare(outputs, settings)
    rotation = fit_rotation([output.series for output in outputs], settings)
    estimates = rotation.estimates()

    def result() -> PlantModel:
        entries = {"rotation": rotation.described()}
        return result_of(record, settings, outputs, estimates, rotation.gain_covariance(), entries)

    coefficients = [{"name": y.series.name, **y.coefficients} for y in estimates]
    return LazyModel(result, coefficients, rotation.joint_covariance)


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
    noise_model = settings.estimator == "bj" and not any(series.is_sparse for series in outputs)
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
        return np.concatenate([(unit @ unit.T)[np.triu_indices(len(unit), 1)] for unit in units])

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
