"""What the routes share: their parameters, and the forms of their replies."""

import json
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Depends, Header, Path, Query, Request, Response

from api.examples import NAMING, example
from experiments.runs.stored.upkeep import Naming
from experiments.service.service import Service

PREFIX = "/api/v1"
MAX_PAGE = 1000
LARGEST_ID = 2**31 - 1
REPORT_SANDBOX = "sandbox allow-scripts allow-downloads allow-modals"
"""Keeps a report from the console's origin, and so from the token."""


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _actor(request: Request) -> str:
    return str(request.state.actor)


Actor = Annotated[str, Depends(_actor)]
Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Sent again with the same key, a request makes nothing new.",
    ),
]
TheService = Annotated[Service, Depends(_service)]
Id = Annotated[int, Path(ge=1, le=LARGEST_ID, examples=[1])]
AName = Annotated[Naming, example("A new name", NAMING)]
Offset = Annotated[int, Query(ge=0, le=LARGEST_ID, description="How many to skip.")]


def reply(document: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    return Response(text, status, headers, "application/json")


def created(kind: str, document: dict[str, Any], status: int = 202) -> Response:
    return reply(document, status, {"Location": f"{PREFIX}/{kind}/{document['id']}"})


def next_link(request: Request, offset: int | None) -> dict[str, str]:
    if offset is None:
        return {}
    query = request.url.include_query_params(offset=offset).query
    path = request.scope["raw_path"].decode("latin-1")
    return {"Link": f'<{path}?{query}>; rel="next"'}


class _Page:
    def __init__(self, request: Request, offset: int, limit: int) -> None:
        self._request, self._offset, self._limit = request, offset, limit

    def of(self, fetch: Callable[[int, int], list[Any]]) -> Response:
        """Reply with what `fetch(offset, limit)` gives, and a link if there is more."""
        items = fetch(self._offset, self._limit + 1)
        following = self._offset + self._limit if len(items) > self._limit else None
        return reply(items[: self._limit], headers=next_link(self._request, following))


async def _page(
    request: Request,
    offset: Offset = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE, description="The size of a page.")] = 100,
) -> _Page:
    return _Page(request, offset, limit)


Page = Annotated[_Page, Depends(_page)]
