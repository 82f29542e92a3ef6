"""The chosen signals of a model, sampled for a controller, in units of their typical changes."""

import math
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from identification.control.multivariable.results import ControlOptions
from identification.model.likely import Plant
from identification.model.matrix import ramps, settling_s, steady_gains
from identification.model.model import PlantModel
from identification.numerics.filters import divide, multiply

_STEPS = {"mpc": 60, "pid": 120}
_FEWEST_STEPS, _MOST_STEPS, _MOST_CHANNELS = 20, 400, 400
ANGLES = np.concatenate([[0], np.geomspace(1e-7, 0.05, 150), np.linspace(0.054, np.pi, 750)])
SHIFTS = np.exp(-1j * ANGLES) / (1 + 1e-6)
"""q⁻¹ along half a circle that just encloses the integrators."""


class Sampled(NamedTuple):
    steps: Array
    """(time, CV, input): the step responses, from one interval on."""
    transform: np.ndarray
    """(shift, CV, MV): the z-transform of the MVs' step responses."""


class Unit:
    """The CVs with a set point come first, and then those that only have limits."""

    def __init__(self, model: PlantModel, options: ControlOptions) -> None:
        _check_names(model, options)
        self.model, outputs = model, model.output_names
        self.mvs, self.dvs = list(dict.fromkeys(options.mvs or model.mvs)), model.dvs
        free = [name for name in outputs if name not in options.limit]
        self.targets = list(dict.fromkeys(options.cvs or free or outputs))
        self.cvs = list(dict.fromkeys([*self.targets, *(y for y in outputs if y in options.limit)]))
        self.inputs = [*self.mvs, *self.dvs]
        if len(self.cvs) * len(self.mvs) > _MOST_CHANNELS:
            raise InputError(f"choose MVs and CVs with at most {_MOST_CHANNELS} channels")
        whole, self.rows = (model.matrix(side, self.cvs) for side in (self.inputs, self.mvs))
        for channel in (channel for row in whole for channel in row if not channel.stable):
            raise InputError(f"{channel.name} is open-loop unstable; edit it, or leave it out")
        self.ramps, gain = ramps(whole), steady_gains(self.rows)
        for name in (name for name, row in zip(self.cvs, gain, strict=True) if not row.any()):
            raise InputError(f"none of the MVs moves {name}; choose the CVs without it")
        self.settling_s = settling_s(whole)
        wanted_s = options.interval or 1.5 * self.settling_s / _STEPS[options.controller]
        # A discrete model is exact only at multiples of its interval.
        self.dt = model.dt * max(math.ceil(wanted_s / model.dt - 1e-9), 1)
        self.horizon = max(math.ceil(1.5 * self.settling_s / self.dt), _FEWEST_STEPS)
        if self.horizon > _MOST_STEPS:
            least = format_duration(1.5 * self.settling_s / _MOST_STEPS)
            raise InputError(f"the interval is too short for this plant; give {least} or more")
        self.length = 3 * self.horizon
        self.u_sizes = np.array(
            [options.scale.get(u) or model.typical_move(u) for u in self.inputs]
        )
        effects = gain * self.mv_sizes * np.where(self.ramps, self.settling_s / 3, 1.0)[:, None]
        largest = zip(self.cvs, np.abs(effects).max(axis=1), strict=True)
        self.y_sizes = np.array([options.scale.get(name, size) for name, size in largest])
        self.gain = effects / self.y_sizes[:, None]
        self.scale = dict(
            zip(self.inputs + self.cvs, np.append(self.u_sizes, self.y_sizes).tolist(), strict=True)
        )
        self.mv_limits, self.cv_limits = (
            np.transpose([self._limits(name, options) for name in names])
            for names in (self.mvs, self.cvs)
        )
        self.max_moves = (
            np.array([options.max_move.get(u, 1e100) for u in self.mvs]) / self.mv_sizes
        )
        self.nominal = self.sampled({(c.input, c.output): c for c in model.channels})

    @property
    def mv_sizes(self) -> Array:
        return self.u_sizes[: len(self.mvs)]

    def level(self, name: str) -> float:
        """Return a signal's value at the operating point."""
        if name in self.cvs:
            return self.model.outputs[self.model.output_names.index(name)].offset
        return float(np.median([channel.input_level for channel in self.model.select(name)]))

    def _limits(self, name: str, options: ControlOptions) -> Array:
        ends, level = np.array(options.limit.get(name, (-np.inf, np.inf))), self.level(name)
        logged = float(self.model.as_logged(name, np.array(level)))
        if not ends[0] < logged < ends[1]:
            raise InputError(f"the model has {name} at {logged:.4g}, which is outside its limits")
        if transform := self.model.transforms.get(name):
            ends = np.where(np.isnan(transform.of(ends)), [-np.inf, np.inf], transform.of(ends))
        return (ends.clip(-1e100, 1e100) - level) / self.scale[name]

    def sampled(self, plant: Plant) -> Sampled:
        """A CV is read before the move, so a direct term shows one interval later."""
        steps = np.zeros((self.length, len(self.cvs), len(self.inputs)))
        transform = np.zeros((len(SHIFTS), len(self.cvs), len(self.mvs)), complex)
        for i, j in np.ndindex(steps.shape[1:]):
            if (channel := plant[self.inputs[j], self.cvs[i]]).absent:
                continue
            nk, b, f = channel.sampled(self.dt)
            b = b * self.u_sizes[j] / self.y_sizes[i]
            step = divide(f, multiply(b, (np.arange(self.length + 1) >= nk).astype(float)))
            steps[:, i, j] = step[1:]
            if j < len(self.mvs):
                ratio = np.polyval(b[::-1], SHIFTS) / np.polyval(f[::-1], SHIFTS)
                transform[:, i, j] = SHIFTS**nk * ratio / (1 - SHIFTS) - step[0]
        return Sampled(steps, transform)


def _check_names(model: PlantModel, options: ControlOptions) -> None:
    moved = [*options.mvs, *options.pair.values(), *options.max_move]
    for name in (name for name in moved if name in model.dvs):
        raise InputError(f"{name} is a DV, which no controller moves")
    if not model.mvs:
        raise InputError("the model has no MV")
    if options.pair and options.controller != "pid":
        raise InputError("only PID loops are paired; choose pid, or leave the pairs out")
    mvs, outputs = options.mvs or model.mvs, model.output_names
    for kind, names, known in (
        ("MV", options.mvs, model.mvs),
        ("MV", moved, mvs),
        ("CV", [*options.cvs, *options.pair], outputs),
        ("MV or CV", [*options.limit], [*mvs, *outputs]),
        ("signal", [*options.scale], [*model.units]),
    ):
        for name in (name for name in names if name not in known):
            raise InputError(unknown(kind, name, known))
