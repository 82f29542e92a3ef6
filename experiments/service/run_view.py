"""A run with what a display needs beside it: the limits that it ran under, and its time left."""

import math
import tomllib
from functools import lru_cache

from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from daq.plant import parse_plant
from experiments.analysis.workbench import Workbench
from experiments.specification.plants import plant_document

_LIMITS = ("min", "max", "safe", "trip_low", "trip_high")


@lru_cache(maxsize=64)
def _plant(text: str | None, name: str) -> Document:
    try:
        return plant_document(parse_plant(text, name)) if text else {}
    except InputError:
        # A file that an earlier release accepted must not hide its run.
        return {}


def with_kind(bench: Workbench, run: Document) -> Document:
    """A plant file can have a twin's name, so the run's own copy of it decides."""
    plant = _plant(bench.run_files(run["id"])["plant"], run["plant"])
    return run | {"kind": plant.get("kind")}


def run_view(bench: Workbench, run_id: int) -> Document:
    run, files = bench.get_run(run_id), bench.run_files(run_id)
    plant = _plant(files["plant"], run["plant"])
    specs = {spec["name"]: spec for spec in plant.get("inputs", []) + plant.get("outputs", [])}
    experiment = tomllib.loads(files["experiment"]) if files["experiment"] else None
    return run | {
        "kind": plant.get("kind"),
        # As written, `plant` can be a path on the server.
        "experiment": experiment and experiment | {"plant": run["plant"]},
        "left_s": _left_s(bench, run),
        "signals": [
            signal | {key: specs.get(signal["name"], {}).get(key) for key in _LIMITS}
            for signal in run["signals"]
        ],
    }


def _left_s(bench: Workbench, run: Document) -> float | None:
    """In plant time. Samples go on during a pause, while the schedule waits."""
    if run["ended_at"] is not None or run["source"] != "experiment":
        return None
    interval_s, waited, paused_at = run["interval_s"], 0, None
    for event in bench.events(run["id"], writes=False):
        if event["kind"] in ("pause", "resume"):
            tick = math.ceil((event["time_s"] or 0.0) / interval_s - 1e-9)
            waited += 0 if paused_at is None else min(tick, run["samples"]) - paused_at
            paused_at = min(tick, run["samples"]) if event["kind"] == "pause" else None
    done = (run["samples"] if paused_at is None else paused_at) - waited
    return float(max(run["planned_samples"] - done, 0) * interval_s)
