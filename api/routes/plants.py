"""Plants: their signals, limits, state and models. Their addresses stay on the server."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from api import shapes
from api.guards.lanes import with_plant
from api.replies import Page, TheService, reply
from experiments.service.views import model_history

router = APIRouter(prefix="/plants", tags=["plants"])

Name = Annotated[str, Path(max_length=200, examples=["six-plate"])]
Signal = Annotated[str | None, Query(max_length=200, description="Only this signal's channels.")]


@router.get("", response_model=list[shapes.Plant])
def list_plants(service: TheService, page: Page) -> Response:
    """The workers' plants, the server's plant files, and the built-in twins."""
    plants = service.plants
    return page.of(lambda offset, limit: plants.documents(plants.names()[offset:][:limit]))


@router.get("/{name}", response_model=shapes.Plant)
def get_plant(name: Name, service: TheService) -> Response:
    return reply(service.plants.documents([name])[0])


@router.get("/{name}/live", response_model=shapes.Live)
async def read_plant(name: Name, service: TheService, request: Request) -> Response:
    """Every signal's value: from the run under way, or else read now. Nothing is written.

    Between runs it answers 409 for a plant that restarts on connecting, and to a viewer for any
    that connecting could disturb, such as a serial one.
    """
    operator = request.state.role == "operator"
    return reply(await with_plant(request, lambda: service.live(name, operator=operator)))


@router.post("/{name}/read", response_model=shapes.Live)
async def connect_and_read(name: Name, service: TheService, request: Request) -> Response:
    """As `live`, for any plant. Connecting restarts some boards, which drop their outputs."""
    return reply(await with_plant(request, lambda: service.live(name, asked=True)))


@router.get("/{name}/models", response_model=list[shapes.PastModel])
def list_models(
    name: Name, service: TheService, page: Page, input: Signal = None, output: Signal = None
) -> Response:
    """The plant's model history, an item for each channel, the newest test first."""
    if not service.bench.runs(name, limit=1):
        service.plants.get(name)
    return page.of(partial(model_history, service.bench.database, name, input, output))
