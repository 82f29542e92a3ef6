"""Stored runs and models in the forms that a display needs."""

from bumptest_common.schema import Document
from experiments.analysis.workbench import Workbench
from experiments.runs.stored.documents import channel_summary, identification_document, iso
from storage.sql import Database
from storage.sql.service.campaigns import CampaignStore
from storage.sql.service.overview import Overview


def last_reading(bench: Workbench, run_id: int, *, stale: bool) -> Document:
    """Give a run's newest sample in the form of a check. `stale` is what its worker says."""
    run = bench.get_run(run_id)
    found = bench.samples(run_id, max(run["samples"] - 1, 0), 1)["samples"]
    last = found[0] if found else {"timestamp": None, "values": {}}
    missing = "the last sample has no good value" if found else "the run has no sample yet"
    signals = [
        signal | {"value": value, "problem": missing if value is None else None}
        for signal in run["signals"]
        for value in [last["values"].get(signal["name"])]
    ]
    ok = not any(signal["problem"] for signal in signals)
    return {"plant": run["plant"], "run": run_id, "timestamp": last["timestamp"]} | {
        "ok": ok and not (stale or run["stale"]),
        "stale": stale or run["stale"],
        "signals": signals,
    }


def identifications(
    database: Database, run_id: int | None, status: str | None, offset: int, limit: int | None
) -> list[Document]:
    """List a run's from the oldest, or all from the newest."""
    overview = Overview(database)
    if run_id is not None:
        database.run(run_id)
    ids = overview.identification_ids(
        run_id=run_id,
        statuses=None if status is None else [status],
        newest_first=run_id is None,
        offset=offset,
        limit=limit,
    )
    return [identification_document(row) for row in overview.identifications(ids)]


def model_history(
    database: Database, plant: str, input: str | None, output: str | None, offset: int, limit: int
) -> list[Document]:
    """List a plant's models with an item for each channel, the newest test first."""
    overview = Overview(database)
    wanted = [
        (row, pair)
        for row in overview.models_of(plant)
        for pair in ((u, y) for y in row["entry"]["outputs"] for u in row["entry"]["inputs"])
        if input in (None, pair[0]) and output in (None, pair[1])
    ][offset : offset + limit]
    fits = {fit["id"]: fit for fit in overview.identifications([row["id"] for row, _ in wanted])}
    steps = CampaignStore(database).steps_of_runs([fit["run_id"] for fit in fits.values()])
    campaigns = {step["run_id"]: step["campaign_id"] for step in steps}
    drift = {
        (model["identification"], model["input"], model["output"]): model["drift"]
        for step in steps
        for model in step["models"]
    }
    return [
        {
            "identification": fit["id"],
            "name": fit["name"],
            "run": fit["run_id"],
            "campaign": campaigns.get(fit["run_id"]),
            "tested_at": iso(row["started_at"]),
            "method": fit["result"]["method"],
            **channel_summary(channel),
            "drift": drift.get((fit["id"], *pair)),
        }
        for row, pair in wanted
        if (fit := fits.get(row["id"]))
        for channel in fit["result"].get("channels", [])
        if (channel["input"], channel["output"]) == pair
    ]
