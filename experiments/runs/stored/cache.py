"""Files that spare reading a long run's rows from the database, which takes seconds.

Samples never change, so the files never go stale. They may be deleted at any time.
"""

import hashlib
import json
import shutil
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from storage.sql import Database, Sample, SampleBlock
from storage.sql.sample_rows import join_blocks
from storage.sql.schema import RunRow

_VALUES_PER_FILE = 1_000_000
_FEWEST_ROWS = 10_000
"""The database gives so many in about 50 ms."""


class RunCache:
    """The files of one run. Its key is unique, whichever database it is in."""

    def __init__(self, home: Path, run_key: str) -> None:
        self._folder = home / "cache" / hashlib.sha256(run_key.encode()).hexdigest()[:32]
        self._waiting: list[SampleBlock] = []

    def load(self, name: str) -> dict[str, Any] | None:
        """None if it is missing, or fails its checksums."""
        try:
            with (self._folder / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, name: str, **arrays: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.npz"
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                np.savez(draft, **arrays)
                draft.replace(self._folder / f"{name}.npz")
            finally:
                draft.unlink(missing_ok=True)

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def add(self, block: SampleBlock, *, last: bool) -> None:
        """Keep stored samples, which come in order. A short run gets no file."""
        self._waiting.append(block)
        full = sum(each.measured.size for each in self._waiting) >= _VALUES_PER_FILE
        if full or (
            last and len(block) and (self._waiting[0].tick[0] or block.tick[-1] >= _FEWEST_ROWS)
        ):
            whole, self._waiting = join_blocks(self._waiting), []
            # Each signal's values lie together, as whatever reads them wants.
            arrays = {name: np.asfortranarray(getattr(whole, name)) for name in Sample._fields}
            words = np.frombuffer(json.dumps(list(whole.words.items())).encode(), np.uint8)
            self.save(f"from-{whole.tick[0]}", words=words, **arrays)

    def block_from(self, tick: int) -> SampleBlock | None:
        if (arrays := self.load(f"from-{tick}")) is None:
            return None
        words = dict(json.loads(arrays.pop("words").tobytes()))
        return SampleBlock(**arrays, words=words)


def all_samples(database: Database, home: Path, run: RunRow) -> SampleBlock:
    """Return as many samples as `run` counts, from the cache where it has them."""
    cache, blocks, tick = RunCache(home, run.key), [], 0
    rows = _VALUES_PER_FILE // max(len(database.signals(run.id)), 1) + 1
    while True:
        block = cache.block_from(tick)
        # A database that was restored from a backup may end sooner.
        if block is None or block.tick[-1] >= run.samples:
            block = database.samples(run.id, tick, min(rows, run.samples - tick))
            cache.add(block, last=run.ended_at is not None)
        blocks.append(block)
        if not len(block) or (tick := int(block.tick[-1]) + 1) >= run.samples:
            return join_blocks(blocks)
