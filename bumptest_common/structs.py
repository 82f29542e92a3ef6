"""The base of the typed data that bumptest makes, and their one conversion to JSON."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bumptest_common.messages import Mention
from bumptest_common.schema import Document

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Struct(BaseModel):
    """A run, an alert or the like, from where it is made to the route that declares it.

    A field that was never given is left out of the JSON. A field with a default is also how a
    form that an earlier release stored is brought up to date, as it is loaded.
    """

    model_config = ConfigDict(from_attributes=True)

    @classmethod
    def of(cls, source: Any, **given: Any) -> Self:
        """Take the fields that are not `given` from a row or a struct that has the same names."""
        names = cls.model_fields.keys() - given.keys()
        if isinstance(source, Struct):
            names &= source.model_fields_set
        shared = {name: getattr(source, name) for name in names if hasattr(source, name)}
        return cls(**shared, **given)

    def to_dict(self) -> Document:
        return self.model_dump(mode="json", exclude_unset=True)


def as_document(value: Any) -> Any:
    """Convert the structs in a value, however deep in lists and dicts."""
    if isinstance(value, dict):
        return {key: as_document(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_document(item) for item in value]
    return value.to_dict() if isinstance(value, Struct) else value


def iso(timestamp: float | str | None) -> str | None:
    """Write seconds since 1970 as ISO 8601."""
    if timestamp is None or isinstance(timestamp, str):
        return timestamp
    try:
        return (_EPOCH + timedelta(seconds=timestamp)).isoformat(timespec="milliseconds")
    except (ValueError, OverflowError):
        # A lost tick has no time, and a file can hold any.
        return None


Timestamp = Annotated[str, BeforeValidator(iso)]
OptionalTimestamp = Annotated[str | None, BeforeValidator(iso)]
Parts = Annotated[
    list[str | Mention] | None,
    Field(description="The sentence in parts, if it mentions what a client may word itself."),
]
