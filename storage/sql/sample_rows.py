"""Samples to and from rows of the `samples` table, quickly and without losing a bit."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from bumptest_common.arrays import Array
from storage.sql.rows import Sample, SampleBlock


def _array_text(values: list[float]) -> str:
    return to_json(values, inf_nan_mode="null").decode()


def _array_texts(values: Array) -> list[str]:
    """Return each row as JSON. One flat list converts in a third of the time of one for each."""
    rows, width = values.shape
    if not values.size:
        return ["[]"] * rows
    text = np.frombuffer(to_json(values.ravel().tolist(), inf_nan_mode="null"), np.uint8).copy()
    text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = ord(" ")
    return text.tobytes().decode().replace(" ", "] [").split()


def _matrix(texts: Sequence[str], width: int) -> Array:
    # One flat list converts faster than a list for each row.
    values = from_json(f"[{','.join(texts).replace('],[', ',')[1:-1]}]") if width else []
    return np.array(values, dtype=float).reshape(len(texts), width)


def sample_row(run_id: int, sample: Sample) -> dict[str, Any]:
    return sample._asdict() | {
        "run_id": run_id,
        "measured": _array_text(sample.measured),
        "commanded": _array_text(sample.commanded),
    }


def block_columns(run_id: int, block: SampleBlock) -> list[list[Any]]:
    """Give the table's columns, in their order."""
    commanded = _array_texts(block.commanded)
    # An import commands nothing, so that column is free for its words.
    for tick, words in block.words.items():
        commanded[tick - block.tick[0]] = json.dumps(words)
    return [
        [run_id] * len(block),
        block.tick.tolist(),
        block.scheduled_s.tolist(),
        [None if time_s != time_s else time_s for time_s in block.actual_s.tolist()],
        block.segment.tolist(),
        block.quality.tolist(),
        _array_texts(block.measured),
        commanded,
    ]


def block_from_rows(rows: Sequence[Sequence[Any]], signals: int, inputs: int) -> SampleBlock:
    """Take rows that hold the table's columns after `run_id`."""
    columns: list[Sequence[Any]] = list(zip(*rows, strict=True)) or [()] * len(Sample._fields)
    tick, scheduled_s, actual_s, segment, quality, measured, commanded = columns
    return SampleBlock(
        np.array(tick, dtype=np.int64),
        np.array(scheduled_s, dtype=float),
        np.array(actual_s, dtype=float),
        np.array(segment, dtype=np.int64),
        np.array(quality, dtype=np.int64),
        _matrix(measured, signals),
        _matrix(commanded, inputs),
        {at: json.loads(text) for at, text in zip(tick, commanded, strict=True) if '"' in text},
    )


def join_blocks(blocks: Sequence[SampleBlock]) -> SampleBlock:
    arrays = (np.concatenate([getattr(b, name) for b in blocks]) for name in Sample._fields)
    words = {tick: cells for block in blocks for tick, cells in block.words.items()}
    return SampleBlock(**dict(zip(Sample._fields, arrays, strict=True)), words=words)
