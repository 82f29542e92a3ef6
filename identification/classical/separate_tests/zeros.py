"""`zeros`: poles first, from the user, relaxed tests or the forced ones; then the zeros."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.conversion import Fitted, model_of
from identification.classical.separate_tests.joint import Joint
from identification.classical.separate_tests.notes import channel_notes, output_entries
from identification.classical.separate_tests.relaxed import Poles, fit_poles, free_responses
from identification.classical.separate_tests.rest import (
    Reading,
    is_free_response,
    named,
    readings,
)
from identification.classical.separate_tests.search import Search, better
from identification.classical.separate_tests.uncertainty import spread_of
from identification.data.notation import MOST_POLES
from identification.data.record import Record
from identification.data.repair import Repair
from identification.data.segments import series_of
from identification.data.settings import Settings
from identification.model.model import LazyModel
from identification.numerics.parallel import Progress
from identification.numerics.series import Series

_SPIKE = 7.0
"""In standard deviations: far enough out that noise never gets there."""


class _Output(NamedTuple):
    repair: Repair
    search: Search
    fit: Joint


def check_settings(record: Record, settings: Settings) -> None:
    if (settings.decimate or 1) > 1:
        raise InputError(
            Message("{} uses every sample; thin a file with {dt} instead", settings.method)
        )
    if (settings.order or 0) > MOST_POLES:
        raise InputError(
            Message("{} fits at most {} poles; lower {order}", settings.method, MOST_POLES)
        )
    if settings.poles and settings.order not in (None, len(settings.poles)):
        raise InputError(
            Message(
                "there are {} poles but {order} {}; drop it", len(settings.poles), settings.order
            )
        )
    if settings.skew >= record.dt:
        raise InputError(f"skew must be less than the sample time of {record.dt:g} s")
    longest_s = record.dt * max(part.stop - part.start for part in record.parts)
    if isinstance(settings.delay, float) and settings.delay > 0.8 * longest_s:
        raise InputError(f"a delay of {settings.delay:g} s leaves too little of the tests to fit")
    if any(abs(complex(*pole)) * record.dt > 100 for pole in settings.poles):
        raise InputError(
            f"a pole is far too fast to show at {record.dt:g} s; poles are per second, so a time "
            "constant of 50 s is the pole -0.02"
        )


def identify_zeros(record: Record, settings: Settings, progress: Progress) -> LazyModel:
    check_settings(record, settings)
    forced, relaxed, notes = _split(named(record))
    poles: Poles | None = None
    if relaxed is not None and settings.poles:
        notes.append("the poles are given, so the relaxed tests are not used.")
    if relaxed is None or settings.poles:
        given = np.array([complex(*pole) for pole in settings.poles]) if settings.poles else None
        reading, outputs = _fit_outputs(forced, settings, given)
    else:
        poles, cuts, reading, outputs = _poles_then_zeros(forced, relaxed, settings)
        notes += cuts
        if poles.coloured:
            notes.append(
                "the relaxed tests leave residuals that wander, so the steady state drifted or the "
                "order is too low. The poles' confidence intervals allow for that, but only "
                "roughly."
            )
    used = reading.record.replaced(warnings=(*record.warnings, *reading.notes, *notes))
    fitted = [_fitted(output, settings, poles, relaxed) for output in outputs]
    return model_of(used, settings, fitted, {"relaxed": poles.to_dict()} if poles else {})


def _poles_then_zeros(
    forced: list[Reading], relaxed: Record, settings: Settings
) -> tuple[Poles, list[str], Reading, list[_Output]]:
    """A response is free only once the last move has arrived, and the forced tests say when.

    Cut too early, it gives poles that mimic the dead time and so hide it. The first cut is late.
    """
    record, delay_s = forced[0].record, settings.delay
    if not isinstance(delay_s, float):
        batch = Batch.of(series_of(record, next(iter(record.outputs)), "rest"))
        shortest_s = record.dt * min(map(len, free_responses(relaxed, 0.0)[0].values()))
        delay_s = min(Search(batch, settings).apparent_delay_s(), shortest_s / 2)
    responses, notes = free_responses(relaxed, delay_s)
    cuts: list[list[int]] = []
    while (lengths := list(map(len, responses.values()))) not in cuts and len(cuts) < 4:
        cuts.append(lengths)
        poles = fit_poles(responses, record.dt, settings.order)
        reading, outputs = _fit_outputs(forced, settings, poles.values)
        delay_s = max(float(output.fit.point.delays_s.max()) for output in outputs)
        responses, notes = free_responses(relaxed, delay_s)
    return poles, notes, reading, outputs


def _split(record: Record) -> tuple[list[Reading], Record | None, list[str]]:
    """Return the ways to read the forced tests, the relaxed tests, and notes."""
    forced = [part for part in record.parts if not part.relaxed]
    if not forced:
        raise InputError("relaxed tests show poles only; add a forced test, such as a step")
    ways = readings(record.of_parts(forced))
    first = ways[0].record
    free = [part.name for part in first.parts if is_free_response(first, part)]
    notes = []
    if 0 < len(free) < len(forced):
        forced = [part for part in forced if part.name not in free]
        ways = readings(record.of_parts(forced))
        notes.append(f"{', '.join(free)}: no input moves but the output does, so taken as relaxed.")
    relaxed = [part for part in record.parts if part not in forced]
    return ways, record.of_parts(relaxed) if relaxed else None, notes


def _fit_outputs(
    ways: list[Reading], settings: Settings, poles: np.ndarray | None
) -> tuple[Reading, list[_Output]]:
    """Fit the first output in each reading, and the others in the reading that suits it."""
    first, *others = ways[0].record.outputs

    def fit(reading: Reading, name: str) -> _Output:
        return _fit_output(series_of(reading.record, name, "rest"), settings, poles)

    reading, best = ways[0], fit(ways[0], first)
    for other in ways[1:]:
        rival = fit(other, first)
        if better(rival.fit, best.fit):
            reading, best = other, rival
    return reading, [best, *(fit(reading, name) for name in others)]


def _fit_output(series: Series, settings: Settings, poles: np.ndarray | None) -> _Output:
    search = Search(Batch.of(series), settings, poles)
    fit = search.best()
    if not settings.outliers or not len(spikes := _spikes(fit)):
        return _Output(Repair(series), search, fit)
    weights = np.ones(series.length)
    weights[spikes] = 0.0
    series = series.weighted(weights)
    search = Search(Batch.of(series), settings, poles)
    return _Output(Repair(series, tuple(spikes.tolist())), search, search.best())


def _spikes(fit: Joint) -> np.ndarray:
    """Return the record's rows whose residuals stand far off their neighbours'."""
    rows = []
    for trial, residuals in zip(fit.batch.trials, fit.residuals, strict=True):
        known = np.flatnonzero(np.isfinite(residuals))
        errors = residuals[known]
        around = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 2, "reflect"), 5)
        noise = np.quantile(np.abs(np.diff(errors)), 0.9) / (1.645 * 2**0.5)
        limit = max(_SPIKE * noise, 0.02 * np.nanstd(trial.y))
        wild = np.minimum(np.abs(errors - np.median(around, axis=1)), np.abs(errors)) > limit
        rows.append(trial.row + known[wild])
    return np.concatenate(rows)


def _fitted(
    output: _Output, settings: Settings, poles: Poles | None, relaxed: Record | None
) -> Fitted:
    repair, search, fit = output
    spread = spread_of(fit, poles.covariance if poles else None)
    source = "given" if settings.poles else "from relaxed tests" if poles else "fitted"
    return Fitted(
        repair,
        fit.batch,
        fit.residuals,
        fit.levels[0],
        fit.size,
        spread.freedom,
        output_entries(fit, source),
        partial(channel_notes, search, fit, spread, repair.series, relaxed),
        not fit.structure.free_start,
    )
