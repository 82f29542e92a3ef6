"""What a fit would refuse in a file, for `inspect` to say beforehand."""

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.messages import Message, parts_of
from bumptest_common.words import listed
from storage.files.options import ReadOptions
from storage.files.shape.regrid import regrid
from storage.files.shape.signal import Signal, Signals

SHORTEST_STRETCH = 6
"""A fit uses no shorter run of good rows."""


def refusals(contents: Signals, options: ReadOptions) -> list[str]:
    """Try each signal as an output, and name together those that fail for one cause."""
    causes: dict[str, list[str]] = {}
    messages: dict[str, str] = {}
    passed: set[int] = set()
    fastest = max(contents.signals, key=_count)
    for signal in contents.signals:
        if message := _refusal(contents, signal, fastest, options, passed):
            cause = message.template if isinstance(message, Message) else message
            causes.setdefault(cause, []).append(signal.name)
            messages.setdefault(cause, _on_one_line(message))
    said: list[str] = [
        Message("identify would refuse {}: {}", listed(names, 3), messages[cause])
        for cause, names in causes.items()
    ]
    spans = [
        (s.times_s.min(), s.times_s.max(), s.name)
        for s in contents.signals
        if s.times_s is not None
    ]
    if spans and (late := max(spans))[0] > (early := min(spans, key=lambda span: span[1]))[1]:
        said.append(f"{early[2]} ends before {late[2]} starts, so they have no period in common")
    return said


def _on_one_line(text: str) -> str:
    return Message.of(p.replace("\n", " ") if isinstance(p, str) else p for p in parts_of(text))


def _count(signal: Signal) -> int:
    return len(signal.values) - signal.bad.total()


def _refusal(
    contents: Signals, signal: Signal, fastest: Signal, options: ReadOptions, passed: set[int]
) -> str:
    """`passed` holds the time axes on which a signal without gaps has been put on a grid."""
    low, high = np.fmin.reduce(signal.values), np.fmax.reduce(signal.values)
    if low == high:
        return Message(
            "the signal never moves; if it is an input that stepped at the start, give {before}"
        )
    if signal.times_s is None and not (contents.dt_s or options.dt):
        options = options.model_copy(update={"dt": 1.0})  # The missing time has its own warning.
    if not signal.bad and id(signal.times_s) in passed:
        return ""
    # A laboratory's values take their rows from a faster signal.
    faster = [fastest] * (_count(fastest) > 2 * _count(signal))
    try:
        table = regrid(contents, faster, [signal], options.dt, options.max_gap)
    except InputError as error:
        return str(error)
    if np.count_nonzero(~np.isnan(table.columns[signal.name])) < SHORTEST_STRETCH:
        return f"it has fewer than {SHORTEST_STRETCH} good rows, which is too few for any model"
    steps = np.ones(1) if signal.times_s is None else np.diff(signal.times_s)
    if not signal.bad and (np.all(steps > 0) or np.all(steps < 0)):
        passed.add(id(signal.times_s))
    return ""
