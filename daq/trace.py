"""What is told of the exchanges with a device: the wire trace, and quotations in messages.

The trace goes to the logger `bumptest.wire` at level DEBUG. Neither shows a write-only take-over
step, which may be an unlock code: messages are stored, and viewers read them.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

WITHHELD = "[withheld]"

wire = logging.getLogger("bumptest.wire")
_TEXT = frozenset(range(32, 127)) | {10, 13}


class Secrecy:
    """Words what passed over one socket or port. Drivers quote nothing in any other way.

    A device may repeat a secret in any form, in part, or late. So nothing is searched for: all
    that is received is withheld, until the device has properly answered a later request.
    """

    def __init__(self) -> None:
        self._sending = False
        self._told: set[str] = set()
        """The connections that may yet repeat a secret."""

    @contextmanager
    def telling(self, connection: str) -> Iterator[None]:
        self._sending = True
        self._told.add(connection)
        try:
            yield
        finally:
            self._sending = False

    def answered(self, connection: str) -> None:
        self._told.discard(connection)

    def sent(self, quotation: str) -> str:
        return WITHHELD if self._sending else quotation

    def received(self, quotation: str) -> str:
        return WITHHELD if self._told else quotation


def as_text(data: bytes) -> str:
    return repr(data.decode()) if _TEXT.issuperset(data) else data.hex(" ")
