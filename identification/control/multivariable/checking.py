"""Has the plant changed? A model against new history, in open or closed loop.

    y = Σ (1 + δⱼ) Gⱼ uⱼ + Σ (shifts of Gⱼ's dead time and lag) + v

This is the direct prediction-error method (Forssell and Ljung, Automatica 35, 1999). Each v is
predicted from the past of every output's v, through lags of all speeds, and that predictor is
fitted too. Moves that a controller makes in answer to v are a function of the same past, so they
say nothing of δ: its interval stays wide, and the verdict is `unknown`.
"""

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.control.multivariable.results import CheckedChannel, ModelCheck
from identification.data.adjusting import transformed
from identification.data.record import Record
from identification.model.channel import Channel
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import ModelOutput
from identification.model.simulation import Simulator, held, response, sensor_range
from identification.numerics.filters import divide
from identification.numerics.uncertainty import Z95

_ALARM = 2.8
"""Standard deviations. By chance, that is one channel in 200."""
_CLEAR = 4.0
_MATERIAL, _SAME = 0.1, 0.25
"""A change is over the first share of the gain. `same` rules out one of the second."""
_MATERIAL_DELAY = 0.3
_PRIOR = np.array([1.0, 0.5, 0.5])
_LAGS = 2.5 ** np.arange(7)
_ROWS_A_PARAMETER = 3
_STEPS = 6


def check(model: PlantModel, record: Record) -> ModelCheck:
    if len(record.parts) > 1:
        raise InputError("check the model on one record at a time")
    record = transformed(record, model.transforms)
    signals = record.inputs | record.outputs
    for name in (name for name in model.input_names if name not in signals):
        raise InputError(f"the record lacks the model's input {name!r}")
    inputs = {name: held(name, signals[name]) for name in model.input_names}
    known = np.isfinite([signals[name] for name in inputs]).all(axis=0)
    gap = np.full(len(record), np.nan)
    fits = [
        _OutputCheck(model, y, inputs, np.where(known, signals.get(y.name, gap), np.nan), record.dt)
        for y in model.outputs
    ]
    if usable := [fit for fit in fits if fit.usable]:
        for _ in range(_STEPS):
            if not _improve(usable, len(record)):
                break
    return ModelCheck(channels=[channel for fit in fits for channel in fit.verdicts()])


def _improve(fits: list["_OutputCheck"], length: int) -> bool:
    """Take a Gauss-Newton step for all outputs at once: each one's δ is in every predictor.

    Only channels that have clearly changed are moved, the clearest first. The rest get a score
    test at the model itself, since an estimate that the data hardly hold can wander to where its
    interval is falsely narrow. Return whether any channel has been moved.
    """
    prior, changes = (
        np.concatenate([getattr(f, key) for f in fits]) for key in ("prior", "changes")
    )
    pasts = [_past(fit.on_all_rows(fit.disturbance)) for fit in fits]
    information, scores = np.diag(prior**-2), np.zeros((len(prior), length))
    for fit in fits:
        slopes, errors = fit.linearised(fits, pasts)
        information += slopes @ slopes.T
        scores[:, fit.rows] += slopes * errors
    plain = np.linalg.inv(information)
    changes += plain @ (scores.sum(axis=1) - changes / prior**2)
    # White's covariance allows for errors that go together, or are larger where the inputs move.
    widening = np.sqrt(np.maximum(((plain @ scores) ** 2).sum(axis=1) / plain.diagonal(), 1.0))
    covariance = plain * np.outer(widening, widening)
    ratios = (np.abs(changes) / np.sqrt(covariance.diagonal())).reshape(-1, 3).max(axis=1)
    earlier = np.concatenate([fit.changes for fit in fits])[::3] != 0
    clear = ratios > max(_CLEAR, 0.7 * (ratios * ~earlier).max())
    moved = np.repeat(earlier | clear, 3)
    for fit, block in zip(fits, np.split(np.arange(len(prior)), len(fits)), strict=True):
        fit.estimate, fit.covariance = changes[block], covariance[np.ix_(block, block)]
        fit.changes = fit.estimate * moved[block]
    return bool(moved.any())


def _lagged(signals: Array, lag: float) -> Array:
    pole = np.exp(-1 / lag)
    return (1 - pole) * divide(np.array([1.0, -pole]), np.ascontiguousarray(signals))


def _past(signals: Array) -> Array:
    """Return what is known of signals before each sample: three delays, and lags of all speeds."""
    edge = [(0, 0)] * (signals.ndim - 1)
    delayed = [np.pad(signals, [*edge, (delay, 0)])[..., :-delay] for delay in (1, 2, 3)]
    return np.array([*delayed, *(_lagged(delayed[0], lag) for lag in _LAGS)])


class _OutputCheck:
    def __init__(
        self, model: PlantModel, output: ModelOutput, inputs: dict[str, Array], y: Array, dt: float
    ) -> None:
        self.channels, self.length = model.select(output=output.name), len(y)
        low, high = sensor_range(output)
        read = (y > low) & (y < high)
        fresh = np.diff(y, prepend=np.nan) != 0
        # An analyser's held value is a reading only when it is new.
        self.rows = np.flatnonzero(read & fresh if 2 * (read & fresh).sum() < read.sum() else read)
        size = 3 * len(inputs) + 2 * len(_LAGS) + 5
        self.usable = len(self.rows) > _ROWS_A_PARAMETER * size
        self.usable &= all(channel.stable for channel in self.channels)
        if not self.usable:
            return
        strongest = max(self.channels, key=lambda c: abs(c.gain) * model.typical_move(c.input))
        # An absent channel is looked for in the shape and size of its output's strongest.
        self.shapes: list[Channel] = [
            strongest.scaled(model.typical_move(strongest.input) / model.typical_move(c.input))
            if c.absent
            else c
            for c in self.channels
        ]
        # An input that only jitters about one value is a noisy reading, and no move.
        self.moved = [bool(u.var() > np.diff(u).var()) for u in inputs.values()]
        rest = [float(u[0]) for u in inputs.values()]
        simulated = (
            Simulator.of(model, output)._replace(levels=rest).response([*inputs.values()], dt, rest)
        )
        each = zip(self.shapes, inputs.values(), strict=True)
        self.slopes = np.vstack([_slopes(shape, u, dt) for shape, u in each])[:, self.rows]
        self.left = (y - simulated)[self.rows]
        self.left -= self.left[0]
        self.prior = np.tile(_PRIOR, len(inputs))
        self.changes, self.covariance = 0 * self.prior, np.diag(self.prior**2)
        self.estimate = self.changes

    @property
    def disturbance(self) -> Array:
        return self.left - self.changes @ self.slopes

    def on_all_rows(self, signals: Array) -> Array:
        """Hold signals between this output's readings."""
        latest = np.searchsorted(self.rows, np.arange(self.length), "right") - 1
        return signals[..., latest.clip(0)] * (latest >= 0)

    def linearised(self, fits: list["_OutputCheck"], pasts: list[Array]) -> tuple[Array, Array]:
        """Return the prediction's slopes along every output's changes, and its errors.

        The predictor's coefficients are projected out, and both are in standard deviations.
        """
        v, count, width = self.disturbance, len(self.rows), len(pasts[0])
        room = max((count // _ROWS_A_PARAMETER - len(self.prior)) // width - 2, 0)
        others = [index for index, fit in enumerate(fits) if fit is not self][:room]
        # The level, a drift, and the plant's unknown state at the start.
        nuisance = [np.ones(count), self.rows / self.length, *np.exp(-self.rows / _LAGS[:, None])]
        basis = np.vstack([_past(v), *(pasts[index][:, self.rows] for index in others), nuisance])
        sizes = np.linalg.norm(basis, axis=1) + 1e-150
        basis /= sizes[:, None]
        inverse = np.linalg.inv(basis @ basis.T + 1e-12 * np.eye(len(basis)))
        weights = inverse @ (basis @ v)
        errors = v - weights @ basis
        first, *filters = (weights / sizes)[: -len(nuisance)].reshape(-1, width)
        blocks = np.zeros((len(fits), *self.slopes.shape))
        blocks[fits.index(self)] = self.slopes - np.tensordot(first, _past(self.slopes), 1)
        for index, taps in zip(others, filters, strict=True):
            earlier = _past(fits[index].on_all_rows(fits[index].slopes))
            blocks[index] = -np.tensordot(taps, earlier, 1)[:, self.rows]
        slopes = blocks.reshape(-1, count)
        slopes -= slopes @ basis.T @ inverse @ basis
        variance = errors @ errors / (count - len(basis) - len(self.prior))
        spread = np.sqrt(variance + 1e-12 * np.mean(self.left**2) + 1e-200)
        return slopes / spread, errors / spread

    def verdicts(self) -> list[CheckedChannel]:
        return [self._verdict(index, channel) for index, channel in enumerate(self.channels)]

    def _verdict(self, index: int, channel: GradedChannel) -> CheckedChannel:
        unknown = CheckedChannel(
            input=channel.input,
            output=channel.output,
            model_gain=channel.gain,
            verdict="unknown",
            reason="too little excitation",
        )
        if not self.usable:
            reason = "too few readings, or an unstable model"
            return unknown.model_copy(update={"reason": reason})
        shape, at, timing = self.shapes[index], 3 * index, slice(3 * index + 1, 3 * index + 3)
        change, spread = float(self.estimate[at]), float(self.covariance[at, at]) ** 0.5
        if not (self.moved[index] and shape.gain and spread < 0.3):
            return unknown
        gain, arm = channel.gain + change * shape.gain, Z95 * spread * abs(shape.gain)
        stated = channel.gain_interval
        doubt = abs((stated.high if gain > channel.gain else stated.low) - channel.gain)
        later = self.estimate[timing].sum() / max(1 + change, 0.3)
        times = [m.response_time_s for m in channel.members if m.stable and not m.absent]
        unsure = np.std(times or [0.0]) / _time_s(shape)
        later_spread = np.sqrt(self.covariance[timing, timing].sum() + unsure**2)
        # A weak effect is within what "absent" means.
        least = _SAME if channel.absent else _MATERIAL
        verdict, reason = "unknown", "the interval is too wide to tell"
        if abs(change) > max(_ALARM * np.hypot(spread, doubt / Z95 / shape.gain), least):
            verdict = "changed"
            reason = "it has an effect" if channel.absent else f"the gain is {1 + change:.2f} times"
        elif not channel.absent and abs(later) > max(_ALARM * later_spread, _MATERIAL_DELAY):
            verdict, reason = "changed", f"the response is {'slower' if later > 0 else 'faster'}"
        elif abs(change) + Z95 * spread < _SAME:
            verdict, reason = "same", ""
        figures = {"gain": gain, "low": gain - arm, "high": gain + arm}
        return unknown.model_copy(update={"verdict": verdict, "reason": reason, **figures})


def _time_s(channel: Channel) -> float:
    return max(channel.dead_time_s + sum(channel.time_constants_s), 2 * channel.dt)


def _slopes(channel: Channel, u: Array, dt: float) -> Array:
    """Return a response, and how it changes with a dead time or a lag longer by all its delay."""
    x, time_s = response(channel, u - u[0], dt, 0.0, 0.0), _time_s(channel)
    lag_s = max([*channel.time_constants_s, dt])
    slower = (_lagged(x, lag_s / dt) - x) * time_s / dt * np.expm1(dt / lag_s)
    return np.array([x, -np.diff(x, prepend=0.0) * time_s / dt, slower])
