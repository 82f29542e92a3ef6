"""A run's past and its next stretch on one coarse grid, so that planning costs the same at any
length of record.

Responses are those of a step-response model, y(k) = Σ s(k − j) Δu(j), as in dynamic matrix control
(Cutler and Ramaker, 1980).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from bumptest_common.arrays import Array
from experiments.engine.adaptive.decision import RefitRequest
from identification.model.channel import Channel

_CELLS = 300


class Cells:
    """Each cell is the mean of `size` samples. The `past` cells end at the present."""

    def __init__(self, request: RefitRequest, horizon: int) -> None:
        adaptive, elapsed = request.adaptive, request.inputs.shape[1]
        self.dt, self.elapsed = adaptive.interval_s, elapsed
        self.size = size = math.ceil((elapsed + horizon) / _CELLS)
        self.past = math.ceil(elapsed / size)
        self.count = self.past + math.ceil(horizon / size)
        self.first_free = self.past + math.ceil(len(request.meanwhile) / size)
        """The first cell whose moves are not yet settled."""
        self._padding = self.past * size - elapsed
        levels = np.array([filled(row) for row in request.inputs])
        names = zip(adaptive.settings.inputs, levels[:, 0], strict=True)
        rest = np.array([request.before.get(name, first) for name, first in names])
        self.moves = np.zeros((self.count * size - self._padding, len(rest)))
        """From the base levels, for each sample: as made or settled, and then none."""
        self.moves[:elapsed] = levels.T - adaptive.base
        if waited := len(request.meanwhile):
            self.moves[elapsed : self.tick(self.first_free)] = request.meanwhile[-1]
            self.moves[elapsed : elapsed + waited] = request.meanwhile
        self._from_rest = (self.moves + adaptive.base - rest).T
        self._changes = np.diff(self.means(self._from_rest, "constant"), prepend=0.0)

    def tick(self, cell: int) -> int:
        return cell * self.size - self._padding

    def means(self, signals: Array, mode: str = "edge") -> Array:
        padded = np.pad(signals, ((0, 0), (self._padding, 0)), mode)  # type: ignore[call-overload]
        return np.asarray(padded.reshape(len(signals), -1, self.size).mean(axis=2))

    def step(self, channel: Channel, slower: float = 1.0) -> Array:
        """Return the response in the middle of each cell to a step at the start of the first."""
        late = replace(channel, dead_time_s=channel.dead_time_s + self.dt / 2 / slower)
        return late.step_samples(self.size * self.dt / 2 / slower, 2 * self.count)[1::2]

    def responses(self, steps: Array) -> Array:
        """Return (…, output, cell) for `moves`, given step responses (…, output, input, cell)."""
        return superposed(steps, self._changes)

    def simulated(self, channels: list[Channel]) -> Array:
        """Return (output, sample): the response to `moves`, without the grid's error."""
        length = len(self.moves)
        steps = np.array([channel.step_samples(self.dt, length) for channel in channels])
        steps = steps.reshape(-1, len(self._from_rest), length)
        return superposed(steps, np.diff(self._from_rest, prepend=0.0))


def superposed(steps: Array, changes: Array) -> Array:
    """Sum the step responses (…, input, time) to the `changes` (input, time).

    `scipy.signal` would add a second to the start of each run and of the process that fits it.
    """
    length = changes.shape[-1]
    size = next_fast_len(steps.shape[-1] + length - 1, real=True)
    return np.asarray(irfft(rfft(steps, size) * rfft(changes, size), size)[..., :length].sum(-2))


def filled(values: Array) -> Array:
    """Bridge the gaps of a signal with straight lines."""
    good = np.flatnonzero(np.isfinite(values))
    if not len(good):
        raise ValueError("a signal has had no good reading")
    return np.interp(np.arange(len(values)), good, values[good])
