"""One step of sequential (adaptive) experiment design: refit, judge, and plan the next moves."""

import math
from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from experiments.engine.adaptive import time_to_goal
from experiments.engine.adaptive.decision import Decision, FitSummary, RefitRequest
from experiments.engine.adaptive.goal import (
    DOUBTFUL_KIND,
    Assessment,
    assess,
    check_consistency,
    not_stepped_back,
)
from experiments.engine.adaptive.interim import ChannelSoFar, Earlier, channels_so_far
from experiments.engine.adaptive.late_lags import LateLag, allow_for_late_lags
from experiments.engine.adaptive.model_check import Comparison
from experiments.engine.adaptive.moves import NextMoves
from experiments.engine.adaptive.posterior import Posterior
from experiments.engine.adaptive.stiction import stiction_in, with_stiction
from experiments.engine.adaptive.uncertainty import Factors, factors_of
from identification import Model, Record
from identification.bayes.priors import LONGEST_DEAD_TIME
from identification.front import identify_with
from identification.numerics.parallel import one_thread

_LATE_MARGIN = 0.9
"""Where samples are logged during a fit, the stored run gives a slightly different model. So two
fits in a row must then reach this share of the goal's accuracy."""
_NEARLY = 3.0
"""Of the goal's accuracy: from here on, an input that has not stepped back is made to."""
_NEARLY_LONGEST = 0.9
_WELL_KNOWN = 0.8
"""Of the goal's accuracy: from here on, a grade that a finding caps is given up."""


def decide(request: RefitRequest) -> Decision:
    with one_thread():
        return _Decider(request).decide()


class _Decider:
    def __init__(self, request: RefitRequest) -> None:
        self._request, self._adaptive = request, request.adaptive
        self._elapsed = request.inputs.shape[1]
        self._moves = NextMoves(request)

    def decide(self) -> Decision:
        adaptive, request = self._adaptive, self._request
        try:
            model = self._fit()
        except InputError as error:
            text = f"there is no model yet ({str(error).partition(';')[0]})"
            so_far = self._compared(Decision(text, summary=FitSummary(self._elapsed, {})))
            return so_far if self._is_complete(so_far) else self._moves.probing(so_far)
        margin = _LATE_MARGIN if len(request.meanwhile) else 1.0
        assessment = assess(adaptive, model.plant, margin)
        if not model.channels[0].members:
            assessment = check_consistency(assessment, self._elapsed, request.history)
        one_sided = not_stepped_back(model.plant, request.inputs)
        if assessment.obstacle is None and one_sided.any():
            name = model.inputs[int(one_sided.argmax())]
            assessment = assessment.blocked(f"{assessment.worst}, but {name} has yet to step back")
        channels, cells = channels_so_far(model.plant), self._moves.cells(self._elapsed)
        significant, late = _significant(model, channels), []
        if guides := bool(significant.any() and assessment.quantities):
            factors = factors_of(model, cells)
            posterior = Posterior(cells, model, factors.steps, request.outputs)
            late = allow_for_late_lags(adaptive, model.plant.channels, cells, posterior)
        if assessment.quantities and (valve := stiction_in(cells, model.channels, request.outputs)):
            assessment = with_stiction(adaptive, assessment, valve)
        open_lag = next((lag for lag in late if lag.shortfall > 1), None)
        if assessment.obstacle is None and open_lag and request.budget_left > 0:
            assessment = assessment.blocked(f"{assessment.worst}, but {open_lag}")
        summary = assessment.summary(self._elapsed)
        if (
            summary.met
            and len(request.meanwhile)
            and not any(fit.met for fit in request.history[-1:])
        ):
            unconfirmed = f"{assessment.worst}, which one more fit has to confirm"
            assessment = assessment.blocked(unconfirmed)
        so_far = self._compared(self._judged(channels, assessment, summary), model)
        if self._is_complete(so_far):
            return so_far
        if not guides:
            return self._moves.probing(so_far)
        largest = self._moves.largest(cells, model.channels, significant & posterior.explains)
        least = assessment.shortest_s / adaptive.interval_s - self._elapsed
        least = least if assessment.worst.accuracy < 1 else math.nan
        targets = _targets(assessment, model, factors, late, posterior.root)
        one_sided &= assessment.worst.shortfall < _NEARLY
        return self._moves.planned(so_far, cells, posterior, targets, largest, least, one_sided)

    def _is_complete(self, so_far: Decision) -> bool:
        return bool(so_far.done or so_far.plan or self._request.budget_left <= 0)

    def _judged(
        self, channels: list[ChannelSoFar], assessment: Assessment, summary: FitSummary
    ) -> Decision:
        met, lasting = assessment.obstacle is None, assessment.lasting
        return Decision(
            "; ".join(
                filter(None, (assessment.obstacle or str(assessment.worst), assessment.remark))
            ),
            done=met or (lasting is not None and assessment.worst.shortfall < _WELL_KNOWN),
            met=met,
            advice=time_to_goal.on_finding(self._adaptive, lasting) if lasting else None,
            summary=summary,
            channels=channels,
        )

    def _fit(self) -> Model:
        request, settings = self._request, self._adaptive.settings
        record = Record(
            self._adaptive.interval_s,
            dict(zip(settings.inputs, request.inputs, strict=True)),
            dict(zip(settings.outputs, request.outputs, strict=True)),
            before=request.before,
        )
        model = identify_with(record, self._adaptive.entry)
        for finding in model.plant.findings:
            if finding.code == "output-not-fitted":
                raise InputError(finding.message)
        return model

    def _compared(self, so_far: Decision, fitted: Model | None = None) -> Decision:
        """Until it is confirmed or shown wrong, the earlier model plans the moves."""
        adaptive, request = self._adaptive, self._request
        if adaptive.earlier is None:
            return so_far
        number, model = adaptive.earlier.identification, Model.of(adaptive.earlier.model)
        slowest_s = max(channel.horizon_s for channel in model.channels if not channel.absent)
        cells = self._moves.cells(max(self._elapsed, slowest_s / adaptive.interval_s))
        compared = Comparison(adaptive, model, cells, request.outputs)
        changed = compared.changed(last=so_far.done or request.changed)
        if fitted and so_far.met:
            changed = changed | compared.differs_from(fitted.plant)
        verdict = "changed" if changed.any() else "confirmed" if compared.confirms else "open"
        changes = compared.changes(changed, fitted.plant if fitted else None)
        so_far = so_far._replace(
            earlier=Earlier(identification=number, verdict=verdict, changes=changes)
        )
        if so_far.done or verdict == "changed":
            return so_far
        if verdict == "confirmed":
            return so_far._replace(status="", done=True, met=True, advice=None)
        so_far = so_far._replace(status=f"model {number} is not yet confirmed")
        if self._is_complete(so_far):
            return so_far
        return self._moves.planned(
            so_far, cells, compared.posterior, compared.targets, adaptive.reach * 2
        )


def _significant(model: Model, channels: Sequence[ChannelSoFar]) -> np.ndarray:
    """Say which inputs have a step response clear of zero.

    An unstable model is no guide. Nor is one whose dead time is nearly the longest that a fit
    tries: it stands in for a longer one.
    """
    longest_s = _NEARLY_LONGEST * LONGEST_DEAD_TIME * model.plant.samples * model.dt
    clear: list[object] = [
        channel.step is not None
        and "no-effect" not in channel.faults
        and (channel.dead_time_s or 0.0) < longest_s
        and np.any(np.multiply(channel.step.low, channel.step.high) > 0)
        for channel in channels
    ]
    stable = all(channel.stable for channel in model.channels)
    return np.asarray(
        np.reshape(np.array(clear, dtype=bool), (-1, len(model.inputs))).any(axis=0) & stable
    )


def _targets(
    assessment: Assessment, model: Model, factors: Factors, late: Sequence[LateLag], root: Array
) -> Array:
    """Return what the goal needs of the factors, each scaled to how far it is from the goal."""
    rows = [
        (factors.gains @ quantity.slopes, min(quantity.accuracy, 1.0) / quantity.wanted)
        for quantity in assessment.quantities
    ]
    for kind, channel in zip(factors.kinds.T, model.channels, strict=True):
        other = [member.integrating != channel.integrating for member in channel.members]
        rows.append((kind, math.sqrt(np.mean(other or [False]) / DOUBTFUL_KIND)))
    each = [(row @ root[: len(row)], shortfall) for row, shortfall in rows]
    each += [(root[lag.factor], lag.shortfall) for lag in late]
    return np.array([row * shortfall / (np.linalg.norm(row) + 1e-300) for row, shortfall in each])
