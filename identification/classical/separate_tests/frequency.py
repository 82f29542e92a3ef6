"""`frequency` and `pulse`: points of the frequency response first, and a model through them."""

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.conversion import (
    Fitted,
    known_to,
    model_of,
    well_scaled,
)
from identification.classical.separate_tests.convolution import Chain, knots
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
from identification.model.estimate import Note
from identification.model.findings import finding
from identification.model.model import LazyModel
from identification.numerics.parallel import Progress
from identification.numerics.series import Series

_NEEDS = {
    "frequency": ("sine", "a sine of at least one cycle"),
    "pulse": ("pulse", "a pulse from rest, clear of the noise and logged until the plant is back"),
}


def identify_from_points(record: Record, settings: Settings, progress: Progress) -> LazyModel:
    check_settings(record, settings)
    if settings.drift:
        raise InputError(Message("{} fits no drift; use {method} zeros or auto", settings.method))
    ways = readings(named(record))
    reading = ways[0]
    if len(ways) > 1 and _ends_at_zero(record):
        reading = ways[1]
    used = reading.record.replaced(warnings=(*record.warnings, *reading.notes))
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
        fit, tests, between = min(
            tried, key=lambda attempt: attempt[0].score + (attempt[2] != "held")
        )
        evident = any((np.abs(test.value) > 5 * test.sd).any() for test in tests)
        channel = well_scaled(fit.channel(name, series.name, batch.dt))
        note = Note(evident, entries={"bode": bode_of(tests)})
        _judge(channel, note, fit, tests)
        used = {test.test for test in tests}
        if unused := [t.name for t in batch.trials if index in t.moved and t.name not in used]:
            text = (
                f"{', '.join(unused)}: not a step, a sine or a pulse of this input alone, so used "
                "only to check the model."
            )
            note.remarks.append(finding("tests-unused", "A", text))
        fits.append(fit)
        notes.append((channel, note))
        holds.append(between)
    residuals, baselines = _residuals(batch, [channel for channel, _ in notes], holds, settings)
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
    tests = points_of(batch, index, between, settings.skew)
    if not any(test.kind == kind and test.at.any() for test in tests):
        raise InputError(
            Message(
                "{} needs a test that moves {} alone in {}; for other tests use {method} zeros or "
                "auto",
                settings.method,
                name,
                needed,
            )
        )
    used = [test for test in tests if test.kind in (kind, "step")]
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
    return best, tests


def _judge(channel: Channel, note: Note, fit: Rational, tests: list[Points]) -> None:
    if fit.freedom < 3:
        text = (
            f"the tests give only {fit.problem.count} numbers for {fit.shape.size} coefficients, "
            "so little checks the model's form. Add tests at other frequencies."
        )
        note.faults.append(finding("few-points", "C" if fit.freedom < 1 else "B", text))
    lowest = float(np.abs(fit.problem.s).min()) * fit.problem.unit
    if lowest * max(channel.time_constants_s, default=0.0) > 1:
        text = (
            f"the slowest test is at {lowest:.3g} rad/s, above the plant's corner, so the gain is "
            "extrapolated. Add a step or a slower sine."
        )
        note.faults.append(finding("gain-extrapolated", "C", text))
    settling_s = channel.settling_time_s or 0.0
    if early := [
        test.test for test in tests if not test.settled or test.waited_s < 0.8 * settling_s
    ]:
        text = Message(
            "{}: the response had not settled, which takes about {}. Test for longer, or use "
            "{method} zeros.",
            ", ".join(early),
            format_duration(settling_s),
        )
        note.faults.append(finding("not-settled", "B", text))
    steady = [(float(o.value[0].real), float(o.sd[0])) for o in tests if not o.at[0] and o.settled]
    if steady:
        (low, low_sd), (high, high_sd) = min(steady), max(steady)
        if high - low > max(4 * np.hypot(low_sd, high_sd), 0.02 * abs(channel.gain)):
            text = (
                f"the tests give steady-state gains from {low:.4g} to {high:.4g}, so the plant is "
                "nonlinear over these moves. The gain's confidence interval holds both."
            )
            note.faults.append(finding("nonlinear", "A", text))
            note.gains += [known_to(low), known_to(high)]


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
    nuisance = np.concatenate(terms, axis=1) * batch.known[:, None]
    left, basis = np.nan_to_num(left)[:, None], orthonormal(nuisance)
    baselines = [
        np.linalg.lstsq(t.T, y[0], 1e-9)[0][0] for t, y in zip(nuisance, left, strict=True)
    ]
    left -= left @ basis.swapaxes(1, 2) @ basis
    return np.where(batch.known, left[:, 0], np.nan), np.array(baselines)
