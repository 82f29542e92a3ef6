"""Every error as an RFC 9457 problem document."""

import json
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException

from bumptest_common.errors import BumptestError, ConflictError, InputError, NotFoundError
from bumptest_common.messages import Mention, Message, with_parts
from bumptest_common.schema import describe
from bumptest_common.structs import Parts, Struct
from experiments.service.service import QueueFullError

MEDIA_TYPE = "application/problem+json"

_STATUS = (
    (NotFoundError, 404),
    (InputError, 422),
    (QueueFullError, 429),
    (ConflictError, 409),
    (BumptestError, 503),
)


class Problem(Struct):
    """RFC 9457. `detail` names the cause and the remedy."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["reflux 14 is above the plant's maximum of 12"])
    detail_parts: Parts = None


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    title = HTTPStatus(status).phrase
    document = Problem(
        type="about:blank", title=title, status=status, **with_parts("detail", detail)
    )
    return Response(json.dumps(document.to_dict()), status, headers, MEDIA_TYPE)


async def _ours(request: Request, error: Exception) -> Response:
    status = next(status for kind, status in _STATUS if isinstance(error, kind))
    return problem(status, str(error), {"Retry-After": "5"} if status in (429, 503) else None)


async def _invalid(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    place, *location = first["loc"]
    given = error.body if place == "body" else dict.fromkeys(location[:1], first["input"])
    if place == "query" and location and first["type"] not in ("missing", "extra_forbidden"):
        field = Mention(location[0], f"query {location[0]}")
        return problem(422, Message("{}: {}", field, describe(first | {"loc": ()}, None)))
    where = Mention("source", f"{place} " if place != "body" and location else f"{place}: ")
    return problem(422, Message("{}{}", where, describe(first | {"loc": tuple(location)}, given)))


async def _routing(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    path = request.scope["path"][:200]
    detail = {
        404: f"there is no route {path}; /docs lists them",
        405: f"{path} does not take {request.method}; /docs lists its methods",
    }.get(error.status_code, error.detail)
    return problem(error.status_code, detail, error.headers)


async def _unexpected(request: Request, error: Exception) -> Response:
    return problem(500, "bumptest has a fault; the server's log has the details to report")


def answer_with_problems(app: FastAPI) -> None:
    app.add_exception_handler(BumptestError, _ours)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.add_exception_handler(HTTPException, _routing)
    app.add_exception_handler(Exception, _unexpected)
