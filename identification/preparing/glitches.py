"""Glitches in an input: a few readings that jump far away and back, and that no output answers.

A fit would take them for the input's largest moves, and for proof that those have no effect. A
Hampel filter finds the candidates. One that an output answers was a real pulse, and stays.
"""

import numpy as np

from bumptest_common.arrays import Array
from identification.core.series import Series
from identification.methods.delays import ArxScan, affordable_delay
from identification.methods.polynomial import arx
from identification.preparing.gaps import at_readings, for_predictor
from identification.preparing.segments import series_of
from identification.record import OutputError, Record, stretches

_LONGEST = 15
"""Rows. What lasts longer is a move of the input, or else for the user to exclude."""
_RARE = 0.05
"""The largest share of the rows that may be glitches."""
_FAR = 8.0
"""A glitch lies so many times as far from the running median as nine readings in ten."""
_ANSWER = 1.5
"""An answer makes a model err by so many times the most that it does anywhere else."""
_ANSWERED_WITHIN = 100


def without_glitches(record: Record) -> Record:
    """Return the record with gaps for them."""
    found = [
        (name, part.start + start, part.start + stop)
        for name, u in record.inputs.items()
        for part in record.parts
        for start, stop in _candidates(u[part.start : part.stop])
    ]
    if not found:
        return record
    mended = record.of_output(*record.outputs)
    mended.inputs = {name: u.copy() for name, u in record.inputs.items()}
    for name, start, stop in found:
        u = mended.inputs[name]
        u[start:stop] = np.linspace(u[start - 1], u[stop], stop - start + 2)[1:-1]
    spans = [(start, stop) for _, start, stop in found]
    real = np.any([_answered(mended, name, spans) for name in record.outputs], axis=0)
    for name in record.inputs:
        rows = np.zeros(len(record), dtype=bool)
        for (tag, start, stop), kept in zip(found, real, strict=True):
            rows[start:stop] |= tag == name and not kept
        record = record.without(rows, "glitch", name) if rows.any() else record
    return record


def _candidates(logged: Array) -> list[tuple[int, int]]:
    good = np.isfinite(logged)
    u = logged if good.all() else logged[good]
    if len(u) < 4 * _LONGEST:
        return []
    jumps = np.abs(np.diff(u))
    # Most inputs make their largest jumps all the time, or never twice in quick succession.
    largest = np.flatnonzero(jumps > jumps.max() / 3)
    if not 1 < len(largest) <= 2 * _RARE * len(u) or np.diff(largest).min() > _LONGEST:
        return []
    if np.count_nonzero((u == u.min()) | (u == u.max())) > len(u) / 2 and _two_levels(u):
        return []
    from scipy.ndimage import median_filter

    usual = median_filter(u, 2 * _LONGEST + 1, mode="mirror")
    apart = np.abs(u - usual)
    # A level that the input also holds, or a jump that it also makes for good, is its own.
    lasting = np.abs(usual[_LONGEST // 3 :] - usual[: -(_LONGEST // 3)]).max()
    beyond = np.maximum(u - usual.max(), usual.min() - u) > np.ptp(usual) / 2
    noise = np.quantile(apart, 0.9)
    far = apart > max(_FAR * noise, usual.std())
    far &= beyond | (apart > 2 * lasting)
    # Where the input does nothing else, its pulses are the test.
    if np.ptp(usual) <= 4 * noise or far.mean() > _RARE:
        return []
    rows, found = np.flatnonzero(good), []
    for start, stop in _joined(stretches(far)):
        if start > 0 and stop < len(u) and stop - start <= _LONGEST:
            edges = apart[[start, stop - 1]]
            if (jumps[[start - 1, stop - 1]] > edges / 2).all():
                found.append((int(rows[start - 1]) + 1, int(rows[stop])))
    return found


def _two_levels(u: Array) -> bool:
    return bool(min(np.mean(u == u.min()), np.mean(u == u.max())) > _RARE)


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """A glitch that swings to both sides may pass through the true value."""
    joined = spans[:1]
    for start, stop in spans[1:]:
        near = start - joined[-1][1] < 3
        joined[-1:] = [(joined[-1][0], stop)] if near else [joined[-1], (start, stop)]
    return joined


def _answered(mended: Record, name: str, spans: list[tuple[int, int]]) -> list[bool]:
    """Say for each span whether a model that is blind to it then errs more than ever."""
    try:
        series = series_of(mended, name, fitting=False)
    except OutputError:
        return [False] * len(spans)
    errors = np.zeros(len(mended))
    dense = at_readings(series) if series.is_sparse else for_predictor(series)
    if dense.count < 40 + 12 * len(mended.inputs):
        return [False] * len(spans)
    errors[series.readings if series.is_sparse else slice(None)] = _errors(dense)
    reach = min(_ANSWERED_WITHIN, len(mended) // 8)
    after = np.zeros(len(mended), dtype=bool)
    for start, stop in spans:
        after[start : stop + reach] = True
    found = np.zeros(len(spans), dtype=bool)
    for width in (1, 4, 16):
        sums = np.abs(np.convolve(errors, np.ones(width))[: len(errors)])
        usual = max(sums[~after].max(initial=0.0), 1e-3)
        found |= [sums[start : stop + reach].max() > _ANSWER * usual for start, stop in spans]
    # No plant answers in the very row of the move: an output that jumps there shares the fault.
    single = _ANSWER * max(np.abs(errors[~after]).max(initial=0.0), 1e-3)
    return [
        own and abs(errors[start]) <= single for own, (start, _) in zip(found, spans, strict=True)
    ]


def _errors(series: Series) -> Array:
    """Return the one-step errors of a flexible model, and zero where there is no reading."""
    order = int(np.clip(series.count // (12 * (1 + len(series.input_names))), 1, 8))
    delays = ArxScan(series.excerpt(25_000), longest=affordable_delay(series)).delays(3, 3)
    fit = arx(series, order, tuple(max(delay - 2, 1) for delay in delays), order + 2)
    errors = np.nan_to_num(fit.errors().aligned())
    return errors if series.weights is None else errors * series.weights
