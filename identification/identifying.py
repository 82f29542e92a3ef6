"""The one way in: a record and some settings give a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from bumptest_common.words import unknown
from identification.core.series import Series
from identification.fitting import Fitted, fit_given, fit_open, for_each_input
from identification.methods.subspace import fit_subspace
from identification.preparing.adjusting import adjusted
from identification.preparing.decimation import decimated, decimation_factor
from identification.preparing.feedback import inputs_under_feedback
from identification.preparing.repair import Repair, repair
from identification.preparing.segments import series_of
from identification.record import Record, with_common_gaps
from identification.results.document import Findings, document_of
from identification.results.estimate import Estimate
from identification.results.model import Model
from identification.rotation.candidate import judge
from identification.rotation.method import Rotation, check_shape, fit_rotation
from identification.search.delays import ArxScan
from identification.settings import MOST_SIGNALS, TEST_METHODS, Settings


def identify(record: Record | Sequence[Record], method: str = "auto", **options: Any) -> Model:
    """Fit a model of each output to all the inputs.

    Parameters
    ----------
    record
        One record, or several tests of the same plant.
    method
        ``auto``, ``ml``, ``ls``, ``gls``, ``correlation``, ``oe``, ``bj``, ``subspace`` or
        ``process``. ``ls`` is biased unless the noise happens to suit it, and ``oe`` and
        ``correlation`` are biased under feedback. ``zeros``, ``pulse`` and ``frequency`` fit a
        continuous model to separate open-loop tests. ``rotation`` fits several outputs at once,
        direction by direction, to open-loop data.
    **options
        The keys of `Settings`, such as ``order=2``, ``orders="na=2,nb=2,nc=2,nk=3"`` or
        ``starts=1``.

    Returns
    -------
    Model
        Its `coefficients` are ready at once. Residual tests, intervals and grades are computed
        when `to_dict` or anything else first needs them.
    """
    settings = validate(Settings, {"method": method, **options}, "identify")
    return identify_with(record, settings)


def identify_with(records: Record | Sequence[Record], settings: Settings) -> Model:
    """As `identify`, for settings that have been checked already."""
    record = records if isinstance(records, Record) else Record.join(records)
    _check_signals(record, settings)
    record = adjusted(record, settings.before, settings.exclude, settings.outliers)
    if settings.method in TEST_METHODS:
        from identification.spectral.method import identify_from_points
        from identification.zeros.method import identify_zeros

        fit = identify_zeros if settings.method == "zeros" else identify_from_points
        return fit(record, settings)
    if settings.method == "subspace":
        return _subspace(record, settings)
    if settings.method == "rotation":
        return _rotation(record, settings)
    outputs = [
        _Output(series_of(record, name, settings.initial), settings.feedback)
        for name in record.outputs
    ]
    given = not settings.searches and settings.method not in ("process", "correlation")
    if not given or settings.decimate:
        _prepare(outputs, settings)
    for output in outputs:
        output.fit(settings, given)
    if settings.method == "auto" and (rotated := _rotation_if_better(record, settings, outputs)):
        return rotated
    return Model(
        lambda: document_of(record, settings, [output.findings() for output in outputs]),
        [{"name": output.whole.name, **output.fitted.coefficients} for output in outputs],
    )


@dataclass
class _Output:
    whole: Series
    stated_feedback: bool | None = None
    repaired: Repair | None = None
    thinned: Series | None = None
    fitted: Fitted = field(init=False)

    @property
    def series(self) -> Series:
        return self.thinned or (self.repaired.series if self.repaired else self.whole)

    @cached_property
    def feedback(self) -> list[str]:
        if self.stated_feedback is not None:
            return list(self.whole.input_names) * self.stated_feedback
        return inputs_under_feedback(self.repaired.series if self.repaired else self.whole)

    def fit(self, settings: Settings, given: bool) -> None:
        if not given:
            averaged = self.thinned is not None
            self.fitted = fit_open(self.series, settings, bool(self.feedback), averaged)
            return
        if self.repaired is None and (self.whole.weights is not None or settings.method == "oe"):
            self.repaired = repair(self.whole, settings.outliers)
        self.fitted = fit_given(self.series, settings)
        # Clean data are usual, so outliers are looked for only when the errors hint at one.
        if self.repaired is None and settings.outliers and self.fitted.fit.wild:
            self.repaired = repair(self.whole)
            if self.series is not self.whole:
                self.fitted = fit_given(self.series, settings)

    def findings(self, estimate: Estimate | None = None) -> Findings:
        repaired = self.repaired or Repair(self.whole)
        return Findings(estimate or self.fitted.estimate(), repaired, self.feedback)


def _prepare(outputs: list[_Output], settings: Settings) -> None:
    """Repair each output, and thin them all alike if the record is heavily oversampled."""
    for output in outputs:
        output.repaired = repair(output.whole, settings.outliers)
    factor = settings.decimate
    # Orders and delays count samples, and averaging would smear a controller's reply backwards.
    if factor is None and (
        settings.method == "process" or (settings.searches and not settings.orders)
    ):
        factor = min(decimation_factor(output.series) for output in outputs)
        factor = 1 if factor > 1 and any(output.feedback for output in outputs) else factor
    if factor and factor > 1:
        for output in outputs:
            output.thinned = decimated(output.series, factor)
            if output.thinned.count < 10:
                raise InputError(f"decimate = {factor} leaves too few samples; lower it")


def _check_signals(record: Record, settings: Settings) -> None:
    for kind, signals in (("input", record.inputs), ("output", record.outputs)):
        if not 1 <= len(signals) <= MOST_SIGNALS:
            raise InputError(f"a model takes 1 to {MOST_SIGNALS} {kind}s, not {len(signals)}")
    for name in settings.scale:
        if name not in (signals := record.inputs | record.outputs):
            raise InputError(f"scale: {unknown('signal', name, signals)}")


def _on_shared_rows(record: Record, settings: Settings, initial: str) -> list[_Output]:
    """For a model of all outputs at once, a gap in one is a gap in all."""
    shared = with_common_gaps(record)
    return [_Output(series_of(shared, name, initial), settings.feedback) for name in record.outputs]


def _rotation(record: Record, settings: Settings) -> Model:
    check_shape(len(record.inputs), len(record.outputs))
    if (settings.structure, settings.estimator) == ("G106", "arx"):
        changes = {"method": "ls", "order": min(len(record.inputs), len(record.outputs))}
        return identify_with(record, settings.model_copy(update=changes))
    outputs = _on_shared_rows(record, settings, settings.initial)
    if len({tuple(s.origin for s in output.whole.segments) for output in outputs}) > 1:
        outputs = _on_shared_rows(record, settings, "estimate")
    _prepare(outputs, settings)
    return _rotated(record, settings, outputs, fit_rotation([o.series for o in outputs], settings))


def _rotation_if_better(record: Record, settings: Settings, outputs: list[_Output]) -> Model | None:
    """Enter rotation among each output's candidates, and return its model if it wins."""
    if len(outputs) < 2 or any(output.feedback for output in outputs):
        return None
    verdict = judge([o.series for o in outputs], [o.fitted.fit for o in outputs])
    if verdict is None:
        return None
    notes = []
    for output, entry in zip(outputs, verdict.entries, strict=True):
        listed = output.fitted.notes["candidates"]
        listed.append(entry)
        lost = [other | {"chosen": other is entry} for other in listed]
        notes.append({"reason": verdict.reason, "candidates": lost})
    if verdict.rotation is None:
        return None
    return _rotated(record, settings, outputs, verdict.rotation, notes)


def _rotated(
    record: Record,
    settings: Settings,
    outputs: list[_Output],
    rotation: Rotation,
    notes: Sequence[dict[str, Any]] = (),
) -> Model:
    estimates = rotation.estimates()
    for estimate, own in zip(estimates, notes, strict=False):
        estimate.coefficients |= own

    def document() -> dict[str, Any]:
        findings = [output.findings(own) for output, own in zip(outputs, estimates, strict=True)]
        found = document_of(record, settings, findings, rotation.gain_covariance())
        return found | {"rotation": rotation.to_dict()}

    return Model(document, [{"name": own.series.name, **own.coefficients} for own in estimates])


def _subspace(record: Record, settings: Settings) -> Model:
    if settings.drift:
        raise InputError("subspace fits no drift; use --method auto or bj for a drifting record")
    outputs = _on_shared_rows(record, settings, "estimate")
    _prepare(outputs, settings)
    series = [output.series for output in outputs]
    nk = for_each_input(settings, "nk", len(record.inputs))
    direct = not any(output.feedback for output in outputs) and settings.order is None
    direct = direct and outputs[0].thinned is None
    if nk is not None:
        direct = 0 in nk
    elif settings.order:
        nk = (1,) * len(record.inputs)
    else:
        # A state for each sample of dead time would be wasteful, so most of it is taken out first.
        delays = [ArxScan(own.excerpt(25_000)).delays(3, 3) for own in series]
        nk = tuple(max(min(each) - 1, 1) for each in zip(*delays, strict=True))
    estimates, matrices = fit_subspace(series, settings.order, nk, direct)
    findings = [output.findings(own) for output, own in zip(outputs, estimates, strict=True)]
    return Model(
        lambda: document_of(record, settings, findings) | {"state_space": matrices},
        [{"name": own.series.name, **own.coefficients} for own in estimates],
    )
