"""Bearer tokens. Only their hashes are kept, so a copy of the database opens nothing."""

import hashlib
import math
import re
import secrets
import time
from enum import StrEnum

from pydantic import Field

from bumptest_common.errors import InputError, NotFoundError
from bumptest_common.structs import OptionalTimestamp, Struct, Timestamp
from bumptest_common.words import unknown
from storage.sql import Database, DatabaseError
from storage.sql.schema import TokenRow
from storage.sql.service.access import TokenStore


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


class Caller(Struct):
    name: str = Field(examples=["night-shift"])
    role: Role


class NewToken(Caller):
    token: str


class Token(Caller):
    created_at: Timestamp
    revoked_at: OptionalTimestamp


ANONYMOUS = Caller(name="anonymous", role=Role.OPERATOR)
_FRESH_S = 0.2
"""A server reads the tokens again after this long, and a change waits as long to return."""


def _digest(token: str) -> str:
    # 256 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Tokens:
    def __init__(self, database: Database) -> None:
        self._store = TokenStore(database)
        self._last_seen: list[TokenRow] | None = None
        self._ever_existed = False
        self._read_at = -math.inf

    def create(self, role: Role, name: str | None = None) -> NewToken:
        name = f"{role}-{secrets.token_hex(3)}" if name is None else name
        if not re.fullmatch(r"[\w.@-]{1,64}", name) or name == ANONYMOUS.name:
            raise InputError(
                f"{name!r:.80} cannot name a token; use up to 64 letters, digits and . _ @ -"
            )
        token = f"bt_{secrets.token_urlsafe(32)}"
        if not self._store.add(name=name, role=role, digest=_digest(token), created_at=time.time()):
            raise InputError(f"the name {name} has been used, and logs refer to it; choose another")
        time.sleep(_FRESH_S)
        return NewToken(name=name, role=role, token=token)

    def listed(self) -> list[Token]:
        return list(map(Token.model_validate, self._store.all()))

    def revoke(self, name: str) -> None:
        if name not in (names := [row.name for row in self._store.all()]):
            raise NotFoundError(unknown("token", name, names))
        self._store.revoke(name, time.time())
        time.sleep(_FRESH_S)

    def exist(self) -> bool:
        """Revoked ones count: revoking the last token must not open the service to all."""
        self.refresh()
        return self._ever_existed

    def caller(self, token: str | None) -> Caller | None:
        """Say who holds `token`, or None to refuse. While there are no tokens, anyone may act."""
        if self._last_seen is None:
            self.refresh()
        if not self._ever_existed:
            return ANONYMOUS
        digest = _digest(token or "")
        for row in self._last_seen or ():
            if secrets.compare_digest(row.digest, digest) and row.revoked_at is None:
                return Caller.model_validate(row)
        return None

    @property
    def known(self) -> bool:
        return self._last_seen is not None

    @property
    def stale(self) -> bool:
        """True when `refresh` is due. `caller` itself never waits for the database again."""
        return time.monotonic() - self._read_at > _FRESH_S

    def refresh(self) -> None:
        asked_at = time.monotonic()
        try:
            rows = self._store.all()
            if asked_at > self._read_at:
                self._ever_existed |= bool(rows)
                self._last_seen, self._read_at = rows, asked_at
        except DatabaseError:
            # An operator must be able to abort a run while the database is away.
            if self._last_seen is None:
                raise
