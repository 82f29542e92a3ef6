"""`frequency` and `pulse`: points of the frequency response first, and a model through them."""

from copy import copy

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.convolution import Chain, knots
from identification.classical.separate_tests.handover import ChannelNotes, Fitted, model_of
from identification.classical.separate_tests.joint import orthonormal
from identification.classical.separate_tests.points import Points, bode_of, points_of
from identification.classical.separate_tests.rational import Rational, fit_shape, real_count, shapes
from identification.classical.separate_tests.rest import named, readings
from identification.classical.separate_tests.zeros import check_settings
from identification.data.record import Record
from identification.data.repair import Repair
from identification.data.segments import series_of
from identification.data.settings import Settings
from identification.model.channel import Channel
from identification.model.findings import finding
from identification.model.model import LazyModel
from identification.numerics.parallel import Progress, unheeded
from identification.numerics.series import Series

_NEEDS = {
    "frequency": ("sine", "a sine of at least one cycle"),
    "pulse": ("pulse", "a pulse from rest, clear of the noise and logged until the plant is back"),
}


def identify_from_points(
    record: Record, settings: Settings, progress: Progress = unheeded
) -> LazyModel:
    check_settings(record, settings)
    if settings.drift:
        raise InputError(Message("{} fits no drift; use {method} zeros or auto", settings.method))
    ways = readings(named(record))
    reading = ways[0]
    if len(ways) > 1 and _ends_at_zero(record):
        reading = ways[1]
    used = copy(reading.record)
    used.warnings = (*record.warnings, *reading.notes)
    outputs = [_fit_output(series_of(used, name, "rest"), settings) for name in used.outputs]
    return model_of(used, settings, outputs, {})


def _ends_at_zero(record: Record) -> bool:
    """A pulse in deviations may begin with the file, and then shows its rest level at the end."""
    inputs = [u[part.start : part.stop] for u in record.inputs.values() for part in record.parts]
    return any(u[0] != 0 and abs(u[-1]) < 0.03 * abs(u[0]) for u in inputs)


def _fit_output(series: Series, settings: Settings) -> Fitted:
    batch = Batch.of(series)
    fits, notes, holds = [], [], []
    for index, name in enumerate(series.input_names):
        open_holds = ("held", "smooth") if batch.gradual[:, index].any() else ("held",)
        tried = [
            (*_fit_channel(batch, index, name, between, settings), between)
            for between in ([settings.between] if settings.between else open_holds)
        ]
        fit, found, between = min(tried, key=lambda own: own[0].score + (own[2] != "held"))
        evident = any((np.abs(own.value) > 5 * own.sd).any() for own in found)
        channel = fit.channel(name, series.name, batch.dt)
        note = ChannelNotes(channel, evident, {"bode": bode_of(found)})
        _judge(note, fit, found)
        used = {own.test for own in found}
        if unused := [t.name for t in batch.trials if index in t.moved and t.name not in used]:
            text = (
                f"{', '.join(unused)}: not a step, a sine or a pulse of this input alone, so used "
                "only to check the model."
            )
            note.remarks.append(finding("tests-unused", "A", text))
        fits.append(fit)
        notes.append(note)
        holds.append(between)
    residuals, baselines = _residuals(batch, [note.channel for note in notes], holds, settings)
    structure = ", ".join(
        f"{counted(f.shape.order, 'pole')} and {counted(f.shape.zeros, 'zero')}" for f in fits
    )
    entries = {"order": max(fit.shape.order for fit in fits), "structure": f"with {structure}"}
    size = sum(fit.shape.size for fit in fits)
    freedom = min(max(fit.freedom, 2) if fit.excess > 2 else batch.count for fit in fits)
    return Fitted(
        Repair(series), batch, residuals, baselines, size, freedom, entries, lambda: notes
    )


def _fit_channel(
    batch: Batch, index: int, name: str, between: str, settings: Settings
) -> tuple[Rational, list[Points]]:
    """Returns every test's points, though the model uses only the method's own and the steps."""
    kind, needed = _NEEDS[settings.method]
    found = points_of(batch, index, between, settings.skew)
    if not any(own.kind == kind and own.at.any() for own in found):
        raise InputError(
            Message(
                "{} needs a test that moves {} alone in {}; for other tests use {method} zeros or "
                "auto",
                settings.method,
                name,
                needed,
            )
        )
    used = [own for own in found if own.kind in (kind, "step")]
    count, possible = real_count(used), shapes(settings.order, settings.zeros, settings.delay)
    if not possible:
        raise InputError(
            Message("{} zeros need at least as many poles; lower {zeros}", settings.zeros)
        )
    if possible[0].size > count:
        raise InputError(
            Message(
                "the tests of {} give {} numbers, too few for {} coefficients; lower {order} or "
                "{zeros}, or add tests",
                name,
                count,
                possible[0].size,
            )
        )
    best = fit_shape(used, possible[0])
    for shape in possible[1:]:
        # A model that already fits within the errors cannot be beaten by a much larger one.
        if shape.size >= count or (best.excess < 1.5 and shape.size > best.shape.size + 1):
            break
        best = min(best, fit_shape(used, shape), key=lambda fit: fit.score)
    return best, found


def _judge(note: ChannelNotes, fit: Rational, found: list[Points]) -> None:
    channel = note.channel
    if fit.freedom < 3:
        text = (
            f"the tests give only {fit.problem.count} numbers for {fit.shape.size} coefficients, "
            "so little checks the model's form. Add tests at other frequencies."
        )
        note.advice.append(finding("few-points", "C" if fit.freedom < 1 else "B", text))
    lowest = float(np.abs(fit.problem.s).min()) * fit.problem.unit
    if lowest * max(channel.time_constants_s, default=0.0) > 1:
        text = (
            f"the slowest test is at {lowest:.3g} rad/s, above the plant's corner, so the gain is "
            "extrapolated. Add a step or a slower sine."
        )
        note.advice.append(finding("gain-extrapolated", "C", text))
    settling_s = channel.settling_time_s or 0.0
    if early := [own.test for own in found if not own.settled or own.waited_s < 0.8 * settling_s]:
        text = Message(
            "{}: the response had not settled, which takes about {}. Test for longer, or use "
            "{method} zeros.",
            ", ".join(early),
            format_duration(settling_s),
        )
        note.advice.append(finding("not-settled", "B", text))
    steady = [(float(o.value[0].real), float(o.sd[0])) for o in found if not o.at[0] and o.settled]
    if steady:
        (low, low_sd), (high, high_sd) = min(steady), max(steady)
        if high - low > max(4 * np.hypot(low_sd, high_sd), 0.02 * abs(channel.gain)):
            text = (
                f"the tests give steady-state gains from {low:.4g} to {high:.4g}, so the plant is "
                "nonlinear over these moves. The gain's confidence interval holds both."
            )
            note.advice.append(finding("nonlinear", "A", text))
            note.gains += [(low, 0.0), (high, 0.0)]


def _residuals(
    batch: Batch, channels: list[Channel], holds: list[str], settings: Settings
) -> tuple[Array, Array]:
    """Simulate the tests, and return what is left and each test's baseline.

    Sine tests are read after their start has died away, so they need not begin at rest.
    """
    left, terms = batch.y.copy(), [np.ones((len(batch.trials), 1, batch.length))]
    anyhow = settings.method == "frequency" or settings.initial == "estimate"
    loose = np.array([anyhow or not trial.at_rest for trial in batch.trials])
    for index, (channel, between) in enumerate(zip(channels, holds, strict=True)):
        chain, u = Chain(channel.poles, batch.dt), batch.u[:, index]
        value, rise = knots(u, between)
        curved = batch.gradual[:, index, None]
        states = chain.states(np.where(curved, value, u), rise * curved)
        seen = chain.read(states, len(channel.numerator), channel.dead_time_s - settings.skew)
        left -= np.tensordot(channel.numerator[::-1], seen, 1)
        terms.append(loose[:, None, None] * chain.modes(batch.length))
    own = np.concatenate(terms, axis=1) * batch.known[:, None]
    left, basis = np.nan_to_num(left)[:, None], orthonormal(own)
    baselines = [np.linalg.lstsq(t.T, y[0], 1e-9)[0][0] for t, y in zip(own, left, strict=True)]
    left -= left @ basis.swapaxes(1, 2) @ basis
    return np.where(batch.known, left[:, 0], np.nan), np.array(baselines)
