"""The part of an adaptive run that lives in the tick loop. All that it does there is quick."""

import math
from array import array
from collections import deque
from collections.abc import Mapping

import numpy as np

from bumptest_common.durations import format_duration
from daq.plant import Plant
from experiments.adaptive.decision import Decision, Question
from experiments.adaptive.opening import Course
from experiments.adaptive.thinking import Thinker
from experiments.engine.control import Note
from experiments.engine.quality import USABLE_LATENESS, Quality
from storage.sql import Sample

AVERAGED = 4
"""An output is out of its band when the mean of this many samples is: one may be mere noise."""
_SMALLEST_SHARE = 1 / 16
# A run that keeps its moves waits this share of its length before it fits again.
_RETRY_SHARE = 0.25


class Pilot:
    """Proposes each tick's levels. The engine checks, writes and reads them back like any other."""

    def __init__(self, course: Course, plant: Plant, thinker: Thinker, note: Note) -> None:
        self._course, self._thinker, self._note = course, thinker, note
        self._inputs, self._outputs = list(course.settings.inputs), list(course.settings.outputs)
        signals = [*plant.inputs, *plant.outputs]
        self._columns = [signals.index(name) for name in (*self._inputs, *self._outputs)]
        self._rows = array("d")
        self._recent: deque[list[float]] = deque(maxlen=AVERAGED)
        self._count = self._segment = 0
        self._before: dict[str, float] = {}
        self._moves, self._step, self._share = course.opening(), 0, 1.0
        self._fit_at: float = len(self._moves)
        self._last = Decision("no fit was finished", {})
        self.verdict: str | None = None
        """Says how the run ended, once it has."""

    def start(self, before: Mapping[str, float]) -> None:
        """`before` holds the levels at which the inputs had rested."""
        course, first = self._course, self._course.base + self._moves[0]
        pairs = zip(self._inputs, first, strict=True)
        self._before = {n: before[n] for n, level in pairs if before.get(n, level) != level}
        self._note(
            "steer",
            f"the goal is {course.settings.goal.describe()}; nothing is known yet, so the inputs "
            f"move independently for {format_duration(len(self._moves) * course.interval_s)}",
        )

    def targets(self, present: Mapping[str, float]) -> dict[str, float]:
        """Return this tick's levels. A stage that outlasts its moves repeats them."""
        move = self._share * self._moves[self._step % len(self._moves)]
        self._step += 1
        levels = self._course.towards(np.array([present[name] for name in self._inputs]), move)
        return dict(zip(self._inputs, levels.tolist(), strict=True))

    def observe(self, sample: Sample) -> None:
        """Keep a sample, leaving out what a fit to the stored run would leave out."""
        row = [sample.measured[column] for column in self._columns]
        self._recent.append(row[len(self._inputs) :])
        gap = array("d", [math.nan] * len(row))
        if sample.segment != self._segment and self._rows:
            self._rows[-len(row) :] = gap
        late_s = (sample.actual_s or 0.0) - sample.scheduled_s
        unusable = late_s > USABLE_LATENESS * self._course.interval_s
        self._rows.extend(gap if unusable or sample.quality & Quality.PAUSED else row)
        self._segment, self._count = sample.segment, self._count + 1

    def steer(self) -> None:
        """Between ticks: start a fit that is due, act on one that is done, and mind the bands."""
        if self._count >= self._fit_at:
            self._fit_at = math.inf
            signals = np.array(self._rows).reshape(self._count, -1).T
            inputs, outputs = np.split(signals, [len(self._inputs)])
            figures = self._last.figures
            self._thinker.ask(Question(self._course, inputs, outputs, self._before, figures))
        if (decision := self._thinker.answer()) is not None:
            self._follow(decision)
        elif len(self._recent) == AVERAGED:
            self._mind_bands()

    def _follow(self, decision: Decision) -> None:
        self._last = decision
        if decision.met:
            self._end(f"the goal was met after {self._elapsed()}: {decision.reason}")
            return
        self._note("steer", decision.reason)
        if decision.moves is None:
            self._fit_at = self._count * (1 + _RETRY_SHARE)
        else:
            self._moves, self._step, self._share = decision.moves, 0, 1.0
            self._fit_at = self._count + len(decision.moves)

    def _mind_bands(self) -> None:
        bands = self._course.settings.outputs.items()
        for (name, band), values in zip(bands, zip(*self._recent, strict=True), strict=True):
            good = [value for value in values if not math.isnan(value)]
            mean = sum(good) / len(good) if good else band.low
            if not band.low <= mean <= band.high and self._share > _SMALLEST_SHARE:
                self._share /= 2
                self._recent.clear()
                where = f"{mean:.6g}, outside its band of {band.low:g} to {band.high:g}"
                self._note("band", f"{name} is at {where}, so the moves are halved", name, mean)
                return

    def _elapsed(self) -> str:
        return format_duration(self._count * self._course.interval_s)

    def _end(self, verdict: str) -> None:
        self.verdict = verdict
        self._note("goal", verdict)

    def finish(self) -> str:
        """Call it when the last tick is done. Returns the verdict."""
        if self.verdict is None:
            obstacle = self._last.reason.partition("; next ")[0]
            self._end(f"the budget was spent before the goal was met; at the last fit, {obstacle}")
        return self.verdict or ""

    def close(self) -> None:
        """Stop a fit that is under way, without waiting."""
        self._thinker.close()
