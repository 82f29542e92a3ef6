"""A fitted model as a twin: its one simulator, with its noise split into a sensor's and a load.

The stored noise λ C/(A D) e has the spectrum λ² |C|² / |A D|². Its floor is taken as white sensor
noise, drawn at each reading. Spectral factorisation (Åström, Introduction to Stochastic Control
Theory, 1970) gives the filter of what is left, the load, which is interpolated between the model's
samples. So a test at the model's own interval sees the fitted noise, and one at another interval
sees the same sensor and the same load.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.model.likely import Plant, likely_plants
from identification.model.model import PlantModel
from identification.model.schema import ModelOutput
from identification.model.simulation import Simulator, as_read
from identification.numerics.filters import divide, from_roots, multiply
from sim_plant.randomness import disturbance_generator, sensor_noise
from sim_plant.supplied.twin import FixedStepTwin

_MEMORY = 2.0
"""In horizons, each of six time constants: a move this old has left a part in 100,000."""
_CHANGING_LAGS = 4.0
"""What multiplies that where the lags follow the operating point."""
_STEPS, _MOST_PARTS = 1000, 16
"""A sample is split until the memory holds so many steps, but into no more than so many."""
_FLOOR = 0.99


def memory_s(model: PlantModel) -> float:
    """Return how long a move matters. Raises `InputError` for a model that never settles."""
    for channel in model.channels:
        if not channel.stable:
            raise InputError(f"{channel.name} is unstable, so it cannot be tested in open loop")
    changing = any(path.lags for y in model.outputs if y.curves for path in y.curves.paths)
    longest_s = max(channel.horizon_s for channel in model.channels)
    return _MEMORY * longest_s * (_CHANGING_LAGS if changing else 1.0)


def step_of(model: PlantModel) -> float:
    parts = math.ceil(_STEPS * model.record_dt / memory_s(model))
    return model.record_dt / min(parts, _MOST_PARTS)


def likely_simulator(nominal: Simulator, plant: Plant) -> Simulator:
    """Between curves, only the gains are varied: the file has no likely curves."""
    drawn = ((plant[channel.input, channel.output], channel) for channel in nominal.channels)
    channels = [likely if likely.stable else channel for likely, channel in drawn]
    if not (curved := nominal.curved):
        return nominal._replace(channels=channels)
    paths, lags = list(curved.channels), list(curved.lags)
    for index, (was, now) in enumerate(zip(nominal.channels, channels, strict=True)):
        factor = now.gain / was.gain if was.gain and was.integrating == now.integrating else 1.0
        paths[index] = replace(paths[index], numerator=factor * paths[index].numerator)
        if changing := lags[index]:
            lags[index] = changing._replace(weights=factor * changing.weights)
    return nominal._replace(curved=replace(curved, channels=paths, lags=lags))


class ModelTwin(FixedStepTwin):
    """It simulates ahead with the inputs held, and again, over its memory, when one moves."""

    model: ClassVar[PlantModel]
    likely: ClassVar[int | None] = None
    """The number of the likely plant that stands in for the nominal one."""

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        model = self.model
        self._transforms = [model.transforms.get(name) for name in model.input_names]
        self._memory = math.ceil(memory_s(model) / self.step_s)
        self._past = self._transformed(np.array([[spec.start for spec in self.inputs]]))
        """The inputs of each step, the oldest first. The plant had rested at the first."""
        self._simulators = [Simulator.of(model, output) for output in model.outputs]
        if self.likely is not None:
            (plant,) = likely_plants(model, 1, np.random.default_rng(self.likely))
            self._simulators = [likely_simulator(each, plant) for each in self._simulators]
        ramps = (each.integrating for y in self._simulators if y.curved for each in y.channels)
        self._forgets = not any(ramps)
        """No offset can stand for what a level has gathered before a curve."""
        self._noises = [_Noise(model, y, seed, index) for index, y in enumerate(model.outputs)]
        self._ahead = self._responses(self._past)[:, :1]
        """(output, step): from now on, while the last inputs are held."""

    def _transformed(self, rows: Array) -> Array:
        each = zip(self._transforms, rows.T, strict=True)
        return np.column_stack([transform.of(u) if transform else u for transform, u in each])

    def _responses(self, rows: Array) -> Array:
        inputs, rest = list(rows.T), rows[0].tolist()
        return np.array([each.response(inputs, self.step_s, rest) for each in self._simulators])

    def _simulated(self, rows: Array) -> Sequence[float]:
        rows = self._transformed(rows)
        if len(rows) >= self._ahead.shape[1] or (rows != self._past[-1]).any():
            self._past = past = self._past[-self._memory * self._forgets :]
            held = np.repeat(rows[-1:], self._memory // 2, axis=0)
            ahead = self._responses(np.vstack([past, rows, held]))[:, len(past) :]
            # A level remembers the moves that have left the memory, as an offset.
            self._ahead = ahead + (self._ahead[:, :1] - ahead[:, :1])
        self._past, self._ahead = np.vstack([self._past, rows]), self._ahead[:, len(rows) :]
        return self._ahead[:, 0].tolist()

    def measure(self) -> dict[str, float]:
        model, values = self.model, {}
        draws = sensor_noise(self.seed, self.time_s, len(self.outputs))
        for index, (output, noise) in enumerate(zip(model.outputs, self._noises, strict=True)):
            error = noise.load(self.time_s / model.dt) + noise.sensor_sd * draws[index]
            value = np.array(output.offset + self.true_outputs[index] + self.noise * error)
            logged = model.as_logged(output.name, as_read(output, value))
            values[self.outputs[index].name] = float(logged)
        return values


class _Noise:
    def __init__(self, model: PlantModel, output: ModelOutput, seed: int, index: int) -> None:
        a, c, d = map(np.array, output.noise_polynomials())
        size = max(len(a) + len(d) - 1, len(c))
        top, bottom = (np.pad(p, (0, size - len(p))) for p in (c, np.convolve(a, d)))
        spectra = np.abs(np.fft.rfft([top, bottom], 1024 * size)) ** 2
        floor = _FLOOR * float(np.min(spectra[0] / (spectra[1] + 1e-300)))
        # The model's samples may be means of several of the record's.
        self.sensor_sd = output.noise_sd * math.sqrt(floor * model.dt / model.record_dt)
        left = np.correlate(top, top, "full") - floor * np.correlate(bottom, bottom, "full")
        roots = np.roots(np.trim_zeros(left))
        factor = from_roots(roots[np.argsort(np.abs(roots))[: len(roots) // 2]])
        self._top = output.noise_sd * factor * math.sqrt(left[size - 1] / (factor @ factor))
        self._bottom, self._seed, self._index = bottom, seed, index
        self._load = np.zeros(0)

    def load(self, sample: float) -> float:
        """Return the load so many of the model's samples after the start, where it is zero."""
        if (row := int(sample)) + 2 > len(self._load):
            white = disturbance_generator(self._seed, self._index).standard_normal(2 * row + 1000)
            self._load = np.append(0.0, divide(self._bottom, multiply(self._top, white)))
        return float(self._load[row] + (sample - row) * (self._load[row + 1] - self._load[row]))
