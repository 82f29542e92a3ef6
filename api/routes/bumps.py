"""Bump tests: runs that need only the signals, the allowed moves and a budget."""

from typing import Annotated

from fastapi import APIRouter, Request, Response

from api import shapes
from api.examples import BUMP, example
from api.guards.lanes import with_plant
from api.replies import Actor, Key, TheService, created, reply
from experiments.specification.bump import Bump
from experiments.specification.experiment import as_written

router = APIRouter(prefix="/bumps", tags=["runs"])

ABump = Annotated[Bump, example("One loop of the stirred tank twin", BUMP)]


@router.post("", status_code=202, response_model=shapes.Run)
def start_bump(bump: ABump, service: TheService, actor: Actor, key: Key = None) -> Response:
    """Start a run that chooses its own moves, and stops at its goal. **This moves the plant.**

    Each input stays within its move of the value found. Follow the run's `steering`.
    """
    return created("runs", service.start(bump.experiment(), actor, key))


@router.post("/preview", response_model=shapes.BumpPreview)
async def preview_bump(bump: ABump, service: TheService, request: Request) -> Response:
    """A dry run: the checks, the sample time, and the experiment that would run. Nothing moves."""
    experiment = bump.experiment()
    preview = await with_plant(request, lambda: service.preview(experiment))
    return reply(preview | {"experiment": as_written(experiment)})
