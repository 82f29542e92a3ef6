"""Which addresses the server listens on, and which names and pages it answers."""

import ipaddress
import re
import socket
from collections.abc import Iterable

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?")


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def is_loopback(name: str) -> bool:
    """No name is looked up: whoever runs its DNS could point it anywhere."""
    address = _address(name)
    return name.lower() == "localhost" if address is None else address.is_loopback


class Hosts:
    """Keeps a web page in an operator's browser from using the service.

    A foreign page shows in `Origin`. One whose own name has been pointed at this machine shows in
    `Host`. A numeric address cannot be pointed anywhere, so a server on a network answers to any.
    """

    def __init__(self, bound_to: str, names: Iterable[str] = ()) -> None:
        self.exposed = not is_loopback(bound_to)
        ours = [bound_to, socket.gethostname()] if self.exposed else []
        self._names = {name.lower() for name in (*ours, *names)}

    def check(self, method: str, headers: Headers) -> None:
        host = headers.get("host", "").lower()
        match = _HOST.fullmatch(host)
        name = (match[1] or match[2]) if match else ""
        if not (is_loopback(name) or name in self._names or (self.exposed and _address(name))):
            raise HTTPException(
                400, f"this server does not answer to {host!r:.80}; list it in service.toml's hosts"
            )
        origin = headers.get("origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        if method not in ("GET", "HEAD"):
            foreign |= headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if foreign:
            raise HTTPException(403, "pages of other sites may not use this server; open its own")
