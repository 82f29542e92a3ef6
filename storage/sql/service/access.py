"""Tokens, and the idempotency keys of requests."""

from typing import Any

from sqlalchemy import delete, select, update

from storage.sql.schema import (
    RequestKeyRow,
    TokenRow,
    request_keys,
    tokens,
)
from storage.sql.service.store import Store, insert_new

_TOKENS = select(tokens).order_by(tokens.c.created_at)


class TokenStore(Store):
    def add(self, **columns: Any) -> bool:
        with self._database.transaction() as connection:
            return insert_new(connection, tokens, columns)

    def all(self) -> list[TokenRow]:
        return self._rows(_TOKENS)

    def revoke(self, name: str, now: float) -> None:
        chosen = tokens.c.name == name, tokens.c.revoked_at.is_(None)
        self._changed(update(tokens).where(*chosen).values(revoked_at=now))


class KeyStore(Store):
    def claim(self, **columns: Any) -> bool:
        with self._database.transaction() as connection:
            return insert_new(connection, request_keys, columns)

    def get(self, key: str) -> RequestKeyRow | None:
        rows = self._rows(select(request_keys).where(request_keys.c.key == key))
        return rows[0] if rows else None

    def settle(self, key: str, made_id: int) -> None:
        self._changed(update(request_keys).where(request_keys.c.key == key).values(made_id=made_id))

    def release(self, key: str) -> None:
        self._changed(delete(request_keys).where(request_keys.c.key == key))

    def forget_before(self, timestamp: float) -> None:
        self._changed(delete(request_keys).where(request_keys.c.created_at < timestamp))
