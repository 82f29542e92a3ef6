"""Carrying a user's error from one process to another."""

from collections.abc import Callable
from typing import Any

from bumptest_common.errors import (
    AttentionError,
    BumptestError,
    ConflictError,
    InputError,
    NotFoundError,
)
from bumptest_common.messages import read_with_parts, with_parts

_KINDS = {
    kind.__name__: kind
    for kind in (NotFoundError, InputError, AttentionError, ConflictError, BumptestError)
}


def packed(work: Callable[[], Any]) -> dict[str, Any]:
    """Do `work`, and give its value or its error as JSON data."""
    try:
        return {"value": work()}
    except BumptestError as error:
        kind = next(name for name, kind in _KINDS.items() if isinstance(error, kind))
        return with_parts("error", str(error)) | {"kind": kind}


def unpacked(answer: dict[str, Any]) -> Any:
    if "error" in answer:
        raise _KINDS[answer["kind"]](read_with_parts(answer, "error"))
    return answer["value"]
