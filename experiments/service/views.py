"""Stored runs and models in the forms that a display needs."""

import math
import tomllib
from functools import lru_cache
from typing import Literal

from pydantic import Field

from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from bumptest_common.structs import OptionalTimestamp
from daq.plant import parse_plant
from experiments.analysis.workbench import Workbench
from experiments.runs.stored.run import Run, RunSignal, RunSummary
from experiments.service.campaigns.drift import Channel, ChannelSummary, Drift
from experiments.specification.check import Check, Reading
from experiments.specification.plants import PlantDescription, describe_plant
from storage.sql import Database
from storage.sql.schema import RunRow
from storage.sql.service.campaigns import CampaignStore
from storage.sql.service.overview import Overview

_LIMITS = ("min", "max", "safe", "trip_low", "trip_high")


class ListedRun(RunSummary):
    kind: Literal["twin", "device"] | None


class RunView(Run, ListedRun):
    experiment: Document | None
    left_s: float | None = Field(description="How much of the schedule is left, in plant time.")
    signals: list[RunSignal] = Field(description="Each with the limits that it ran under.")


class Live(Check):
    run: int | None = Field(description="The run whose last sample this is; null if read now.")
    timestamp: OptionalTimestamp
    stale: bool = Field(description="Its run has stopped reading the plant.")


class PastModel(ChannelSummary):
    name: str
    run: int
    campaign: int | None
    tested_at: OptionalTimestamp
    method: str
    drift: Drift | None = Field(description="Null where there is nothing sound to compare.")


@lru_cache(maxsize=64)
def _plant(text: str | None, name: str) -> PlantDescription:
    """A plant file can have a twin's name, so the run's own copy of it decides its kind."""
    try:
        return describe_plant(parse_plant(text, name)) if text else PlantDescription(name="")
    except InputError as error:
        # A file that an earlier release accepted must not hide its run.
        return PlantDescription(name=name, error=str(error))


def with_kind(database: Database, run: RunSummary) -> ListedRun:
    return ListedRun.of(run, kind=_plant(database.run(run.id).plant_text, run.plant).kind)


def run_view(bench: Workbench, run_id: int) -> RunView:
    run, row = bench.store.get(run_id), bench.database.run(run_id)
    plant, text = _plant(row.plant_text, run.plant), row.experiment_text
    specs = {spec.name: spec for spec in (*plant.inputs, *plant.outputs)}
    signals = [
        RunSignal.of(signal, **{key: getattr(specs.get(signal.name), key, None) for key in _LIMITS})
        for signal in run.signals
    ]
    # As written, `plant` can be a path on the server.
    experiment = tomllib.loads(text) | {"plant": run.plant} if text else None
    left_s = _left_s(bench.database, row)
    return RunView.of(run, kind=plant.kind, experiment=experiment, left_s=left_s, signals=signals)


def _left_s(database: Database, run: RunRow) -> float | None:
    """In plant time. Samples go on during a pause, while the schedule waits."""
    if run.ended_at is not None or run.source != "experiment" or run.interval_s is None:
        return None
    waited, paused_at = 0, None
    for event in database.events(run.id, writes=False):
        if event.kind in ("pause", "resume"):
            tick = min(math.ceil((event.time_s or 0.0) / run.interval_s - 1e-9), run.samples)
            waited += 0 if paused_at is None else tick - paused_at
            paused_at = tick if event.kind == "pause" else None
    done = (run.samples if paused_at is None else paused_at) - waited
    return max(run.planned_samples - done, 0) * run.interval_s


def last_reading(bench: Workbench, run_id: int, *, stale: bool) -> Live:
    """Give a run's newest sample in the form of a check. `stale` is what its worker says."""
    run = bench.store.get(run_id)
    last = next(iter(bench.store.samples(run_id, max(run.samples - 1, 0), 1).samples), None)
    missing = "the last sample has no good value" if last else "the run has no sample yet"
    signals = []
    for signal in run.signals:
        value = last.values[signal.name] if last else None
        signals.append(Reading.of(signal, value=value, problem=missing if value is None else None))
    stale = stale or run.stale
    return Live(
        plant=run.plant,
        run=run_id,
        timestamp=last and last.timestamp,
        ok=not (stale or any(signal.problem for signal in signals)),
        stale=stale,
        signals=signals,
    )


def model_history(
    bench: Workbench, plant: str, input: str | None, output: str | None, offset: int, limit: int
) -> list[PastModel]:
    """List a plant's models with an item for each channel, the newest test first."""
    database = bench.database
    wanted = [
        (row.id, u, y)
        for row in Overview(database).models_of(plant)
        for y in row.entry["outputs"]
        for u in row.entry["inputs"]
        if input in (None, u) and output in (None, y)
    ][offset : offset + limit]
    fits = bench.fits.listed(among={number for number, _, _ in wanted})
    steps = CampaignStore(database).steps_of_runs([fit.run for fit in fits])
    campaigns = {step.run_id: step.campaign_id for step in steps}
    compared = (Channel.model_validate(model) for step in steps for model in step.models)
    drift = {channel.key: channel.drift for channel in compared}
    models = {}
    for fit in fits:
        test = {"name": fit.name, "run": fit.run, "campaign": campaigns.get(fit.run)}
        test |= {
            "tested_at": database.run(fit.run).started_at,
            "method": (fit.result or {}).get("method"),
        }
        for summary in ChannelSummary.all_of(fit):
            models[summary.key] = PastModel.of(summary, **test, drift=drift.get(summary.key))
    return [models[key] for key in wanted if key in models]
