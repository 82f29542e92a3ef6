"""The tables as they are now. Each change to them needs a migration, and a new `REVISION`.

A class declares a table, and is the type of its rows. Queries use no ORM session, so a row is an
immutable tuple with the attributes of those columns that were selected.

Columns that end in _at, and `timestamp`, hold seconds since 1970 UTC.
"""

from typing import TYPE_CHECKING, Annotated, ClassVar

from sqlalchemy import (
    JSON,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    TypeDecorator,
    false,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from bumptest_common.schema import Document

REVISION = "0006"
"""The newest migration. Knowing it here spares importing Alembic at every start."""


class AnyText(TypeDecorator[str]):
    """Text that no database refuses: a device's garbled reply must not block a run's log."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None:
            return None
        return value.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


_JSON = JSON(none_as_null=True)
_NEVER_REUSED = {"sqlite_autoincrement": True}
Id = Annotated[int, mapped_column(primary_key=True)]
Key = Annotated[str, mapped_column(primary_key=True)]
CampaignId = Annotated[int, mapped_column(ForeignKey("campaigns.id"), primary_key=True)]


class _Row(DeclarativeBase):
    __table__: ClassVar[Table]
    type_annotation_map: ClassVar = {str: AnyText, float: Double, Document: _JSON}


class RunRow(_Row):
    """From `attention_at` until `acknowledged_at` a run's plant needs a person, and with
    `latched_at` it takes no run at all. `standing` says where the inputs and modes were left."""

    __tablename__ = "runs"
    __table_args__ = (
        Index("runs_attention", "attention_at"),
        Index("runs_deleted", "deleted_at"),
        Index("runs_by_plant", "plant", "id"),
        Index("runs_unannounced", "announced_at"),
        Index("runs_open", "ended_at"),
        Index("runs_latched", "latched_at"),
        _NEVER_REUSED,
    )
    id: Mapped[Id]
    key: Mapped[str] = mapped_column(unique=True)
    source: Mapped[str]
    name: Mapped[str]
    status: Mapped[str]
    reason: Mapped[str | None]
    request: Mapped[str | None]
    plant: Mapped[str | None]
    plant_state: Mapped[str | None]
    plant_text: Mapped[str | None]
    experiment_text: Mapped[str | None]
    version: Mapped[str]
    interval_s: Mapped[float | None]
    planned_samples: Mapped[int]
    details: Mapped[Document]
    created_at: Mapped[float]
    started_at: Mapped[float | None]
    ended_at: Mapped[float | None]
    latched_at: Mapped[float | None]
    acknowledged_at: Mapped[float | None]
    announced_at: Mapped[float | None]
    named_at: Mapped[float | None]
    deleted_at: Mapped[float | None]
    attention_at: Mapped[float | None]
    standing: Mapped[Document | None]
    if TYPE_CHECKING:
        samples: int


class SignalRow(_Row):
    __tablename__ = "signals"
    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"), primary_key=True)
    position: Mapped[Id]
    name: Mapped[str]
    role: Mapped[str]
    unit: Mapped[str]


# `measured` and `commanded` are JSON arrays: exact, and open to both databases' JSON operators.
samples = Table(
    "samples",
    _Row.metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("tick", Integer, primary_key=True),
    Column("scheduled_s", Double, nullable=False),
    Column("actual_s", Double),
    Column("segment", Integer, nullable=False),
    Column("quality", Integer, nullable=False),
    Column("measured", Text, nullable=False),
    Column("commanded", Text, nullable=False),
)


class EventRow(_Row):
    __tablename__ = "events"
    __table_args__ = (Index("events_by_run", "run_id", "id"),)
    id: Mapped[Id]
    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"))
    key: Mapped[str] = mapped_column(unique=True)
    timestamp: Mapped[float]
    time_s: Mapped[float | None]
    kind: Mapped[str]
    message: Mapped[str]
    signal: Mapped[str | None]
    value: Mapped[float | None]
    actor: Mapped[str | None]


class FitRow(_Row):
    __tablename__ = "identifications"
    __table_args__ = (
        Index("identifications_by_run", "run_id"),
        Index("identifications_by_status", "status"),
        _NEVER_REUSED,
    )
    id: Mapped[Id]
    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"))
    run_ids: Mapped[list[int]] = mapped_column(_JSON)
    entry: Mapped[Document]
    status: Mapped[str]
    result: Mapped[Document | None]
    error: Mapped[str | None]
    version: Mapped[str]
    created_at: Mapped[float]
    ended_at: Mapped[float | None]
    name: Mapped[str] = mapped_column(server_default="")
    large: Mapped[bool] = mapped_column(server_default=false())
    deleted_at: Mapped[float | None]
    progress: Mapped[Document | None]
    error_parts: Mapped[list[str | Document] | None] = mapped_column(_JSON)


class ValidationRow(_Row):
    """A model's fits to data that it was not fitted to. `checked` is a digest of which."""

    __tablename__ = "validations"
    identification_id: Mapped[int] = mapped_column(
        ForeignKey("identifications.id"), primary_key=True
    )
    checked: Mapped[Key]
    result: Mapped[Document]
    created_at: Mapped[float]


class AuditRow(_Row):
    """`kind` is "run" or "model", and `number` its id."""

    __tablename__ = "audit_log"
    __table_args__ = Index("audit_log_by_subject", "kind", "number"), _NEVER_REUSED
    id: Mapped[Id]
    timestamp: Mapped[float]
    actor: Mapped[str]
    action: Mapped[str]
    kind: Mapped[str]
    number: Mapped[int]
    name: Mapped[str]
    old_name: Mapped[str | None]


class TokenRow(_Row):
    __tablename__ = "tokens"
    name: Mapped[Key]
    role: Mapped[str]
    digest: Mapped[str]
    created_at: Mapped[float]
    revoked_at: Mapped[float | None]


class RequestKeyRow(_Row):
    __tablename__ = "request_keys"
    key: Mapped[Key]
    fingerprint: Mapped[str]
    run_key: Mapped[str]
    made_id: Mapped[int | None]
    created_at: Mapped[float]


class WorkerRow(_Row):
    __tablename__ = "workers"
    id: Mapped[Key]
    role: Mapped[str]
    home: Mapped[str]
    expires_at: Mapped[float]
    if TYPE_CHECKING:
        alive: bool


class PlantHomeRow(_Row):
    """The last three columns are set where a worker offers the plant to servers."""

    __tablename__ = "plant_homes"
    key: Mapped[Key]
    name: Mapped[str]
    home: Mapped[str]
    expires_at: Mapped[float]
    worker: Mapped[str | None]
    plant_text: Mapped[str | None]
    alerts: Mapped[list[Document] | None] = mapped_column(_JSON)
    if TYPE_CHECKING:
        alive: bool


class CampaignRow(_Row):
    """`round` is the one under way. `rounds` counts missed ones too, and `rounds_run` does not.

    `alert` holds an error until an operator resumes, cancels or acknowledges the campaign.
    """

    __tablename__ = "campaigns"
    __table_args__ = _NEVER_REUSED
    id: Mapped[Id]
    status: Mapped[str]
    reason: Mapped[str | None]
    actor: Mapped[str]
    offline: Mapped[bool]
    rules: Mapped[Document]
    steps: Mapped[list[Document]] = mapped_column(_JSON)
    round: Mapped[int | None]
    rounds: Mapped[int]
    rounds_run: Mapped[int]
    created_at: Mapped[float]
    next_start_at: Mapped[float | None]
    wake_at: Mapped[float | None]
    resumed_at: Mapped[float | None]
    rested_from: Mapped[float | None]
    drifted_at: Mapped[float | None]
    ended_at: Mapped[float | None]
    alert: Mapped[str | None]
    compared_round: Mapped[int | None]


class RoundRow(_Row):
    __tablename__ = "campaign_rounds"
    campaign_id: Mapped[CampaignId]
    round: Mapped[Id]
    status: Mapped[str]
    reason: Mapped[str | None]
    due_at: Mapped[float]
    ended_at: Mapped[float | None]


class StepRow(_Row):
    __tablename__ = "campaign_steps"
    campaign_id: Mapped[CampaignId]
    round: Mapped[Id]
    position: Mapped[Id]
    run_key: Mapped[str] = mapped_column(unique=True)
    run_id: Mapped[int | None] = mapped_column(ForeignKey("runs.id"))
    status: Mapped[str]
    reason: Mapped[str | None]
    models: Mapped[list[Document]] = mapped_column(_JSON)
    started_at: Mapped[float]
    closes_at: Mapped[float | None]
    ended_at: Mapped[float | None]


metadata = _Row.metadata
runs, signals, events = RunRow.__table__, SignalRow.__table__, EventRow.__table__
identifications, audit_log = FitRow.__table__, AuditRow.__table__
validations = ValidationRow.__table__
tokens, request_keys = TokenRow.__table__, RequestKeyRow.__table__
workers, plant_homes = WorkerRow.__table__, PlantHomeRow.__table__
campaigns = CampaignRow.__table__
campaign_rounds, campaign_steps = RoundRow.__table__, StepRow.__table__
