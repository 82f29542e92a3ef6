"""Where each test's inputs stood before its first row.

A file may begin at the very moment of a step, and then does not show that level. It is the first
of these that applies:

1. `before`, or the level that a stored run recorded.
2. For an input that moves within the file, its first value; or 0, if the outputs start near 0 and
   that fits better.
3. For a constant input, the level that the other tests start from; or 0, if they show none and the
   outputs start near 0. Otherwise the fit is refused.
"""

from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.classical.separate_tests.batch import input_noise, noise_sd
from identification.data.record import Record
from identification.numerics.series import Part


class Reading(NamedTuple):
    """A record in which every part states its `before`, and what was assumed to get there."""

    record: Record
    notes: list[str]


def named(record: Record) -> Record:
    """Give each part a name of its own."""
    names, parts = [part.name for part in record.parts], []
    for number, part in enumerate(record.parts, 1):
        name = f"{part.name} ({number})" if names.count(part.name) > 1 else part.name
        parts.append(part._replace(name=name if part.name else f"test {number}"))
    return record.replaced(parts=tuple(parts))


class _Course(NamedTuple):
    first: float
    constant: bool
    noise: float


def _course(u: Array) -> _Course | None:
    u = u[np.isfinite(u)]
    if not len(u):
        return None
    if not np.ptp(u):
        return _Course(float(u[0]), True, 0.0)
    white = u.std() < 0.85 * np.diff(u).std() and len(np.unique(u)) > 3
    if white and u.std() < 0.03 * abs(u.mean()):
        return _Course(float(u.mean()), True, float(u.std()))
    noise = float(input_noise((u - u[0])[None])[0])
    still = max(int(np.argmax(np.abs(u - u[0]) > 6 * noise)), 1)
    return _Course(float(u[0] + np.mean(u[:still] - u[0])), False, noise)


def _starts_at_zero(record: Record, part: Part) -> bool:
    """Say whether the outputs look like deviations."""
    outputs = [y[part.start : part.stop] for y in record.outputs.values()]
    known = [y[np.isfinite(y)] for y in outputs]
    return all(len(y) and abs(y[0]) <= 0.25 * np.ptp(y) for y in known)


def readings(record: Record) -> list[Reading]:
    """Return the sound ways to read the tests, the likelier first. There are one or two."""
    courses = [
        {name: _course(u[part.start : part.stop]) for name, u in record.inputs.items()}
        for part in record.parts
    ]
    usual: dict[str, float] = {}
    for name in record.inputs:
        shown = [
            part.before.get(name, course.first)
            for part, of_part in zip(record.parts, courses, strict=True)
            if (course := of_part[name]) and (name in part.before or not course.constant)
        ]
        if shown:
            usual[name] = float(np.quantile(shown, 0.5, method="nearest"))
    ways = [_read(record, courses, usual, from_zero=False)]
    if all(_starts_at_zero(record, part) for part in record.parts):
        other = _read(record, courses, dict.fromkeys(record.inputs, 0.0), from_zero=True)
        ways += [other] * (other.record.parts != ways[0].record.parts)
    return ways


def _read(
    record: Record,
    courses: list[dict[str, _Course | None]],
    usual: dict[str, float],
    from_zero: bool,
) -> Reading:
    parts, jumps = [], dict[tuple[str, float], list[str]]()
    for part, of_part in zip(record.parts, courses, strict=True):
        known = {name: course for name, course in of_part.items() if course}
        idle = all(c.constant and part.before.get(n, c.first) == c.first for n, c in known.items())
        before = dict(part.before)
        for name, course in known.items():
            if name in before:
                continue
            level = course.first
            if idle or (from_zero and not course.constant):
                if name not in usual and course.first and not _starts_at_zero(record, part):
                    raise InputError(
                        Message(
                            "{}: the input {} never moves (it stays at {:g}). If it stepped as the "
                            "log began, give its earlier value: {before} {}=VALUE",
                            part.name,
                            name,
                            level,
                            name,
                        )
                    )
                level = usual.get(name, 0.0)
            if abs(level - course.first) > max(4 * course.noise, 1e-6 * abs(level)):
                jumps.setdefault((name, level), []).append(part.name)
                before[name] = level
            else:
                before[name] = course.first
        parts.append(part._replace(before=before))
    notes: list[str] = [
        Message(
            "{}: {} is taken to have stepped from {:g} at the first row, with the plant at rest. "
            "If it stood elsewhere, give {before} {}=VALUE.",
            ", ".join(tests),
            name,
            level,
            name,
        )
        for (name, level), tests in jumps.items()
    ]
    return Reading(record.replaced(parts=tuple(parts)), notes)


def is_free_response(record: Record, part: Part) -> bool:
    """True for a part of a `Reading` whose outputs move while its inputs stay at rest."""
    rows = slice(part.start, part.stop)
    for name, level in part.before.items():
        course = _course(record.inputs[name][rows])
        if course and (not course.constant or course.first != level):
            return False
    outputs = [y[rows] for y in record.outputs.values() if np.isfinite(y[rows]).sum() > 12]
    return any(np.nanstd(y) > 2 * noise_sd(y) for y in outputs)
