"""One decision of an adaptive run: refit, judge, and plan the next stage's moves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from experiments.adaptive.decision import Decision, Question
from experiments.adaptive.goal import Standing, standing
from experiments.adaptive.opening import Course
from identification import Model, Record
from identification.identifying import identify_with

GROWTH = 3.0
"""The most that moves along a direction may grow in one stage. The model's error in predicting
them grows as much, from a size below the noise."""
BAND_USED = 0.75
"""The share of each band that predictions may fill. The rest is for the model's error."""
_SIDE_SHARE = 0.3
"""Of the bands, for all the directions that are not the least known."""
_SIDE_REACH = 0.15
_LEAST_ROOM = 0.05
_SHORTEST_STAGE = 30
_STAGE_SHARE = 0.25
_LAGS_PER_HOLD = 3
_HOLDS_TO_SETTLE = 12
_RECENT = 8


def decide(question: Question) -> Decision:
    course, inputs, outputs = question.course, question.inputs, question.outputs
    settings = course.settings
    record = Record(
        course.interval_s,
        dict(zip(settings.inputs, inputs, strict=True)),
        dict(zip(settings.outputs, outputs, strict=True)),
        before=question.before,
    )
    model = identify_with(record, course.entry)
    document = model.to_dict()
    found = standing(course, document, question.earlier)
    figures = {figure.name: figure.value for figure in found.figures}
    if found.obstacle is None:
        return Decision(str(found.worst), figures, met=True)
    if not found.figures or not all(channel.stable for channel in model.channels):
        return Decision(f"{found.obstacle}; with no stable model, the moves stay as they are", {})
    directions = _directions(course, document, found)
    moves, plan = _Stage(question, model).moves(directions)
    return Decision(f"{found.obstacle}; {plan}", figures, moves=moves)


def _directions(course: Course, model: dict[str, Any], found: Standing) -> Array:
    """Return a full set of directions in the inputs' own units, with the least known last."""
    count, worst = len(course.reach), found.worst
    if "directions" not in model:
        assert worst.channel is not None
        return np.roll(np.diag(course.reach), -1 - worst.channel % count, axis=0)
    own = model["directions"]
    sizes = np.array([own["scale"][name] for name in course.settings.inputs])
    axes = np.array([entry["input_direction"] for entry in own["singular_values"]])
    axes = np.vstack([axes, np.linalg.svd(axes)[2][len(axes) :]])
    focus = worst.direction
    if focus is None:
        assert worst.channel is not None
        row, column = divmod(worst.channel, count)
        span = slice(row * count, (row + 1) * count)
        covariance = np.array(own["gain_covariance"])[span, span] * sizes * sizes[:, None]
        focus = int(np.argmax((axes @ covariance @ axes.T).diagonal() * axes[:, column] ** 2))
    moves = np.roll(axes * sizes, -1 - focus, axis=0)
    return moves / np.abs(moves / course.reach).max(axis=1, keepdims=True)


class _Stage:
    def __init__(self, question: Question, model: Model) -> None:
        self.course, self.model, self.question = question.course, model, question
        self.elapsed = question.inputs.shape[1]
        self.random = np.random.default_rng([self.course.settings.seed, self.elapsed])

    def moves(self, directions: Array) -> tuple[Array, str]:
        """Return the moves from the base levels, a row for each tick, and say what they are."""
        course = self.course
        *others, hold = (self._hold(direction) for direction in directions)
        ticks = max(_SHORTEST_STAGE, round(_STAGE_SHARE * self.elapsed), round(2 * hold))
        hold = min(hold, ticks / 2)
        holds: list[float] = []
        for own in others:
            own = min(own, ticks / 3)
            # Two waves of about one period would run in step for a whole stage.
            while own > 1.5 and any(0.5 < own / taken < 2 for taken in (hold, *holds)):
                own /= 1.6
            holds.append(own)
        outputs = self._left_alone(ticks)
        moves = np.zeros((ticks, len(directions)))
        grown = self._grown(directions)
        for index, (direction, own) in enumerate(zip(directions, (*holds, hold), strict=True)):
            unit = np.outer(self._wave(own, ticks), direction)
            response = self._response(unit)
            side = index < len(others)
            band_share, reach_share = (
                (_SIDE_SHARE / len(others), _SIDE_REACH / len(others)) if side else (1.0, 1.0)
            )
            limits = {
                "the output bands allow": band_share * self._room(outputs, response),
                "the input ranges allow": reach_share
                * _largest(moves, unit, -course.reach, course.reach),
                "the moves so far give grounds for": grown[index],
            }
            reason, size = min(limits.items(), key=lambda limit: limit[1])
            moves, outputs = moves + size * unit, outputs + size * response
        names = zip(course.settings.inputs, size * direction, strict=True)
        along = ", ".join(f"{name} {move:+.3g}" for name, move in names if move)
        if size == grown[-1]:
            # These moves are only a step towards larger ones, so the next fit comes early.
            moves = moves[: max(round(_STAGE_SHARE * self.elapsed), round(hold))]
        return moves, (
            f"next {format_duration(len(moves) * course.interval_s)}: to and fro along {along} "
            f"every {format_duration(hold * course.interval_s)} or so, "
            f"which is as far as {reason}"
        )

    def _simulated(self, levels: Array, before: Sequence[float] | None = None) -> Array:
        names = self.course.settings.inputs
        start = None if before is None else dict(zip(names, before, strict=True))
        found = self.model.simulate(dict(zip(names, levels.T, strict=True)), before=start)
        return np.column_stack([found[name] for name in self.course.settings.outputs])

    def _response(self, moves: Array) -> Array:
        """Return the outputs' change, from a row before the first move."""
        zero = np.zeros(moves.shape[1])
        both = [self._simulated(np.vstack([m, zero]), zero.tolist()) for m in (moves, 0 * moves)]
        return both[0] - both[1]

    def _left_alone(self, ticks: int) -> Array:
        """Predict the outputs with the inputs back at base, and the disturbances as they are."""
        question, base = self.question, self.course.base
        levels = np.vstack([question.inputs.T, np.tile(base, (ticks + 1, 1))])
        simulated = self._simulated(levels, base.tolist())
        errors = question.outputs - simulated[: self.elapsed].T
        now = [own[np.isfinite(own)][-_RECENT:].mean() for own in errors]
        return simulated[self.elapsed :] + now

    def _hold(self, direction: Array) -> float:
        """Return the ticks to hold a move for it to show its gain, as far as the past can tell."""
        course = self.course
        step = self._response(np.tile(direction, (self.elapsed, 1))) / np.ptp(course.bands, axis=0)
        lag = int(np.argmax(step @ step[-1] >= 0.63 * step[-1] @ step[-1]))
        # Quick moves would hide a slower lag, and a model that lacks it would ask for no others.
        shortest = course.settings.settling_time / course.interval_s / _HOLDS_TO_SETTLE
        return max(min(max(_LAGS_PER_HOLD * lag, shortest), self.elapsed / 4), 3.0)

    def _wave(self, hold: float, ticks: int) -> Array:
        """Return ±1, switching after a half to one and a half `hold`, the first time sooner."""
        lengths = hold * self.random.uniform(0.5, 1.5, int(2 * ticks / hold) + 2)
        switches = np.searchsorted(np.cumsum(lengths) - lengths[0] / 2, np.arange(ticks))
        return 1.0 - 2 * ((switches + self.random.integers(2)) % 2)

    def _grown(self, directions: Array) -> Array:
        moved = self.question.inputs.T - self.course.base
        moved = moved[np.isfinite(moved).all(axis=1)]
        squares = np.linalg.solve(directions.T, moved.T) ** 2
        recent = squares[:, -round(_STAGE_SHARE * len(moved) / (1 + _STAGE_SHARE)) :].mean(axis=1)
        return GROWTH * np.sqrt(np.maximum(squares.mean(axis=1), recent))

    def _room(self, outputs: Array, response: Array) -> float:
        """Return the largest multiple of `response` that keeps `outputs` within their bands.

        An output that has drifted to the edge leaves a little room, or the run could learn nothing.
        """
        low, high = self.course.bands
        margin, least = (1 - BAND_USED) * (high - low) / 2, _LEAST_ROOM * (high - low)
        low, high = (
            np.minimum(low + margin, outputs - least),
            np.maximum(high - margin, outputs + least),
        )
        return _largest(outputs, response, low, high)


def _largest(start: Array, unit: Array, low: Array, high: Array) -> float:
    """Return the largest a for which low ≤ start + a × unit ≤ high."""
    room = np.where(unit > 0, high - start, start - low)
    return float(np.min(room[unit != 0] / np.abs(unit[unit != 0]), initial=np.inf).clip(0))
