"""Strict schemas for the files and requests that users write, and their error messages."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from bumptest_common.durations import YEAR_S, format_duration, parse_duration, with_unit
from bumptest_common.errors import InputError
from bumptest_common.messages import Mention, Message, located
from bumptest_common.words import unknown

MAX_FILE_BYTES = 1_000_000

_BOUNDS = {"less_than_equal": "at most", "greater_than_equal": "at least", "greater_than": "above"}

Document = dict[str, Any]
"""Data that are ready for JSON."""

_DURATION_JSON = WithJsonSchema(
    {"anyOf": [{"type": "string"}, {"type": "number"}], "examples": ["96s"]}
)
Duration = Annotated[float, BeforeValidator(parse_duration), _DURATION_JSON]
"""Seconds, written as a number or as text such as ``"96s"``."""
PositiveDuration = Annotated[float, Field(gt=0), BeforeValidator(parse_duration), _DURATION_JSON]
Budget = Annotated[PositiveDuration, Field(le=YEAR_S), BeforeValidator(with_unit)]
"""The most time to spend on a test. Whoever types 8 does not mean seconds."""
Number = Annotated[float, Field(strict=True)]
"""A finite number. Neither ``true`` nor ``"4"`` passes for one."""
Integer = Annotated[int, Field(strict=True)]


class Schema(BaseModel):
    """Frozen data in which an unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def written_keys(cls) -> list[str]:
        """List the keys as a file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = cls.written_keys()
            for key in data:
                if key not in known:
                    raise ValueError(unknown("key", str(key), known))
        return data


S = TypeVar("S", bound=BaseModel)


def validate(schema: type[S], data: Any, source: str) -> S:
    """Check `data` against `schema`; the error names `source` and the key at fault."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise InputError(located(source, describe(error.errors()[0], data))) from None


def describe(error: Any, data: Any) -> str:
    """Put one of pydantic's errors into a line, located by the keys that the user wrote."""
    kind, location = error["type"], error["loc"]
    path, written = _written(location[:-1] if kind == "missing" else location, data)
    if kind == "missing":
        problem = f"the key {location[-1]!r} is missing" if location else "it is empty"
    elif kind == "value_error":
        problem = str(error["ctx"]["error"])
    elif kind == "union_tag_invalid":
        context = error["ctx"]
        tags = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        problem = unknown(context["discriminator"].strip("'"), context["tag"], tags)
    elif kind == "union_tag_not_found":
        problem = f"the key {error['ctx']['discriminator']} is missing"
    elif kind in ("model_type", "model_attributes_type", "dict_type"):
        problem = f"should be a table of keys and values, not {error['input']!r:.40}"
    elif kind in _BOUNDS and _is_timed(written):
        (limit,) = error["ctx"].values()
        problem = f"should be {_BOUNDS[kind]} {format_duration(limit)}, not {written!r:.40}"
    else:
        problem = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.40}"
    return about_key(path, problem) if path else problem


def about_key(path: str, problem: str) -> Message:
    """Begin with the key at fault, which a form words as its field."""
    return Message("{}: {}", Mention(path, path), problem)


def _is_timed(written: Any) -> bool:
    try:
        return isinstance(written, str) and parse_duration(with_unit(written)) >= 0
    except InputError:
        return False


def _written(location: tuple[Any, ...], data: Any) -> tuple[str, Any]:
    """Return a location as the user wrote it, without pydantic's union tags, and what is there."""
    path = ""
    for step in location:
        if isinstance(data, dict) and step in data:
            path, data = f"{path}.{step}", data[step]
        elif isinstance(data, list) and isinstance(step, int):
            path, data = f"{path}[{step + 1}]", data[step]
    return path.removeprefix("."), data


def read_bytes(path: Path) -> bytes:
    """Read a small file whole, and refuse one past the limit."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    return raw


def read_text(path: Path) -> str:
    """Read a plant or experiment file, as any Windows or Unix editor saves it."""
    raw = read_bytes(path)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML; the error names `source` and the line."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}{_pasted(text, error)}") from None


def _pasted(text: str, error: Exception) -> str:
    """Text pasted from a manual brings characters that look right and are not."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    lookalike = re.search("[\u00a0\u2018\u2019\u201c\u201d\u2013\u2212]", line)
    if lookalike is None:
        return ""
    return f"; the line holds a {unicodedata.name(lookalike[0]).lower()}, so type it afresh"
