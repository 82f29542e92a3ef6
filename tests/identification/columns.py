"""Ill-conditioned 2 × 2 plants with a feed, each channel with lags and a dead time of its own."""

import numpy as np
from scipy.signal import lfilter

from identification import Record

_HORIZON, _MOVES, _MEMORY = 120, 8, 400


class Column:
    """The inputs are u1, u2 and the feed. The relative gain lies between 3 and 10."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.gain = random.uniform(0.8, 1.2, (2, 3)) * [[-1, 1, -0.3], [-1, 1, -0.7]]
        self.relative_gain = random.uniform(3, 10)
        (a, b, _), (_, d, _) = self.gain
        self.gain[1, 0] = a * d / b * (1 - 1 / self.relative_gain)
        self.low_gain = np.linalg.svd(self.gain[:, :2])[1][-1]
        self.pulses = np.array([[self._pulses(gain) for gain in row] for row in self.gain])

    def _pulses(self, gain):
        main = self.random.uniform(15, 45)
        poles = np.exp(-1 / np.array([main, main * self.random.uniform(0.1, 0.4)]))
        pulse = np.eye(1, _MEMORY, self.random.integers(1, 6))[0]
        return lfilter([gain * np.prod(1 - poles)], np.poly(poles), pulse)

    def _switching(self, count, hold):
        return np.cumprod(np.where(self.random.random((2, count)) < 1 / hold, -1.0, 1.0), axis=1)

    def _wandering(self, size, pole, shape):
        return lfilter([size * np.sqrt(1 - pole**2)], [1, -pole], self.random.normal(size=shape))

    def _response(self, index, u):
        return np.array([np.convolve(own, u)[: len(u)] for own in self.pulses[:, index]])

    def _disturbed(self, count):
        feed = self._wandering(0.5, 0.99, count)
        noise = self._wandering(0.05, 0.98, (2, count)) + self.random.normal(0, 0.03, (2, count))
        return feed, self._response(2, feed) + noise

    def in_open_loop(self, count=2000):
        """The feed is not measured."""
        u, (_, y) = self._switching(count, 60), self._disturbed(count)
        return _record(u, y + self._response(0, u[0]) + self._response(1, u[1]))

    def under_mpc(self, dither, set_point_moves, count=2000):
        """An unconstrained DMC with the true model, whose MVs are dithered or whose SPs move."""
        steps = np.cumsum(self.pulses[:, :2], axis=2)
        ahead = np.subtract.outer(np.arange(_HORIZON), np.arange(_MOVES)).clip(min=0)
        matrix = np.block([[own[ahead] for own in row] for row in steps])
        law = np.linalg.solve(matrix.T @ matrix + 20 * np.eye(2 * _MOVES), matrix.T)[::_MOVES]
        feed, y = self._disturbed(count)
        targets = set_point_moves * self._switching(count, 200)
        added = np.diff(dither * self._switching(count, 30), prepend=0.0)
        free, moves = np.zeros((2, _MEMORY)), np.zeros((2, count))
        for k in range(count):
            y[:, k] += free[:, 0]
            errors = (targets[:, k] - y[:, k] + free[:, 0])[:, None] - free[:, :_HORIZON]
            moves[:, k] = law @ errors.ravel() + added[:, k]
            free += np.einsum("oit,i->ot", steps, moves[:, k])
            free[:, :-1] = free[:, 1:]
        return _record([*np.cumsum(moves, axis=1), feed], y)


def _record(u, y):
    return Record(1.0, dict(zip(("u1", "u2", "feed"), u, strict=False)), {"y1": y[0], "y2": y[1]})
