"""The flags that ``tune`` and ``loop`` share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import ValidationError

from bumptest.flags import option
from bumptest_common.durations import parse_duration
from bumptest_common.errors import InputError
from bumptest_common.schema import describe
from identification.control.controller.options import TuneOptions

_METAVARS = {
    **dict.fromkeys(("pv_span", "op_span", "op_limits"), "LOW..HIGH"),
    **dict.fromkeys(("current", "proposed"), "SETTINGS"),
    **dict.fromkeys(("closed_loop_s", "interval_s"), "TIME"),
    "controller": "NAME",
    "type": "PI|PID",
}
_TIMES = {"closed_loop_s": ("--closed-loop", "--lambda"), "interval_s": ("--interval",)}
_FLAGS = {
    name: option(_METAVARS.get(name, "NUMBER"), field.description or "", *_TIMES.get(name, ()))
    for name, field in TuneOptions.model_fields.items()
}


def seconds(flag: str, given: str | None) -> float | None:
    try:
        return None if given is None else parse_duration(given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def with_tuning_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter ``tuning: TuneOptions`` with its flags."""
    signature, keyword = inspect.signature(command, eval_str=True), inspect.Parameter.KEYWORD_ONLY
    parameters = [
        p.replace(kind=keyword) for p in signature.parameters.values() if p.name != "tuning"
    ]
    parameters += [
        inspect.Parameter(name, keyword, default=None, annotation=Annotated[str | None, flag])
        for name, flag in _FLAGS.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        tuning = _checked({name: arguments.pop(name, None) for name in _FLAGS})
        command(**arguments, tuning=tuning)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _checked(flags: dict[str, Any]) -> TuneOptions:
    flags |= {name: seconds(" or ".join(names), flags[name]) for name, names in _TIMES.items()}
    flags["type"] = flags["type"] and flags["type"].upper()
    try:
        return TuneOptions.model_validate(flags)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "--" + str(first["loc"][0]).removesuffix("_s").replace("_", "-")
        raise InputError(f"{flag}: {describe(first, None)}") from None
