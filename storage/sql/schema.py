"""The tables as they are now. Each change to them needs a migration, and a new `REVISION`."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    false,
)

REVISION = "0005"
"""The newest migration. Knowing it here spares importing Alembic at every start."""


class AnyText(TypeDecorator[str]):
    """Text that no database refuses: a device's garbled reply must not block a run's log."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None:
            return None
        return value.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


metadata = MetaData()

# Columns that end in _at, and `timestamp`, hold seconds since 1970 UTC.
# From `attention_at` until `acknowledged_at` a run's plant needs a person, and with `latched_at` it
# takes no run at all. `standing` says where the inputs and modes were left.
runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("key", Text, nullable=False, unique=True),
    Column("source", Text, nullable=False),
    Column("name", AnyText, nullable=False),
    Column("status", Text, nullable=False),
    Column("reason", AnyText),
    Column("request", Text),
    Column("plant", AnyText),
    Column("plant_state", Text),
    Column("plant_text", AnyText),
    Column("experiment_text", AnyText),
    Column("version", Text, nullable=False),
    Column("interval_s", Double),
    Column("planned_samples", Integer, nullable=False),
    Column("details", JSON, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("ended_at", Double),
    Column("latched_at", Double),
    Column("acknowledged_at", Double),
    Column("announced_at", Double),
    Column("named_at", Double),
    Column("deleted_at", Double),
    Column("attention_at", Double),
    Column("standing", JSON(none_as_null=True)),
    Index("runs_attention", "attention_at"),
    Index("runs_deleted", "deleted_at"),
    Index("runs_by_plant", "plant", "id"),
    Index("runs_unannounced", "announced_at"),
    Index("runs_open", "ended_at"),
    Index("runs_latched", "latched_at"),
    sqlite_autoincrement=True,
)

signals = Table(
    "signals",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("name", AnyText, nullable=False),
    Column("role", Text, nullable=False),
    Column("unit", AnyText, nullable=False),
)

# `measured` and `commanded` are JSON arrays: exact, and open to both databases' JSON operators.
samples = Table(
    "samples",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("tick", Integer, primary_key=True),
    Column("scheduled_s", Double, nullable=False),
    Column("actual_s", Double),
    Column("segment", Integer, nullable=False),
    Column("quality", Integer, nullable=False),
    Column("measured", Text, nullable=False),
    Column("commanded", Text, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", ForeignKey("runs.id"), nullable=False),
    Column("key", Text, nullable=False, unique=True),
    Column("timestamp", Double, nullable=False),
    Column("time_s", Double),
    Column("kind", Text, nullable=False),
    Column("message", AnyText, nullable=False),
    Column("signal", AnyText),
    Column("value", Double),
    Column("actor", AnyText),
    Index("events_by_run", "run_id", "id"),
)

identifications = Table(
    "identifications",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", ForeignKey("runs.id"), nullable=False),
    Column("run_ids", JSON, nullable=False),
    Column("entry", JSON, nullable=False),
    Column("status", Text, nullable=False),
    Column("result", JSON(none_as_null=True)),
    Column("error", AnyText),
    Column("version", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("ended_at", Double),
    Column("name", AnyText, nullable=False, server_default=""),
    Column("large", Boolean, nullable=False, server_default=false()),
    Column("deleted_at", Double),
    Column("progress", JSON(none_as_null=True)),
    Column("error_parts", JSON(none_as_null=True)),
    Index("identifications_by_run", "run_id"),
    Index("identifications_by_status", "status"),
    sqlite_autoincrement=True,
)

# `kind` is "run" or "model", and `number` its id.
audit_log = Table(
    "audit_log",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("timestamp", Double, nullable=False),
    Column("actor", AnyText, nullable=False),
    Column("action", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("number", Integer, nullable=False),
    Column("name", AnyText, nullable=False),
    Column("old_name", AnyText),
    Index("audit_log_by_subject", "kind", "number"),
    sqlite_autoincrement=True,
)

tokens = Table(
    "tokens",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("role", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

request_keys = Table(
    "request_keys",
    metadata,
    Column("key", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("run_key", Text, nullable=False),
    Column("made_id", Integer),
    Column("created_at", Double, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("home", AnyText, nullable=False),
    Column("expires_at", Double, nullable=False),
)

# The last three columns are set where a worker offers the plant to servers.
plant_homes = Table(
    "plant_homes",
    metadata,
    Column("key", AnyText, primary_key=True),
    Column("name", AnyText, nullable=False),
    Column("home", AnyText, nullable=False),
    Column("expires_at", Double, nullable=False),
    Column("worker", Text),
    Column("plant_text", AnyText),
    Column("alerts", JSON),
)

# `round` is the one under way. `rounds` counts missed ones too, and `rounds_run` does not.
# `alert` holds an error until an operator resumes, cancels or acknowledges the campaign.
campaigns = Table(
    "campaigns",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("status", Text, nullable=False),
    Column("reason", AnyText),
    Column("actor", AnyText, nullable=False),
    Column("offline", Boolean, nullable=False),
    Column("rules", JSON, nullable=False),
    Column("steps", JSON, nullable=False),
    Column("round", Integer),
    Column("rounds", Integer, nullable=False),
    Column("rounds_run", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("next_start_at", Double),
    Column("wake_at", Double),
    Column("resumed_at", Double),
    Column("rested_from", Double),
    Column("drifted_at", Double),
    Column("ended_at", Double),
    Column("alert", AnyText),
    sqlite_autoincrement=True,
)

campaign_rounds = Table(
    "campaign_rounds",
    metadata,
    Column("campaign_id", ForeignKey("campaigns.id"), primary_key=True),
    Column("round", Integer, primary_key=True),
    Column("status", Text, nullable=False),
    Column("reason", AnyText),
    Column("due_at", Double, nullable=False),
    Column("ended_at", Double),
)

campaign_steps = Table(
    "campaign_steps",
    metadata,
    Column("campaign_id", ForeignKey("campaigns.id"), primary_key=True),
    Column("round", Integer, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("run_key", Text, nullable=False, unique=True),
    Column("run_id", ForeignKey("runs.id")),
    Column("status", Text, nullable=False),
    Column("reason", AnyText),
    Column("models", JSON, nullable=False),
    Column("started_at", Double, nullable=False),
    Column("closes_at", Double),
    Column("ended_at", Double),
)
