"""Whether the effects of two inputs can be told apart."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from excitation.signals import Signal, Sine
from excitation.timing import Timing

# The settling time is unknown before the test. With a hold of at most a third of the dominant time
# constant, and five of those to settle, it is at least this.
_SETTLING_HOLDS = 15
# Beyond this correlation, each input's standard errors grow by more than two thirds.
_ALIKE = 0.8
# Two signals that are alike show it well within this many ticks of their overlap.
_WINDOW_TICKS = 2**18


def peak_correlation(a: Array, b: Array, reach: int) -> tuple[float, int]:
    """Return the largest |Σ a(k) b(k + lag)| / (‖a‖ ‖b‖) for |lag| ≤ `reach`, and that lag."""
    if not (a.any() and b.any()):
        return 0.0, 0
    a, b = a / np.abs(a).max(), b / np.abs(b).max()
    size = 1 << (len(a) + reach).bit_length()
    sums = np.fft.irfft(np.fft.rfft(a, size).conj() * np.fft.rfft(b, size), size)
    lags = np.arange(-reach, reach + 1)
    lag = int(lags[np.abs(sums[lags]).argmax()])
    return float(abs(sums[lag]) / np.sqrt((a @ a) * (b @ b))), lag


def settling_ticks(timing: Timing, ticks: int) -> int:
    """Guess how long the plant takes to settle, from a signal's hold and the test's length."""
    return min(_SETTLING_HOLDS * timing.hold_ticks, ticks // 5)


def warn_alike(
    signals: Mapping[str, Signal],
    timings: Mapping[str, Timing],
    values: Mapping[str, Array],
    interval_s: float,
) -> Iterator[str]:
    """Name each pair of inputs whose moves are nearly copies of each other.

    Moves are compared, not levels: two steps in turn have correlated levels, yet are a sound test.
    """
    for pair in itertools.combinations(signals, 2):
        reach = max(_reach(signals[name], timings[name], len(values[name])) for name in pair)
        reach = min(reach, _WINDOW_TICKS // 2)
        start = max(max(timings[name].lead_ticks for name in pair) - reach - 1, 0)
        a, b = (np.diff(values[name][start : start + _WINDOW_TICKS] / 2) for name in pair)
        correlation, lag = peak_correlation(a, b, reach)
        if correlation > _ALIKE:
            when = f"only {format_duration(abs(lag) * interval_s)} apart" if lag else "together"
            yield (
                f"{pair[0]} and {pair[1]} make the same moves {when}, so their effects cannot be "
                "told apart; move them in turn with lead_in, or use longer or different signals"
            )


def _reach(signal: Signal, timing: Timing, ticks: int) -> int:
    if isinstance(signal, Sine):
        # Two sines of one frequency coincide, up to sign, at a lag of a quarter period or less.
        return (timing.holds_in(signal.period) // 4 + 1) * timing.hold_ticks
    return settling_ticks(timing, ticks)
