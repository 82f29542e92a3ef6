"""Moves a campaign on as far as it can go now. All its state is in the database.

So `advance` may be called at any time, twice, or after a crash. A step is stored, with the key
that its run will have, before that run is started, and a stored step is never started again.
"""

import logging
import time
import uuid
from collections.abc import Callable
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
from experiments.analysis.workbench import Workbench
from experiments.engine.control import ENDING
from experiments.engine.states import Status
from experiments.runs.stored.documents import channel_summary, iso
from experiments.service.campaigns.calendar import next_start
from experiments.service.campaigns.campaign import Rules
from experiments.service.campaigns.drift import as_compared, with_drift
from experiments.service.campaigns.store import ACTIVE, OPEN, ending, summary
from experiments.specification.identify_entry import IdentifyEntry
from storage.sql import DatabaseError
from storage.sql.service.campaigns import CampaignStore

Start = Callable[[Document, str, str], object]
"""Takes an experiment, the key for its run, and the actor."""

_LOOK_AGAIN_S = 60.0
_STALE_S = 3600.0
_MOST_MISSED = 100
_GOES_ON = ("completed", "skipped")

_log = logging.getLogger("bumptest")


class Conductor:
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
        return Rules.model_validate(self._row["rules"])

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
        run = step and self._bench.database.run_by_key(step["run_key"])
        if step and not (run and run["ended_at"] is None):
            changes = {"status": "failed", "reason": reason, "ended_at": self._now()}
            self._store.change_step(step, changes | ({"run_id": run["id"]} if run else {}))
            reason = f"step {step['position'] + 1} failed: {reason}"
        self._pause(reason)

    def _pause(self, reason: str) -> None:
        self._raise_alert(reason)
        if self._store.change(self._number, ACTIVE, status="paused", reason=reason):
            self._tell("campaign.paused")

    def _raise_alert(self, reason: str) -> None:
        """Whoever rehearses a campaign, or has cancelled it, needs no alert."""
        if not self._row["offline"] and self._row["ended_at"] is None:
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
        campaign = summary(self._store.get(self._number))
        self.notices.append({"event": event, "campaign": campaign, **more})

    def _keep_calendar(self) -> bool:
        row, rules, now = self._row, self._rules, self._now()
        if (due := row["next_start_at"]) is None:
            idle = row["round"] is None and row["status"] in ACTIVE
            return idle and self._finish()
        if now < due:
            return self._wait(due)
        if now > due + rules.grace:
            return self._miss(due)
        if row["status"] != "scheduled":
            return self._wait(due + rules.grace + 1)
        number, last = row["rounds"] + 1, row["rounds_run"] + 1 == rules.rounds
        self._store.add_rounds(
            self._number,
            ["scheduled"],
            [{"round": number, "status": "running", "due_at": due}],
            status="running",
            round=number,
            rounds=number,
            rounds_run=row["rounds_run"] + 1,
            resumed_at=now,
            next_start_at=None if last else self._after(due),
        )
        return True

    def _after(self, due: float) -> float | None:
        cron = self._rules.cron
        return next_start(cron, due, self._rules.zone) if cron else None

    def _miss(self, first: float) -> bool:
        row, now = self._row, self._now()
        reason = {"paused": "the campaign was paused", "running": "the round before was not over"}
        why = reason.get(row["status"], "the service was not running")
        missed: list[Document] = []
        due: float | None = first
        while due is not None and now > due + self._rules.grace:
            number = row["rounds"] + len(missed) + 1
            missed.append({"round": number, "due_at": due, "status": "missed", "ended_at": now})
            if len(missed) == _MOST_MISSED:
                due = now - self._rules.grace
                missed[-1]["reason"] = f"{why}, and so were all further starts until {iso(due)}"
            missed[-1].setdefault("reason", why)
            due = self._after(due)
        rounds = missed[-1]["round"]
        self._store.add_rounds(self._number, OPEN, missed, rounds=rounds, next_start_at=due)
        self._tell("campaign.missed", due_at=[iso(each["due_at"]) for each in missed], reason=why)
        return True

    def _finish(self) -> bool:
        rounds = self._store.rounds(self._number, 0, None)
        ran = [each for each in rounds if each["status"] not in ("missed", "skipped")]
        deciding = next((each for each in ran if each["status"] == "failed"), (ran or rounds)[0])
        columns = ending(deciding["status"] if ran else "missed", deciding["reason"], self._now())
        if self._store.change(self._number, ACTIVE, **columns):
            self._tell("campaign.ended")
        return True

    def _next_step(self) -> bool:
        row, rules, now = self._row, self._rules, self._now()
        if row["status"] != "running":
            return False
        done = self._store.steps(self._number, [row["round"]])
        if len(done) == len(row["steps"]):
            return self._end_round(done)
        step, closes_at = row["steps"][len(done)], None
        ready_at = max(row["resumed_at"], (row["rested_from"] or 0.0) + rules.rest)
        if rules.window:
            slot = rules.window.next_slot(max(now, ready_at), step["duration_s"], rules.zone)
            ready_at, closes_at = slot
        if now < ready_at:
            return self._wait(ready_at)
        if now > ready_at + _STALE_S:
            self._pause(f"step {len(done) + 1} was due over an hour ago, and is not started late")
            return True
        claim = {"round": row["round"], "position": len(done), "run_key": uuid.uuid4().hex}
        if self._store.claim_step(
            self._number, **claim, status="running", models=[], started_at=now, closes_at=closes_at
        ):
            try:
                self._start(self._experiment(step), claim["run_key"], self._actor)
            except AttentionError:
                # It waits for a resume, so that acknowledging an alert never moves a plant.
                self._store.withdraw_step(claim["run_key"])
                self._pause(
                    f"step {len(done) + 1} was not started, as {step['experiment']['plant']} "
                    "needed attention; acknowledge the plant's alert, then resume the campaign"
                )
            except (InputError, ConflictError) as error:
                self._end_step(claim | {"campaign_id": self._number}, "failed", str(error))
            except BumptestError:
                # It may have started all the same. `_follow` finds out.
                _log.exception("campaign %d got no answer to a start", self._number)
        return True

    def _experiment(self, step: Document) -> Document:
        """A twin meets new disturbances in each round, as a plant would."""
        experiment: Document = step["experiment"]
        if not step["twin"] or (later := self._row["rounds_run"] - 1) == 0:
            return experiment
        twin = experiment.get("twin", {})
        return experiment | {"twin": twin | {"seed": (twin.get("seed", 0) + later) % 2**63}}

    def _end_round(self, steps: list[Document]) -> bool:
        def numbers(chosen: Callable[[str], bool]) -> str:
            return ", ".join(str(step["position"] + 1) for step in steps if chosen(step["status"]))

        status, reason, number = "completed", None, self._row["round"]
        if bad := numbers(lambda status: status not in _GOES_ON):
            status, reason = "failed", f"round {number}: step {bad} did not complete"
        elif skipped := numbers(lambda status: status == "skipped"):
            status = "completed" if numbers(lambda status: status == "completed") else "skipped"
            reason = f"round {number}: step {skipped} was skipped, away from its operating point"
        columns = {"status": status, "reason": reason, "ended_at": self._now()}
        self._store.end_round(self._number, ["running"], columns, status="scheduled", round=None)
        return True

    def _follow(self, step: Document) -> bool:
        now = self._now()
        if (run := self._bench.database.run_by_key(step["run_key"])) is None:
            if now < (given_up_at := step["started_at"] + _LOOK_AGAIN_S):
                return self._wait(given_up_at)
            return self._end_step(step, "failed", "its run was never started")
        if step["run_id"] is None:
            self._store.change_step(step, {"run_id": run["id"]})
        if run["ended_at"] is None:
            closes_at = step["closes_at"]
            closed = closes_at is not None and now >= closes_at
            if closed or self._row["ended_at"] is not None:
                with suppress(ConflictError):
                    actor = self._actor + ", as its window closed" * closed
                    self._bench.abort(run["id"], wait_s=0, actor=actor)
            elif closes_at is not None:
                self._wait(closes_at)
            return self._wait()
        if run["details"].get("skipped"):
            return self._end_step(step, "skipped", _why(run), run)
        if run["status"] != Status.COMPLETED:
            return self._end_step(step, run["status"], _why(run), run)
        fits = self._fits(step, run["id"])
        if any(fit["ended_at"] is None for fit in fits):
            return self._wait()
        return self._end_with_models(step, run, fits)

    def _fits(self, step: Document, run_id: int) -> list[Document]:
        """Find the step's own fits. A run whose record came from its journal has none yet."""
        stored = self._bench.identifications(run_id)[::-1]
        fits = []
        for entry in self._row["steps"][step["position"]]["experiment"].get("identify", []):
            wanted = IdentifyEntry.model_validate(entry)
            own = [fit for fit in stored if IdentifyEntry.model_validate(fit["entry"]) == wanted]
            fits.append(own[0] if own else self._bench.create_identification(run_id, wanted))
        return fits

    def _end_with_models(self, step: Document, run: Document, fits: list[Document]) -> bool:
        before = self._store.completed_steps(self._number, step["position"])
        earlier = [model for other in before for model in other["models"]]
        models = [
            with_drift(
                {"identification": fit["id"], "entry": number, **channel_summary(channel)},
                channel,
                fit["result"]["dt"],
                earlier,
            )
            for number, fit in enumerate(fits, 1)
            for channel in (fit["result"] or {}).get("channels", [])
        ]
        steering = run["details"].get("steering") or {}
        if compared := steering.get("earlier"):
            with suppress(NotFoundError):
                was = self._bench.identification(compared["identification"])["result"]["channels"]
                models = [as_compared(model, compared, was) for model in models]
        if moved := [model for model in models if model["drift"] and model["drift"]["flag"]]:
            self._store.change(self._number, OPEN, drifted_at=self._now())
            plant = self._row["steps"][step["position"]]["experiment"]["plant"]
            self._tell("model.drifted", plant=plant, run=run["id"], models=moved)
        errors = [f"identification {fit['id']}: {fit['error']}" for fit in fits if fit["error"]]
        status, reason = ("failed", errors[0]) if errors else ("completed", None)
        reason = reason or (_why(run) if _is_upset(run) else None)
        return self._end_step(step, status, reason, run, models)

    def _end_step(
        self,
        step: Document,
        status: str,
        reason: str | None,
        run: Document | None = None,
        models: list[Document] | None = None,
    ) -> bool:
        now, policy = self._now(), self._rules.on_failure
        changes = {"status": status, "reason": reason, "ended_at": now, "models": models or []}
        columns: Document = {}
        if run and status != "skipped":
            columns["rested_from"] = now - max(0.0, time.time() - run["ended_at"])
        failed = status not in _GOES_ON
        why, event = f"step {step['position'] + 1} {status}: {reason}", None
        if failed and policy == "stop":
            columns, event = columns | ending("failed", why, now), "campaign.ended"
        elif (failed and policy == "pause") or (run and _is_upset(run)):
            columns, event = columns | {"status": "paused", "reason": why}, "campaign.paused"
        if (failed and status != Status.ABORTED) or (run and run["attention_at"]):
            _log.warning("campaign %d: %s", self._number, why)
            self._raise_alert(why)
        if self._store.change_step(step, changes, OPEN, **columns) and event:
            self._tell(event)
        return True


def _why(run: Document) -> str:
    return f"run {run['id']}: {run['reason'] or 'an operator aborted it'}"


def _is_upset(run: Document) -> bool:
    """Whatever the policy, such a run pauses its campaign. A built-in twin needs no attention."""
    if run["attention_at"] or run["request"] in ENDING:
        return True
    refused = run["status"] == Status.FAILED and run["plant_state"] == "untouched"
    return run["status"] != Status.COMPLETED and not (refused or run["details"].get("skipped"))
