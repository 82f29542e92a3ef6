"""What is wrong with a test or a model, what to do about it, and how far it caps the grade."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.words import counted
from identification.core.products import gram, solve
from identification.core.series import Series
from identification.judging.gain import Interval
from identification.judging.residuals import InputTest, Residuals
from identification.results.channel import Channel
from identification.results.estimate import Estimate

GRADE_LIMITS = {"A": 0.10, "B": 0.25, "C": 0.60}
"""The longest that the gain interval's longer arm may be, as a share of the gain."""


class Advice(NamedTuple):
    code: str
    text: str
    limit: str = "A"
    """The best grade that a channel can get with this fault."""


def grade(gain: Interval, advice: list[Advice]) -> str:
    own = next((name for name, limit in GRADE_LIMITS.items() if gain.relative <= limit), "D")
    return max([own, *(item.limit for item in advice)])


def on_inputs(series: Series) -> dict[str, list[Advice]]:
    """Judge the test signals themselves."""
    series = series.excerpt(25_000)
    inputs = np.array(
        [
            np.concatenate([s.u[index] - s.u[index].mean() for s in series.segments])
            for index in range(len(series.input_names))
        ]
    )
    products = inputs @ inputs.T + 1e-12 * np.eye(len(inputs))
    found: dict[str, list[Advice]] = {name: [] for name in series.input_names}
    for index, name in enumerate(series.input_names):
        others = [other for other in range(len(inputs)) if other != index]
        cross = products[others, index]
        explained = cross @ solve(products[others][:, others], cross) / products[index, index]
        if (correlation := min(explained, 1.0) ** 0.5) > 0.8:
            text = (
                f"the inputs are correlated: {name} moves with the others (r = {correlation:.2f}), "
                "so their effects are hard to tell apart. Move them independently."
            )
            limit = "D" if correlation > 0.995 else "B"
            found[name].append(Advice("inputs-correlated", text, limit))
        if len(series.segments) == 1 and _is_one_sine(inputs[index]):
            text = (
                f"the input {name} is too poor: a single sine or ramp shows the plant at one "
                "frequency only. Use a PRBS, a multisine or several steps."
            )
            found[name].append(Advice("input-too-poor", text, "C"))
    return found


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


def on_output(estimate: Estimate, residuals: Residuals, feedback: list[str]) -> Iterator[Advice]:
    series = estimate.series
    name = series.name
    if feedback and estimate.noise_parameters is None:
        yield Advice(
            "feedback",
            f"{name}: there is feedback in the data ({', '.join(feedback)} answers to it), and "
            f"{estimate.method} is biased by that. Use --method auto, ml or bj.",
            "D",
        )
    elif feedback:
        yield Advice(
            "feedback",
            f"{name}: there is feedback in the data ({', '.join(feedback)} answers to it). A model "
            "with a noise part bears that, but only set-point or added moves reveal the plant.",
            "B",
        )
    if feedback and any(path.nk == 0 and path.b[0] for path in estimate.model.paths):
        yield Advice(
            "sampling-too-slow",
            f"{name}: it answers within the row of a logged move, so the controller acts between "
            "samples and its moves are not fully known. Sample faster, or smooth the set point.",
            "C",
        )
    if estimate.noise_parameters is not None and residuals.coloured:
        remedy = "try --method auto or bj, or a higher order"
        if estimate.doubts is not None and estimate.method not in ("ls", "gls"):
            remedy = "look for upsets to --exclude, or an input that is missing"
        yield Advice(
            "residuals-not-white",
            f"{name}: the residuals are not white (p = {residuals.whiteness_p:.1g}), so the model "
            f"leaves something unexplained. The intervals allow for that; {remedy}.",
        )
    if estimate.drift_assumed:
        yield Advice(
            "drift-or-slow-lag",
            f"{name}: it creeps on after the step, and too little was logged before the step to "
            "tell a drift from a slow response. It is taken for a drift; --drift confirms that, "
            "and --no-drift denies it. A step back down would settle it.",
            "C",
        )
    if estimate.noise_parameters is not None and series.is_sparse:
        yield Advice(
            "sparse-output",
            f"{name}: most samples are missing, and {estimate.method} needs the ones between. "
            "Use --method auto, oe or process.",
            "D",
        )
    if (per_parameter := series.count / max(estimate.parameters, 1)) < 10:
        yield Advice(
            "few-samples",
            f"{name}: {series.count} samples are few for {estimate.parameters:.0f} parameters. "
            "Use a longer record, or fewer inputs.",
            "C" if per_parameter < 6 else "B",
        )


def on_channel(
    channel: Channel, gain: Interval, estimate: Estimate, test: InputTest, evident: bool
) -> Iterator[Advice]:
    where, series = f"{channel.input} → {channel.output}", estimate.series
    misfit = test.failed and test.share > 0.2
    if not evident:
        yield Advice(
            "no-effect",
            f"{where}: the data show no effect of the input beyond chance. If there is one, it "
            "takes larger moves, held for longer, to see it.",
            "D",
        )
        return
    length_s, settling_s = series.longest * series.dt, channel.settling_time_s
    if not channel.stable:
        yield Advice(
            "unstable",
            f"{where}: the model is unstable, so it has no steady state and its gain means little. "
            "For a level or another integrating plant, use --method process.",
            "D",
        )
    elif channel.integrating:
        yield Advice(
            "integrating",
            f"{where}: the output ramps and does not settle, so the gain is its slope per second. "
            "A lag much longer than the test looks the same; only a longer test tells them apart.",
            "B",
        )
    elif settling_s is not None and settling_s > length_s:
        yield Advice(
            "test-too-short",
            f"{where}: the test ({format_duration(length_s)}) is shorter than the settling time "
            f"({format_duration(settling_s)}), so the gain is extrapolated. Test for longer; "
            "for a level, give --process P1ID.",
            "C" if settling_s > 2 * length_s else "B",
        )
    elif gain.relative > GRADE_LIMITS["B"] and not misfit:
        hold = format_duration(max((settling_s or 0.0) / 3, series.dt))
        yield Advice(
            "input-too-poor",
            f"{where}: the input is too poor, beside the noise, to fix the gain. Make larger "
            f"moves, hold some for {hold} or more, or test for longer.",
        )
    slowest = max(channel.time_constants_s, default=None)
    if slowest is not None and slowest < series.dt and not channel.integrating:
        yield Advice(
            "sampling-too-slow",
            f"{where}: the sampling is too slow: the plant settles within about three samples, so "
            "its time constants are rough. Sample at a fifth of the time constant or faster.",
        )
    if (cancelled_s := _cancelled(channel)) is not None:
        yield Advice(
            "pole-zero-cancel",
            f"{where}: a pole and a zero nearly cancel, so the time constant of "
            f"{format_duration(cancelled_s)} hardly shows in this response. A lower order may do.",
        )
    if test.failed:
        remedy = "Try --method auto, or" if estimate.doubts is None else "Try"
        yield Advice(
            "residuals-follow-input",
            f"{where}: the residuals still follow the input, so the model misses part of the "
            "response: the order or delay is wrong, or the plant is not linear over this range. "
            f"{remedy} smaller moves.",
            "C" if misfit else "B",
        )


def on_coarse_sensor(readings: Array, series: Series, errors: Array) -> Iterator[Advice]:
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
        text = (
            f"{series.name}: the readings move by only {counted(steps, 'step')} of {step:.3g}, so "
            "the response is known no better than that. Make larger moves, or log it more finely."
        )
        yield Advice("sensor-too-coarse", text, "D" if steps < 2 else "C" if steps < 4 else "B")


def _cancelled(channel: Channel) -> float | None:
    """Return the time constant of a pole, slower than the sampling, with a zero within 5 %."""
    zeros = channel.rates(channel.zeros)
    for pole in channel.rates(channel.poles):
        if -1 < pole.real * channel.dt < 0 and (np.abs(zeros - pole) < 0.05 * abs(pole)).any():
            return float(-1 / pole.real)
    return None
