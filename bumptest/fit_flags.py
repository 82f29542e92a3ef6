"""The flags of a fit, made from `Settings`."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_args

import typer

from bumptest.flags import named_numbers, spelled
from bumptest_common.errors import InputError
from identification.data.settings import USAGES, Settings

_FIELDS = {key: Settings.model_fields[key] for key in USAGES if USAGES[key].metavar is not None}


def with_fit_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes ``**flags`` a flag for each setting, after its required ones."""
    signature = inspect.signature(command)
    stated = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    at = sum(p.default is p.empty for p in stated)
    stated[at:at] = map(_flag, _FIELDS)
    command.__signature__ = signature.replace(parameters=stated)  # type: ignore[attr-defined]
    return command


def _flag(key: str) -> inspect.Parameter:
    field, metavar, name = _FIELDS[key], USAGES[key].metavar, spelled(key)
    default, text = field.default or None, field.description
    kind: Any = _number_type(key) or str
    if not metavar:
        kind, default = bool, field.default
        name += "" if default is False else f"/--no-{name[2:]}"
    elif field.default in ((), {}) and metavar != "LIST":
        kind, text = list[str], f"{text} Repeat for more."
    option = typer.Option(name, metavar=metavar or None, help=text, show_default=bool(default))
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        key, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=default, annotation=annotation
    )


def _number_type(key: str) -> type | None:
    """Return int or float if that is what the setting takes, alone or for each name."""
    kind = _FIELDS[key].annotation
    if _FIELDS[key].default == {}:
        kind = get_args(kind)[1]
    while type(None) in get_args(kind) or hasattr(kind, "__metadata__"):
        kind = get_args(kind)[0]
    return kind if kind in (int, float) and "TIME" not in str(USAGES[key].metavar) else None


def settings_of(
    flags: dict[str, Any], inputs: Sequence[str], outputs: Sequence[str]
) -> dict[str, Any]:
    """Return the keys that were given. A lone input or channel needs no name."""
    lone = {"input": inputs, "channel": [f"{u}:{y}" for u in inputs for y in outputs]}
    given = {k: v for k, v in flags.items() if v not in (None, _FIELDS[k].default, [], "")}
    for key in given:
        if _FIELDS[key].default == {}:
            names = lone.get(USAGES[key].names, ())
            if _number_type(key):
                given[key] = named_numbers(spelled(key), given[key], names)
            else:
                given[key] = _named_texts(key, given[key], names)
    return given


def _named_texts(key: str, given: list[str], names: Sequence[str]) -> dict[str, str]:
    values = {}
    for text in given:
        name, _, value = text.rpartition("=")
        name = name or (names[0] if len(names) == 1 else "")
        if not name or name in values:
            problem = f"cannot use {text!r:.40}; write each once, as {USAGES[key].metavar}"
            raise InputError(f"{spelled(key)}: {problem}")
        values[name] = value
    return values
