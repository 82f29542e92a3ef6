"""Output feedback on a realisation: input/output linearisation with an open-loop observer.

An output y = h·state of relative order one obeys dy/dt = h f̄ + (h ḡ) v, where h ḡ is the
decoupling matrix. The controller runs the model beside the plant, on the moves that it makes, and
chooses v so that the model's output ŷ obeys

    dŷ/dt = dr/dt + (r − measured y) / τ        where r + γ dr/dt = set point

With a true model y = r, the response that was asked for. Errors and disturbances fade with the
time constant τ. The integral action lies in the observer, which cannot rest until y = r: for
τ = γ, this is linearisation to ŷ + γ dŷ/dt = q under the PI loop q = e + ∫e dt / γ. And since the
observer is fed the moves as limited, there is nothing to wind up.

An error in the rate of an output that the model integrates, such as an unmeasured flow into a
holdup, does leave an offset, of τ times that rate. The observer is never corrected, so the plant's
other dynamics must be stable. If the decoupling matrix turns singular or a reading is bad, the
controller holds its moves and sets `holding`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from sim_plant.control.dae import RankError, Realisation

__all__ = ["Linearised", "OutputFeedback"]

# Singular: in one time constant, the inputs' whole travel moves some mix of the outputs by under
# this share of their spans.
_SINGULAR = 1e-6
# At a limit, each output counts for this much beside the one before it.
_PRIORITY = 1e-3
_OBSERVER_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Linearised:
    """An output `weights`·state that is to follow its set point with a first-order lag."""

    name: str
    weights: Array
    time_constant: float
    """γ, of the response to a set point."""
    recovery_time: float
    """τ, of the return to that response. Keep it well above the lags that the model leaves out."""
    span: float
    """The width of the output's working range, by which the decoupling matrix is scaled."""


@dataclass(frozen=True)
class Trimmed:
    """An output held by a slow integrator alone: d(input)/dt = `gain` × (set point − output)."""

    name: str
    input: int
    gain: float


class OutputFeedback:
    """A sampled controller. Times are in the model's unit, and `limits` bound the inputs u.

    There is one output for each input. When the limits do not allow every rate that is asked for,
    the earlier outputs in `linearised` come first. Set points and measurements are given in the
    order of `linearised` and then `trimmed`.

    Raises
    ------
    RankError
        If the decoupling matrix is singular at the model's start.
    """

    def __init__(
        self,
        model: Realisation,
        linearised: Sequence[Linearised],
        limits: Sequence[tuple[float, float]],
        inputs: Sequence[float],
        scan: float,
        trimmed: Sequence[Trimmed] = (),
    ) -> None:
        self._model = model
        self._trimmed = trimmed
        self._scan = scan
        self._low, self._high = np.array(limits, dtype=float).T
        trims = [output.input for output in trimmed]
        self._free = [index for index in range(len(inputs)) if index not in trims]
        if len(self._free) != len(linearised) or not set(trims) <= set(model.integrated):
            raise InputError(
                "give each input one output, and trim only with an input that has an integrator"
            )
        if not all(
            n > 0 for o in linearised for n in (scan, o.time_constant, o.recovery_time, o.span)
        ):
            raise InputError("the scan, the time constants and the spans must be above 0")
        self._weights = np.array([output.weights for output in linearised])
        # A rate held for one scan then covers exactly what the first-order response does.
        self._speeds, self._recoveries = (
            -np.expm1(-scan / np.array([(o.time_constant, o.recovery_time) for o in linearised]).T)
            / scan
        )
        self._reference = np.full(len(linearised), math.nan)
        self._row_scales = np.array([o.time_constant / o.span for o in linearised])
        self._travel = self._high - self._low
        self._travel[model.integrated] /= max(output.time_constant for output in linearised)
        self.state = model.start
        """The observer's state, at the next scan."""
        self.inputs = np.array(inputs, dtype=float)
        self.holding = False
        """Whether the last scan kept the inputs still: on a singular matrix, or a bad reading."""
        if not (least := self._least_gain(model.fields(self.state)[1])) > _SINGULAR:
            names = ", ".join(output.name for output in linearised)
            raise RankError(
                "decoupling",
                f"the inputs cannot move {names} independently (scaled singular value "
                f"{least:.1g}); linearise fewer outputs, and trim the rest",
            )

    def scan(self, set_points: Sequence[float], measured: Sequence[float]) -> Array:
        """Return the inputs u to hold until the next scan."""
        model, wished, seen = self._model, np.array(set_points), np.array(measured)
        drift, gain = model.fields(self.state)
        v = self.inputs.copy()
        v[model.integrated] = 0.0
        self.holding = not (np.isfinite(wished - seen).all() and self._least_gain(gain) > _SINGULAR)
        if not self.holding:
            v = self._choose(wished, seen, drift, gain)
        moved = self.state + self._scan * (drift + gain @ v)
        self.state = model.project(moved, _OBSERVER_TOLERANCE)
        self.inputs = np.clip(model.inputs(self.state, v), self._low, self._high)
        return self.inputs

    def _scaled(self, gain: Array) -> Array:
        return (self._row_scales[:, None] * (self._weights @ gain) * self._travel)[:, self._free]

    def _least_gain(self, gain: Array) -> float:
        scaled = self._scaled(gain)
        if not np.isfinite(scaled).all():
            return 0.0
        return float(np.linalg.svd(scaled, compute_uv=False)[-1])

    def _choose(self, set_points: Array, measured: Array, drift: Array, gain: Array) -> Array:
        integrated, free, count = self._model.integrated, self._free, len(self._free)
        low, high = self._low.copy(), self._high.copy()
        for bound in (low, high):
            bound[integrated] = (bound[integrated] - self.inputs[integrated]) / self._scan
        v = np.zeros(len(low))
        for output, error in zip(self._trimmed, (set_points - measured)[count:], strict=True):
            v[output.input] = min(max(output.gain * error, low[output.input]), high[output.input])
        wanted = self._rates(set_points[:count], measured[:count])
        wanted -= self._weights @ (drift + gain @ v)
        travel = self._travel[free]
        v[free] = travel * _within(
            self._scaled(gain), self._row_scales * wanted, low[free] / travel, high[free] / travel
        )
        return v

    def _rates(self, set_points: Array, measured: Array) -> Array:
        """Return the dŷ/dt to ask for, and move r on. It starts at the first measurement."""
        reference = np.where(np.isnan(self._reference), measured, self._reference)
        slope = self._speeds * (set_points - reference)
        self._reference = reference + self._scan * slope
        return slope + self._recoveries * (reference - measured)


def _within(matrix: Array, wanted: Array, low: Array, high: Array) -> Array:
    """Solve matrix·v = wanted within the bounds, giving up the last rows first."""
    exact = np.asarray(np.linalg.solve(matrix, wanted), dtype=float)
    if ((low <= exact) & (exact <= high)).all():
        return exact
    from scipy.optimize import lsq_linear

    weights = _PRIORITY ** np.arange(1 - len(wanted), 1.0) / np.linalg.norm(matrix, axis=1)
    return lsq_linear(weights[:, None] * matrix, weights * wanted, (low, high), "bvls").x
