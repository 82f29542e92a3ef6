"""The flags of every command that reads a data file, made from `ReadOptions`."""

from typing import Any, Literal, get_args, get_origin

from bumptest.flags import expanded, option, spelled
from storage.files import ReadOptions

_METAVARS = {
    "dt": "DURATION",
    "max_gap": "DURATION",
    "time": "COLUMN",
    "column": "COLUMN",
    "line": "NUMBER",
}


def _flag(name: str) -> Any:
    field = ReadOptions.model_fields[name]
    kind = get_args(field.annotation)[0]
    choices = f" One of: {' '.join(get_args(kind))}" if get_origin(kind) is Literal else ""
    metavar = _METAVARS.get(name) or _METAVARS.get(name.rpartition("_")[2], "TEXT")
    return option(metavar, f"{field.description}{choices}", spelled(name))


def _options(flags: dict[str, str | None]) -> ReadOptions:
    return ReadOptions.model_validate({k: text for k, text in flags.items() if text is not None})


with_read_options = expanded("read", {k: _flag(k) for k in ReadOptions.model_fields}, _options)
