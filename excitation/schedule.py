"""From signals to the value of every input at every tick."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from excitation.multisine import share_harmonics
from excitation.separation import peak_correlation, settling_ticks, warn_alike
from excitation.signals import Gbn, Multisine, Prbs, Signal, ThreeLevel
from excitation.timing import Timing, time_signal
from excitation.waveforms import multisine_levels, noise_levels, plain_levels, sequence_levels

# Chance correlation matters in short tests only, so long ones get fewer draws to choose from.
_MOST_DRAWS, _DRAWN_TICKS = 32, 500_000


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a test will write."""

    values: dict[str, Array]
    """For each input, one value per tick. The arrays are read-only and equally long."""
    base: dict[str, float]
    """For each input, its level during the lead-in and after its signal has ended."""
    warnings: tuple[str, ...] = ()

    @property
    def ticks(self) -> int:
        """The length of the test."""
        return max(map(len, self.values.values()), default=0)


def generate(signals: Mapping[str, Signal], interval_s: float) -> Schedule:
    """Lay `signals`, by input name, on ticks `interval_s` apart.

    The test lasts as long as its longest signal. Sequences, noise and multisines are made
    uncorrelated with each other, so a signal's values depend on the others and on their order.

    Examples
    --------
    >>> from excitation import Prbs
    >>> generate({"reflux": Prbs(length=63, periods=5, low=2.95, high=5.0)}, 96).ticks
    315
    """
    if not 0 < interval_s < math.inf:
        raise InputError(f'the interval must be above zero, such as "96s", not {interval_s!r}')
    timings = {}
    for name, signal in signals.items():
        try:
            timings[name] = time_signal(signal, interval_s)
        except InputError as error:
            raise InputError(f"excite.{name}: {error}") from None
    values = _lay_out(signals, timings)
    for array in values.values():
        array.flags.writeable = False
    warnings = [
        f"{name} stays at {array[0]:g} in every sample, so no model can be fitted to it; "
        "give it a lead_in or a longer duration"
        for name, array in values.items()
        if array.min() == array.max()
    ]
    warnings += warn_alike(signals, timings, values, interval_s)
    base = {name: signal.base_level for name, signal in signals.items()}
    return Schedule(values, base, tuple(warnings))


def _lay_out(signals: Mapping[str, Signal], timings: Mapping[str, Timing]) -> dict[str, Array]:
    ticks = max((timing.ticks for timing in timings.values()), default=0)
    harmonics = share_harmonics(signals, timings)
    values, noises = {}, {}
    for name, signal in signals.items():
        timing = timings[name]
        match signal:
            case Gbn():
                noises[name] = signal
                continue
            case Prbs() | ThreeLevel():
                levels = sequence_levels(name, signal, signals, timings)
            case Multisine():
                levels = multisine_levels(signal, timing, harmonics[name])
            case _:
                levels = plain_levels(signal, timing)
        values[name] = _on_ticks(levels, signal.base_level, timing, ticks)
    for stream, (name, noise) in enumerate(noises.items()):
        values[name] = _least_correlated(noise, timings[name], ticks, stream, values)
    return {name: values[name] for name in signals}


def _least_correlated(
    signal: Gbn, timing: Timing, ticks: int, stream: int, others: Mapping[str, Array]
) -> Array:
    """Of several draws of binary noise, keep the one that is least like the other inputs."""
    count = min(_MOST_DRAWS, _DRAWN_TICKS // ticks) if others else 1
    draws = (
        _on_ticks(noise_levels(signal, timing, stream, draw), signal.base_level, timing, ticks)
        for draw in range(max(count, 1))
    )
    if count <= 1:
        return next(draws)
    reach = settling_ticks(timing, ticks)
    rivals = [_centred(other) for other in others.values()]

    def likeness(values: Array) -> float:
        if len(np.unique(values[timing.lead_ticks : timing.ticks])) < 2:
            return math.inf
        # Rounded, so that a tie falls the same way on every machine.
        return round(max(peak_correlation(_centred(values), b, reach)[0] for b in rivals), 9)

    return min(draws, key=likeness)


def _centred(values: Array) -> Array:
    scaled = values / (np.abs(values).max() or 1.0)
    return scaled - scaled.mean()


def _on_ticks(levels: Array, base: float, timing: Timing, ticks: int) -> Array:
    values = np.full(ticks, base, dtype=np.float64)
    values[timing.lead_ticks : timing.ticks] = np.repeat(levels, timing.hold_ticks)
    return values
