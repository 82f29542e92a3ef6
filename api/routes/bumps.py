"""Bump tests: runs that need only the signals, the allowed moves and a budget."""

from typing import Annotated

from fastapi import Request, Response
from pydantic import Field

from api.examples import BUMP, example
from api.guards.lanes import with_plant
from api.replies import Actor, Key, Router, TheService, locate
from bumptest_common.schema import Document
from experiments.runs.stored.run import Run
from experiments.service.service import Preview
from experiments.specification.bump import Bump
from experiments.specification.experiment import as_written

router = Router(prefix="/bumps", tags=["runs"])

ABump = Annotated[Bump, example("One loop of the stirred tank twin", BUMP)]


class BumpPreview(Preview):
    experiment: Document = Field(description="The same test, for `POST /runs` or a campaign.")


@router.post("", status_code=202)
def start_bump(
    bump: ABump, service: TheService, actor: Actor, response: Response, key: Key = None
) -> Run:
    """Start a run that chooses its own moves, and stops at its goal. **This moves the plant.**

    Each input stays within its move of the value found. Follow the run's `steering`.
    """
    run = service.start(bump.experiment(), actor, key)
    locate(response, "runs", run.id)
    return run


@router.post("/preview")
async def preview_bump(bump: ABump, service: TheService, request: Request) -> BumpPreview:
    """A dry run: the checks, the sample time, and the experiment that would run. Nothing moves."""
    experiment = bump.experiment()
    preview = await with_plant(request, lambda: service.preview(experiment))
    return BumpPreview.of(preview, experiment=as_written(experiment))
