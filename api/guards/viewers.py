"""What a viewer is sent passes through here, so that no route can show one an address or a path."""

import json
import re

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.types import Message, Send

from experiments.service.addresses import PROSE, Addresses

# Most replies are samples, or have no sentence in them, and need not be parsed.
_HAS_PROSE = re.compile(rf'"(?:{"|".join(PROSE)})": ?\[?"'.encode())
_DATA_LINE = re.compile(rb"^data: (.*)$", re.MULTILINE)


def without_addresses(send: Send, addresses: Addresses) -> Send:
    """JSON comes in one piece, and a stream in whole messages. Other replies hold only data."""
    start: Message = {}
    kind = ""

    def in_json(body: bytes) -> bytes:
        return json.dumps(addresses.hidden_in(json.loads(body)), separators=(",", ":")).encode()

    def in_events(body: bytes) -> bytes:
        parts = _DATA_LINE.split(body)
        documents = addresses.hidden_in([json.loads(data) for data in parts[1::2]])
        parts[1::2] = [f"data: {json.dumps(document)}".encode() for document in documents]
        return b"".join(parts)

    async def filtered(message: Message) -> None:
        nonlocal start, kind
        if message["type"] == "http.response.start":
            kind = MutableHeaders(scope=message).get("content-type", "").partition(";")[0]
            if kind.endswith("json"):
                start = message
                return
        elif start or kind == "text/event-stream":
            if _HAS_PROSE.search(body := message.get("body", b"")):
                message["body"] = await run_in_threadpool(in_json if start else in_events, body)
                if start:
                    MutableHeaders(scope=start)["content-length"] = str(len(message["body"]))
            if start:
                await send(start)
        await send(message)

    return filtered
