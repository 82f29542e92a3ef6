"""The level of each kind of signal in each of its holds."""

from collections.abc import Mapping

import numpy as np

from bumptest_common.arrays import Array
from excitation.multisine import multisine
from excitation.sequences import m_sequence
from excitation.signals import (
    Gbn,
    Multisine,
    Prbs,
    Pulse,
    Ramp,
    Signal,
    Sine,
    Staircase,
    Step,
    ThreeLevel,
)
from excitation.timing import Timing


def plain_levels(signal: Step | Pulse | Ramp | Staircase | Sine, timing: Timing) -> Array:
    """Return a signal whose shape does not depend on the other inputs."""
    hold = np.arange(timing.holds)
    match signal:
        case Step():
            return np.full(timing.holds, signal.level)
        case Pulse():
            return np.where(hold < timing.holds_in(signal.width), signal.level, signal.base)
        case Ramp():
            done = np.minimum((hold + 1) * timing.hold_s / (signal.rise or signal.duration), 1)
            done[timing.holds_in(signal.rise or signal.duration) - 1 :] = 1
            return _blend(signal.base, signal.level, done)
        case Staircase():
            return np.array(signal.levels)
        case Sine():
            wave = np.sin(2 * np.pi * hold * timing.hold_s / signal.period)
            return _blend(signal.low, signal.high, (1 + wave) / 2)


def multisine_levels(signal: Multisine, timing: Timing, harmonics: list[int]) -> Array:
    """Return a multisine on the harmonics that were dealt to it."""
    wave = multisine(harmonics, timing.holds // signal.periods)
    return np.tile(_blend(signal.low, signal.high, (1 + wave) / 2), signal.periods)


def noise_levels(signal: Gbn, timing: Timing, stream: int, draw: int) -> Array:
    """Return binary noise. Each `stream` and `draw` of a seed is independent of the others."""
    random = np.random.default_rng(np.random.SeedSequence(signal.seed, spawn_key=(stream, draw)))
    first = random.integers(2)
    switches = random.random(timing.holds) < timing.hold_s / signal.mean_hold
    return np.where((first + np.cumsum(switches)) % 2, signal.high, signal.low)


def sequence_levels(
    name: str,
    signal: Prbs | ThreeLevel,
    signals: Mapping[str, Signal],
    timings: Mapping[str, Timing],
) -> Array:
    """Return an m-sequence that is uncorrelated with the others of its length.

    Those with the same hold are one sequence, shifted evenly round its period on the run's clock,
    whatever their lead-ins. Those with another hold get another sequence.
    """
    timing = timings[name]
    peers = [
        other
        for other, peer in signals.items()
        if isinstance(peer, Prbs | ThreeLevel) and peer.length == signal.length
    ]
    holds = list(dict.fromkeys(timings[other].hold_ticks for other in peers))
    copies = [other for other in peers if timings[other].hold_ticks == timing.hold_ticks]
    if isinstance(signal, Prbs):
        levels, span = [signal.low, signal.high], signal.length
    else:
        low, middle, high = signal.levels
        # The second half of a three-level sequence is the first half upside down.
        levels, span = [middle, high, low], signal.length // 2
    late = round((timing.lead_ticks - timings[copies[0]].lead_ticks) / timing.hold_ticks)
    shift = copies.index(name) * span // len(copies) + late
    digits = m_sequence(len(levels), signal.length, holds.index(timing.hold_ticks))
    return np.tile(np.array(levels)[np.roll(digits, -shift)], signal.periods)


def _blend(start: float, end: float, share: Array) -> Array:
    """Rounding must not carry a level past an end, which may be the plant's limit."""
    return ((1 - share) * start + share * end).clip(min(start, end), max(start, end))
