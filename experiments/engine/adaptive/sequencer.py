"""The part of an adaptive run that lives in the tick loop. All that it does there is quick."""

import math
from array import array
from collections import deque
from collections.abc import Callable, Collection, Mapping

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from daq.plant import Plant
from experiments.engine.adaptive.decision import (
    AVERAGED,
    Decision,
    FitSummary,
    MovePlan,
    RefitRequest,
)
from experiments.engine.adaptive.interim import Ends, Steering
from experiments.engine.adaptive.refit_executor import RefitExecutor
from experiments.engine.control import Note
from experiments.engine.quality import USABLE_LATENESS, Quality
from experiments.engine.states import AbortError
from experiments.specification.adaptive_plan import WATCH, AdaptivePlan
from storage.sql import Sample

_SMALLEST_SHARE = 1 / 16
_RETRY = 0.25
_SOONEST = 0.05
"""The share by which the record must grow before the next fit: after one that failed, and after
an output has strayed."""


class Sequencer:
    """Proposes each tick's levels. The engine checks, writes and reads them back like any other.

    `before` holds the levels at which the inputs had rested. `show` is given each new standing.
    """

    def __init__(
        self,
        adaptive: AdaptivePlan,
        plant: Plant,
        before: Mapping[str, float],
        executor: RefitExecutor,
        note: Note,
        show: Callable[[Steering], None],
    ) -> None:
        self._adaptive, self._executor, self._note, self._show = adaptive, executor, note, show
        self._inputs, self.outputs = list(adaptive.settings.inputs), list(adaptive.settings.outputs)
        signals = [*plant.inputs, *plant.outputs]
        self._columns = [signals.index(name) for name in (*self._inputs, *self.outputs)]
        pairs = zip(self._inputs, adaptive.base, strict=True)
        self._before = {n: before[n] for n, level in pairs if before.get(n, level) != level}
        self._rows = array("d")
        self._recent: deque[list[float]] = deque(maxlen=AVERAGED)
        self._count = self._segment = self._step = self._paused = 0
        self._baseline: Array | None = None
        self._bands: Array | None = None
        unknown = np.full((2, len(self.outputs)), math.nan)
        self._plan = MovePlan(
            adaptive.probe(0, 4 * adaptive.first_fit), adaptive.first_fit, unknown
        )
        self._share = 1.0
        self._planned_at = self._asked_at = self._waited = 0
        """In steps, which stand still in a pause."""
        self._fit_at: float = adaptive.first_fit
        self._last = Decision("no fit was finished")
        self._history: tuple[FitSummary, ...] = ()
        self._strayed: set[int] = set()
        self._advised: set[str] = set()
        self._changed = False
        self._unread = [0] * len(self.outputs)
        """For each output, how many samples in a row have had no good value of it."""
        self._most_unread = max(plant.safety.grace_s / adaptive.interval_s, AVERAGED)
        self.verdict: str | None = None
        """Says how the run ended, once it has."""

    def start(self) -> None:
        adaptive = self._adaptive
        then = "then the inputs take small steps, as nothing is known yet"
        if adaptive.earlier:
            then = f"then model {adaptive.earlier.identification} guides the moves"
        elif adaptive.settings.from_last:
            then += " (no stored model of these signals meets the goal)"
        watch = format_duration(WATCH * adaptive.interval_s)
        text = (
            f"the goal is {adaptive.settings.goal.describe()}; it watches for {watch}, and {then}"
        )
        self._note("steer", text)
        self._publish(text)
        self._executor.prepare()

    def targets(self, present: Mapping[str, float], bad: Collection[str]) -> dict[str, float]:
        """Return this tick's levels.

        While an output is `bad` the inputs wait: for one sample where they are, and then at their
        base, since a level that was planned as a short pulse would carry it far out of its band.
        """
        move = self._ahead(1)[0]
        self._step += 1
        if any(name in bad for name in self.outputs):
            if not any(self._unread):
                return {name: present[name] for name in self._inputs}
            move = np.zeros_like(move)
        levels = self._adaptive.towards(np.array([present[name] for name in self._inputs]), move)
        return dict(zip(self._inputs, levels.tolist(), strict=True))

    def _ahead(self, count: int) -> Array:
        """Return the next moves. Where the plan has run out, the inputs wait at their base."""
        moves = self._plan.moves[self._step - self._planned_at :][:count]
        return self._share * np.pad(moves, ((0, count - len(moves)), (0, 0)))

    def observe(self, sample: Sample) -> None:
        """Keep a sample, leaving out what a fit to the stored run would leave out."""
        row = [sample.measured[column] for column in self._columns]
        self._recent.append(row[len(self._inputs) :])
        if not sample.quality & Quality.LOST:
            pairs = zip(self._unread, self._recent[-1], strict=True)
            self._unread = [(count + 1) * math.isnan(value) for count, value in pairs]
        gap = array("d", [math.nan] * len(row))
        if sample.quality & Quality.LOST and self._rows:
            row[: len(self._inputs)] = self._rows[-len(row) :][: len(self._inputs)]
        if sample.segment != self._segment and self._rows:
            self._rows[-len(row) :] = gap
        late_s = (sample.actual_s or 0.0) - sample.scheduled_s
        unusable = late_s > USABLE_LATENESS * self._adaptive.interval_s
        self._rows.extend(gap if unusable or sample.quality & Quality.PAUSED else row)
        self._segment, self._count = sample.segment, self._count + 1
        self._paused += bool(sample.quality & Quality.PAUSED)

    def steer(self, may_be_frozen: Callable[[list[str]], bool]) -> None:
        """Between ticks: mind the bands, start a fit that is due, and act on one that is done.

        No fit starts while an output may be frozen: it would see no gain, and ask for large moves.
        """
        if self._count - self._paused >= self._adaptive.ticks:
            return
        if self._baseline is None and (self._step < WATCH or not self._find_outputs()):
            return
        for name, count in zip(self.outputs, self._unread, strict=True):
            if count > self._most_unread:
                raise AbortError(
                    f"{name} was bad for longer than the grace time, so it cannot be steered"
                )
        if len(self._recent) == AVERAGED:
            self._check_bands()
        if self._step >= self._fit_at and not may_be_frozen(self.outputs):
            self._ask(self._ahead(self._waited))
        if (decision := self._executor.result()) is not None:
            self._waited = self._step - self._asked_at
            self._follow(decision)

    def _ask(self, meanwhile: Array) -> None:
        assert self._baseline is not None
        self._fit_at, self._asked_at = math.inf, self._step
        request = RefitRequest(
            self._adaptive,
            *self._signals(),
            self._before,
            self._baseline,
            meanwhile,
            self._changed,
            self._history,
            self._paused,
            len(self._strayed),
        )
        self._executor.submit(request)

    def _signals(self) -> tuple[Array, Array]:
        signals = np.array(self._rows).reshape(self._count, -1).T
        return signals[: len(self._inputs)], signals[len(self._inputs) :]

    def _find_outputs(self) -> bool:
        """Take where the outputs lie. No input moves until each has had a good reading."""
        outputs = self._signals()[1]
        if not np.isfinite(outputs).any(axis=1).all():
            self._step = 0
            return False
        self._baseline = baseline = np.nanmedian(outputs, axis=1)
        self._bands = self._adaptive.bands(baseline)
        self._plan = self._plan._replace(
            envelope=self._adaptive.cautious_envelope(baseline, baseline)
        )
        return True

    def _absorb(self, decision: Decision) -> None:
        earlier = decision.earlier
        if earlier and earlier.verdict == "changed" and not self._changed:
            self._changed = True
            self._note("change", earlier.describe())
        if decision.summary:
            self._last, self._history = decision, (*self._history, decision.summary)

    def _follow(self, decision: Decision) -> None:
        self._absorb(decision)
        if decision.done:
            self._end(decision)
            return
        self._note("steer", decision.reason)
        if decision.advice and decision.advice.cause not in self._advised:
            self._advised.add(decision.advice.cause)
            self._note("outlook", decision.advice.text)
        if decision.plan is None:
            self._fit_at = self._step * (1 + _RETRY)
        else:
            self._plan, self._planned_at, self._share = decision.plan, self._asked_at, 1.0
            self._fit_at = self._asked_at + decision.plan.lasts
        self._publish(decision.reason)

    def _check_bands(self) -> None:
        """An output that goes further than was foreseen halves the moves, and calls for a fit."""
        assert self._bands is not None
        for index, values in enumerate(zip(*self._recent, strict=True)):
            good = [value for value in values if not math.isnan(value)]
            mean, (low, high) = sum(good) / (len(good) or math.nan), self._plan.envelope[:, index]
            if (mean < low or mean > high) and self._share > _SMALLEST_SHARE:
                self._share /= 2
                self._recent.clear()
                if self._fit_at < math.inf and self._asked_at:
                    self._fit_at = min(self._fit_at, self._asked_at * (1 + _SOONEST))
                name, (low, high) = self.outputs[index], self._bands[:, index]
                how = "near the end of" if low <= mean <= high else "outside"
                if how == "outside" and self._planned_at:
                    self._strayed.add(self._planned_at)
                where = f"{mean:.6g}, {how} its band of {low:.6g} to {high:.6g}"
                self._note("band", f"{name} is at {where}, so the moves are halved", name, mean)
                return

    def _end(self, last: Decision) -> None:
        took = format_duration(self._count * self._adaptive.interval_s)
        if last.met:
            said = f"the goal was met after {took}: "
        elif last.done:
            said = f"it stopped after {took}, short of the goal: "
        else:
            said = "the budget was spent before the goal was met; at the last fit, "
        compared = last.earlier.describe() if last.earlier else None
        advice = last.advice.text if last.advice else None
        self.verdict = said + "; ".join(filter(None, (last.status, compared, advice)))
        self._note("goal", self.verdict)
        self._publish(self.verdict)

    def _publish(self, reason: str) -> None:
        last = self._last
        self._show(
            Steering(
                reason=reason,
                time_left_s=None if self.verdict else last.time_left_s,
                advice=last.advice.text if last.advice else None,
                goal_met=last.met,
                samples=last.summary.samples if last.summary else 0,
                channels=list(last.channels),
                earlier=last.earlier,
                bands=self._shown_bands(),
            )
        )

    def _shown_bands(self) -> dict[str, Ends]:
        """Return each output's low and high, or None where it has no limit. Empty at first."""
        if self._bands is None:
            return {}
        lows, highs = ([x if math.isfinite(x) else None for x in ends] for ends in self._bands)
        bands = zip(self.outputs, lows, highs, strict=True)
        return {name: Ends(low=low, high=high) for name, low, high in bands}

    def finish(self, wait: Callable[[], bool]) -> str:
        """Judge a run that has spent its budget on all its samples, and return the verdict.

        `wait` passes some time. If it returns False, the latest fit that was finished decides.
        """
        under_way = self._fit_at == math.inf
        if self._baseline is not None and (not under_way or self._await_result(wait)):
            self._ask(self._ahead(0))
            self._await_result(wait)
        self._end(self._last)
        return self.verdict or ""

    def _await_result(self, wait: Callable[[], bool]) -> bool:
        while (decision := self._executor.result()) is None:
            if not wait():
                return False
        # Only a fit that plans further moves can forecast what the goal would take.
        advice = None if decision.met else decision.advice or self._last.advice
        self._absorb(decision._replace(advice=advice))
        return True

    def close(self) -> None:
        """Stop a fit that is under way, without waiting."""
        self._executor.close()
