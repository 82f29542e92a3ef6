"""The next moves of an adaptive run whose goal is not yet met, and how long it may still take."""

import math

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from experiments.engine.adaptive import forecast as outlook
from experiments.engine.adaptive.cells import Cells, filled
from experiments.engine.adaptive.decision import Decision, Plan, Question
from experiments.engine.adaptive.planner import Limits, design
from experiments.engine.adaptive.posterior import Posterior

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


class NextMoves:
    """Adds a plan to a decision, with its reason and its outlook."""

    def __init__(self, question: Question) -> None:
        self._question, self._adaptive = question, question.adaptive
        self._elapsed = question.inputs.shape[1]

    def cells(self, horizon: float) -> Cells:
        horizon = min(horizon, self._adaptive.ticks)
        return Cells(self._question, round(horizon) + 4 * len(self._question.meanwhile))

    def largest(self, cells: Cells, heard: np.ndarray) -> Array:
        """Return how far each input may move. `heard` says whose effect the model shows."""
        made = np.maximum(np.abs(cells.moves).max(axis=0), self._adaptive.first_moves)
        return np.where(heard, GROWTH * made, self._unheard())

    def _unheard(self) -> Array:
        """Return the largest moves of inputs whose effect no model shows.

        They never leap from the recent ones, which a band or an earlier fit may have kept small.
        """
        adaptive, levels = self._adaptive, self._question.inputs
        recent = np.array([filled(own)[len(own) // 2 :] for own in levels]) - adaptive.base[:, None]
        usual = np.maximum(np.sqrt(np.mean(recent**2, axis=1)), adaptive.first_moves / 4)
        return np.minimum(adaptive.probe_sizes(round((1 + _STAGE) * self._elapsed)), _LEAP * usual)

    def probing(self, so_far: Decision) -> Decision:
        adaptive, question, elapsed = self._adaptive, self._question, self._elapsed
        lasts = max(round(_STAGE * elapsed), _SHORTEST_STAGE)
        moves = adaptive.probe(elapsed, 2 * elapsed + 4 * len(question.meanwhile))
        largest = self._unheard()
        moves = np.clip(moves, -largest, largest)
        moves[: len(question.meanwhile)] = question.meanwhile
        recent = np.nanmean([question.found, *question.outputs.T[-_SHORTEST_STAGE:]], axis=0)
        return so_far._replace(
            plan=Plan(moves, lasts, adaptive.wary(question.found, recent)),
            why="until the plant is seen to answer, the steps slowly grow longer and larger",
            advice=so_far.advice or outlook.on_silence(adaptive, elapsed - question.paused),
        )

    def planned(
        self,
        so_far: Decision,
        cells: Cells,
        belief: Posterior,
        targets: Array,
        largest: Array,
        least: float = 0.0,
        leaning: np.ndarray | bool = False,
    ) -> Decision:
        """`least` is the samples that are still needed whatever the moves; NaN if none can say."""
        adaptive, question, elapsed = self._adaptive, self._question, self._elapsed
        horizon = cells.tick(cells.count) - elapsed
        stage = max(_STAGE * elapsed, _STAGE * horizon / 2, _SHORTEST_STAGE)
        forecast = belief.forecast(round(stage) + 2 * len(question.meanwhile))
        ticks = [cells.tick(cell) for cell in (*forecast.starts, cells.count)]
        bands = adaptive.bands(question.found)
        middle = np.clip(question.found, *bands)
        used = max(BAND_USED * _AFTER_STRAYING**question.strayed, _LEAST_USED)
        limits = Limits(
            np.clip(adaptive.room, -largest, largest),
            adaptive.largest_steps * np.diff(ticks).min(),
            cells.moves[ticks[0] - 1],
            cells.moves.sum(axis=0) / cells.size,
            leaning | np.zeros(len(largest), dtype=bool),
            middle + used * (bands - middle),
            adaptive.trips,
            middle,
            question.budget_left / cells.size,
        )
        chosen = design(forecast, targets, limits, [adaptive.settings.seed, elapsed])
        free = chosen.moves.T.repeat(np.diff(ticks), axis=0)
        # The last moves are never made: their effects lie past the horizon, and are not checked.
        moves = np.vstack([cells.moves[elapsed : ticks[0]], free[: len(free) // 2 + 1]])
        left = max(outlook.samples_left(chosen.variances, cells.size, elapsed), least)
        lasts = round(max(min(stage, 1.1 * left), stage / 2, _SHORTEST_STAGE))
        near = chosen.fences[:, : math.ceil(lasts / cells.size)]
        plan = Plan(moves, lasts, np.array([near[0].min(axis=0), near[1].max(axis=0)]))
        band = None if chosen.held_by is None else list(adaptive.settings.outputs)[chosen.held_by]
        growing = band is None and (limits.moves != adaptive.room).any()
        limit = "the moves so far" if growing else "the allowed moves"
        why = self._described(
            free[: max(lasts, round(min(left, horizon)))], f"{band}'s band" if band else limit
        )
        so_far = so_far._replace(plan=plan, why=why)
        spent = elapsed - question.paused
        if math.isnan(least):
            return so_far._replace(advice=so_far.advice or outlook.on_vagueness(adaptive, spent))
        if growing:
            return so_far
        assert so_far.look is not None
        look = so_far.look._replace(end=spent + left)
        ends = [own.end for own in (*question.looks, look) if own.end][-outlook.FORECASTS :]
        left = min(max(float(np.median(ends)) - spent, lasts), question.budget_left)
        return so_far._replace(
            look=look,
            time_left_s=left * adaptive.interval_s,
            advice=so_far.advice or outlook.on_budget(adaptive, ends, band),
        )

    def _described(self, moves: Array, limit: str) -> str:
        adaptive = self._adaptive
        apart = (np.abs(moves - moves[0]) > 0.05 * np.abs(moves).max(axis=0)).any(axis=1)
        held = format_duration(adaptive.interval_s * int(np.argmax(apart) or len(moves)))
        levels = zip(adaptive.settings.inputs, adaptive.base + moves[0], strict=True)
        at = ", ".join(f"{name} at {level:.5g}" for name, level in levels)
        return f"next {at} for {held}, which should teach most within {limit}"
