"""Moves a campaign on as far as it can go now. All its state is in the database.

So `advance` may be called at any time, twice, or after a crash. A step is stored, with the key
that its run will have, before that run is started, and a stored step is never started again.
"""

import logging
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

from bumptest_common.errors import (
    AttentionError,
    BumptestError,
    ConflictError,
    InputError,
    NotFoundError,
    reason_of,
)
from bumptest_common.schema import Document
from bumptest_common.structs import as_document, iso
from experiments.analysis.fits import Identification
from experiments.analysis.workbench import Workbench
from experiments.engine.control import ENDING, Request
from experiments.engine.states import Status
from experiments.runs.stored.run import details_of
from experiments.service.campaigns.calendar import next_start
from experiments.service.campaigns.campaign import PlannedStep, Rules
from experiments.service.campaigns.drift import Channel, ChannelSummary, as_compared, with_drift
from experiments.service.campaigns.state import planned_steps, summary_of
from experiments.service.campaigns.store import ACTIVE, OPEN, ending
from experiments.specification.identify_entry import IdentifyEntry
from storage.sql import DatabaseError
from storage.sql.schema import RunRow, StepRow
from storage.sql.service.campaigns import CampaignStore

Start = Callable[[Document, str, str], object]
"""Takes an experiment, the key for its run, and the actor."""

_LOOK_AGAIN_S = 60.0
_STALE_S = 3600.0
_MOST_MISSED = 100
_GOES_ON = ("completed", "skipped")

_log = logging.getLogger("bumptest")


class Scheduler:
    """One call of `advance`. `notices` gathers what the webhook should hear of."""

    def __init__(
        self, bench: Workbench, number: int, start: Start, now: Callable[[], float] = time.time
    ) -> None:
        self._bench = bench
        self._store = CampaignStore(bench.database)
        self._number = number
        self._start = start
        self._now = now
        self._actor = f"campaign {number}"
        self._wakes: list[float] = []
        self.notices: list[Document] = []
        self._row = self._store.get(number)

    @cached_property
    def _rules(self) -> Rules:
        return Rules.model_validate(self._row.rules)

    @cached_property
    def _planned(self) -> list[PlannedStep]:
        return planned_steps(self._row)

    def advance(self) -> float | None:
        """Return when to call again, short of a run or a fit ending; None if never."""
        try:
            wake_at = self._advance()
        except DatabaseError:
            # Nothing can be stored now. The campaign is still due, so it is tried again.
            raise
        except Exception as error:
            _log.exception("campaign %d failed", self._number)
            self._halt(reason_of(error))
            wake_at = None
        self._store.set_wake(self._number, wake_at)
        return wake_at

    def _halt(self, reason: str) -> None:
        """After a fault of our own nothing more is started, whatever the policy, until a resume."""
        step = self._store.running_step(self._number)
        run = step and self._bench.database.run_by_key(step.run_key)
        if step and not (run and run.ended_at is None):
            changes = {"status": "failed", "reason": reason, "ended_at": self._now()}
            self._store.change_step(step, changes | ({"run_id": run.id} if run else {}))
            reason = f"step {step.position + 1} failed: {reason}"
        self._pause(reason)

    def _pause(self, reason: str) -> None:
        self._raise_alert(reason)
        if self._store.change(self._number, ACTIVE, status="paused", reason=reason):
            self._tell("campaign.paused")

    def _raise_alert(self, reason: str) -> None:
        """Whoever rehearses a campaign, or has cancelled it, needs no alert."""
        if not self._row.offline and self._row.ended_at is None:
            self._store.set_alert(self._number, reason)

    def _advance(self) -> float | None:
        acted = True
        while acted:
            self._row, self._wakes = self._store.get(self._number), []
            if step := self._store.running_step(self._number):
                acted = self._follow(step) or self._keep_calendar()
            else:
                acted = self._next_step() or self._keep_calendar()
        return min(self._wakes, default=None)

    def _wait(self, until: float | None = None) -> bool:
        # Times on a grid let the timers of several calls merge into one.
        grid = (self._now() // _LOOK_AGAIN_S + 1) * _LOOK_AGAIN_S
        self._wakes.append(grid if until is None else until)
        return False

    def _tell(self, event: str, **more: object) -> None:
        campaign = summary_of(self._store.get(self._number))
        self.notices.append(as_document({"event": event, "campaign": campaign, **more}))

    def _keep_calendar(self) -> bool:
        row, rules, now = self._row, self._rules, self._now()
        if (due := row.next_start_at) is None:
            idle = row.round is None and row.status in ACTIVE
            return idle and self._finish()
        if now < due:
            return self._wait(due)
        if now > due + rules.grace:
            return self._miss(due)
        if row.status != "scheduled":
            return self._wait(due + rules.grace + 1)
        number, last = row.rounds + 1, row.rounds_run + 1 == rules.rounds
        self._store.add_rounds(
            self._number,
            ["scheduled"],
            [{"round": number, "status": "running", "due_at": due}],
            status="running",
            round=number,
            rounds=number,
            rounds_run=row.rounds_run + 1,
            resumed_at=now,
            next_start_at=None if last else self._after(due),
        )
        return True

    def _after(self, due: float) -> float | None:
        cron = self._rules.cron
        return next_start(cron, due, self._rules.zone) if cron else None

    def _miss(self, first: float) -> bool:
        row, now = self._row, self._now()
        causes = {"paused": "the campaign was paused", "running": "the round before was not over"}
        why = causes.get(row.status, "the service was not running")
        missed: list[Document] = []
        starts = []
        due: float | None = first
        while due is not None and now > due + self._rules.grace:
            starts.append(iso(due))
            number, reason = row.rounds + len(starts), why
            columns = {"round": number, "due_at": due, "status": "missed", "ended_at": now}
            if len(starts) == _MOST_MISSED:
                due = now - self._rules.grace
                reason = f"{why}, and so were all further starts until {iso(due)}"
            missed.append(columns | {"reason": reason})
            due = self._after(due)
        rounds = row.rounds + len(missed)
        self._store.add_rounds(self._number, OPEN, missed, rounds=rounds, next_start_at=due)
        self._tell("campaign.missed", due_at=starts, reason=why)
        return True

    def _finish(self) -> bool:
        rounds = self._store.rounds(self._number, 0, None)
        ran = [each for each in rounds if each.status not in ("missed", "skipped")]
        deciding = next((each for each in ran if each.status == "failed"), (ran or rounds)[0])
        columns = ending(deciding.status if ran else "missed", deciding.reason, self._now())
        if self._store.change(self._number, ACTIVE, **columns):
            self._tell("campaign.ended")
        return True

    def _next_step(self) -> bool:
        row, rules, now = self._row, self._rules, self._now()
        if row.status != "running":
            return False
        done = self._store.steps(self._number, [row.round])
        if len(done) == len(self._planned):
            return self._end_round(done)
        step, closes_at = self._planned[len(done)], None
        ready_at = max(row.resumed_at or 0.0, (row.rested_from or 0.0) + rules.rest)
        if rules.window:
            slot = rules.window.next_slot(max(now, ready_at), step.duration_s, rules.zone)
            ready_at, closes_at = slot
        if now < ready_at:
            return self._wait(ready_at)
        if now > ready_at + _STALE_S:
            self._pause(f"step {len(done) + 1} was due over an hour ago, and is not started late")
            return True
        key = uuid.uuid4().hex
        claim = {"round": row.round, "position": len(done), "run_key": key, "closes_at": closes_at}
        if self._store.claim_step(
            self._number, **claim, status="running", models=[], started_at=now
        ):
            try:
                self._start(self._experiment(step), key, self._actor)
            except AttentionError:
                # It waits for a resume, so that acknowledging an alert never moves a plant.
                self._store.withdraw_step(key)
                self._pause(
                    f"step {len(done) + 1} was not started, as {step.plant} "
                    "needed attention; acknowledge the plant's alert, then resume the campaign"
                )
            except (InputError, ConflictError) as error:
                claimed = self._store.steps(self._number, [row.round])[len(done)]
                self._end_step(claimed, "failed", str(error))
            except BumptestError:
                # It may have started all the same. `_follow` finds out.
                _log.exception("campaign %d got no answer to a start", self._number)
        return True

    def _experiment(self, step: PlannedStep) -> Document:
        """A twin meets new disturbances in each round, as a plant would."""
        experiment = step.experiment
        if not step.twin or (later := self._row.rounds_run - 1) == 0:
            return experiment
        twin = experiment.get("twin", {})
        return experiment | {"twin": twin | {"seed": (twin.get("seed", 0) + later) % 2**63}}

    def _end_round(self, steps: list[StepRow]) -> bool:
        def numbers(chosen: Callable[[str], bool]) -> str:
            return ", ".join(str(step.position + 1) for step in steps if chosen(step.status))

        status, reason, number = "completed", None, self._row.round
        if bad := numbers(lambda status: status not in _GOES_ON):
            status, reason = "failed", f"round {number}: step {bad} did not complete"
        elif skipped := numbers(lambda status: status == "skipped"):
            status = "completed" if numbers(lambda status: status == "completed") else "skipped"
            reason = f"round {number}: step {skipped} was skipped, away from its operating point"
        columns = {"status": status, "reason": reason, "ended_at": self._now()}
        self._store.end_round(self._number, ["running"], columns, status="scheduled", round=None)
        return True

    def _follow(self, step: StepRow) -> bool:
        now = self._now()
        if (run := self._bench.database.run_by_key(step.run_key)) is None:
            if now < (given_up_at := step.started_at + _LOOK_AGAIN_S):
                return self._wait(given_up_at)
            return self._end_step(step, "failed", "its run was never started")
        if step.run_id is None:
            self._store.change_step(step, {"run_id": run.id})
        if run.ended_at is None:
            closes_at = step.closes_at
            closed = closes_at is not None and now >= closes_at
            if closed or self._row.ended_at is not None:
                with suppress(ConflictError):
                    actor = self._actor + ", as its window closed" * closed
                    self._bench.runner.request(run.id, Request.ABORT, 0, actor)
            elif closes_at is not None:
                self._wait(closes_at)
            return self._wait()
        if details_of(run).skipped:
            return self._end_step(step, "skipped", _why(run), run)
        if run.status != Status.COMPLETED:
            return self._end_step(step, run.status, _why(run), run)
        fits = self._fits(step, run.id)
        if any(fit.ended_at is None for fit in fits):
            return self._wait()
        return self._end_with_models(step, run, fits)

    def _fits(self, step: StepRow, run_id: int) -> list[Identification]:
        """Find the step's own fits. A run whose record came from its journal has none yet."""
        stored, fits = self._bench.fits.listed(run_id, newest_first=True), []
        for entry in self._planned[step.position].experiment.get("identify", []):
            wanted = IdentifyEntry.model_validate(entry)
            same = (fit for fit in stored if IdentifyEntry.model_validate(fit.entry) == wanted)
            fits.append(next(same, None) or self._bench.fits.queue(run_id, wanted))
        return fits

    def _compared(self, step: StepRow, run: RunRow, fits: list[Identification]) -> list[Channel]:
        before = self._store.completed_steps(self._number, step.position)
        earlier = [Channel.model_validate(model) for other in before for model in other.models]
        channels = []
        for entry, fit in enumerate(fits, 1):
            if fit.result is not None:
                pairs = zip(ChannelSummary.all_of(fit), fit.model().channels, strict=True)
                channels += [with_drift(each, entry, dynamics, earlier) for each, dynamics in pairs]
        if (steering := details_of(run).steering) and (compared := steering.earlier):
            with suppress(NotFoundError):
                was = ChannelSummary.all_of(self._bench.fits.get(compared.identification))
                channels = [as_compared(channel, compared, was) for channel in channels]
        return channels

    def _end_with_models(self, step: StepRow, run: RunRow, fits: list[Identification]) -> bool:
        models = self._compared(step, run, fits)
        if any(model.drift for model in models):
            self._store.change(self._number, OPEN, compared_round=step.round)
        if moved := [model for model in models if model.drift and model.drift.flag]:
            self._store.change(self._number, OPEN, drifted_at=self._now())
            plant = self._planned[step.position].plant
            self._tell("model.drifted", plant=plant, run=run.id, models=moved)
        errors = [f"identification {fit.id}: {fit.error}" for fit in fits if fit.error]
        status, reason = ("failed", errors[0]) if errors else ("completed", None)
        reason = reason or (_why(run) if _is_upset(run) else None)
        return self._end_step(step, status, reason, run, models)

    def _end_step(
        self,
        step: StepRow,
        status: str,
        reason: str | None,
        run: RunRow | None = None,
        models: Sequence[Channel] = (),
    ) -> bool:
        now, policy = self._now(), self._rules.on_failure
        changes = {
            "status": status,
            "reason": reason,
            "ended_at": now,
            "models": as_document(list(models)),
        }
        columns: Document = {}
        if run and run.ended_at is not None and status != "skipped":
            columns.update(rested_from=now - max(0.0, time.time() - run.ended_at))
        failed = status not in _GOES_ON
        why, event = f"step {step.position + 1} {status}: {reason}", None
        if failed and policy == "stop":
            columns, event = columns | ending("failed", why, now), "campaign.ended"
        elif (failed and policy == "pause") or (run and _is_upset(run)):
            columns, event = columns | {"status": "paused", "reason": why}, "campaign.paused"
        if (failed and status != Status.ABORTED) or (run and run.attention_at):
            _log.warning("campaign %d: %s", self._number, why)
            self._raise_alert(why)
        if self._store.change_step(step, changes, OPEN, **columns) and event:
            self._tell(event)
        return True


def _why(run: RunRow) -> str:
    return f"run {run.id}: {run.reason or 'an operator aborted it'}"


def _is_upset(run: RunRow) -> bool:
    """Whatever the policy, such a run pauses its campaign. A built-in twin needs no attention."""
    if run.attention_at or run.request in ENDING:
        return True
    refused = run.status == Status.FAILED and run.plant_state == "untouched"
    return run.status != Status.COMPLETED and not (refused or details_of(run).skipped)
