"""The part of a file's signals that lies in a time range."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bumptest_common.dates import OPEN, Dates, Range, date_text, later, range_text
from bumptest_common.errors import InputError
from storage.files.shape.signal import Signals
from storage.files.shape.spacing import spacing_of


def within(contents: Signals, period: Range) -> Signals:
    """Times stay as they were. A signal that is logged on change keeps the value that it held."""
    axes = [signal.times_or_every(contents.dt_s) for signal in contents.signals]
    first, last = min(float(axis.min()) for axis in axes), max(float(axis.max()) for axis in axes)
    low, high = (
        side * OPEN if isinstance(end, str) else end
        for side, end in zip((-1, 1), period, strict=True)
    )
    dates = Dates(contents.start, np.array([0.0, last - first])) if contents.start else None
    if any(isinstance(end, str) for end in period):
        if dates is None:
            raise InputError("it has no dates; give durations on its time axis, such as 10min")
        since, until = dates.between(period)
        low, high = max(low, first + since), min(high, first + until)
    masks = [(times >= low - 1e-6) & (times <= high + 1e-6) for times in axes]
    if not any(rows.any() for rows in masks):
        ends = [date_text(dates.of_row(row)) for row in (0, 1)] if dates else []
        raise InputError(
            f"the period from {range_text(period)} holds no sample; "
            f"the file runs from {' to '.join(ends) or range_text((first, last))}"
        )
    signals = []
    for signal, times, rows in zip(contents.signals, axes, masks, strict=True):
        earlier, spacing = np.flatnonzero(times < low - 1e-6), spacing_of(times)
        alone = sum(axis is times for axis in axes) == 1 < len(axes) and signal.times_s is not None
        if earlier.size and alone and not (spacing and spacing.regular and len(times) >= 10):
            rows[earlier[np.argmax(times[earlier])]] = True
        values = signal.values[rows]
        gaps = int(np.isnan(values).sum())
        # The causes are counted for the whole file only.
        bad = signal.bad if gaps == signal.bad.total() else +Counter({"no good value": gaps})
        signals += [
            replace(signal, values=values, times_s=times[rows], bad=bad)
        ] * rows.any().item()
    earliest = min(float(signal.times_or_every(None).min()) for signal in signals)
    return replace(
        contents,
        signals=signals,
        start=contents.start and later(contents.start, earliest - first),
        segments=None if contents.segments is None else contents.segments[masks[0]],
    )
