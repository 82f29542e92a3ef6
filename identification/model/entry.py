"""The base of every typed result. It needs no SciPy, so a server can declare its replies by it."""

from operator import not_
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

_Value = TypeVar("_Value")

Grade = Literal["A", "B", "C", "D"]
Omitted = Annotated[_Value | None, Field(exclude_if=lambda value: value is None)]
"""A key that JSON lacks, and does not give as null, where there is no value."""
OmittedIfEmpty = Annotated[_Value, Field(exclude_if=not_)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
"""A root as [real, imaginary], or an interval as [low, high]."""


class Entry(BaseModel):
    """Frozen data. Keys that a later release adds pass through unread."""

    model_config = ConfigDict(
        frozen=True, extra="allow", allow_inf_nan=False, strict=True, defer_build=True
    )

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump()
