"""What is wrong with a test or a model, what to do about it, and how far it caps the grade."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.words import counted
from identification.diagnostics.residuals import InputTest, Residuals
from identification.model.channel import Channel
from identification.model.entry import Grade
from identification.model.estimate import Estimate
from identification.model.findings import finding
from identification.model.gain import Interval
from identification.model.schema import Finding
from identification.numerics.products import gram, solve
from identification.numerics.series import Series

GRADE_LIMITS: dict[str, float] = {"A": 0.10, "B": 0.25, "C": 0.60}
"""The most that the gain interval's larger half-width may be, as a share of the gain."""
_GRADES: tuple[Grade, ...] = "A", "B", "C", "D"
_SURE = 0.975
_MENDED_BY_MOVES = "inputs-correlated", "input-too-poor", "no-effect", "no-excitation"


def grade(gain: Interval, findings: Iterable[Finding]) -> Grade:
    by_interval = _GRADES[sum(not gain.relative <= limit for limit in GRADE_LIMITS.values())]
    return max([by_interval, *(item.grade_limit for item in findings)])


def sparing(dvs: Collection[str], findings: Iterable[Finding]) -> Iterator[Finding]:
    """Reword each remedy that would have a DV moved."""
    remedy = "It is a DV, so add a record in which it varies more, and apart from the MVs."
    for item in findings:
        moves = item.input in dvs and item.code in _MENDED_BY_MOVES
        yield item.model_copy(update={"remedy": remedy}) if moves else item


def on_inputs(series: Series) -> dict[str, list[Finding]]:
    """Judge the test signals themselves."""
    series = series.excerpt(25_000)
    inputs = np.array(
        [
            np.concatenate([s.u[index] - s.u[index].mean() for s in series.segments])
            for index in range(len(series.input_names))
        ]
    )
    products = inputs @ inputs.T + 1e-12 * np.eye(len(inputs))
    findings: dict[str, list[Finding]] = {name: [] for name in series.input_names}
    for index, name in enumerate(series.input_names):
        others = [other for other in range(len(inputs)) if other != index]
        cross = products[others, index]
        explained = cross @ solve(products[others][:, others], cross) / products[index, index]
        if (correlation := round(min(explained, 1.0) ** 0.5, 3)) > 0.8:
            findings[name].append(
                finding(
                    "inputs-correlated",
                    "D" if correlation > 0.995 else "B",
                    f"this input is correlated with the others (r = {correlation:.2f}), "
                    "so their effects are hard to tell apart.",
                    "Move them independently.",
                    correlation=correlation,
                )
            )
        if len(series.segments) == 1 and _is_one_sine(inputs[index]):
            text = "insufficient excitation: a single sine or ramp shows one frequency only."
            remedy = "Use a PRBS, a multisine or several steps."
            findings[name].append(finding("input-too-poor", "C", text, remedy))
    return findings


def _is_one_sine(u: Array) -> bool:
    """A sine's slope follows from its own two earlier values, however far apart they are."""
    if np.count_nonzero(np.diff(u)) < len(u) / 2 or len(u) < 24:
        return False
    for gap in {1, max(len(u) // 40, 1), len(u) // 8}:
        weights = (np.arange(len(u)) >= 2 * gap).astype(np.float64)
        lagged = [(np.ones(len(u)), range(1)), (u, range(0, 2 * gap + 1, gap))]
        products = gram(lagged, len(u), weights)
        cross = products[[0, 2, 3], 1]
        if cross @ solve(products[np.ix_([0, 2, 3], [0, 2, 3])], cross) < 0.999 * products[1, 1]:
            return False
    return True


def no_excitation(controlled: str) -> Finding:
    return finding(
        "no-excitation",
        "D",
        f"no external excitation: {controlled} explains the input's moves, as under a controller "
        "with a fixed set point. Such a record shows the controller, not the plant.",
        "Step the set point in automatic, or OP in manual.",
        ("If no controller moved it", "feedback", False),
        controlled=controlled,
    )


def on_output(estimate: Estimate, residuals: Residuals, feedback: list[str]) -> Iterator[Finding]:
    series, method = estimate.series, estimate.method
    said = f"there is feedback in the data ({', '.join(feedback)} responds to this output)"
    use_auto = "To fit it without that bias", "method", "auto"
    if feedback and estimate.noise_parameters is None:
        text = f"{said}, and {method} is biased by that."
        hints = [use_auto] * (not estimate.probabilities)
        yield finding("feedback", "D", text, "", *hints, inputs=feedback)
    elif feedback:
        text = "The noise model allows for that, but only SP moves or a dither identify"
        yield finding("feedback", "B", f"{said}. {text} the plant.", inputs=feedback)
    if feedback and any(
        path.nk == 0 and path.b[0] for path in map(Channel.sampled, estimate.channels)
    ):
        yield finding(
            "sampling-too-slow",
            "C",
            "the output responds in the same sample as OP, so the controller acts between samples "
            "and OP is not fully known.",
            "Sample faster, or smooth the set point.",
        )
    if estimate.noise_parameters is not None and residuals.coloured:
        ours = estimate.searched and method not in ("ls", "gls")
        yield finding(
            "residuals-not-white",
            "A",
            f"the residuals are not white (p = {residuals.whiteness_p:.1g}), so the model leaves "
            "something unexplained. The confidence intervals allow for that.",
            "Look for upsets to exclude, or a missing input." if ours else "Try a higher order.",
            *[("For a richer noise model", "method", "auto")] * (not ours),
            p=residuals.whiteness_p,
        )
    if estimate.drift_assumed:
        yield finding(
            "drift-or-slow-lag",
            "B" if estimate.probabilities else "C",
            "the output keeps creeping after the step, and too little was logged before the step "
            "to tell a drift from a slow response. It is taken for a drift.",
            "A step back down would settle it.",
            ("To confirm the drift", "drift", True),
            ("To rule it out", "drift", False),
        )
    if estimate.noise_parameters is not None and series.is_sparse and not estimate.probabilities:
        text = f"most samples are missing, and {method} needs the ones between."
        yield finding("sparse-output", "D", text, "", use_auto)
    if (per_parameter := series.count / max(estimate.parameters, 1)) < 10:
        yield finding(
            "few-samples",
            "C" if per_parameter < 6 else "B",
            f"{series.count} samples are few for {estimate.parameters:.0f} parameters.",
            "Use a longer record, or fewer inputs.",
            samples=series.count,
            parameters=estimate.parameters,
        )


def no_effect() -> Finding:
    text = "the data show no significant effect of the input."
    remedy = "If there is one, it takes larger moves, held for longer, to see it."
    return finding("no-effect", "D", text, remedy)


def contradicted() -> Finding:
    text = "the residuals correlate with this input, which contradicts its stated sign or absence."
    return finding("statement-contradicted", "D", text, "Fit it again without that statement.")


def on_channel(
    channel: Channel, gain: Interval, estimate: Estimate, test: InputTest, vague: bool
) -> Iterator[Finding]:
    """`vague` says that the method has given its own reason for a wide interval."""
    series, misfit = estimate.series, test.failed and test.share > 0.2
    length_s, settling_s = series.longest * series.dt, channel.settling_time_s
    ramping = estimate.probabilities.get(channel.input, {}).get("integrating", 0.0)
    if estimate.probabilities:
        level = "If it is a level", "integrating", channel.output
    else:
        level = "If it is a level", "process", "P1ID"
    if not channel.stable:
        pole = float(channel.rates(channel.poles)[0].real)
        grows = f", and its response grows by e every {format_duration(1 / pole)}" if pole else ""
        text = f"the model is open-loop unstable: it has a pole at {pole:+.3g} per second{grows}."
        remedy = "It has no steady state, and the tuning rules do not apply."
        hints = [level] * (not estimate.probabilities)
        yield finding("unstable", "D", text, remedy, *hints, pole_per_s=pole)
    elif channel.integrating:
        yield finding(
            "integrating",
            "A" if ramping > _SURE else "B",
            "the output ramps and does not settle, so the gain is its slope per second.",
            "A lag much longer than the test looks the same; only a longer test tells them apart.",
        )
    elif (settling_s or 0.0) > length_s or ramping > 1 - _SURE:
        takes = format_duration(settling_s or 0.0) + " or more" * (ramping > 1 - _SURE)
        yield finding(
            "test-too-short",
            "C" if (settling_s or 0.0) > 2 * length_s else "B",
            f"the test ({format_duration(length_s)}) is short for the settling time ({takes}), "
            "so the gain is extrapolated.",
            "Test for longer.",
            level,
            length_s=length_s,
            settling_time_s=settling_s,
        )
    elif gain.relative > GRADE_LIMITS["B"] and not (misfit or vague):
        hold_s = max((settling_s or 0.0) / 3, series.dt)
        yield finding(
            "input-too-poor",
            "A",
            "insufficient excitation at low frequencies for an accurate gain, at this noise level.",
            f"{'Hold some moves' if channel.gain_curve else 'Make larger moves, hold some'} for "
            f"{format_duration(hold_s)} or more, or test for longer.",
            hold_s=hold_s,
        )
    slowest = max(channel.time_constants_s, default=None)
    if slowest is not None and slowest < series.dt and not channel.integrating and channel.stable:
        yield finding(
            "sampling-too-slow",
            "A",
            "the sampling is too slow: the plant settles within about three samples, so its time "
            "constants are rough.",
            "Sample at a fifth of the time constant or faster.",
        )
    if not channel.members and (cancelled_s := _cancelled(channel)) is not None:
        yield finding(
            "pole-zero-cancel",
            "A",
            "a pole and a zero nearly cancel, so the time constant of "
            f"{format_duration(cancelled_s)} hardly shows in this response.",
            "A lower order may do.",
            time_constant_s=cancelled_s,
        )
    if test.failed and (estimate.curved or not channel.gain_curve):
        yield finding(
            "residuals-follow-input",
            "C" if misfit else "B",
            "the residuals correlate with the input, so the model misses part of the response: the "
            "order or the dead time is wrong, or a valve sticks.",
            "",
            *[("To have the structure chosen", "method", "auto")] * (not estimate.searched),
            share=test.share,
        )


def on_coarse_sensor(readings: Array, series: Series, errors: Array) -> Iterator[Finding]:
    """Noise averages a sensor's rounding out. Without noise, the gain is known to one step only.

    `errors` are those of the simulation, in the series' scaled units.
    """
    changes = np.abs(np.diff(readings))
    moving = changes[changes > 0]
    if not 0 < len(moving) < 0.1 * len(changes):
        return
    step = float(moving.min())
    steps = round(float(np.nanmax(readings) - np.nanmin(readings)) / step)
    if steps < 10 and np.nanstd(errors) * series.y_scale > 0.1 * step:
        yield finding(
            "sensor-too-coarse",
            "D" if steps < 2 else "C" if steps < 4 else "B",
            f"the readings move by only {counted(steps, 'step')} of {step:.3g}, so the response "
            "is known no better than that.",
            "Make larger moves, or log it more finely.",
            steps=steps,
            resolution=step,
        )


def _cancelled(channel: Channel) -> float | None:
    """Return the time constant of a pole, slower than the sampling, with a zero within 5 %."""
    zeros = channel.rates(channel.zeros)
    for pole in channel.rates(channel.poles):
        if -1 < pole.real * channel.dt < 0 and (np.abs(zeros - pole) < 0.05 * abs(pole)).any():
            return float(-1 / pole.real)
    return None
