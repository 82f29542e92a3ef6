"""Rows of the database as the JSON documents that the command line and the routes give."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from bumptest_common.messages import read_with_parts, with_parts
from bumptest_common.schema import Document
from experiments.engine.quality import quality_text
from storage.sql import SampleBlock, Signal

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CHANNEL_KEYS = (
    *("input", "output", "grade", "gain", "input_level", "time_constants_s"),
    *("time_constant_intervals_s", "dead_time_s", "integrating", "faults"),
)


def iso(timestamp: float | None) -> str | None:
    if timestamp is None:
        return None
    try:
        return (_EPOCH + timedelta(seconds=timestamp)).isoformat(timespec="milliseconds")
    except (ValueError, OverflowError):
        # A lost tick has no time, and a file can hold any.
        return None


def run_document(row: Document) -> Document:
    plain = ("id", "status", "samples", "planned_samples", "plant", "name", "source", "interval_s")
    times = ("created_at", "started_at", "ended_at", "acknowledged_at")
    return {
        **{key: row[key] for key in plain},
        "named": row["named_at"] is not None,
        "reason": row["reason"],
        "request": row["request"] if row["ended_at"] is None else None,
        "plant_state": row["plant_state"],
        "needs_attention": row["attention_at"] is not None and row["acknowledged_at"] is None,
        "standing": row["standing"],
        "latched": row["latched_at"] is not None and row["acknowledged_at"] is None,
        **{key: iso(row[key]) for key in times},
        "found": row["details"].get("found", {}),
        "skipped": row["details"].get("skipped", False),
        **with_parts("warnings", read_with_parts({"warnings": []} | row["details"], "warnings")),
        "version": row["version"],
    }


def event_document(row: Document) -> Document:
    keys = ("time_s", "kind", "message", "signal", "value", "actor")
    return {"timestamp": iso(row["timestamp"]), **{key: row[key] for key in keys}}


def identification_document(row: Document) -> Document:
    return {
        "id": row["id"],
        "status": row["status"],
        "run": row["run_id"],
        "runs": row["run_ids"],
        **{key: row[key] for key in ("name", "large", "entry", "result", "version")},
        **with_parts("error", read_with_parts(row, "error")),
        "progress": row["progress"] if row["status"] == "running" else None,
        **{key: iso(row[key]) for key in ("created_at", "ended_at")},
    }


def channel_summary(channel: Document) -> Document:
    return {key: channel.get(key) for key in _CHANNEL_KEYS}


def sample_documents(
    block: SampleBlock, signals: Sequence[Signal], started_at: float | None
) -> list[Document]:
    names = [signal.name for signal in signals]
    inputs = [signal.name for signal in signals if signal.role == "input"]
    return [
        {
            "tick": int(block.tick[row]),
            "time_s": float(block.scheduled_s[row]),
            "actual_s": _number(actual_s := float(block.actual_s[row])),
            "timestamp": None if started_at is None else iso(started_at + actual_s),
            "segment": int(block.segment[row]),
            "quality": quality_text(int(block.quality[row])),
            "values": dict(zip(names, map(_number, block.measured[row].tolist()), strict=True)),
            "commanded": dict(
                zip(inputs, map(_number, block.commanded[row].tolist()), strict=True)
            ),
        }
        for row in range(len(block))
    ]


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
