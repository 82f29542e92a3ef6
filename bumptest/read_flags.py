"""The flags of every command that reads a data file, made from `ReadOptions`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import ValidationError

from bumptest_common.errors import InputError
from bumptest_common.schema import describe
from storage.files import ReadOptions

_METAVARS = {
    "dt": "DURATION",
    "max_gap": "DURATION",
    "time": "COLUMN",
    "column": "COLUMN",
    "line": "NUMBER",
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter ``read: ReadOptions`` with a flag for each field."""
    signature = inspect.signature(command, eval_str=True)
    stated = [
        p.replace(kind=p.KEYWORD_ONLY) for p in signature.parameters.values() if p.name != "read"
    ]
    parameters = [*stated, *map(_flag, ReadOptions.model_fields)]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        flags = {name: arguments.pop(f"read_{name}", None) for name in ReadOptions.model_fields}
        command(**arguments, read=_checked(flags))

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _flag(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    kind = get_args(field.annotation)[0]
    choices = f" One of: {' '.join(get_args(kind))}" if get_origin(kind) is Literal else ""
    option = typer.Option(
        _spelled(name),
        help=f"{field.description}{choices}",
        metavar=_METAVARS.get(name) or _METAVARS.get(name.rpartition("_")[2], "TEXT"),
        show_default=False,
    )
    return inspect.Parameter(
        f"read_{name}",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[str | None, option],
    )


def _spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


def _checked(flags: dict[str, str | None]) -> ReadOptions:
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{_spelled(str(first['loc'][0]))}: {describe(first, None)}") from None
