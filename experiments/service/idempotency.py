"""Idempotency keys: however often a request is sent, it makes one thing."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bumptest_common.errors import ConflictError, InputError
from bumptest_common.messages import Mention, Message
from storage.sql import Database, DatabaseError
from storage.sql.service.access import KeyStore

KEPT_S = 7 * 86400.0
_PATIENCE_S = 5.0
_UNFINISHED = Message(
    "the same request was sent before, and is unfinished or was cut short; look whether it took "
    "effect, and if not {}",
    Mention("new_key", "send a new Idempotency-Key"),
)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class IdempotencyKeys:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._store = KeyStore(database)

    def make(self, actor: str, key: str | None, request: Any, make: Callable[[str], int]) -> int:
        """Return the id of what `make` made, now or for an earlier request with this key.

        `make` gets a fresh key for a run, by which that run is found even after a crash.
        """
        run_key = uuid.uuid4().hex
        if key is None:
            return make(run_key)
        key, fingerprint = _digest([actor, key]), _digest(request)
        deadline = time.monotonic() + _PATIENCE_S
        while not self._store.claim(
            key=key, fingerprint=fingerprint, run_key=run_key, created_at=time.time()
        ):
            if (made := self._made(key, fingerprint)) is not None:
                return made
            if time.monotonic() > deadline:
                raise ConflictError(_UNFINISHED)
            time.sleep(0.1)
        try:
            made = make(run_key)
        except (InputError, ConflictError):
            # After any other error it may have been made all the same, so the key stays taken.
            self._store.release(key)
            raise
        with suppress(DatabaseError):
            self._store.settle(key, made)
        return made

    def _made(self, key: str, fingerprint: str) -> int | None:
        if (first := self._store.get(key)) is None:
            return None
        if first.fingerprint != fingerprint:
            raise InputError("this Idempotency-Key was used for another request; send a new key")
        run = None if first.made_id else self._database.run_by_key(first.run_key)
        return run.id if run else first.made_id

    def forget_old(self) -> None:
        self._store.forget_before(time.time() - KEPT_S)
