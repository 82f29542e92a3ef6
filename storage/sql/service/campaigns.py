"""Campaigns, their rounds, and each round's steps."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from bumptest_common.errors import NotFoundError
from bumptest_common.messages import LIST_OF_CAMPAIGNS, Message
from bumptest_common.schema import Document
from storage.sql.schema import (
    CampaignRow,
    RoundRow,
    StepRow,
    campaign_rounds as rounds,
    campaign_steps as steps,
    campaigns,
)
from storage.sql.service.store import Store, insert_new


class CampaignStore(Store):
    def create(self, **columns: Any) -> int:
        with self._database.transaction() as connection:
            return connection.execute(insert(campaigns).returning(campaigns.c.id), columns).one()[0]

    def get(self, number: int) -> CampaignRow:
        if rows := self._rows(select(campaigns).where(campaigns.c.id == number)):
            return rows[0]
        raise NotFoundError(
            Message("there is no campaign {}; {} lists them", number, LIST_OF_CAMPAIGNS)
        )

    def page(self, offset: int, limit: int | None) -> list[CampaignRow]:
        query = select(*(column for column in campaigns.c if column.name != "steps"))
        return self._rows(query.order_by(campaigns.c.id.desc()).offset(offset).limit(limit))

    def due(self, now: float) -> list[int]:
        waiting = campaigns.c.wake_at <= now, ~campaigns.c.offline
        return self._values(select(campaigns.c.id).where(*waiting))

    def unended(self) -> list[CampaignRow]:
        query = select(campaigns).where(campaigns.c.ended_at.is_(None), ~campaigns.c.offline)
        return self._rows(query.order_by(campaigns.c.id))

    def alerts(self) -> list[CampaignRow]:
        query = select(campaigns.c.id, campaigns.c.alert).order_by(campaigns.c.id)
        return self._rows(query.where(campaigns.c.alert.is_not(None)))

    def set_alert(self, number: int, alert: str | None) -> None:
        self._changed(update(campaigns).where(campaigns.c.id == number).values(alert=alert))

    def of_run(self, run_key: str) -> int | None:
        query = select(campaigns.c.id).join(steps, steps.c.campaign_id == campaigns.c.id)
        numbers = self._values(query.where(steps.c.run_key == run_key, ~campaigns.c.offline))
        return numbers[0] if numbers else None

    def has_step(self, run_key: str) -> bool:
        return bool(self._values(select(steps.c.run_key).where(steps.c.run_key == run_key)))

    def rounds(self, number: int, offset: int, limit: int | None) -> list[RoundRow]:
        query = select(rounds).where(rounds.c.campaign_id == number)
        return self._rows(query.order_by(rounds.c.round.desc()).offset(offset).limit(limit))

    def steps(self, number: int, in_rounds: Collection[int | None]) -> list[StepRow]:
        query = select(steps).where(steps.c.campaign_id == number, steps.c.round.in_(in_rounds))
        return self._rows(query.order_by(steps.c.round, steps.c.position))

    def running_step(self, number: int) -> StepRow | None:
        chosen = steps.c.campaign_id == number, steps.c.ended_at.is_(None)
        return next(iter(self._rows(select(steps).where(*chosen))), None)

    def completed_steps(self, number: int, position: int) -> list[StepRow]:
        chosen = steps.c.campaign_id == number, steps.c.position == position
        query = select(steps).where(*chosen, steps.c.status == "completed")
        return self._rows(query.order_by(steps.c.round))

    def steps_of_runs(self, run_ids: Collection[int]) -> list[StepRow]:
        return self._rows(select(steps).where(steps.c.run_id.in_(run_ids)))

    def set_wake(self, number: int, wake_at: float | None) -> None:
        self._changed(update(campaigns).where(campaigns.c.id == number).values(wake_at=wake_at))

    def change(self, number: int, was: Collection[str], **columns: Any) -> bool:
        """Change a campaign whose status is one of `was`. If that ends it, its round ends too."""
        with self._database.transaction() as connection:
            return _change(connection, number, was, columns)

    def add_rounds(
        self, number: int, was: Collection[str], new: Sequence[Document], **columns: Any
    ) -> None:
        with self._database.transaction() as connection:
            if _change(connection, number, was, columns):
                connection.execute(insert(rounds), [{"campaign_id": number, **row} for row in new])

    def end_round(
        self, number: int, was: Collection[str], ending: Document, **columns: Any
    ) -> bool:
        with self._database.transaction() as connection:
            _end_round(connection, number, ending)
            return _change(connection, number, was, columns)

    def claim_step(self, number: int, **columns: Any) -> bool:
        """True for only one caller, ever, and only while the campaign is running."""
        with self._database.transaction() as connection:
            running = _change(connection, number, ["running"], {"status": "running"})
            return running and insert_new(connection, steps, {"campaign_id": number, **columns})

    def withdraw_step(self, run_key: str) -> None:
        """Take back the claim of a step whose run is known not to have been started."""
        self._changed(delete(steps).where(steps.c.run_key == run_key, steps.c.run_id.is_(None)))

    def change_step(
        self, step: StepRow, changes: Document, was: Collection[str] = (), **columns: Any
    ) -> bool:
        """Change an open step and its campaign together. Say whether the campaign changed."""
        chosen = steps.c.run_key == step.run_key, steps.c.ended_at.is_(None)
        with self._database.transaction() as connection:
            changed = connection.execute(update(steps).where(*chosen).values(changes)).rowcount
            return bool(changed and columns) and _change(connection, step.campaign_id, was, columns)


def _change(connection: Connection, number: int, was: Collection[str], columns: Document) -> bool:
    chosen = campaigns.c.id == number, campaigns.c.status.in_(was)
    if not connection.execute(update(campaigns).where(*chosen).values(columns)).rowcount:
        return False
    if "ended_at" in columns:
        ending = {key: columns[key] for key in ("status", "reason", "ended_at")}
        _end_round(connection, number, ending)
    return True


def _end_round(connection: Connection, number: int, ending: Document) -> None:
    still_open = rounds.c.campaign_id == number, rounds.c.ended_at.is_(None)
    connection.execute(update(rounds).where(*still_open).values(ending))
