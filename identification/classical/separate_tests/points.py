"""What a single test says of the frequency response, with no model.

A step gives the steady-state gain, a sine one point, and a pulse the ratio of the two Fourier
transforms for as long as it stands clear of the noise. That is the empirical transfer-function
estimate G(iω) = Y(ω) / U(ω); see Ljung, *System Identification*, sections 6.2 and 6.3.
"""

import math
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.batch import (
    Batch,
    Trial,
    input_noise,
    is_gradual,
    noise_sd,
)
from identification.model.details import BodePoints, PulsePoints, SinePoints, StepGain
from identification.numerics.optimiser import SumOfSquares, minimise
from identification.numerics.whiteness import correlation_time, whiteness

RELIABLE = 0.1
"""A pulse's transform is reliable until its predicted error reaches this share."""
_SHOWN = 150


class Points(NamedTuple):
    """Complex responses at radians a second. `sd` is that of the real and of the imaginary part."""

    test: str
    kind: str
    at: Array
    value: np.ndarray
    sd: Array
    settled: bool = True
    waited_s: float = math.inf
    """For a sine, how long its start was given to die away."""


def points_of(batch: Batch, index: int, between: str, skew_s: float) -> list[Points]:
    """Read every test that moves this input alone and is a step, a sine or a pulse."""
    tests = []
    for trial in batch.trials:
        if trial.moved != [index]:
            continue
        u = trial.u[index]
        points = _sine(trial, u, batch.dt)
        if points is None and trial.at_rest:
            points = _step(trial, u) or _pulse(trial, u, batch.dt)
        if points is None:
            continue
        angle = points.at * batch.dt
        how = between if is_gradual(u) else "held"
        spread = np.sinc(angle / (2 * np.pi))
        shape = {"held": spread * np.exp(-0.5j * angle), "linear": spread**2}.get(how, 1.0)
        value = points.value / shape * np.exp(-1j * points.at * skew_s)
        # The images that sampling folds back are of this size for a first-order plant.
        folded = np.abs(value) * (angle**2 / 12 + 1e-5)
        tests.append(points._replace(value=value, sd=np.hypot(points.sd, folded)))
    return tests


def _mean(y: Array, noise: float) -> tuple[float, float]:
    """Return the mean of the known values, and its standard deviation."""
    known = y[np.isfinite(y)]
    return (float(known.mean()), noise / len(known) ** 0.5) if len(known) else (0.0, math.inf)


def _step(trial: Trial, u: Array) -> Points | None:
    moved = u[trial.onset + 1 :]
    window = len(moved) // 6
    size = float(moved[window:].mean()) if window >= 2 else 0.0
    if abs(size) < 0.5 * np.abs(u).max() or moved[window:].std() > 0.05 * abs(size):
        return None
    noise = noise_sd(trial.y)
    start, start_sd = _mean(trial.y[: trial.onset + 1], noise)
    end, end_sd = _mean(trial.y[-window:], noise)
    creep = abs(end - _mean(trial.y[-2 * window : -window], noise)[0])
    if not math.isfinite(sd := math.hypot(start_sd, end_sd)):
        return None
    settled = creep < max(4 * end_sd, 0.02 * abs(end - start))
    sd = math.hypot(sd, creep * (1 if settled else 5)) / abs(size)
    value = np.array([(end - start) / size + 0j])
    return Points(trial.name, "step", np.zeros(1), value, np.array([sd]), settled)


def _waves(angle: float, rows: Array) -> Array:
    return np.column_stack([np.cos(angle * rows), -np.sin(angle * rows), np.ones(len(rows))])


def _angle(u: Array) -> float | None:
    """Return a sine's angle per sample, or None if `u` is not at least most of a cycle of one."""
    rows, size = np.arange(float(len(u))), 8 << len(u).bit_length()
    peak = 2 * np.pi * np.argmax(np.abs(np.fft.rfft(u - u.mean(), size))) / size

    def errors(angle: Array) -> Array:
        waves = _waves(angle[0], rows)
        return (u - waves @ np.linalg.lstsq(waves, u)[0]) / u.std()

    if not np.ptp(u) or errors(start := np.array([peak])).std() > 0.6:
        return None
    (angle,), state, *_ = minimise(SumOfSquares(errors, len(u), 1e-4 / len(u)), start, 1e-9, 12)
    return angle if state.errors.std() < 0.1 and 5.5 / len(u) < angle < 2.5 else None


def _sine(trial: Trial, u: Array, dt: float) -> Points | None:
    moving = np.flatnonzero(np.abs(u - u[-1]) > 6 * input_noise(u[None])[0])
    first, stop = trial.onset, int(moving[-1]) + 1 if len(moving) else 0
    if stop - first < 12 or (angle := _angle(u[first:stop])) is None:
        return None
    # Whole cycles from the later half, so that harmonics of a nonlinear plant average out.
    period = 2 * np.pi / angle
    start = max(stop - round(max((stop - first) / 2 // period, 1) * period), first)
    rows = start + np.flatnonzero(np.isfinite(trial.y[start:stop]))
    if len(rows) < 6:
        return None
    waves = _waves(angle, rows.astype(float))
    amplitudes = np.linalg.lstsq(waves, np.column_stack([u[rows], trial.y[rows]]))[0]
    given, seen = amplitudes[0] + 1j * amplitudes[1]
    errors = trial.y[rows] - waves @ amplitudes[:, 1]
    memory = 1.0 if whiteness(errors) > 0.005 else correlation_time(errors)
    sd = (2 * memory * float(errors @ errors) / (len(rows) - 3) / len(rows)) ** 0.5 / abs(given)
    at, value = np.array([angle / dt]), np.array([seen / given])
    return Points(trial.name, "sine", at, value, np.array([sd]), True, (start - first) * dt)


def _pulse(trial: Trial, u: Array, dt: float) -> Points | None:
    count, noise = len(u), noise_sd(trial.y)
    window, known = count // 10, np.flatnonzero(np.isfinite(trial.y))
    if window < 2 or np.abs(u[-2 * window :]).mean() > 0.03 * np.abs(u).max():
        return None
    start, start_sd = _mean(trial.y[: trial.onset + 1], noise)
    end, end_sd = _mean(trial.y[-window:], noise)
    if len(known) < 0.9 * count or not math.isfinite(start_sd + end_sd):
        return None
    left = abs(end - start)
    if left < 3 * math.hypot(start_sd, end_sd):
        start = float(np.average([start, end], weights=[start_sd**-2, end_sd**-2]))
        start_sd, left = (start_sd**-2 + end_sd**-2) ** -0.5, 0.0
    y = np.interp(np.arange(count), known, trial.y[known]) - start
    given, seen = np.fft.rfft(u), np.fft.rfft(y)
    angles = 2 * np.pi * np.arange(len(given)) / count
    # A response that is cut off before it has died away lacks a tail of about this transform.
    sd = np.hypot(noise * (count / 2) ** 0.5, left / np.hypot(angles, 4 / count))
    sd[0] = math.hypot(sd[0] * 2**0.5, count * start_sd)
    good = (sd < RELIABLE * np.abs(seen)) & (np.abs(given) > 0.02 * np.abs(given).max())
    good &= angles < 1
    # A doublet has nothing at the lowest frequencies, so the band starts where it first has.
    first = int(np.argmax(good))
    rows = slice(first, first + int(np.argmin(np.append(good[first:], False))))
    if not good.any():
        return None
    value, settled = seen[rows] / given[rows], left < 0.05 * np.abs(y).max()
    return Points(
        trial.name, "pulse", angles[rows] / dt, value, sd[rows] / abs(given[rows]), settled
    )


def bode_of(tests: list[Points]) -> BodePoints:
    """Phases lie within ±180°."""
    steps, sines, pulses = ([t for t in tests if t.kind == k] for k in ("step", "sine", "pulse"))
    return BodePoints(
        steps=list(map(_gain, steps)),
        sines=list(map(_response, sines)),
        pulses=[
            PulsePoints(
                **dict(_gain(p)) | dict(_response(p)), reliable_to_rad_per_s=float(p.at[-1])
            )
            for p in pulses
        ],
    )


def _gain(points: Points) -> StepGain:
    gain, sd = (None, None) if points.at[0] else (float(points.value[0].real), float(points.sd[0]))
    return StepGain(test=points.test, settled=bool(points.settled), gain=gain, sd=sd)


def _response(points: Points) -> SinePoints:
    rows = np.flatnonzero(points.at)
    rows = rows[:: max(-(-len(rows) // _SHOWN), 1)]
    return SinePoints(
        test=points.test,
        settled=bool(points.settled),
        rad_per_s=points.at[rows].tolist(),
        ratio=np.abs(points.value[rows]).tolist(),
        ratio_sd=points.sd[rows].tolist(),
        phase_deg=np.degrees(np.angle(points.value[rows])).tolist(),
    )
