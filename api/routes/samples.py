"""A run's samples: in pages, as CSV, and thinned for a plot."""

import math
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from api import shapes
from api.replies import Id, Offset, TheService, next_link, reply
from experiments.runs.stored.plots import thinned
from storage.files import csv_chunks

router = APIRouter(prefix="/runs/{id}", tags=["samples"])

MAX_SAMPLES = 10_000


@router.get(
    "/samples", response_model=shapes.Samples, responses={200: {"content": {"text/csv": {}}}}
)
def list_samples(
    id: Id,
    request: Request,
    service: TheService,
    offset: Offset = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_SAMPLES)] = 1000,
    format: Annotated[
        Literal["json", "csv"] | None, Query(description="csv gives the whole run, in no pages.")
    ] = None,
) -> Response:
    """A page of samples from tick `offset` on. A value that is not good is null."""
    if format == "csv" or (format is None and request.headers.get("accept") == "text/csv"):
        headers = {"Content-Disposition": f'attachment; filename="run-{id}.csv"'}
        return StreamingResponse(csv_chunks(*service.bench.export(id)), 200, headers, "text/csv")
    page = service.bench.samples(id, offset, limit)
    return reply(page, headers=next_link(request, page["next_offset"]))


@router.get("/plot", response_model=shapes.Plot)
def plot_samples(
    id: Id,
    service: TheService,
    points: Annotated[int, Query(ge=3, le=MAX_SAMPLES, description="The most per signal.")] = 1500,
    signal: Annotated[list[str], Query(description="By default, all.")] = [],  # noqa: B006
    from_s: Annotated[float | None, Query(description="Only from this time on.")] = None,
    to_s: Annotated[float | None, Query(description="Only up to this time.")] = None,
) -> Response:
    """A run, or part of it, in few points. Each is a true sample; peaks and gaps are kept."""
    window_s = -math.inf if from_s is None else from_s, math.inf if to_s is None else to_s
    bench = service.bench
    return reply(thinned(bench.database, bench.home, id, signal, points, window_s))
