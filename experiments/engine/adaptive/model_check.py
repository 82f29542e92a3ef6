"""Change detection: whether the plant is still as an earlier model has it.

Beside that model's own uncertainty, each channel may have changed in gain, in time scale and in
dead time. Only this run's samples tell those changes, so the earlier model cannot hide them. With
their posterior mean δ and covariance P, Wald's statistic δᵀ P⁻¹ δ is held against χ² with three
degrees of freedom, with Bonferroni's correction for the number of channels (Basseville and
Nikiforov, Detection of Abrupt Changes, 1993).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bumptest_common.arrays import Array
from experiments.engine.adaptive.cells import Cells
from experiments.engine.adaptive.disturbance import stored_spectrum
from experiments.engine.adaptive.goal import strongest_beside, wanted_of_gains
from experiments.engine.adaptive.interim import GainChange
from experiments.engine.adaptive.posterior import Posterior
from experiments.engine.adaptive.uncertainty import factors_of
from experiments.specification.adaptive_plan import AdaptivePlan
from identification import Model
from identification.diagnostics.advice import GRADE_LIMITS
from identification.model.channel import Channel
from identification.model.model import GradedChannel, PlantModel
from identification.numerics.uncertainty import Z95

_CHANGE = 0.35
"""The prior standard deviation of each change, as a share."""
_IMMATERIAL = 0.25
"""Of the goal's accuracy: the standard deviation of changes that are not worth a flag."""
_FALSE_ALARM = 0.001
"""At each refit, for all channels together."""
_STRETCH = 1.2


class Comparison:
    """A plant is confirmed once no gain can have changed by twice the goal's accuracy."""

    def __init__(self, adaptive: AdaptivePlan, model: Model, cells: Cells, outputs: Array) -> None:
        self._channels = model.plant.channels
        goal, count = adaptive.settings.goal, len(self._channels)
        accuracies = goal.singular_values, goal.smallest_singular_value, wanted_of_gains(adaptive)
        self._wanted = min(filter(None, accuracies))
        changes = np.zeros((count, 3, count, cells.count))
        for index, channel in enumerate(self._channels):
            if channel.absent:
                # An effect that appears is taken to be like its output's largest.
                strongest, ratio = strongest_beside(adaptive, model.plant, channel)
                changes[index, 0, index] = ratio * cells.step(strongest)
            else:
                changes[index, :, index] = changes_of(channel, cells)
        steps = np.vstack([_CHANGE * np.vstack(list(changes)), factors_of(model, cells).steps])
        floors = [stored_spectrum(output, model.dt / cells.dt) for output in model.plant.outputs]
        self.posterior = Posterior(cells, model, steps, outputs, floors)
        self._sizes = _CHANGE * self.posterior.centre[: 3 * count].reshape(count, 3)
        self._roots = _CHANGE * self.posterior.root[: 3 * count].reshape(count, 3, -1)
        self._errors = np.linalg.norm(self._roots[:, 0], axis=1)

    @property
    def targets(self) -> Array:
        """What is left to learn, scaled so that 1 will usually confirm an unchanged plant."""
        return self._roots[:, 0] * (Z95 + 1) / (2 * self._wanted)

    @property
    def confirms(self) -> bool:
        within = np.abs(self._sizes[:, 0]) + Z95 * self._errors < 2 * self._wanted
        return bool(within.all() and not self.changed(last=True).any())

    def changed(self, last: bool = False) -> np.ndarray:
        """Say which channels differ. A last look may take a gain at its 95 % interval."""
        slack = (_IMMATERIAL * self._wanted) ** 2
        covariances = self._roots @ self._roots.swapaxes(1, 2) + slack * np.eye(3)
        scores = np.linalg.solve(covariances, self._sizes[:, :, None])[:, :, 0]
        jointly = chdtrc(3, (scores * self._sizes).sum(axis=1)) < _FALSE_ALARM / len(scores)
        gains = chdtrc(1, self._sizes[:, 0] ** 2 / covariances[:, 0, 0]) < 0.05 / len(scores)
        return np.asarray(jointly | (gains & last))

    def differs_from(self, model: PlantModel) -> np.ndarray:
        """Say which gains a full new model puts elsewhere. It assumes nothing of their shapes."""
        apart = []
        for was, now in zip(self._channels, model.channels, strict=True):
            lower, upper = sorted((was.gain_interval, now.gain_interval), key=lambda k: k.value)
            arms = lower.high - lower.value, upper.value - upper.low
            slack = Z95 * _IMMATERIAL * self._wanted * was.gain
            apart.append(upper.value - lower.value > math.hypot(*arms, slack))
        return np.array(apart)

    def changes(self, changed: np.ndarray, fitted: PlantModel | None) -> list[GainChange]:
        """`ratio` is each gain over the earlier one. For a channel that was absent it is None.

        The test above is linear in each change, so it takes a large one of the dead time for one of
        the gain. What has changed is therefore read from the `fitted` model.
        """
        changes = []
        for index, was in enumerate(self._channels):
            ratio, arm = 1 + self._sizes[index, 0], Z95 * self._errors[index]
            known: dict[str, Any] = {"ratio": ratio, "low": ratio - arm, "high": ratio + arm}
            if was.absent:
                known = dict.fromkeys(known)
            elif changed[index] and fitted:
                known = _differences(was, fitted.channels[index]) or known
            changes.append(GainChange.of(was, changed=bool(changed[index]), **known))
        return changes


def _differences(was: GradedChannel, now: GradedChannel) -> dict[str, Any]:
    """Return the gains' ratio, and each time whose two confidence intervals lie apart."""
    if now.integrating != was.integrating:
        return {}
    gain, spread = now.gain_interval, was.gain_interval.relative * now.gain
    low, high = sorted(
        (gain.value + side * math.hypot(end - gain.value, spread)) / was.gain
        for side, end in ((-1, gain.low), (1, gain.high))
    )
    known: dict[str, Any] = {"ratio": gain.value / was.gain, "low": low, "high": high}
    if not gain.relative <= GRADE_LIMITS["C"]:
        return known
    if _apart(was.dead_time_interval_s, now.dead_time_interval_s):
        known["dead_times_s"] = was.dead_time_s, now.dead_time_s
    lags = [each.time_constant_intervals()[:1] for each in (was, now)]
    if all(lags) and _apart(lags[0][0], lags[1][0]):
        known["lags_s"] = was.time_constants_s[0], now.time_constants_s[0]
    return known


def _apart(*intervals: tuple[float, float | None]) -> bool:
    lows, highs = zip(*intervals, strict=True)
    return bool(max(lows) > min(math.inf if high is None else high for high in highs))


def changes_of(channel: Channel, cells: Cells) -> Array:
    """Return what a unit change in the gain, the time scale and the dead time adds to a step."""
    slower, quicker = (
        cells.step(channel, factor) * factor**channel.integrating
        for factor in (_STRETCH, 1 / _STRETCH)
    )
    shift_s = channel.dead_time_s + 0.3 * sum(channel.time_constants_s) + 2 * cells.dt
    later = replace(channel, dead_time_s=channel.dead_time_s + 0.1 * shift_s)
    step = cells.step(channel)
    return np.array(
        [step, (slower - quicker) / (2 * math.log(_STRETCH)), 10 * (cells.step(later) - step)]
    )
