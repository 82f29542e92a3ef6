"""Several tests of one output, side by side in arrays of one length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.numerics.series import Series

_MOST_CELLS = 20_000_000
LEAD_IN = 3
"""With this many samples before the first move, a test shows its own rest levels."""


class Trial(NamedTuple):
    """One test, in the user's units. `u` counts from rest, a row to an input; `y` may hold NaN."""

    name: str
    u: Array
    y: Array
    at_rest: bool = True
    row: int = 0
    """The record's row of the first sample."""

    @property
    def moved(self) -> list[int]:
        return np.flatnonzero(self.u.any(axis=1)).tolist()

    @property
    def onset(self) -> int:
        """The sample at which the input leaves rest; for a gradual input, the last one at rest."""
        sizes = np.abs(self.u)
        away = (sizes > 6 * input_noise(self.u)[:, None]).any(axis=0)
        first = int(np.argmax(away))
        return max(first - any(map(is_gradual, self.u)), 0)

    @property
    def may_start_moving(self) -> bool:
        """False for a still lead-in, or a step or ramp that an initial state would soak up."""
        opening = self.y[: self.onset + 1]
        opening = opening[np.isfinite(opening)]
        if len(opening) > LEAD_IN:
            return bool(opening.std() > max(2 * noise_sd(self.y), 0.005 * np.nanstd(self.y)))
        centred = self.u - self.u.mean(axis=1, keepdims=True)
        clear = np.abs(centred) > np.abs(self.u).max(axis=1, keepdims=True) / 4
        return any(
            np.count_nonzero(np.diff(np.sign(u[far]))) >= 3
            for u, far in zip(centred, clear, strict=True)
        )


def input_noise(u: Array) -> Array:
    """Return the scatter of measured inputs about their course; zero for commanded ones."""
    if u.shape[-1] < 5:
        return np.zeros(len(u))
    noise = np.median(np.abs(np.diff(u, 3)), axis=-1) / (0.6745 * 20**0.5)
    peak = np.abs(u).max(axis=-1)
    return np.where(noise < 0.03 * peak, noise, 0.0)


def is_gradual(u: Array) -> bool:
    """True for a ramp or a sine; false for steps, pulses and binary sequences."""
    steps = np.abs(np.diff(u))
    return bool(len(steps) and 0 < steps.max() < 0.6 * np.abs(u).max())


def noise_sd(y: Array) -> float:
    """Estimate the noise from third differences, which a smooth response hardly enters."""
    known = y[np.isfinite(y)]
    sizes = np.abs(np.diff(known, 3))
    rough = float(np.quantile(sizes, 0.8)) / (1.2816 * 20**0.5) if len(sizes) else 0.0
    # Exact data are weighted by their size, so that each test has the same say.
    return max(rough, 1e-4 * float(known.std()))


@dataclass(frozen=True, eq=False)
class Batch:
    dt: float
    trials: tuple[Trial, ...]

    def __post_init__(self) -> None:
        if len(self.trials) > 1 and len(self.trials) * self.length > _MOST_CELLS:
            raise InputError(
                Message(
                    "{} tests or gap-free stretches, the longest of {:,} samples, are too many to "
                    "fit together; use fewer, or a longer {dt}",
                    len(self.trials),
                    self.length,
                )
            )

    @classmethod
    def of(cls, series: Series) -> "Batch":
        """Take each segment of a series whose parts all start at rest."""
        trials = []
        for segment in series.segments:
            y = series.y_mean + series.y_scale * segment.y
            if series.weights is not None:
                y[series.weights[segment.rows] == 0] = np.nan
            u = np.array(segment.u) * np.array(series.u_scales)[:, None]
            u[np.abs(segment.u) < 1e-9] = 0.0
            late = segment.start - segment.part.start
            rest = segment.at_rest and not (late and u[:, 0].any())
            name = segment.part.name + ("" if segment.at_rest else f" from row {late}")
            trials.append(Trial(name, u, y, rest, segment.start))
        return cls(series.dt, tuple(trials))

    def only(self, indices: Sequence[int]) -> "Batch":
        return replace(self, trials=tuple(self.trials[index] for index in indices))

    @cached_property
    def length(self) -> int:
        return max(len(trial.y) for trial in self.trials)

    @cached_property
    def u(self) -> Array:
        """By test, input and sample. A short test's input is carried on along its last slope."""
        return np.array(
            [
                np.pad(t.u, ((0, 0), (0, self.length - len(t.y))), "reflect", reflect_type="odd")
                if len(t.u)
                else np.zeros((0, self.length))
                for t in self.trials
            ]
        )

    @cached_property
    def y(self) -> Array:
        """By test and sample, with NaN where there is no value."""
        padded = np.full((len(self.trials), self.length), np.nan)
        for row, trial in zip(padded, self.trials, strict=True):
            row[: len(trial.y)] = trial.y
        return padded

    @cached_property
    def known(self) -> np.ndarray:
        return np.isfinite(self.y)

    @cached_property
    def count(self) -> int:
        return int(self.known.sum())

    @cached_property
    def weights(self) -> Array:
        """One over each test's noise, on the samples that it has."""
        noise = np.array([noise_sd(trial.y) for trial in self.trials])
        noise = np.where(noise > 1e-12 * np.nanmax(np.abs(self.y), axis=1), noise, noise.max())
        return self.known / (noise[:, None] + 1e-150)

    @cached_property
    def energy(self) -> float:
        """The weighted sum of squares of the outputs about each test's mean."""
        centred = np.nan_to_num(self.y - np.nanmean(self.y, axis=1, keepdims=True))
        return float(np.sum((centred * self.weights) ** 2))

    @cached_property
    def moved(self) -> np.ndarray:
        """By test and input."""
        return np.array([trial.u.any(axis=1) for trial in self.trials])

    @cached_property
    def gradual(self) -> np.ndarray:
        return np.array([list(map(is_gradual, trial.u)) for trial in self.trials], dtype=bool)

    @cached_property
    def unseen(self) -> np.ndarray:
        """By test and input: it moves as the test begins, so its rest level may be off."""
        abrupt = np.array([trial.at_rest and trial.onset < LEAD_IN for trial in self.trials])
        return self.moved & abrupt[:, None]
