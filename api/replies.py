"""What the routes share: their parameters, and the forms of their replies."""

import json
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NamedTuple, TypeVar

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute

from api.examples import NAMING, example
from experiments.runs.stored.upkeep import Naming
from experiments.service.service import Service

T = TypeVar("T")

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


class _Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        """In ASCII, since a device's garbled reply or a file's name may be no valid Unicode."""
        return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()


class _Route(APIRoute):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        """A reply is its struct's `to_dict`, which leaves out what was never given."""
        options.update(response_model_exclude_unset=True)
        super().__init__(*arguments, **options)


Router = partial(APIRouter, route_class=_Route, default_response_class=_Json)


def locate(response: Response, kind: str, number: int) -> None:
    """Say where what a request has made can be read."""
    response.headers.append("Location", f"{PREFIX}/{kind}/{number}")


def link_next(request: Request, response: Response, offset: int) -> None:
    query = request.url.include_query_params(offset=offset).query
    path = request.scope["raw_path"].decode("latin-1")
    response.headers.append("Link", f'<{path}?{query}>; rel="next"')


class _Page(NamedTuple):
    request: Request
    response: Response
    offset: int
    limit: int

    def of(self, fetch: Callable[..., list[T]]) -> list[T]:
        """Return what `fetch` gives for an `offset` and a `limit`, with a link if there is more."""
        items = fetch(offset=self.offset, limit=self.limit + 1)
        if len(items) > self.limit:
            link_next(self.request, self.response, self.offset + self.limit)
        return items[: self.limit]


async def _page(
    request: Request,
    response: Response,
    offset: Offset = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE, description="The size of a page.")] = 100,
) -> _Page:
    return _Page(request, response, offset, limit)


Page = Annotated[_Page, Depends(_page)]
