"""JSON Schemas of the TOML files, with which an editor completes and checks them."""

from typing import Any

from pydantic import BaseModel

from bumptest_common.schema import Document
from daq.plant import Heartbeat, Input, Output, Safety, TakeOver
from daq.plant.commands import BareCommand
from daq.plant.connections import PROTOCOLS
from daq.plant.model import TwinLink
from experiments.service.campaigns.campaign import Campaign
from experiments.service.config import Config
from experiments.specification.experiment import Experiment
from sim_plant.supplied.twin_file import TwinFile

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


def json_schema(kind: str) -> Document:
    """It knows the keys and their types. Whether they fit together is for bumptest to say."""
    if kind == "plant":
        schema = _plant()
    else:
        models: dict[str, type[BaseModel]]
        models = {
            "experiment": Experiment,
            "campaign": Campaign,
            "service": Config,
            "twin": TwinFile,
        }
        schema = _as_written(models[kind].model_json_schema())
    return {"$schema": _DIALECT, **schema, "title": f"A bumptest {kind} file"}


def _as_written(schema: Document) -> Document:
    """Allow the short forms that the readers take."""
    parts = schema.get("$defs", {})
    if "Experiment" in parts:
        listed = schema["properties"]["experiments"]
        listed["items"] = {"anyOf": [{"type": "string"}, listed["items"]]}
    for name in ("Along", "TwinSettings"):
        if name in parts:
            parts[name] |= {
                "additionalProperties": True,
                "required": ["direction"] * (name == "Along"),
            }
    for part in parts.values():
        if "relative" in part.get("properties", {}):
            part["required"] = [key for key in part.get("required", []) if key != "base"]
    return schema


def _table(*models: type[BaseModel], required: tuple[str, ...] = (), **more: Any) -> Document:
    """Allow the keys of all the models, each in any of the forms that they give it."""
    forms: dict[str, list[Document]] = {}
    for model in dict.fromkeys(models):
        schema = model.model_json_schema()
        schema = schema["$defs"][model.__name__] if "$ref" in schema else schema
        for key, form in schema["properties"].items():
            form = {"type": "object"} if "$ref" in str(form) else form
            form = {k: v for k, v in form.items() if k not in ("title", "default")}
            forms[key] = [*(each for each in forms.get(key, []) if each != form), form]
    keys = {key: kinds[0] if len(kinds) == 1 else {"anyOf": kinds} for key, kinds in forms.items()}
    return {
        "type": "object",
        "properties": keys | more,
        "required": list(required),
        "additionalProperties": False,
    }


def _named(table: Document) -> Document:
    return {"type": "object", "additionalProperties": table}


def _plant() -> Document:
    protocols = {name: kind for name, kind in PROTOCOLS.items() if name != "in-process"}
    written = [kind.input_point for kind in protocols.values()]
    read = [kind.output_point for kind in protocols.values()]
    connection = _table(
        *protocols.values(),
        required=("protocol",),
        protocol={"enum": list(protocols)},
        write_function={"enum": ["auto", "single", "multiple", 6, 16]},
    )
    needed = ("connection", "min", "max", "safe")
    step = _table(TakeOver, BareCommand, *written, required=("name", "connection", "inputs"))
    return _table(
        required=("connections", "outputs"),
        description={"type": "string"},
        connections=_named(connection),
        inputs=_named(_table(Input, *written, required=needed, readback=_table(*read))),
        outputs=_named(_table(Output, *read, required=("connection",))),
        take_over={"type": "array", "items": step},
        safety=_table(Safety, heartbeat=_table(Heartbeat, *read, required=("connection",))),
        twin=_table(TwinLink, required=("connection",)),
    )
