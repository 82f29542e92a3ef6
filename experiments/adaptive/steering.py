"""One decision of an adaptive run: refit, judge, and plan the next moves."""

import math
from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from experiments.adaptive import outlook
from experiments.adaptive.belief import Belief
from experiments.adaptive.cells import Cells, filled
from experiments.adaptive.decision import Decision, Look, Plan, Question
from experiments.adaptive.doubt import Factors, factors_of
from experiments.adaptive.earlier import Comparison
from experiments.adaptive.goal import (
    DOUBTFUL_KIND,
    Standing,
    agreeing,
    borne_out,
    not_stepped_back,
    standing,
)
from experiments.adaptive.interim import channels_so_far
from experiments.adaptive.planner import Limits, design
from identification import Model, Record
from identification.identifying import identify_with
from identification.parallel import one_thread

GROWTH = 4.0
"""The most that an input's moves may outgrow its largest so far. A plant may be nonlinear."""
_LEAP = 2.5
BAND_USED = 0.9
"""The share of the way to each end of a band that a plan may use. The rest is for a wrong model."""
_AFTER_STRAYING, _LEAST_USED = 0.85, 0.5
"""What multiplies that each time that a plan lets an output out of its band, and where it ends."""
_STAGE = 0.2
"""A plan is renewed once the record has grown by this share, or when the goal is expected."""
_SHORTEST_STAGE = 4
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
        self._question, self._course = question, question.course
        self._elapsed = question.inputs.shape[1]
        self._budget_left = self._course.ticks - self._elapsed + question.paused

    def decide(self) -> Decision:
        course, question = self._course, self._question
        try:
            model = self._fit()
        except InputError as error:
            text = f"there is no model yet ({str(error).partition(';')[0]})"
            so_far = self._compared(Decision(text, look=Look(self._elapsed, {})))
            return so_far if so_far.done or so_far.plan else self._probing(so_far)
        margin = _LATE_MARGIN if len(question.meanwhile) else 1.0
        found = standing(course, model.to_dict(), margin)
        if not model.channels[0].members:
            found = borne_out(found, self._elapsed, question.looks)
        if found.obstacle is None:
            found = agreeing(found, self._with_another_mode(model), "a fit with one more mode")
        leaning = not_stepped_back(model, question.inputs)
        if found.obstacle is None and leaning.any():
            name = model.inputs[int(leaning.argmax())]
            found = found._replace(obstacle=f"{found.worst}, but {name} has yet to step back")
        look = found.look(self._elapsed)._replace(met=found.obstacle is None)
        if look.met and len(question.meanwhile) and not any(own.met for own in question.looks[-1:]):
            found = found._replace(obstacle=f"{found.worst}, which one more fit has to confirm")
        so_far = self._compared(self._judged(model, found, look), model)
        if so_far.done or so_far.plan:
            return so_far
        heard = _heard(model, so_far.channels)
        if not (heard.any() and found.figures):
            return self._probing(so_far)
        cells = self._cells(self._elapsed)
        factors = factors_of(model, cells)
        belief = Belief(cells, model, factors.steps, question.outputs)
        made = np.maximum(np.abs(cells.moves).max(axis=0), course.first_moves)
        largest = np.where(heard, GROWTH * made, self._unheard())
        least = found.shortest_s / course.interval_s - self._elapsed
        least = least if found.worst.accuracy < 1 else math.nan
        targets = _targets(found, model, factors, belief.root)
        leaning &= found.worst.shortfall < _NEARLY
        return self._planned(so_far, cells, belief, targets, largest, least, leaning)

    def _judged(self, model: Model, found: Standing, look: Look) -> Decision:
        met = found.obstacle is None
        return Decision(
            found.obstacle or str(found.worst),
            done=met or (found.lasting is not None and found.worst.shortfall < _WELL_KNOWN),
            met=met,
            advice=outlook.on_finding(self._course, found.lasting) if found.lasting else None,
            look=look,
            channels=channels_so_far(model),
        )

    def _with_another_mode(self, model: Model) -> list[Look]:
        """A noise model can soak up a mode that `rotation` lacks, so that the BIC never adds it."""
        entry = self._course.entry
        if entry.method != "rotation" or entry.order or entry.structure or entry.estimator == "arx":
            return []
        try:
            richer = self._fit(order=model.coefficients[0]["order"] + 1)
        except InputError:
            return []
        return [standing(self._course, richer.to_dict()).look(self._elapsed)]

    def _fit(self, **changes: int) -> Model:
        question, settings = self._question, self._course.settings
        record = Record(
            self._course.interval_s,
            dict(zip(settings.inputs, question.inputs, strict=True)),
            dict(zip(settings.outputs, question.outputs, strict=True)),
            before=question.before,
        )
        return identify_with(record, self._course.entry.model_copy(update=changes))

    def _cells(self, horizon: float) -> Cells:
        horizon = min(horizon, self._course.ticks)
        return Cells(self._question, round(horizon) + 4 * len(self._question.meanwhile))

    def _compared(self, so_far: Decision, fitted: Model | None = None) -> Decision:
        """Until it is confirmed or shown wrong, the earlier model plans the moves."""
        course, question = self._course, self._question
        if course.earlier is None:
            return so_far
        number, model = course.earlier.identification, Model.from_dict(course.earlier.model)
        slowest_s = max(own.horizon_s for own in model.channels if not own.absent)
        cells = self._cells(max(self._elapsed, slowest_s / course.interval_s))
        compared = Comparison(course, model, cells, question.outputs)
        changed = compared.changed(finally_=so_far.done or question.changed)
        if fitted and so_far.met:
            changed = changed | compared.differs_from(fitted)
        verdict = "changed" if changed.any() else "confirmed" if compared.confirms else "open"
        changes = compared.changes(changed)
        so_far = so_far._replace(
            earlier={"identification": number, "verdict": verdict, "changes": changes}
        )
        if so_far.done or verdict == "changed":
            return so_far
        if verdict == "confirmed":
            return so_far._replace(standing="", done=True, met=True, advice=None)
        so_far = so_far._replace(standing=f"model {number} is not yet confirmed")
        return self._planned(so_far, cells, compared.belief, compared.targets, course.reach * 2)

    def _unheard(self) -> Array:
        """Return the largest moves of inputs whose effect no model shows.

        They never leap from the recent ones, which a band or an earlier fit may have kept small.
        """
        course, levels = self._course, self._question.inputs
        recent = np.array([filled(own)[len(own) // 2 :] for own in levels]) - course.base[:, None]
        usual = np.maximum(np.sqrt(np.mean(recent**2, axis=1)), course.first_moves / 4)
        return np.minimum(course.probe_sizes(round((1 + _STAGE) * self._elapsed)), _LEAP * usual)

    def _probing(self, so_far: Decision) -> Decision:
        course, question, elapsed = self._course, self._question, self._elapsed
        lasts = max(round(_STAGE * elapsed), _SHORTEST_STAGE)
        moves = course.probe(elapsed, 2 * elapsed + 4 * len(question.meanwhile))
        moves = np.clip(moves, -self._unheard(), self._unheard())
        moves[: len(question.meanwhile)] = question.meanwhile
        recent = np.nanmean([question.found, *question.outputs.T[-_SHORTEST_STAGE:]], axis=0)
        return so_far._replace(
            plan=Plan(moves, lasts, course.wary(question.found, recent)),
            why="until the plant is seen to answer, the steps slowly grow longer and larger",
            advice=so_far.advice or outlook.on_silence(course, elapsed - question.paused),
        )

    def _planned(
        self,
        so_far: Decision,
        cells: Cells,
        belief: Belief,
        targets: Array,
        largest: Array,
        least: float = 0.0,
        leaning: np.ndarray | bool = False,
    ) -> Decision:
        """`least` is the samples that are still needed whatever the moves; NaN if none can say."""
        course, question, elapsed = self._course, self._question, self._elapsed
        horizon = cells.tick(cells.count) - elapsed
        stage = max(_STAGE * elapsed, _STAGE * horizon / 2, _SHORTEST_STAGE)
        forecast = belief.forecast(round(stage) + 2 * len(question.meanwhile))
        ticks = [cells.tick(cell) for cell in (*forecast.starts, cells.count)]
        bands = course.bands(question.found)
        middle = np.clip(question.found, *bands)
        used = max(BAND_USED * _AFTER_STRAYING**question.strayed, _LEAST_USED)
        limits = Limits(
            np.clip(course.room, -largest, largest),
            course.largest_steps * np.diff(ticks).min(),
            cells.moves[ticks[0] - 1],
            cells.moves.sum(axis=0) / cells.size,
            leaning | np.zeros(len(largest), dtype=bool),
            middle + used * (bands - middle),
            course.trips,
            middle,
            self._budget_left / cells.size,
        )
        chosen = design(forecast, targets, limits, [course.settings.seed, elapsed])
        free = chosen.moves.T.repeat(np.diff(ticks), axis=0)
        # The last moves are never made: their effects lie past the horizon, and are not checked.
        moves = np.vstack([cells.moves[elapsed : ticks[0]], free[: len(free) // 2 + 1]])
        left = max(outlook.samples_left(chosen.variances, cells.size, elapsed), least)
        lasts = round(max(min(stage, 1.1 * left), stage / 2, _SHORTEST_STAGE))
        near = chosen.fences[:, : math.ceil(lasts / cells.size)]
        plan = Plan(moves, lasts, np.array([near[0].min(axis=0), near[1].max(axis=0)]))
        band = None if chosen.held_by is None else list(course.settings.outputs)[chosen.held_by]
        growing = band is None and (limits.moves != course.room).any()
        limit = "the moves so far" if growing else "the allowed moves"
        why = self._described(
            free[: max(lasts, round(min(left, horizon)))], f"{band}'s band" if band else limit
        )
        so_far = so_far._replace(plan=plan, why=why)
        spent = elapsed - question.paused
        if math.isnan(least):
            return so_far._replace(advice=so_far.advice or outlook.on_vagueness(course, spent))
        if growing:
            return so_far
        assert so_far.look is not None
        look = so_far.look._replace(end=spent + left)
        ends = [own.end for own in (*question.looks, look) if own.end][-outlook.FORECASTS :]
        left = min(max(float(np.median(ends)) - spent, lasts), self._budget_left)
        return so_far._replace(
            look=look,
            time_left_s=left * course.interval_s,
            advice=so_far.advice or outlook.on_budget(course, ends, band),
        )

    def _described(self, moves: Array, limit: str) -> str:
        course = self._course
        apart = (np.abs(moves - moves[0]) > 0.05 * np.abs(moves).max(axis=0)).any(axis=1)
        held = format_duration(course.interval_s * int(np.argmax(apart) or len(moves)))
        levels = zip(course.settings.inputs, course.base + moves[0], strict=True)
        at = ", ".join(f"{name} at {level:.5g}" for name, level in levels)
        return f"next {at} for {held}, which should teach most within {limit}"


def _heard(model: Model, channels: Sequence[Document]) -> np.ndarray:
    """Say which inputs have a step response clear of zero. An unstable model is no guide."""
    clear = [
        bool(
            step
            and "no-effect" not in own["faults"]
            and np.any(np.multiply(step["low"], step["high"]) > 0)
        )
        for own in channels
        for step in [own["step"]]
    ]
    stable = all(own.stable for own in model.channels)
    return np.asarray(np.reshape(clear, (-1, len(model.inputs))).any(axis=0) & stable)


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
