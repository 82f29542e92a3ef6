"""The service itself."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from api import shapes
from api.examples import PRUNING, example
from api.replies import Actor, Page, TheService, reply
from bumptest_common.errors import BumptestError
from bumptest_common.version import __version__
from experiments.runs.stored.upkeep import Pruning

router = APIRouter(tags=["service"])


@router.get("/health", response_model=shapes.Health)
def health(service: TheService) -> Response:
    """200 while the database answers, and otherwise 503. It needs no token."""
    try:
        service.bench.runs(limit=1)
    except BumptestError:
        # Anyone may ask, so this does not say where the database is.
        raise BumptestError("the database does not answer; see the server's log") from None
    return reply({"status": "ok", "version": __version__})


@router.get("/me", response_model=shapes.Caller)
async def get_caller(request: Request, actor: Actor) -> Response:
    """The name and role of the token that was sent."""
    return reply({"name": actor, "role": request.state.role})


@router.get("/alerts", response_model=list[shapes.Alert])
def list_alerts(service: TheService) -> Response:
    """Plants that need attention, dead and overdue runs, and errors in campaigns or the service."""
    return reply(service.alerts())


@router.get("/workers", response_model=list[shapes.Worker])
def list_workers(service: TheService) -> Response:
    """The servers and workers that share the database."""
    return reply(service.workers())


@router.post("/prune", response_model=shapes.Deletion)
def prune(
    pruning: Annotated[Pruning, example("What is older than 90 days", PRUNING)],
    service: TheService,
    actor: Actor,
) -> Response:
    """List old runs, imports or models, and with `"dry_run": false` delete them for good.

    Whatever has been named, is latched, or is needed by a model or a campaign is kept.
    """
    return reply(service.bench.upkeep.prune(pruning, actor))


@router.get("/audit", response_model=list[shapes.AuditEntry])
def list_audit_log(service: TheService, page: Page) -> Response:
    """Who named, cancelled, deleted or pruned what, the newest first."""
    return page.of(service.bench.upkeep.log)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Figures in Prometheus's text format."""
    return Response(request.app.state.metrics.text(), media_type="text/plain; version=0.0.4")
