"""How a signal's durations fall on the ticks of a run."""

import math
from dataclasses import dataclass

from bumptest_common.errors import InputError
from excitation.signals import Gbn, Multisine, Prbs, Pulse, Signal, Sine, Staircase, ThreeLevel

MAX_TICKS = 10_000_000
"""The longest schedule. Its values take 80 MB for each input."""

# Lets 0.3 s pass for three times 0.1 s.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Timing:
    """A lead-in of `lead_ticks`, then `holds` levels of `hold_ticks` each."""

    lead_ticks: int
    hold_ticks: int
    holds: int
    hold_s: float

    @property
    def ticks(self) -> int:
        """The length of the signal, lead-in included."""
        return self.lead_ticks + self.holds * self.hold_ticks

    def holds_in(self, duration_s: float) -> int:
        """Return the number of holds that start within `duration_s`."""
        return _covering(duration_s, self.hold_s)


def time_signal(signal: Signal, interval_s: float) -> Timing:
    """Fit `signal` to ticks `interval_s` apart, or refuse it. Nothing is allocated."""
    hold_s = signal.hold or interval_s
    timing = Timing(
        lead_ticks=_covering(signal.lead_in_s, interval_s),
        hold_ticks=_whole("hold", hold_s, "interval", interval_s),
        holds=_count_holds(signal, hold_s, "hold" if signal.hold else "interval"),
        hold_s=hold_s,
    )
    _check_size(timing.ticks)
    return timing


def _count_holds(signal: Signal, hold_s: float, unit: str) -> int:
    def require(key: str, seconds: float, holds: int) -> None:
        if seconds < holds * hold_s * (1 - _ROUNDING):
            raise InputError(
                f"{key} {seconds:.12g}s is under {holds} {unit}s; "
                f"use at least {holds * hold_s:.12g}s, or a shorter {unit}"
            )

    match signal:
        case Prbs() | ThreeLevel():
            return signal.length * signal.periods
        case Staircase():
            return len(signal.levels)
        case Sine():
            require("period", signal.period, 4)
            return _covering(signal.period * signal.periods, hold_s)
        case Multisine():
            require("period", signal.period, 4)
            require("shortest_period", signal.shortest_period or signal.period, 3)
            return _whole("period", signal.period, unit, hold_s) * signal.periods
        case Gbn():
            require("mean_hold", signal.mean_hold, 2)
        case Pulse():
            _whole("width", signal.width, unit, hold_s)
    return _covering(signal.duration, hold_s)


def _covering(duration_s: float, step_s: float) -> int:
    ratio = duration_s / step_s * (1 - _ROUNDING)
    _check_size(ratio)
    return max(math.ceil(ratio), int(duration_s > 0))


def _whole(key: str, duration_s: float, unit: str, step_s: float) -> int:
    count = _covering(duration_s, step_s)
    if not math.isclose(count * step_s, duration_s, rel_tol=_ROUNDING):
        choices = " or ".join(f"{n * step_s:.12g}s" for n in (count - 1, count) if n)
        raise InputError(
            f"{key} {duration_s:.12g}s is not a multiple of the {unit} of {step_s:.12g}s; "
            f"use {choices}"
        )
    return count


def _check_size(ticks: float) -> None:
    if not ticks <= MAX_TICKS:
        raise InputError(
            f"the signal needs more than {MAX_TICKS:,} samples; shorten it or lengthen the interval"
        )
