"""Gain directions: the singular value decomposition K = U Σ Vᵀ of the steady-state gain matrix,
its condition number σ₁/σₙ, and Bristol's relative gain array K ∘ (K⁺)ᵀ (Skogestad and
Postlethwaite, Multivariable Feedback Control). Intervals come from the gains' joint covariance.
Only MVs count. A level's row holds its slopes (Arkun and Downs, Computers & Chemical Engineering
14, 1990).

A model can fit each output well and still be wrong where the plant's gain is low, which is where
a controller has to work hardest.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from bumptest_common.arrays import Array
from identification.data.settings import Settings
from identification.diagnostics.advice import GRADE_LIMITS, grade
from identification.diagnostics.joint_gains import Spread, joint_spread
from identification.model.comparison import simulation_errors
from identification.model.details import (
    ConditionNumber,
    Directions,
    DirectionTrend,
    RelativeGains,
    SingularValue,
)
from identification.model.estimate import Estimate
from identification.model.findings import finding
from identification.model.gain import Interval
from identification.model.matrix import (
    Rows,
    lasting,
    ramps,
    relative_gains,
    settling_s,
    steady_gains,
)
from identification.model.model import GradedChannel
from identification.model.schema import Finding
from identification.model.simulation import Simulator
from identification.numerics.series import SHORTEST_SEGMENT
from identification.numerics.uncertainty import Z95, square_root

POOR_FIT = 0.5
"""Below this R², the model explains less of a direction than it leaves."""
_MOST_SIGNALS = 20
"""The joint covariance of more gains would outgrow the memory and the model file."""
_MOST_POOR = 2
_DRAWS = 1000
_ROUNDING = 1e-12
_TREND_POINTS = 400
_UNITS_AT_FAULT = 10.0
"""How many times a change of units must lower the condition number to be worth a warning."""


def check_directions(
    channels: Sequence[GradedChannel],
    estimates: Sequence[Estimate],
    simulated: Sequence[Array],
    settings: Settings,
    covariance: Array | None = None,
) -> tuple[Directions | None, list[Finding]]:
    """Return the directions of a new fit's MVs, if it has any, and their findings.

    `simulated` holds each output's simulation errors. `covariance` is that of the gains, row by
    row, from an estimator that fits all outputs at once.
    """
    moved = np.array([channel.input not in settings.disturbances for channel in channels])
    rows = [
        [c for c in channels if c.output == name and c.input not in settings.disturbances]
        for name in (estimate.series.name for estimate in estimates)
    ]
    if not _has_directions(rows):
        return None, []
    if not all(channel.stable for row in rows for channel in row):
        text = "a channel is unstable, so the gain directions could not be checked."
        return None, [finding("directions-unchecked", "A", text)]
    measured, errors = _simulated(estimates, simulated)
    if np.isfinite(errors).all(axis=0).sum() < SHORTEST_SEGMENT:
        text = "the outputs were not read together, so the gain directions could not be checked."
        return None, [finding("directions-unchecked", "A", text)]
    gains = [channel.gain_interval for channel in channels]
    joint, shift = (
        Spread(covariance) if covariance is not None else _spread(estimates, errors, gains)
    )
    spread = Spread(joint[moved][:, moved], None if shift is None else shift[moved])

    def fit(mix: Array) -> tuple[float, DirectionTrend]:
        return _fit_along(mix @ measured, mix @ errors, estimates[0].series.dt)

    return _described(rows, spread, settings.scale, covariance is None, fit)


def directions_of(
    rows: Rows, covariance: Array, scale: Mapping[str, float]
) -> tuple[Directions | None, list[Finding]]:
    """Return the directions of any rows of channels. With no record, their intervals judge them."""
    if not (_has_directions(rows) and all(channel.stable for row in rows for channel in row)):
        return None, []
    return _described(rows, Spread(covariance), scale, True, lambda mix: (None, None))


def _has_directions(rows: Rows) -> bool:
    return all(2 <= count <= _MOST_SIGNALS for count in (len(rows), len(rows[0])))


def _described(
    rows: Rows,
    spread: Spread,
    scale: Mapping[str, float],
    loose: bool,
    fit: Callable[[Array], tuple[float | None, DirectionTrend | None]],
) -> tuple[Directions, list[Finding]]:
    inputs, outputs = [channel.input for channel in rows[0]], [row[0].output for row in rows]
    gain, counts = steady_gains(rows), lasting(rows).ravel()
    shift = None if spread.correction is None else spread.correction * counts
    spread = Spread(spread.covariance * np.outer(counts, counts), shift)
    u_sizes, y_sizes = (np.array([scale.get(n, 1.0) for n in side]) for side in (inputs, outputs))
    # A level's slope is set beside the others' gains by what it adds up to while they settle.
    spans = np.where(ramps(rows), settling_s(rows), 1.0)
    units = np.outer(spans / y_sizes, u_sizes)
    drawn = gain + _draws(spread.covariance).reshape(-1, *gain.shape)
    gains = [channel.gain_interval for row in rows for channel in row]
    values = _singular_values(gain * units, drawn * units, spread, units, gains, loose)
    if shift is not None and any(v.relative > GRADE_LIMITS["B"] for v in values):
        drawn[::2] += shift.reshape(gain.shape)
    left, _, right = np.linalg.svd(gain * units, full_matrices=False)
    singular_values = []
    for value, output_direction, input_direction in zip(values, left.T, right, strict=True):
        sign = math.copysign(1.0, input_direction[np.abs(input_direction).argmax()])
        r_squared, trend = fit(sign * output_direction / y_sizes)
        explained = 1.0 if r_squared is None else r_squared
        limit = GRADE_LIMITS["B" if explained >= POOR_FIT else "A"]
        singular_values.append(
            SingularValue(
                **value._asdict(),
                grade=grade(value, []),
                input_direction=(sign * input_direction).tolist(),
                output_direction=(sign * output_direction).tolist(),
                r_squared=r_squared,
                verdict="good" if value.relative <= limit and explained > 0 else "poor",
                trend=trend,
            )
        )
    sizes = np.append(u_sizes, y_sizes / spans).tolist()
    directions = Directions(
        scale=dict(zip([*inputs, *outputs], sizes, strict=True)),
        gain=gain.tolist(),
        gain_covariance=spread.covariance.tolist(),
        singular_values=singular_values,
        condition_number=_condition_number(values[0], values[-1]),
        relative_gains=_relative_gains(gain, drawn),
    )
    findings = [*_on_poor_directions(singular_values, inputs, u_sizes)][-_MOST_POOR:]
    return directions, findings + ([] if scale else _on_units(gain * units))


def _simulated(estimates: Sequence[Estimate], simulated: Sequence[Array]) -> tuple[Array, Array]:
    """Return the outputs and their simulation errors, with NaN where a sample does not count."""
    measured, errors = [], []
    for estimate, left in zip(estimates, simulated, strict=True):
        series = estimate.series
        if not estimate.curved and any(channel.integrating for channel in estimate.channels):
            # An error in a level's balance is a ramp, and no noise.
            left, _ = simulation_errors(Simulator(estimate.channels, series.u_means), series, True)
        counts = 1.0 if series.weights is None else np.where(series.weights > 0, 1.0, np.nan)
        errors.append(left * counts * series.y_scale)
        measured.append(series.aligned() * counts * series.y_scale)
    return np.array(measured), np.array(errors)


def _spread(estimates: Sequence[Estimate], errors: Array, gains: list[Interval]) -> Spread:
    """Where a channel's own interval is wider, because rival models disagree, add the excess."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread = joint_spread(estimates, errors)
    stated = np.array([(gain.high - gain.low) / (2 * Z95) for gain in gains])
    if not np.isfinite(spread.covariance).all():
        # A channel is so vague that the least change of it is unstable.
        return Spread(np.diag(stated**2))
    excess = np.maximum(stated**2 - spread.covariance.diagonal(), 0.0)
    return spread._replace(covariance=spread.covariance + np.diag(excess))


def _draws(covariance: Array) -> Array:
    normal = np.random.default_rng(0).standard_normal((_DRAWS, len(covariance)))
    return normal / normal.std(axis=0) @ square_root(covariance).T


def _singular_values(
    gain: Array, drawn: Array, spread: Spread, units: Array, gains: list[Interval], loose: bool
) -> list[Interval]:
    """`loose` gains may err each in its own way, and then their errors multiply.

    Those of a sum of modes may not. An error in a large mode turns it, and cannot make a small one.
    """
    left, values, right = np.linalg.svd(gain, full_matrices=False)
    slopes = (left.T[:, :, None] * right[:, None] * units).reshape(len(values), -1)
    arms = Z95 * np.sqrt(np.abs((slopes @ spread.covariance @ slopes.T).diagonal()))
    if loose:
        changes = np.abs(np.linalg.svd(drawn, compute_uv=False) - values)
        arms = np.maximum(arms, np.quantile(changes, 0.95, axis=0))
    arms = np.maximum(arms, _ROUNDING * values[0])
    low, high = values - arms, values + arms
    if spread.correction is not None:
        moved = np.linalg.svd(gain + spread.correction.reshape(gain.shape) * units)[1]
        biased = np.abs(moved - values) > arms
        low = np.where(biased, np.minimum(low, moved - arms), low)
        high = np.where(biased, np.maximum(high, moved + arms), high)
    # A slow plant's gains may be far larger, but not far smaller; so may the largest value.
    leading = gains[int(np.abs(gain).argmax())]
    arm = min(leading.high - leading.value, leading.value - leading.low)
    if arm > 0:
        high[0] = max(high[0], values[0] + arms[0] * (leading.high - leading.low - arm) / arm)
    return [
        Interval(float(value), max(float(below), 0.0), float(above), leading.bounded or index > 0)
        for index, (value, below, above) in enumerate(zip(values, low, high, strict=True))
    ]


def _fit_along(measured: Array, errors: Array, dt: float) -> tuple[float, DirectionTrend]:
    """Return R² = 1 − Σe² / Σ(y − ȳ)² of the rotated output, and its trend in few points."""
    rows = np.flatnonzero(np.isfinite(errors))
    measured, errors = measured[rows], errors[rows]
    r_squared = 1 - float(np.mean(errors**2) / (measured.var() + 1e-300))
    starts = np.arange(0, len(rows), math.ceil(len(rows) / _TREND_POINTS))
    sums = np.add.reduceat([rows * dt, measured, measured - errors], starts, axis=1)
    means = sums / np.diff(starts, append=len(rows))
    times, readings, simulated = ([float(f"{number:.6g}") for number in row] for row in means)
    trend = DirectionTrend(time_s=times, measured=readings, simulated=simulated)
    return max(r_squared, -999.0), trend


def _condition_number(largest: Interval, smallest: Interval) -> ConditionNumber:
    """None stands for no limit. Pairing the two intervals' ends errs on the wide side."""

    def ratio(top: float, bottom: float) -> float | None:
        return top / bottom if bottom > 1e-15 * top else None

    return ConditionNumber(
        value=ratio(largest.value, smallest.value),
        low=max(ratio(largest.low, smallest.high) or 1.0, 1.0),
        high=ratio(largest.high, smallest.low) if largest.bounded else None,
    )


def _relative_gains(gain: Array, drawn: Array) -> RelativeGains:
    """Return K ∘ (K⁺)ᵀ, with the central 95 % of its draws."""
    low, high = np.quantile(relative_gains(drawn), [0.025, 0.975], axis=0)
    return RelativeGains(value=relative_gains(gain).tolist(), low=low.tolist(), high=high.tolist())


def direction_name(index: int, count: int) -> str:
    if index in (0, count - 1):
        return "low-gain" if index else "high-gain"
    return {1: "2nd", 2: "3rd"}.get(index, f"{index + 1}th")


def _on_poor_directions(
    listed: list[SingularValue], inputs: Sequence[str], sizes: Array
) -> Iterator[Finding]:
    for index, entry in enumerate(listed):
        # Absent channels can leave a direction with no gain at all, and no test would mend that.
        if entry.verdict == "poor" and index and entry.high > 1e-9 * listed[0].value:
            moves = sizes * entry.input_direction
            moves = moves / np.abs(moves).max()
            along = ", ".join(f"{n} {m:+.3g}" for n, m in zip(inputs, moves, strict=True))
            fit = "" if entry.r_squared is None else f"R² = {entry.r_squared:.2f}, "
            yield finding(
                "direction-poor",
                "A",
                f"the {direction_name(index, len(listed))} direction is poorly identified "
                f"({fit}singular value {entry.low:.2g} to {entry.high:.2g})"
                ", however well each output fits. Multivariable control depends on it.",
                f"Test again with the inputs moving together as {along}, and fit both tests.",
                direction=index,
            )


def _on_units(gain: Array) -> list[Finding]:
    """Warn if the units, and not the plant, make the gain look ill-conditioned."""
    if not (gain.any(axis=0).all() and gain.any(axis=1).all()):
        return []
    balanced = gain + 1e-300
    for _ in range(20):
        for axis in (1, 0):
            balanced = balanced / np.abs(balanced).sum(axis=axis, keepdims=True)
    raw, least = np.linalg.cond(gain), np.linalg.cond(balanced)
    if not raw > _UNITS_AT_FAULT * least:
        return []
    text = (
        f"the gain directions depend on the scaling: the condition number is {raw:.3g} in the "
        f"signals' own units, and {least:.3g} in others."
    )
    sizes = "For each signal's typical change", "scale", "NAME=SIZE"
    return [finding("scaling", "A", text, "", sizes, condition_number=raw, least=least)]
