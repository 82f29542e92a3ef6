"""The service itself."""

from typing import Annotated, Literal

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field

from api.examples import PRUNING, example
from api.replies import Actor, Page, Router, TheService
from bumptest_common.errors import BumptestError
from bumptest_common.structs import Struct
from bumptest_common.version import __version__
from experiments.runs.live.alerts import Alert
from experiments.runs.stored.upkeep import AuditEntry, Pruned, Pruning
from experiments.service.tokens import Caller

router = Router(tags=["service"])


class Health(Struct):
    status: Literal["ok"]
    version: str = Field(examples=["0.1.0"])


class Worker(Struct):
    id: str
    role: Literal["server", "worker"]
    home: str = Field(description="Its host and folder. A viewer gets `[hidden]`.")
    alive: bool


@router.get("/health")
def health(service: TheService) -> Health:
    """200 while the database answers, and otherwise 503. It needs no token."""
    try:
        service.bench.database.runs(limit=1)
    except BumptestError:
        # Anyone may ask, so this does not say where the database is.
        raise BumptestError("the database does not answer; see the server's log") from None
    return Health(status="ok", version=__version__)


@router.get("/me")
async def get_caller(request: Request, actor: Actor) -> Caller:
    """The name and role of the token that was sent."""
    return Caller(name=actor, role=request.state.role)


@router.get("/alerts")
def list_alerts(service: TheService) -> list[Alert]:
    """Plants that need attention, dead and overdue runs, and errors in campaigns or the service."""
    return service.alerts()


@router.get("/workers")
def list_workers(service: TheService) -> list[Worker]:
    """The servers and workers that share the database."""
    return list(map(Worker.model_validate, service.machines.workers()))


@router.post("/prune")
def prune(
    pruning: Annotated[Pruning, example("What is older than 90 days", PRUNING)],
    service: TheService,
    actor: Actor,
) -> Pruned:
    """List old runs, imports or models, and with `"dry_run": false` delete them for good.

    Whatever has been named, is latched, or is needed by a model or a campaign is kept.
    To delete no more than a dry run has listed, give its numbers as `only`.
    """
    return service.bench.upkeep.prune(pruning, actor)


@router.get("/audit")
def list_audit_log(service: TheService, page: Page) -> list[AuditEntry]:
    """Who named, cancelled, deleted or pruned what, the newest first."""
    return page.of(service.bench.upkeep.log)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Figures in Prometheus's text format."""
    return Response(request.app.state.metrics.text(), media_type="text/plain; version=0.0.4")
