"""Starting, following and steering runs."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from api import shapes, steering_shapes
from api.examples import EXPERIMENT, example
from api.guards.lanes import at_once, with_plant
from api.replies import Actor, AName, Id, Key, Page, TheService, created, reply
from bumptest_common.schema import Schema
from experiments.engine.states import Status
from experiments.service.run_view import run_view, with_kind
from experiments.specification.adapt import MOST_SIGNALS
from experiments.specification.experiment import Experiment

router = APIRouter(tags=["runs"])

AnExperiment = Annotated[Experiment, example("A PRBS on the column twin", EXPERIMENT)]


# Strict, since a misspelt option would otherwise move a plant that was meant to be left alone.
class Abort(Schema):
    hands_off: bool = False


class Recover(Schema):
    leave: bool = False


class Delete(Schema):
    with_models: bool = False
    dry_run: bool = Field(False, examples=[True])


class Signals(Schema):
    input: list[str] = Field([], max_length=MOST_SIGNALS)
    output: list[str] = Field([], max_length=MOST_SIGNALS)


@router.post("/runs", status_code=202, response_model=shapes.Run)
def start_run(
    experiment: AnExperiment, service: TheService, actor: Actor, key: Key = None
) -> Response:
    """Check an experiment against its plant's limits, and start it. **This moves the plant.**"""
    return created("runs", service.start(experiment, actor, key))


@router.post("/previews", response_model=shapes.Preview)
async def preview_run(experiment: AnExperiment, service: TheService, request: Request) -> Response:
    """A dry run: the checks, the duration, and the moves from where the plant is. Nothing moves."""
    return reply(await with_plant(request, lambda: service.preview(experiment)))


@router.get("/runs", response_model=list[shapes.ListedRun])
def list_runs(
    service: TheService,
    page: Page,
    plant: Annotated[str | None, Query(max_length=200)] = None,
    status: Status | None = None,
) -> Response:
    """The newest first."""
    bench = service.bench
    return page.of(lambda *part: [with_kind(bench, r) for r in bench.runs(plant, status, *part)])


@router.get("/runs/{id}", response_model=shapes.RunView)
def get_run(id: Id, service: TheService) -> Response:
    return reply(run_view(service.bench, id))


@router.get("/runs/{id}/model-so-far", response_model=steering_shapes.ModelSoFar)
def get_model_so_far(id: Id, service: TheService, chosen: Annotated[Signals, Query()]) -> Response:
    """The latest fit to a run that is going. It answers at once, so ask again. Nothing is stored.

    Asking starts a new fit when the record has grown by a tenth. The signals are by default those
    of the first `identify` entry, or else the inputs that move and the first output with a trip
    limit. An adaptive run gives its own model, whichever are chosen.
    """
    return reply(service.interim.of(id, chosen.input, chosen.output))


@router.patch("/runs/{id}", response_model=shapes.Run)
def name_run(id: Id, naming: AName, service: TheService, actor: Actor) -> Response:
    """Give a run or an import a name."""
    service.bench.upkeep.name_run(id, naming.name, actor)
    return reply(service.bench.get_run(id))


@router.delete("/runs/{id}", response_model=shapes.Deletion)
def delete_run(
    id: Id, service: TheService, actor: Actor, query: Annotated[Delete, Query()]
) -> Response:
    """Delete a run or an import for good, with its samples and its log.

    One that is live, latched or a model's source is refused. `with_models` also deletes the models
    that were fitted to it alone. `dry_run` only says what would go.
    """
    return reply(service.bench.upkeep.delete_runs([id], actor, **query.model_dump()))


@router.get("/runs/{id}/events", response_model=list[shapes.Event])
def list_events(
    id: Id,
    service: TheService,
    page: Page,
    writes: Annotated[bool, Query(description="false leaves out the inputs' moves.")] = True,
) -> Response:
    """Every write, retry, trip and operator's action, the oldest first."""
    return page.of(lambda offset, limit: service.bench.events(id, offset, limit, writes=writes))


@router.post("/runs/{id}/pause", response_model=shapes.Run)
async def pause_run(id: Id, service: TheService, actor: Actor) -> Response:
    """Hold the inputs where they are. Guards and logging go on."""
    return reply(await at_once(lambda: service.bench.pause(id, actor=actor)))


@router.post("/runs/{id}/resume", response_model=shapes.Run)
def resume_run(id: Id, service: TheService, actor: Actor) -> Response:
    """Go on, in a new segment."""
    return reply(service.bench.resume(id, actor=actor))


@router.post("/runs/{id}/abort", response_model=shapes.Run)
async def abort_run(
    id: Id,
    service: TheService,
    actor: Actor,
    query: Annotated[Abort, Query()],
    body: Abort | None = None,
) -> Response:
    """End the run, and return the inputs to the values that it found.

    With `hands_off`, in the query or the body, nothing more is written to the plant.
    """
    hands_off = query.hands_off or bool(body and body.hands_off)
    return reply(await at_once(lambda: service.bench.abort(id, actor=actor, hands_off=hands_off)))


@router.post("/runs/{id}/recover", response_model=shapes.Run)
def recover_run(
    id: Id,
    service: TheService,
    actor: Actor,
    query: Annotated[Recover, Query()],
    body: Recover | None = None,
) -> Response:
    """After a crash, write the safe values, unless anyone has moved a tested input.

    **This moves the plant.** With `leave`, in the query or the body, it stays as it is instead.
    """
    return reply(service.recover(id, actor, leave=query.leave or bool(body and body.leave)))


@router.post("/runs/{id}/acknowledge", response_model=shapes.Run)
def acknowledge_run(id: Id, service: TheService, actor: Actor) -> Response:
    """End the alert of this run and its plant's earlier ones, and any latch. Nothing is written."""
    return reply(service.acknowledge(id, actor))
