"""From continuous channels that were fitted to separate tests, to the one model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.uncertainty import root_intervals
from identification.data.outputs import Output
from identification.data.record import Record
from identification.data.repair import Repair
from identification.data.settings import Settings
from identification.diagnostics.result import result_of
from identification.model.channel import Channel
from identification.model.comparison import fit_percent
from identification.model.details import Cancellation, Scores
from identification.model.estimate import Estimate, Note
from identification.model.findings import finding
from identification.model.gain import Ratio
from identification.model.model import GradedChannel, LazyModel, PlantModel
from identification.model.schema import ModelOutput
from identification.numerics.series import Series

NEGLIGIBLE_MISFIT = 1e-3
"""Residuals this small beside the output are rounding; whatever pattern they have is harmless."""
_NEAR = 0.05


Noted = tuple[Channel, Note]


def well_scaled(channel: Channel) -> Channel:
    """A gain's denominator counts as zero near 1e-12, which a slow plant's monic one reaches."""
    if not (last := float(channel.denominator[-1 - channel.integrating])) < 1e-8:
        return channel
    scales = np.append(np.full(len(channel.covariance) - 1, 1 / last), 1.0)
    return replace(
        channel,
        numerator=channel.numerator / last,
        denominator=channel.denominator / last,
        covariance=channel.covariance * scales * scales[:, None],
    )


def known_to(gain: float, sd: float = 0.0) -> Ratio:
    return Ratio(gain, 1.0, np.diag([sd**2, 0.0]))


@dataclass
class Fitted:
    """One output. `residuals` stand as the batch's outputs do; `notes` is called when needed."""

    repair: Repair
    batch: Batch
    residuals: Array
    baselines: Array
    parameters: int
    freedom: int
    entries: dict[str, Any]
    notes: Callable[[], list[Noted]]
    from_rest: bool = True

    @property
    def series(self) -> Series:
        return self.repair.series

    def coefficients(self) -> dict[str, Any]:
        total = float(np.nansum(self.residuals**2))
        return self.entries | {"loss": total / 2, "noise_sd": (total / self.batch.count) ** 0.5}

    def aligned(self, values: Array) -> Array:
        """Put values that stand by test and sample on the record's rows."""
        rows = np.full(self.series.length, np.nan)
        for trial, row in zip(self.batch.trials, values, strict=True):
            rows[trial.row : trial.row + len(trial.y)] = row[: len(trial.y)]
        return rows


def model_of(
    record: Record, settings: Settings, outputs: Sequence[Fitted], entries: dict[str, Any]
) -> LazyModel:
    def build() -> PlantModel:
        estimates = [_estimate(fitted, settings) for fitted in outputs]
        prepared = [Output(fitted.series, settings.feedback, fitted.repair) for fitted in outputs]
        for output in prepared:
            # These tests are designed ones, so feedback is only what the user says it is.
            output.feedback = list(record.inputs) if settings.feedback else []
        result = result_of(record, settings, prepared, estimates, entries=entries)
        each = zip(result.outputs, outputs, strict=True)
        amended = [_amended(y, result.select(output=y.name), fitted) for y, fitted in each]
        return result.model_copy(update={"outputs": amended})

    return LazyModel(
        build, [{"name": fitted.series.name, **fitted.coefficients()} for fitted in outputs]
    )


def _estimate(fitted: Fitted, settings: Settings) -> Estimate:
    series, batch, noted = fitted.series, fitted.batch, fitted.notes()
    channels = [channel for channel, _ in noted]
    weighted = fitted.residuals * batch.weights
    misfit = (np.nansum(weighted**2) / batch.energy) ** 0.5
    size = np.sqrt(np.nanmean(fitted.residuals**2) / (np.nanmean(weighted**2) + 1e-300))
    errors = fitted.aligned(weighted * size / series.y_scale * (misfit > NEGLIGIBLE_MISFIT))
    return Estimate(
        series,
        settings.method,
        channels,
        errors,
        errors[np.isfinite(errors)],
        fitted.freedom,
        bool(settings.drift),
        None,
        fitted.coefficients(),
        fitted.parameters,
        searched=True,
        notes=list(starmap(_with_roots, noted)),
    )


def _amended(entry: ModelOutput, channels: list[GradedChannel], fitted: Fitted) -> ModelOutput:
    """The general fit and offset assume held inputs; these come from the tests as fitted."""
    measured, series = fitted.aligned(fitted.batch.y), fitted.series
    fit = fit_percent(measured, fitted.aligned(fitted.residuals), None)
    start, offset = "rest" if fitted.from_rest else "estimated", entry.offset
    if not any(channel.integrating for channel in channels):
        shifts = [
            sum(
                channel.gain * (channel.input_level - series.level(index, origin))
                for index, (channel, origin) in enumerate(zip(channels, s.origin, strict=True))
            )
            for s in series.segments
        ]
        sure = fitted.batch.weights.max(axis=1) ** 2 * fitted.batch.known.sum(axis=1)
        offset = float(np.average(fitted.baselines + shifts, weights=sure))
    scores = Scores(simulation=entry.fit.simulation, prediction=fit)
    return entry.model_copy(update={"fit": scores, "initial_state": start, "offset": offset})


def _with_roots(channel: Channel, note: Note) -> Note:
    """Add the roots' intervals and cancellations. An integrator has no gain to compare."""
    faults = list(note.faults)
    count = len(channel.numerator)
    zeros = root_intervals(channel.numerator, channel.covariance[:count, :count])
    poles = root_intervals(channel.denominator, channel.covariance[count:-1, count:-1])
    pairs = _cancellations(channel)
    for zero, pole in pairs:
        if zero.imag >= 0:
            text = (
                f"the zero at {zero.real:.4g} cancels the pole at {pole.real:.4g} per second, as "
                "far as the data can tell. This input hardly moves that mode, so do not rely on "
                "the zero's own value."
            )
            faults.append(finding("pole-zero-cancel", "A", text))
    entries = note.entries | {
        "zero_intervals": zeros.tolist(),
        "pole_intervals": poles.tolist(),
        "cancellations": [
            Cancellation(zero=[z.real, z.imag], pole=[p.real, p.imag]) for z, p in pairs
        ],
    }
    note = replace(note, faults=faults, entries=entries)
    return replace(note, gains=[], mixture=[]) if channel.integrating else note


def _gap_sd(channel: Channel, zero: complex, pole: complex) -> float:
    """A zero and a pole tend to err together, so their distance is surer than either."""

    def slopes(polynomial: Array, root: complex) -> np.ndarray:
        steepness = np.polyval(np.polyder(polynomial), root) or 1e-100
        return -np.vander([root], len(polynomial))[0] / steepness

    moves = slopes(channel.numerator, zero), -slopes(channel.denominator, pole), np.zeros(1)
    gradient = np.concatenate(moves)
    return float(abs(gradient @ channel.covariance @ gradient.conj())) ** 0.5


def _cancellations(channel: Channel) -> list[tuple[complex, complex]]:
    """Pair each zero with a pole that lies within 5 % of it, or may well coincide with it."""
    poles, pairs = channel.poles.tolist(), []
    for zero in channel.zeros.tolist():
        if not poles:
            break
        pole = min(poles, key=lambda pole: abs(pole - zero))
        apart = abs(pole - zero) / (abs(pole) + 1e-300)
        if apart < _NEAR or (apart < 0.5 and abs(pole - zero) < 2.5 * _gap_sd(channel, zero, pole)):
            pairs.append((zero, pole))
            poles.remove(pole)
    return pairs
