"""One decision of an adaptive run: refit, judge, and plan the next moves."""

import math
from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from experiments.engine.adaptive import forecast as outlook
from experiments.engine.adaptive.decision import Decision, Look, Question
from experiments.engine.adaptive.goal import (
    DOUBTFUL_KIND,
    Standing,
    borne_out,
    not_stepped_back,
    standing,
)
from experiments.engine.adaptive.interim import ChannelSoFar, Earlier, channels_so_far
from experiments.engine.adaptive.model_check import Comparison
from experiments.engine.adaptive.moves import NextMoves
from experiments.engine.adaptive.posterior import Posterior
from experiments.engine.adaptive.uncertainty import Factors, factors_of
from identification import Model, Record
from identification.front import identify_with
from identification.numerics.parallel import one_thread

_LATE_MARGIN = 0.9
"""Where samples are logged during a fit, the stored run gives a slightly different model. So two
fits in a row must then reach this share of the goal's accuracy."""
_NEARLY = 3.0
"""Of the goal's accuracy: from here on, an input that has not stepped back is made to."""
_WELL_KNOWN = 0.8
"""Of the goal's accuracy: from here on, a grade that a finding caps is given up."""


def decide(question: Question) -> Decision:
    with one_thread():
        return _Decider(question).decide()


class _Decider:
    def __init__(self, question: Question) -> None:
        self._question, self._adaptive = question, question.adaptive
        self._elapsed = question.inputs.shape[1]
        self._moves = NextMoves(question)

    def decide(self) -> Decision:
        adaptive, question = self._adaptive, self._question
        try:
            model = self._fit()
        except InputError as error:
            text = f"there is no model yet ({str(error).partition(';')[0]})"
            so_far = self._compared(Decision(text, look=Look(self._elapsed, {})))
            return so_far if self._is_complete(so_far) else self._moves.probing(so_far)
        margin = _LATE_MARGIN if len(question.meanwhile) else 1.0
        found = standing(adaptive, model.to_dict(), margin)
        if not model.channels[0].members:
            found = borne_out(found, self._elapsed, question.looks)
        leaning = not_stepped_back(model, question.inputs)
        if found.obstacle is None and leaning.any():
            name = model.inputs[int(leaning.argmax())]
            found = found._replace(obstacle=f"{found.worst}, but {name} has yet to step back")
        look = found.look(self._elapsed)._replace(met=found.obstacle is None)
        if look.met and len(question.meanwhile) and not any(own.met for own in question.looks[-1:]):
            found = found._replace(obstacle=f"{found.worst}, which one more fit has to confirm")
        so_far = self._compared(self._judged(model, found, look), model)
        if self._is_complete(so_far):
            return so_far
        heard = _heard(model, so_far.channels)
        if not (heard.any() and found.figures):
            return self._moves.probing(so_far)
        cells = self._moves.cells(self._elapsed)
        factors = factors_of(model, cells)
        belief = Posterior(cells, model, factors.steps, question.outputs)
        largest = self._moves.largest(cells, heard)
        least = found.shortest_s / adaptive.interval_s - self._elapsed
        least = least if found.worst.accuracy < 1 else math.nan
        targets = _targets(found, model, factors, belief.root)
        leaning &= found.worst.shortfall < _NEARLY
        return self._moves.planned(so_far, cells, belief, targets, largest, least, leaning)

    def _is_complete(self, so_far: Decision) -> bool:
        return bool(so_far.done or so_far.plan or self._question.budget_left <= 0)

    def _judged(self, model: Model, found: Standing, look: Look) -> Decision:
        met = found.obstacle is None
        return Decision(
            found.obstacle or str(found.worst),
            done=met or (found.lasting is not None and found.worst.shortfall < _WELL_KNOWN),
            met=met,
            advice=outlook.on_finding(self._adaptive, found.lasting) if found.lasting else None,
            look=look,
            channels=channels_so_far(model),
        )

    def _fit(self) -> Model:
        question, settings = self._question, self._adaptive.settings
        record = Record(
            self._adaptive.interval_s,
            dict(zip(settings.inputs, question.inputs, strict=True)),
            dict(zip(settings.outputs, question.outputs, strict=True)),
            before=question.before,
        )
        model = identify_with(record, self._adaptive.entry)
        for lacking in (own for own in model.result.findings if own.code == "output-not-fitted"):
            raise InputError(lacking.message)
        return model

    def _compared(self, so_far: Decision, fitted: Model | None = None) -> Decision:
        """Until it is confirmed or shown wrong, the earlier model plans the moves."""
        adaptive, question = self._adaptive, self._question
        if adaptive.earlier is None:
            return so_far
        number, model = adaptive.earlier.identification, adaptive.earlier.parsed
        slowest_s = max(own.horizon_s for own in model.channels if not own.absent)
        cells = self._moves.cells(max(self._elapsed, slowest_s / adaptive.interval_s))
        compared = Comparison(adaptive, model, cells, question.outputs)
        changed = compared.changed(finally_=so_far.done or question.changed)
        if fitted and so_far.met:
            changed = changed | compared.differs_from(fitted)
        verdict = "changed" if changed.any() else "confirmed" if compared.confirms else "open"
        changes = compared.changes(changed)
        so_far = so_far._replace(
            earlier=Earlier(identification=number, verdict=verdict, changes=changes)
        )
        if so_far.done or verdict == "changed":
            return so_far
        if verdict == "confirmed":
            return so_far._replace(standing="", done=True, met=True, advice=None)
        so_far = so_far._replace(standing=f"model {number} is not yet confirmed")
        if self._is_complete(so_far):
            return so_far
        return self._moves.planned(
            so_far, cells, compared.belief, compared.targets, adaptive.reach * 2
        )


def _heard(model: Model, channels: Sequence[ChannelSoFar]) -> np.ndarray:
    """Say which inputs have a step response clear of zero. An unstable model is no guide."""
    clear: list[object] = [
        channel.step is not None
        and "no-effect" not in channel.faults
        and np.any(np.multiply(channel.step.low, channel.step.high) > 0)
        for channel in channels
    ]
    stable = all(own.stable for own in model.channels)
    return np.asarray(
        np.reshape(np.array(clear, dtype=bool), (-1, len(model.inputs))).any(axis=0) & stable
    )


def _targets(found: Standing, model: Model, factors: Factors, root: Array) -> Array:
    """Return what the goal needs of the factors, each scaled to how far it is from the goal."""
    rows = [
        (factors.gains @ own.slopes, min(own.accuracy, 1.0) / own.wanted) for own in found.figures
    ]
    for kind, channel in zip(factors.kinds.T, model.channels, strict=True):
        other = [own.integrating != channel.integrating for own in channel.members]
        rows.append((kind, math.sqrt(np.mean(other or [False]) / DOUBTFUL_KIND)))
    each = [(own @ root, shortfall) for own, shortfall in rows]
    return np.array([own * shortfall / (np.linalg.norm(own) + 1e-300) for own, shortfall in each])
