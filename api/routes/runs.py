"""Starting, following and steering runs."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import Field

from api.examples import EXPERIMENT, example
from api.guards.lanes import at_once, with_plant
from api.replies import Actor, AName, Id, Key, Page, Router, TheService, locate
from bumptest_common.schema import Schema
from experiments.analysis import rehearsal
from experiments.engine.control import Request as Wish, abort_request
from experiments.engine.states import Status
from experiments.runs.stored.run import Event, RelatedRun, Run
from experiments.runs.stored.upkeep import Deletion
from experiments.service.interim import ModelSoFar
from experiments.service.service import Preview
from experiments.service.views import ListedRun, RunView, run_view, with_kind
from experiments.specification.adapt import MOST_SIGNALS
from experiments.specification.experiment import Experiment

router = Router(tags=["runs"])

AnExperiment = Annotated[Experiment, example("A PRBS on the column twin", EXPERIMENT)]


# Strict, since a misspelt option would otherwise move a plant that was meant to be left alone.
class Abort(Schema):
    hands_off: bool = False


class Recover(Schema):
    leave: bool = False


class Delete(Schema):
    with_models: bool = False
    model: list[int] = Field([], description="Models to delete with it, as a dry run listed them.")
    dry_run: bool = Field(False, examples=[True])


class Signals(Schema):
    input: list[str] = Field([], max_length=MOST_SIGNALS)
    output: list[str] = Field([], max_length=MOST_SIGNALS)


@router.post("/runs", status_code=202)
def start_run(
    experiment: AnExperiment, service: TheService, actor: Actor, response: Response, key: Key = None
) -> Run:
    """Check an experiment against its plant's limits, and start it. **This moves the plant.**"""
    run = service.start(experiment, actor, key)
    locate(response, "runs", run.id)
    return run


@router.post("/previews")
async def preview_run(experiment: AnExperiment, service: TheService, request: Request) -> Preview:
    """A dry run: the checks, the duration, and the moves from where the plant is. Nothing moves."""
    return await with_plant(request, lambda: service.preview(experiment))


@router.post("/rehearsals")
def rehearse_run(
    experiment: AnExperiment,
    service: TheService,
    plants: Annotated[int, Query(ge=rehearsal.FEWEST_PLANTS, le=100)] = rehearsal.USUAL_PLANTS,
) -> rehearsal.Expectation:
    """Run the test on likely plants of the plant's model. Nothing moves, and nothing is stored.

    The answer may take minutes, and is given up after ten.
    """
    return service.rehearse(experiment, plants)


@router.get("/runs")
def list_runs(
    service: TheService,
    page: Page,
    plant: Annotated[str | None, Query(max_length=200)] = None,
    status: Status | None = None,
) -> list[ListedRun]:
    """The newest first."""
    runs = page.of(partial(service.bench.store.listed, plant, status))
    return [with_kind(service.bench.database, run) for run in runs]


@router.get("/runs/{id}")
def get_run(id: Id, service: TheService) -> RunView:
    return run_view(service.bench, id)


@router.get("/runs/{id}/related")
def list_related_runs(id: Id, service: TheService, page: Page) -> list[RelatedRun]:
    """The runs that share signals with this one, to fit together with it or to validate on."""
    return page.of(partial(service.bench.store.related, id))


@router.get("/runs/{id}/model-so-far")
def get_model_so_far(
    id: Id, service: TheService, chosen: Annotated[Signals, Query()]
) -> ModelSoFar:
    """The latest fit to a run that is going. It answers at once, so ask again. Nothing is stored.

    Asking starts a new fit when the record has grown by a tenth. The signals are by default those
    of the first `identify` entry, or else the inputs that move and the first output with a trip
    limit. An adaptive run gives its own model, whichever are chosen.
    """
    return service.interim.of(id, chosen.input, chosen.output)


@router.patch("/runs/{id}")
def name_run(id: Id, naming: AName, service: TheService, actor: Actor) -> Run:
    """Give a run or an import a name."""
    service.bench.upkeep.name_run(id, naming.name, actor)
    return service.bench.store.get(id)


@router.delete("/runs/{id}")
def delete_run(
    id: Id, service: TheService, actor: Actor, query: Annotated[Delete, Query()]
) -> Deletion:
    """Delete a run or an import for good, with its samples and its log.

    One that is live, latched or a model's source is refused. `with_models` also deletes the models
    that were fitted to it alone. `dry_run` only says what would go.
    """
    return service.bench.upkeep.delete_runs(
        [id], actor, with_models=query.with_models or query.model, dry_run=query.dry_run
    )


@router.get("/runs/{id}/events")
def list_events(
    id: Id,
    service: TheService,
    page: Page,
    writes: Annotated[bool, Query(description="false leaves out the inputs' moves.")] = True,
) -> list[Event]:
    """Every write, retry, trip and operator's action, the oldest first."""
    return page.of(partial(service.bench.store.events, id, writes=writes))


@router.post("/runs/{id}/pause")
async def pause_run(id: Id, service: TheService, actor: Actor) -> Run:
    """Hold the inputs where they are. Guards and logging go on."""
    return await at_once(lambda: service.bench.runner.request(id, Wish.PAUSE, actor=actor))


@router.post("/runs/{id}/resume")
def resume_run(id: Id, service: TheService, actor: Actor) -> Run:
    """Go on, in a new segment."""
    return service.bench.runner.request(id, Wish.RESUME, actor=actor)


@router.post("/runs/{id}/abort")
async def abort_run(
    id: Id,
    service: TheService,
    actor: Actor,
    query: Annotated[Abort, Query()],
    body: Abort | None = None,
) -> Run:
    """End the run, and return the inputs to the values that it found.

    With `hands_off`, in the query or the body, nothing more is written to the plant.
    """
    wish = abort_request(query.hands_off or bool(body and body.hands_off))
    return await at_once(lambda: service.bench.runner.request(id, wish, actor=actor))


@router.post("/runs/{id}/recover")
def recover_run(
    id: Id,
    service: TheService,
    actor: Actor,
    query: Annotated[Recover, Query()],
    body: Recover | None = None,
) -> Run:
    """After a crash, write the safe values, unless anyone has moved a tested input.

    **This moves the plant.** With `leave`, in the query or the body, it stays as it is instead.
    """
    return service.recover(id, actor, leave=query.leave or bool(body and body.leave))


@router.post("/runs/{id}/acknowledge")
def acknowledge_run(id: Id, service: TheService, actor: Actor) -> Run:
    """End the alert of this run and its plant's earlier ones, and any latch. Nothing is written."""
    return service.acknowledge(id, actor)
