"""The arguments and flags that several commands share, and the reading of their values."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from bumptest_common.dates import Range, parse_range
from bumptest_common.errors import InputError
from bumptest_common.schema import Schema, describe

Command = Callable[..., None]


def option(metavar: str, help: str, *names: str) -> Any:
    """A flag that takes a value, and has no default worth showing."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def spelled(key: str) -> str:
    return "--" + key.replace("_", "-")


def expanded(
    name: str, options: dict[str, Any], schema_of: Callable[[dict[str, Any]], Schema]
) -> Callable[[Command], Command]:
    """Replace a command's parameter `name` with an option for each key of its schema."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    flags = [
        inspect.Parameter(
            f"{name}_{key}", keyword, default=None, annotation=Annotated[str | None, flag]
        )
        for key, flag in options.items()
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            try:
                value = schema_of({key: arguments.pop(f"{name}_{key}", None) for key in options})
            except ValidationError as error:
                first = error.errors()[0]
                flag = spelled(str(first["loc"][0]).removesuffix("_s"))
                raise InputError(f"{flag}: {describe(first, None)}") from None
            command(**arguments, **{name: value})

        signature = inspect.signature(command, eval_str=True)
        stated = [p.replace(kind=keyword) for p in signature.parameters.values() if p.name != name]
        wrapper.__signature__ = signature.replace(parameters=stated + flags)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in stated + flags}
        return wrapper

    return decorate


TraceFlag = Annotated[
    bool, typer.Option("--trace", help="Show each exchange with a device on standard error.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


ReportFile = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write a report as a web page.")
]


RunId = Annotated[int, typer.Argument(metavar="RUN", show_default=False)]


Before = Annotated[
    list[str] | None,
    typer.Option(metavar="INPUT=VALUE", help="An input's value before the first row, at rest."),
]


From = Annotated[
    str | None, option("TIME", "Start here: a date such as 2031-03-01T22:00, or 10min.", "--from")
]
To = Annotated[str | None, option("TIME", "End here. A date alone includes its day.", "--to")]


def period_of(start: str | None, end: str | None) -> Range | None:
    """Read ``--from`` and ``--to``."""
    try:
        return parse_range((start, end)) if start or end else None
    except InputError as error:
        raise InputError(f"--from and --to: {error}") from None


def named_numbers(
    flag: str, given: list[str] | None, names: Sequence[str] = ()
) -> dict[str, float]:
    """Read each ``NAME=VALUE``. The name may be left out where `names` holds only one."""
    numbers = {}
    for text in given or []:
        name, _, value = text.rpartition("=")
        name = name or (names[0] if len(names) == 1 else "")
        if name in numbers:
            raise InputError(f"{flag}: {name} is given twice; name each signal once")
        try:
            numbers[name] = float(value if name else "")
        except ValueError:
            raise InputError(f"{flag}: cannot read {text!r:.40}; write it as flow=2.5") from None
    return numbers


def named_texts(flag: str, given: list[str] | None) -> dict[str, str]:
    """Read each ``NAME=TEXT``."""
    texts = dict(text.partition("=")[::2] for text in given or ())
    if len(texts) < len(given or ()) or not all(texts.values()):
        raise InputError(f"{flag}: write each as NAME=VALUE, and each name once")
    return texts


def check_target(flag: str, path: Path | None, sources: Iterable[str | Path] = ()) -> None:
    """Refuse a file that cannot be written, before the work that would fill it is done."""
    if path is None:
        return
    if path.is_dir() or not path.resolve().parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write {path}: {cause}; choose another name")
    if any(Path(source).resolve() == path.resolve() for source in sources):
        raise InputError(f"{flag} would overwrite the data in {path}; choose another name")


def check_report(path: Path | None, sources: Iterable[str | Path] = ()) -> None:
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report writes a web page; end the name {path.name!r} in .html")
    check_target("--report", path, sources)


def write_file(path: Path, content: str | bytes) -> None:
    try:
        path.write_bytes(
            content.encode("utf-8", "replace") if isinstance(content, str) else content
        )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def new_plant_file(path: Path, text: str) -> None:
    """A plant file that is there may hold the limits of a real plant."""
    if path.exists():
        raise InputError(f"{path} exists; choose another name, or delete it first")
    write_file(path, text)
