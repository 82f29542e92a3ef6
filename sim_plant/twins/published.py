"""The `six-plate-published` twin: the models that Gustavsson (1969) fitted, run as a plant.

The outputs are deviations from rest, in arbitrary units. At 96 s a fit should return the published
A, B and C, and a noise of `LOGGER_UNIT` × λ, which keeps his ratio of signal to noise. At other
sample times the gains and time constants hold, but C does not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sim_plant.randomness import disturbance_generator
from sim_plant.twin import Twin, TwinOutput
from sim_plant.twins.actuators import actuator_positions
from sim_plant.twins.six_plate import REFLUX

INTERVAL_S = 96
"""The interval at which the models were fitted."""
LOGGER_UNIT = (5.0 - 2.95) / 100
"""One unit of the report's logger, whose ±50 is a reflux ratio of 2.95 to 5."""


@dataclass(frozen=True)
class PublishedModel:
    """A y = B u + λ C e in powers of q⁻¹, with λ as `noise_sd` in the logger's units."""

    a: tuple[float, float, float]
    b: tuple[float, float, float]
    c: tuple[float, float, float]
    noise_sd: float


MODELS = {
    "1A": PublishedModel((1, -1.464, 0.486), (0, -0.030, 0.011), (1, -1.103, 0.328), 0.684),
    "1B": PublishedModel((1, -1.208, 0.234), (0, 0.104, -0.806), (1, -0.624, 0.111), 12.49),
    "3B": PublishedModel((1, -1.586, 0.601), (0, 0.220, -0.566), (1, -0.597, 0.111), 26.04),
    "4A": PublishedModel((1, -1.531, 0.546), (0, -0.029, 0.013), (1, -1.004, 0.208), 0.693),
}
"""Tables 2 and 6 of the report. The digit is the experiment; A is T6 and B the top composition."""

_OUTPUT_MODELS = {"T6": "1A", "top_composition": "1B", "top_composition_3B": "3B", "T6_4A": "4A"}


class SixPlatePublished(Twin):
    """The published models, as deviations from rest at the starting reflux.

    Each B/A has two real poles, so it is a sum of r / (z − p). One such term is exactly a
    first-order lag with gain r / (1 − p) and time constant −96 s / ln p behind a held input, and
    those lags are what runs between samples.
    """

    name = "six-plate-published"
    description = "The linear models that Gustavsson (1969) fitted to the six-plate column"
    inputs = (REFLUX,)
    outputs = tuple(
        TwinOutput(name, "a.u.", f"output of the published model {key}")
        for name, key in _OUTPUT_MODELS.items()
    )
    guard_interval_s = 16.0

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        models = [MODELS[key] for key in _OUTPUT_MODELS.values()]
        b = np.array([model.b for model in models])
        self._poles = np.array([np.roots(model.a) for model in models])
        residues = (b[:, [1]] * self._poles + b[:, [2]]) / (self._poles - self._poles[:, ::-1])
        self._gains = residues / (1 - self._poles)
        self._lags = np.zeros_like(self._poles)
        self._disturbance = _Disturbance(seed, models)

    def advance_to(self, time_s: float) -> None:
        if not time_s > self.time_s:
            return
        (reflux,) = actuator_positions(self)
        settled = self._gains * (reflux - REFLUX.start)
        left = self._poles ** ((time_s - self.time_s) / INTERVAL_S)
        self._lags = settled + left * (self._lags - settled)
        self.time_s = time_s

    def measure(self) -> dict[str, float]:
        disturbance = self.noise * LOGGER_UNIT * self._disturbance.at(self.time_s)
        values = self._lags.sum(axis=1) + disturbance
        return dict(zip(_OUTPUT_MODELS, values.tolist(), strict=True))


class _Disturbance:
    """λ (C/A) e for each model at every second, where q⁻¹ is a delay of 96 s.

    e(t) is white noise summed over the last 96 s and scaled to unit variance. Samples 96 s apart
    thus see independent e and exactly the published noise model, whenever they start. At other
    lags the autocovariance is the published one, linearly interpolated.
    """

    def __init__(self, seed: int, models: list[PublishedModel]) -> None:
        self._random = disturbance_generator(seed)
        self._a = np.array([model.a for model in models]).T
        self._c = np.array([np.multiply(model.c, model.noise_sd) for model in models]).T
        self._white = self._random.standard_normal((INTERVAL_S, len(models)))
        # Direct form II: w = e/A over the last three blocks of 96 s, the newest first.
        self._w = [np.zeros_like(self._white)] * 3
        self._block = -1

    def at(self, time_s: float) -> np.ndarray:
        """Return each model's disturbance. Time must not go back."""
        block, second = divmod(round(time_s), INTERVAL_S)
        while self._block < block:
            self._draw_block()
        return np.sum([c * w[second] for c, w in zip(self._c, self._w, strict=True)], axis=0)

    def _draw_block(self) -> None:
        earlier, self._white = self._white, self._random.standard_normal(self._white.shape)
        window_sums = earlier.sum(axis=0) + np.cumsum(self._white - earlier, axis=0)
        last, before, _ = self._w
        newest = window_sums / np.sqrt(INTERVAL_S) - self._a[1] * last - self._a[2] * before
        self._w = [newest, last, before]
        self._block += 1
