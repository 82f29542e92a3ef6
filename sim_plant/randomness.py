"""Sensor noise and disturbances that depend on the seed and on plant time alone."""

import math
from collections.abc import Sequence

import numpy as np

_SENSOR_STREAM, _DISTURBANCE_STREAM = 1, 2


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed % 2**64, spawn_key=key))


def disturbance_generator(seed: int, *key: int) -> np.random.Generator:
    """Return the generator for a twin's disturbances. Draw from it on a fixed grid of times."""
    return _generator(seed, _DISTURBANCE_STREAM, *key)


def sensor_noise(seed: int, time_s: float, count: int) -> list[float]:
    """Return `count` standard normal values, drawn afresh for each millisecond of plant time."""
    return _generator(seed, _SENSOR_STREAM, round(time_s * 1000)).standard_normal(count).tolist()


class Drift:
    """Independent first-order Gauss-Markov disturbances that start at zero.

    Each step is d ← p d + σ √(1 − p²) e, with p = exp(−step / τ) and e standard normal, so that
    d settles to the standard deviation σ and the correlation time τ.
    """

    def __init__(
        self, seed: int, step_s: float, sd: Sequence[float], correlation_s: Sequence[float]
    ) -> None:
        self._random = disturbance_generator(seed)
        self._poles = [math.exp(-step_s / tau) for tau in correlation_s]
        self._kicks = [s * math.sqrt(1 - p * p) for s, p in zip(sd, self._poles, strict=True)]
        self.values = [0.0] * len(sd)

    def step(self) -> None:
        """Move `values` on by one step."""
        draws = self._random.standard_normal(len(self.values)).tolist()
        self.values = [
            pole * value + kick * draw
            for pole, value, kick, draw in zip(
                self._poles, self.values, self._kicks, draws, strict=True
            )
        ]
