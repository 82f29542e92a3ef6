"""Sentences that name a setting, which each front end words in its part terms.

A `Message` is a `str` in the command line's words. It also has its `parts`, and these go beside
it in JSON, so that a front end with fields and buttons never has to search a sentence for flags.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from string import Formatter
from typing import Annotated, Any, Self

from pydantic import Field

PARTS = "_parts"
"""Ends the key that holds the parts of another key's sentence, or of each of its sentences."""


@dataclass(frozen=True)
class Mention:
    name: Annotated[
        str, Field(examples=["dt"], description="The key of a setting, or what else is meant.")
    ]
    text: Annotated[
        str, Field(examples=["--dt"], description="What the sentence has in its place.")
    ]


LIST_OF_RUNS = Mention("list_of_runs", "`bumptest runs`")
LIST_OF_CAMPAIGNS = Mention("list_of_campaigns", "`bumptest campaigns`")


class Message(str):
    """In `template`, each `{}` takes the next value, and `{time_unit}` mentions that setting.

    A value may be a `Mention`, a `Message` or an error that holds one. Like any other operation
    on a `str`, an f-string gives plain text, with no parts.

    Examples
    --------
    >>> Message("cannot read {!r}; give {time_format}", "1/2").parts[-1]
    Mention(name='time_format', text='--time-format')
    """

    template: str
    """The same for all messages of one cause."""
    parts: tuple[str | Mention, ...]

    def __new__(cls, template: str, *values: object) -> Self:
        return cls.of(_filled(template, iter(values)), template)

    @classmethod
    def of(cls, parts: Iterable[str | Mention], template: str = "") -> Self:
        joined: list[str | Mention] = []
        for part in filter(None, parts):
            if isinstance(part, str) and joined and isinstance(joined[-1], str):
                joined[-1] += part
            else:
                joined.append(part)
        text = "".join(part if isinstance(part, str) else part.text for part in joined)
        message = str.__new__(cls, text)
        message.parts, message.template = tuple(joined), template or text
        return message

    def __str__(self) -> str:
        # So `str(error)` keeps the parts.
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return self.of, (self.parts, self.template)


def _filled(template: str, values: Iterator[object]) -> Iterator[str | Mention]:
    formatter = Formatter()
    for literal, name, form, conversion in formatter.parse(template):
        yield literal
        if name:
            yield Mention(name, "--" + name.replace("_", "-"))
        elif name is not None:
            value = formatter.convert_field(next(values), conversion)
            if isinstance(value, Mention):
                yield value
            else:
                yield from [format(value, form)] if form else parts_of(str(value))


def parts_of(text: str) -> tuple[str | Mention, ...]:
    return text.parts if isinstance(text, Message) else (text,)


def located(source: str, problem: object) -> Message:
    """Begin with the file or request at fault, which a form has no need to show."""
    return Message("{}{}", Mention("source", f"{source}: "), problem)


def without_source(error: Exception) -> Message:
    first, *rest = parts = parts_of(str(error))
    return Message.of(rest if isinstance(first, Mention) and first.name == "source" else parts)


def parts_as_json(text: str | None) -> list[Any] | None:
    """Return None for a sentence that mentions nothing."""
    if not any(isinstance(part, Mention) for part in parts_of(text or "")):
        return None
    return [part if isinstance(part, str) else asdict(part) for part in parts_of(text or "")]


def with_parts(key: str, said: str | list[str] | None) -> dict[str, Any]:
    """Return the entries of a document for a sentence, or for a list of them."""
    parts = list(map(parts_as_json, said)) if isinstance(said, list) else parts_as_json(said)
    return {key: said, key + PARTS: parts} if any(parts or ()) else {key: said}


def read_with_parts(document: Mapping[str, Any], key: str) -> Any:
    """Return what `with_parts` was given."""

    def read(text: str, parts: list[Any] | None) -> str:
        if not parts:
            return text
        return Message.of(part if isinstance(part, str) else Mention(**part) for part in parts)

    said, parts = document[key], document.get(key + PARTS)
    return list(map(read, said, parts)) if parts and isinstance(said, list) else read(said, parts)
