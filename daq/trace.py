"""The wire trace: every exchange with a device, on the logger `bumptest.wire` at level DEBUG."""

import logging

wire = logging.getLogger("bumptest.wire")
_TEXT = frozenset(range(32, 127)) | {10, 13}


def trace_bytes(address: str, direction: str, data: bytes) -> None:
    if wire.isEnabledFor(logging.DEBUG):
        shown = repr(data.decode()) if _TEXT.issuperset(data) else data.hex(" ")
        wire.debug("%s %s %s", address, direction, shown)
