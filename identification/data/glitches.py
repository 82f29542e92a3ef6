"""Glitches in an input: a few readings that jump far away and back, and that no output answers.

A fit would take them for the input's largest moves, and for proof that those have no effect. A
Hampel filter, |u − running median| > limit, finds the candidates (Hampel, 1974). One that an
output answers was a real pulse, and stays.
"""

from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.data.gaps import at_readings, for_predictor
from identification.data.record import OutputError, Record, stretches
from identification.data.segments import series_of
from identification.numerics.arx import (
    affordable_order,
    flexible_arx,
)

_LONGEST = 30
"""Rows. What lasts longer is a move of the input, or else for the user to exclude."""
_RARE = 0.05
"""The largest share of the rows that may be glitches."""
_FAR = 6.0, 3.0
"""A glitch lies so many times as far from the running median as nine readings in ten lie from the
one before, and from that median."""
_RISE = 5
"""The rows over which a lasting move is measured."""
_ANSWER = 1.5
"""An answer makes a model err by so many times the most that it does anywhere else."""
_ANSWERED_WITHIN = 100
_CHANCE = 10.0
"""The χ² by which a real pulse may worsen a fit."""
_MOST_REFITS = 10


class _Pulse(NamedTuple):
    input: str
    start: int
    stop: int


def without_glitches(record: Record) -> Record:
    """Return the record with gaps for them."""
    pulses = [
        _Pulse(name, part.start + start, part.start + stop)
        for name, u in record.inputs.items()
        for part in record.parts
        for start, stop in _candidates(u[part.start : part.stop])
    ]
    if not pulses:
        return record
    real = {pulse for name in record.outputs for pulse in _answered(record.of_output(name), pulses)}
    for name in record.inputs:
        rows = np.zeros(len(record), dtype=bool)
        for pulse in (p for p in pulses if p.input == name and p not in real):
            rows[pulse.start : pulse.stop] = True
        record = record.without(rows, "glitch", name) if rows.any() else record
    return record


def _candidates(logged: Array) -> list[tuple[int, int]]:
    good = np.isfinite(logged)
    u = logged if good.all() else logged[good]
    if len(u) <= 2 * _LONGEST:
        return []
    jumps = np.abs(np.diff(u))
    # Most inputs make their largest jumps all the time, or never twice in quick succession.
    largest = np.flatnonzero(jumps > jumps.max() / 3)
    if not 1 < len(largest) <= 2 * _RARE * len(u) or np.diff(largest).min() > _LONGEST:
        return []
    if min(np.mean(u == u.min()), np.mean(u == u.max())) > _RARE:
        return []
    from scipy.ndimage import median_filter

    usual = median_filter(u, 2 * _LONGEST + 1, mode="mirror")
    apart = np.abs(u - usual)
    step = np.quantile(jumps, 0.9)
    far = apart > max(_FAR[0] * step, _FAR[1] * np.quantile(apart, 0.9), usual.std())
    # A level that the input also holds, or a jump that it also makes for good, is its own.
    beyond = np.maximum(u - usual.max(), usual.min() - u) > np.ptp(usual) / 2
    far &= beyond | (apart > 2 * np.abs(usual[_RISE:] - usual[:-_RISE]).max())
    # Where the input does nothing else, its pulses are the test.
    if far.mean() > _RARE or np.ptp(np.quantile(u[~far], [0.01, 0.99])) <= _FAR[1] * step:
        return []
    rows, spans = np.flatnonzero(good), []
    for start, stop in _joined(stretches(far)):
        if start > 0 and stop < len(u) and stop - start <= _LONGEST:
            edges = apart[[start, stop - 1]]
            if (jumps[[start - 1, stop - 1]] > edges / 2).all():
                spans.append((int(rows[start - 1]) + 1, int(rows[stop])))
    return spans


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """A glitch that swings to both sides may pass through the true value."""
    joined = spans[:1]
    for start, stop in spans[1:]:
        near = start - joined[-1][1] < 3
        joined[-1:] = [(joined[-1][0], stop)] if near else [joined[-1], (start, stop)]
    return joined


def _answered(record: Record, pulses: list[_Pulse]) -> list[_Pulse]:
    """Return the pulses after which a model of the output that is blind to them errs more than
    ever, and that do not make a model which sees them worse."""
    if (blind := _errors(record, pulses)) is None:
        return []
    reach = min(_ANSWERED_WITHIN, len(record) // 8)
    after = np.zeros(len(record), dtype=bool)
    for _, start, stop in pulses:
        after[start : stop + reach] = True
    sums = np.abs([np.convolve(blind, np.ones(width))[: len(blind)] for width in (1, 4, 16)])
    unusual = sums > _ANSWER * sums[:, ~after].max(axis=1, initial=1e-3, keepdims=True)
    # No plant answers in the very row of the move: an output that jumps there shares the fault.
    answered = [
        p for p in pulses if unusual[:, p.start : p.stop + reach].any() > unusual[0, p.start]
    ]

    def spoils(pulse: _Pulse) -> bool:
        seeing = _errors(record, [other for other in pulses if other != pulse])
        worse = 0.0 if seeing is None else (seeing @ seeing) / (blind @ blind) - 1
        return bool(worse * np.count_nonzero(blind) > _CHANCE)

    return [p for number, p in enumerate(answered) if number >= _MOST_REFITS or not spoils(p)]


def _errors(record: Record, hidden: list[_Pulse]) -> Array | None:
    """Return the one-step errors of a flexible model, and zero where there is no reading."""
    record = record.replaced(inputs={name: u.copy() for name, u in record.inputs.items()})
    for name, start, stop in hidden:
        u = record.inputs[name]
        u[start:stop] = np.linspace(u[start - 1], u[stop], stop - start + 2)[1:-1]
    try:
        whole = series_of(record, next(iter(record.outputs)), fitting=False)
    except OutputError:
        return None
    series = at_readings(whole) if whole.is_sparse else for_predictor(whole)
    if (order := affordable_order(series)) < 2:
        return None
    fit = flexible_arx(series, order)
    aligned, errors = np.zeros(len(record)), np.nan_to_num(fit.errors().aligned())
    if series.weights is not None:
        # The model's own past must have been read too.
        errors *= np.convolve(series.weights == 0, np.ones(order + 1))[: len(errors)] == 0
    aligned[whole.readings if whole.is_sparse else slice(None)] = errors
    return aligned
