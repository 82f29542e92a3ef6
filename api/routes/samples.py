"""A run's samples: in pages, as CSV, and thinned for a plot."""

import math
from typing import Annotated, Literal

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from api.replies import Id, Offset, Router, TheService, link_next
from experiments.runs.stored.plots import Plot, thinned
from experiments.runs.stored.run import Samples
from storage.files import csv_chunks

router = Router(prefix="/runs/{id}", tags=["samples"])

MAX_SAMPLES = 10_000


@router.get("/samples", response_model=Samples, responses={200: {"content": {"text/csv": {}}}})
def list_samples(
    id: Id,
    request: Request,
    response: Response,
    service: TheService,
    offset: Offset = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_SAMPLES)] = 1000,
    format: Annotated[
        Literal["json", "csv"] | None, Query(description="csv gives the whole run, in no pages.")
    ] = None,
) -> Samples | Response:
    """A page of samples from tick `offset` on. A value that is not good is null."""
    if format == "csv" or (format is None and request.headers.get("accept") == "text/csv"):
        headers = {"Content-Disposition": f'attachment; filename="run-{id}.csv"'}
        return StreamingResponse(csv_chunks(*service.bench.export(id)), 200, headers, "text/csv")
    page = service.bench.store.samples(id, offset, limit)
    if page.next_offset is not None:
        link_next(request, response, page.next_offset)
    return page


@router.get("/plot")
def plot_samples(
    id: Id,
    service: TheService,
    points: Annotated[int, Query(ge=3, le=MAX_SAMPLES, description="The most per signal.")] = 1500,
    signal: Annotated[list[str], Query(description="By default, all.")] = [],  # noqa: B006
    from_s: Annotated[float | None, Query(description="Only from this time on.")] = None,
    to_s: Annotated[float | None, Query(description="Only up to this time.")] = None,
) -> Plot:
    """A run, or part of it, in few points. Each is a true sample; peaks and gaps are kept."""
    window_s = -math.inf if from_s is None else from_s, math.inf if to_s is None else to_s
    bench = service.bench
    return thinned(bench.database, bench.home, id, signal, points, window_s)
