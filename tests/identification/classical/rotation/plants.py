"""Plants with known gain directions, simulated by SciPy."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from identification import Record


def turned(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, -s], [s, c]])


class Plant(NamedTuple):
    shown: np.ndarray
    values: tuple
    lags: tuple
    heard: np.ndarray

    @property
    def gain(self):
        return self.shown * self.values @ self.heard.T

    def respond(self, u):
        each = zip(self.values, np.exp(-1 / np.array(self.lags)), self.heard.T @ u, strict=True)
        return self.shown @ [lfilter([0, k * (1 - p)], [1, -p], x) for k, p, x in each]

    def test(self, noise, seed=0, samples=1000):
        """Return inputs and outputs. `noise` is a share of the smallest singular value."""
        random = np.random.default_rng(seed)
        u = random.choice([-1.0, 1.0], (len(self.heard), samples // 20)).repeat(20, axis=1)
        y = self.respond(u)
        return u, y + noise * self.values[-1] * random.standard_normal(y.shape)


def record(u, y):
    return Record(1, *({f"{s}{i}": x for i, x in enumerate(z)} for s, z in (("u", u), ("y", y))))


def singular(document, key="value"):
    return [entry[key] for entry in document["directions"]["singular_values"]]


def covers(document, plant):
    return (singular(document, "low") < np.array(plant.values)) & (
        np.array(plant.values) < singular(document, "high")
    )


_SQUARES = [np.linalg.qr(m)[0] for m in np.random.default_rng(5).standard_normal((2, 3, 3))]

EXCHANGER = Plant(turned(45), (41 * 89.243, 89.243), (100, 2.439), turned(135) * [1, -1])
SKEWED = Plant(turned(20), (50, 2), (60, 5), turned(70))
THREE = Plant(_SQUARES[0], (40, 8, 1.5), (70, 18, 4), _SQUARES[1])
ALIKE = Plant(turned(30), (5, 3), (20, 20), turned(10))
TALL = Plant(_SQUARES[0][:, :2], (30, 2), (50, 4), turned(25))
WIDE = Plant(turned(25), (30, 2), (50, 4), _SQUARES[1][:, :2])
