"""Writes the plant file of a twin. Its register layout is the one that the twin is served with."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from sim_plant.twin import Twin

CONNECTION = "twin"
Table = dict[str, Any]


def register_layout(twin: type[Twin]) -> dict[str, Table]:
    """Put the inputs in holding registers and the outputs in input registers, each from 0."""
    float32 = {"type": "float32", "byte_order": "CDAB"}
    layout: dict[str, Table] = {}
    address = 0
    for spec in twin.inputs:
        encoding = {"type": "int16", "scale": spec.resolution} if spec.resolution else float32
        layout[spec.name] = {"table": "holding", "address": address, **encoding}
        address += 1 if spec.resolution else 2
    for n, output in enumerate(twin.outputs):
        layout[output.name] = {"table": "input", "address": 2 * n, **float32}
    return {name: {"connection": CONNECTION, **point} for name, point in layout.items()}


def register_plant_text(twin: type[Twin], connection: Table) -> str:
    """Return the file of a twin that has registers, and a clock that a run may use."""
    return plant_text(twin, {CONNECTION: connection}, register_layout(twin), shares_clock=True)


def plant_text(
    twin: type[Twin],
    connections: Mapping[str, Table],
    points: Mapping[str, Table],
    shares_clock: bool,
) -> str:
    """Return a plant file with the twin's limits, and each signal at its place in `points`."""

    def signal(spec: Any, *limits: str) -> Table:
        values = {key: getattr(spec, key) for key in ("unit", "description", *limits)}
        return points[spec.name] | {key: v for key, v in values.items() if v is not None}

    document: Table = {"description": twin.description, "connections": connections}
    if shares_clock:
        document["twin"] = {"connection": CONNECTION}
        # A twin takes a value at once, and a wait for the read-back would move its clock.
        document["safety"] = {
            "guard_interval": f"{twin.guard_interval_s:g}s",
            "readback_wait": "0s",
        }
    document["inputs"] = {
        spec.name: signal(spec, "min", "max", "safe", "max_rate_per_s") for spec in twin.inputs
    }
    document["outputs"] = {
        spec.name: signal(spec, "trip_low", "trip_high") for spec in twin.outputs
    }
    return tomli_w.dumps(document)
