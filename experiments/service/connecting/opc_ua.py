"""What is asked of an OPC UA server outside a run: its certificate, its tags and its history."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path

from bumptest_common.errors import BumptestError, InputError
from bumptest_common.schema import Document, validate
from bumptest_common.structs import Struct
from bumptest_common.words import unknown
from daq.opcua import need_asyncua
from daq.plant import Input, Output, Plant
from daq.plant.connections import OpcUa
from daq.plant.nodes import Node
from experiments.service.connecting.skeleton import signal_name, skeleton
from experiments.specification.experiment import as_written
from storage.files import DataFile, ReadOptions, read_bytes

MOST_VALUES = 5_000_000


class Certificate(Struct):
    """A server's."""

    url: str
    subject: str
    issuer: str
    valid_until: str
    sha256: str
    sha1: str
    own: str
    """The file of bumptest's certificate, which the server must trust in turn."""
    file: str
    """Where it is kept once it is trusted."""


class Tag(Struct):
    name: str
    path: str
    node: str
    numbered_node: str
    value: float | None
    type: str
    writable: bool
    description: str
    unit: str
    low: float | None
    high: float | None

    def fits(self, patterns: Sequence[str]) -> bool:
        texts = self.node, self.numbered_node, self.name, self.path, self.path.rpartition("/")[2]
        return any(
            text == pattern or fnmatchcase(text.casefold(), pattern.casefold())
            for text in texts
            for pattern in patterns
        )


def server(url: str, **keys: str | None) -> OpcUa:
    need_asyncua()
    given = {key: value for key, value in keys.items() if value is not None}
    return validate(OpcUa, {"protocol": "opc-ua", "url": url} | given, "the server")


def trust(home: Path, settings: OpcUa, accepts: Callable[[Certificate], bool]) -> Certificate:
    """Fetch the server's certificate, and trust it from now on if the user `accepts` it."""
    from daq.opcua.certificates import describe
    from daq.opcua.session import Session

    if settings.security == "none":
        raise InputError('with security "none" there is no certificate to trust')
    with closing(Session(settings, home)) as session:
        certificate, store = session.server_certificate(), session.store
    ours, file = str(store.identity().certificate), str(store.path_of(certificate))
    described = Certificate(url=settings.url, own=ours, file=file, **describe(certificate))
    if not store.trusts(certificate):
        if not accepts(described):
            raise BumptestError(f"the certificate of {settings.url} was not accepted")
        store.trust(certificate)
    return described


def find_tags(home: Path, settings: OpcUa, under: str | None, patterns: Sequence[str]) -> list[Tag]:
    """List the numeric variables whose path or node id fits any of `patterns`, or else all."""
    from daq.opcua import browsing
    from daq.opcua.session import Session

    start = validate(Node, {"connection": "", "node": under or browsing.OBJECTS}, "--under")
    with closing(Session(settings, home)) as session:
        browsed = browsing.browse(session, start.node)
    pairs = [(tag.path, Tag.of(tag, name="", path="/".join(tag.path))) for tag in browsed]
    chosen = [(path, tag) for path, tag in pairs if not patterns or tag.fits(patterns)]
    names = _names([path for path, _ in chosen])
    return [Tag.of(tag, name=name) for (_, tag), name in zip(chosen, names, strict=True)]


def _names(paths: list[tuple[str, ...]]) -> list[str]:
    """Name each tag by as much of the end of its path as tells it from the others."""
    endings = Counter(path[-n:] for path in paths for n in range(1, len(path) + 1))
    names: dict[str, None] = {}
    for path in paths:
        ending = next((path[-n:] for n in range(1, len(path)) if endings[path[-n:]] == 1), path)
        names[signal_name(".".join(ending), names)] = None
    return list(names)


def plant_file_of(settings: OpcUa, tags: Sequence[Tag], inputs: Sequence[str]) -> str:
    """Only what fits `inputs` becomes an input: that a tag can be written is no leave to."""
    signals: dict[bool, dict[str, Document]] = {True: {}, False: {}}
    for pattern in inputs:
        if not (meant := [tag for tag in tags if tag.fits([pattern])]):
            raise InputError(f"--input: {unknown('tag', pattern, [tag.name for tag in tags])}")
        if fixed := [tag.name for tag in meant if not tag.writable]:
            raise InputError(f"--input: the server does not let this user write {fixed[0]}")
    for tag in tags:
        keys = {key: getattr(tag, key) for key in ("node", "type", "unit", "description")}
        keys |= {} if tag.low is None else {"range": (tag.low, tag.high)}
        signals[tag.fits(inputs)][tag.name] = keys
    return skeleton(as_written(settings), signals[True], signals[False])


def read_history(
    home: Path,
    plant: Plant,
    names: Sequence[str],
    start: datetime,
    end: datetime,
    options: ReadOptions | None = None,
) -> DataFile:
    """Read some signals, or all, from their servers. The result is as a historian's export."""
    if not start < end:
        raise InputError("--from must be before --to")
    specs: dict[str, Input | Output] = {**plant.inputs, **plant.outputs}
    for name in names:
        if name not in specs:
            raise InputError(f"--signal: {unknown('signal', name, specs)}")
    on_nodes = [name for name in specs if isinstance(plant.sources[name], Node)]
    if not on_nodes or set(names) - set(on_nodes):
        what = next((name for name in names if name not in on_nodes), plant.name)
        raise InputError(f"{what} is not on an OPC UA server, so it has no history to read")
    need_asyncua()
    from daq.opcua.history import history
    from daq.opcua.session import Session

    # Under labels of our own, so that no signal's name can be misread as a unit or a time.
    labels = {f"signal{number}": name for number, name in enumerate(names or on_nodes)}
    lines, empty = ["time,tag,value"], []
    with ExitStack() as held:
        # One for each server, so that `ns=` means the same for all signals.
        sessions = {
            key: held.enter_context(closing(Session(settings, home)))
            for key, settings in plant.connections.items()
            if isinstance(settings, OpcUa)
        }
        for label, name in labels.items():
            count, session = len(lines), sessions[plant.sources[name].connection]
            for stamp, value in history(session, plant, name, start, end):
                cell = repr(value) if math.isfinite(value) else "Bad"
                lines.append(f"{stamp.isoformat(timespec='microseconds')},{label},{cell}")
                if len(lines) > MOST_VALUES:
                    raise InputError(f"there are over {MOST_VALUES:,} values; take a shorter time")
            empty += [name] * (len(lines) == count)
    if len(empty) == len(labels):
        raise BumptestError(f"the history of {plant.name} holds nothing in that time")
    file = read_bytes("\n".join(lines).encode(), f"history of {plant.name}", options)
    for signal in file.contents.signals:
        signal.name, signal.aliases = labels[signal.name], ()
        signal.unit = specs[signal.name].unit
    file.notes.warnings += [f"{name} has no values in that time" for name in empty]
    return file
