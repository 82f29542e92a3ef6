"""Plants: their signals, limits, state and models. Their addresses stay on the server."""

from functools import partial
from typing import Annotated

from fastapi import Path, Query, Request

from api.guards.lanes import with_plant
from api.replies import Page, Router, TheService
from experiments.service.plants import Plant
from experiments.service.views import Live, PastModel, model_history

router = Router(prefix="/plants", tags=["plants"])

Name = Annotated[str, Path(max_length=200, examples=["six-plate"])]
Signal = Annotated[str | None, Query(max_length=200, description="Only this signal's channels.")]


@router.get("")
def list_plants(service: TheService, page: Page) -> list[Plant]:
    """The workers' plants, the server's plant files, and the built-in twins."""
    plants = service.plants
    return page.of(lambda offset, limit: plants.states(plants.names()[offset:][:limit]))


@router.get("/{name}")
def get_plant(name: Name, service: TheService) -> Plant:
    return service.plants.states([name])[0]


@router.get("/{name}/live")
async def read_plant(name: Name, service: TheService, request: Request) -> Live:
    """Every signal's value: from the run under way, or else read now. Nothing is written.

    Between runs it answers 409 for a plant that restarts on connecting, and to a viewer for any
    that connecting could disturb, such as a serial one.
    """
    operator = request.state.role == "operator"
    return await with_plant(request, lambda: service.live(name, operator=operator))


@router.post("/{name}/read")
async def connect_and_read(name: Name, service: TheService, request: Request) -> Live:
    """As `live`, for any plant. Connecting restarts some boards, which drop their outputs."""
    return await with_plant(request, lambda: service.live(name, asked=True))


@router.get("/{name}/models")
def list_models(
    name: Name, service: TheService, page: Page, input: Signal = None, output: Signal = None
) -> list[PastModel]:
    """The plant's model history, an item for each channel, the newest test first."""
    if not service.bench.store.listed(name, limit=1):
        service.plants.get(name)
    return page.of(partial(model_history, service.bench, name, input, output))
