"""The next moves of an adaptive run whose goal is not yet met, and how long it may still take."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from experiments.engine.adaptive import time_to_goal
from experiments.engine.adaptive.cells import Cells, filled
from experiments.engine.adaptive.decision import AVERAGED, Decision, MovePlan, RefitRequest
from experiments.engine.adaptive.planner import Limits, design
from experiments.engine.adaptive.posterior import Posterior
from identification.model.channel import Channel

GROWTH = 4.0
"""The most that an input's moves may outgrow its largest so far. A plant may be nonlinear."""
_LEAP = 2.5
BAND_USED, _BAND_USED_BLIND = 0.9, 0.7
"""The share of the way to each end of a band that a plan may use, and while the goal's quantities
are unbounded. The rest is for a wrong model."""
_AFTER_STRAYING, _LEAST_USED = 0.85, 0.5
"""What multiplies that each time that a plan lets an output out of its band, and where it ends."""
_STAGE = 0.2
"""A plan is renewed once the record has grown by this share, or when the goal is expected."""
_SHORTEST_STAGE = 4


class NextMoves:
    """Adds a plan to a decision, with its reason and the time that is left."""

    def __init__(self, request: RefitRequest) -> None:
        self._request, self._adaptive = request, request.adaptive
        self._elapsed = request.inputs.shape[1]

    def cells(self, horizon: float) -> Cells:
        horizon = min(horizon, self._adaptive.ticks)
        return Cells(self._request, round(horizon) + 4 * len(self._request.meanwhile))

    def largest(self, cells: Cells, channels: Sequence[Channel], significant: np.ndarray) -> Array:
        """Return how far each input may move. `significant` says whose effect the model shows."""
        soonest_s = min(each.dead_time_s for each in channels if not each.absent)
        answered = cells.moves[: max(self._elapsed - round(soonest_s / cells.dt), 1)]
        made = np.maximum(np.abs(answered).max(axis=0), self._adaptive.first_moves)
        return np.where(significant, GROWTH * made, self._probing_limits())

    def _probing_limits(self) -> Array:
        """Return the largest moves of inputs whose effect no model shows.

        They never leap from the recent ones, which a band or an earlier fit may have kept small.
        And all that the outputs have done may be a late answer to the first moves.
        """
        adaptive, request, levels = self._adaptive, self._request, self._request.inputs
        recent = np.array([filled(row)[len(row) // 2 :] for row in levels]) - adaptive.base[:, None]
        usual = np.maximum(np.sqrt(np.mean(recent**2, axis=1)), adaptive.first_moves / 4)
        smooth = uniform_filter1d([filled(row) for row in request.outputs], AVERAGED)
        ends = adaptive.cautious_envelope(request.baseline, request.baseline) - request.baseline
        used = np.max((smooth.T - request.baseline) / ends[:, None], initial=1e-9)
        arrived = adaptive.probe_sizes(self._elapsed - adaptive.longest_dead_time)
        proven = np.maximum(arrived / used, adaptive.probe_sizes(adaptive.longest_dead_time))
        planned = adaptive.probe_sizes(round((1 + _STAGE) * self._elapsed))
        return np.min([planned, proven, _LEAP * usual], axis=0)

    def probing(self, so_far: Decision) -> Decision:
        adaptive, request, elapsed = self._adaptive, self._request, self._elapsed
        lasts = max(round(_STAGE * elapsed), _SHORTEST_STAGE)
        moves = adaptive.probe(elapsed, 2 * elapsed + 4 * len(request.meanwhile))
        largest = self._probing_limits()
        moves = np.clip(moves, -largest, largest)
        moves[: len(request.meanwhile)] = request.meanwhile
        recent = np.nanmean([request.baseline, *request.outputs.T[-_SHORTEST_STAGE:]], axis=0)
        return so_far._replace(
            plan=MovePlan(moves, lasts, adaptive.cautious_envelope(request.baseline, recent)),
            why="until the plant is seen to answer, the steps slowly grow longer and larger",
            advice=so_far.advice or time_to_goal.on_no_effect(adaptive, elapsed - request.paused),
        )

    def planned(
        self,
        so_far: Decision,
        cells: Cells,
        posterior: Posterior,
        targets: Array,
        largest: Array,
        least: float = 0.0,
        one_sided: np.ndarray | bool = False,
    ) -> Decision:
        """`least` is the samples that are still needed whatever the moves; NaN if none can say."""
        adaptive, request, elapsed = self._adaptive, self._request, self._elapsed
        horizon = cells.tick(cells.count) - elapsed
        stage = max(_STAGE * elapsed, _STAGE * horizon / 2, _SHORTEST_STAGE)
        forecast = posterior.forecast(round(stage) + 2 * len(request.meanwhile))
        ticks = [cells.tick(cell) for cell in (*forecast.starts, cells.count)]
        bands = adaptive.bands(request.baseline)
        middle = np.clip(request.baseline, *bands)
        usual = _BAND_USED_BLIND if math.isnan(least) else BAND_USED
        used = max(usual * _AFTER_STRAYING**request.strayed, _LEAST_USED)
        limits = Limits(
            np.clip(adaptive.room, -largest, largest),
            adaptive.largest_steps * np.diff(ticks).min(),
            cells.moves[ticks[0] - 1],
            cells.moves.sum(axis=0) / cells.size,
            one_sided | np.zeros(len(largest), dtype=bool),
            middle + used * (bands - middle),
            adaptive.trips,
            middle,
            request.budget_left / cells.size,
        )
        # The run may end at the next fit, and then returns to the base in one step.
        renewal = min(
            int(np.searchsorted(ticks, elapsed + stage + len(request.meanwhile))), len(ticks) - 1
        )
        retreat = renewal if posterior.inverse else None
        chosen = design(forecast, targets, limits, retreat, [adaptive.settings.seed, elapsed])
        free = chosen.moves.T.repeat(np.diff(ticks), axis=0)
        # The last moves are never made: their effects lie past the horizon, and are not checked.
        moves = np.vstack([cells.moves[elapsed : ticks[0]], free[: len(free) // 2 + 1]])
        left = max(time_to_goal.samples_left(chosen.variances, cells.size, elapsed), least)
        lasts = round(max(min(stage, 1.1 * left), stage / 2, _SHORTEST_STAGE))
        if retreat:
            lasts = ticks[retreat] - elapsed - len(request.meanwhile)
        near = chosen.envelope[:, : math.ceil(lasts / cells.size)]
        plan = MovePlan(moves, lasts, np.array([near[0].min(axis=0), near[1].max(axis=0)]))
        band = None if chosen.held_by is None else list(adaptive.settings.outputs)[chosen.held_by]
        growing = band is None and (limits.moves != adaptive.room).any()
        limit = "the moves so far" if growing else "the allowed moves"
        why = self._described(
            free[: max(lasts, round(min(left, horizon)))], f"{band}'s band" if band else limit
        )
        so_far = so_far._replace(plan=plan, why=why)
        spent = elapsed - request.paused
        if math.isnan(least):
            return so_far._replace(
                advice=so_far.advice or time_to_goal.on_unbounded_gain(adaptive, spent)
            )
        if growing:
            return so_far
        assert so_far.summary is not None
        summary = so_far.summary._replace(end=spent + left)
        ends = [fit.end for fit in (*request.history, summary) if fit.end][
            -time_to_goal.FORECASTS :
        ]
        left = min(max(float(np.median(ends)) - spent, lasts), request.budget_left)
        return so_far._replace(
            summary=summary,
            time_left_s=left * adaptive.interval_s,
            advice=so_far.advice or time_to_goal.on_budget(adaptive, ends, band),
        )

    def _described(self, moves: Array, limit: str) -> str:
        adaptive = self._adaptive
        apart = (np.abs(moves - moves[0]) > 0.05 * np.abs(moves).max(axis=0)).any(axis=1)
        held = format_duration(adaptive.interval_s * int(np.argmax(apart) or len(moves)))
        levels = zip(adaptive.settings.inputs, adaptive.base + moves[0], strict=True)
        at = ", ".join(f"{name} at {level:.5g}" for name, level in levels)
        return f"next {at} for {held}, which should teach most within {limit}"
