"""Reads a plant file, and refuses one whose parts do not fit together."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bumptest_common.errors import InputError
from bumptest_common.schema import Schema, describe, parse_toml, read_text, validate
from bumptest_common.words import unknown
from daq.plant.connections import PROTOCOLS, Connection, InProcess, Modbus, Wired
from daq.plant.model import (
    HEARTBEAT,
    Heartbeat,
    Input,
    Output,
    Plant,
    Safety,
    TwinLink,
    nearest_within,
)
from daq.plant.points import Point
from daq.plant.registers import BIT_TABLES, Register

S = TypeVar("S", bound=Schema)
Table = dict[str, Any]
Connections = Mapping[str, Connection]

_NAME = re.compile(r"\w([\w ./-]{0,62}\w)?")
# Over half a count, so that rounding passes, and under one, so that no ignored write does.
_TOLERANCE_COUNTS = 0.6
_FLOAT_TOLERANCE = 1e-6


class _Tables(Schema):
    description: str = ""
    connections: dict[str, Table]
    inputs: dict[str, Table] = {}  # noqa: RUF012 (pydantic copies defaults)
    outputs: dict[str, Table] = {}  # noqa: RUF012
    safety: Table = {}  # noqa: RUF012
    twin: TwinLink | None = None


def load_plant(path: Path | str) -> Plant:
    """Read a plant file. The plant takes the file's name, without `.toml`."""
    path = Path(path)
    return _parse(read_text(path), path.stem, str(path))


def parse_plant(text: str, name: str) -> Plant:
    """Read the text of a plant file. Raises `InputError` with the table and key at fault."""
    return _parse(text, name, f"plant {name}")


def _parse(text: str, name: str, source: str) -> Plant:
    tables = validate(_Tables, parse_toml(text, source), source)
    connections: dict[str, Connection] = {}
    inputs: dict[str, Input] = {}
    outputs: dict[str, Output] = {}
    sources: dict[str, Point] = {}
    targets: dict[str, Point] = {}
    for key, table in tables.connections.items():
        with _within(source, "connections", key):
            connections[key] = _connection(table, connections)
    for key, table in tables.inputs.items():
        with _within(source, "inputs", key):
            inputs[key], target, sources[key] = _input(table, connections)
            _check_target(target, targets, connections)
            targets[key] = target
    for key, table in tables.outputs.items():
        with _within(source, "outputs", key):
            if key in inputs:
                raise ValueError("an input has the same name; rename one of them")
            point_type = _connection_of(table, connections).output_point
            outputs[key], sources[key] = _split(table, Output, point_type)
    if not outputs:
        raise InputError(f"{source}: there is nothing to log; add an [outputs.NAME] table")

    heartbeat = None
    if "heartbeat" in tables.safety:
        with _within(source, "safety", "heartbeat"):
            heartbeat, target = _heartbeat(tables.safety["heartbeat"], connections)
            _check_target(target, targets, connections)
            targets[HEARTBEAT] = target
    with _within(source, "safety"):
        safety = _build(Safety, tables.safety | {"heartbeat": heartbeat})
        if safety.permissive is not None and safety.permissive not in outputs:
            raise ValueError(f"permissive: {unknown('output', safety.permissive, outputs)}")
    with _within(source, "twin"):
        _check_twin(tables.twin, connections)
    return Plant(
        name=name,
        text=text,
        description=tables.description,
        connections=connections,
        inputs=inputs,
        outputs=outputs,
        safety=safety,
        twin=tables.twin,
        sources=sources,
        targets=targets,
    )


@contextmanager
def _within(source: str, *keys: str) -> Iterator[None]:
    """Check a table's name, and put it in front of any complaint about the table."""
    if not _NAME.fullmatch(keys[-1]):
        raise InputError(
            f"{source}: {keys[0]}: {keys[-1]!r:.80} cannot be a name; "
            "use up to 64 letters and digits, with _ - . / or spaces between them"
        )
    try:
        yield
    except ValueError as error:
        raise InputError(f"{source}: {'.'.join(keys)}: {error}") from None


def _build(schema: type[S], table: Table) -> S:
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        raise ValueError(describe(error.errors()[0], table)) from None


def _split(table: Table, schema: type[S], point_type: type[Point], *others: str) -> tuple[S, Point]:
    """Read one table as a signal's meaning and its address."""
    own, address = schema.written_keys(), point_type.written_keys()
    for key in table:
        if key not in (known := [*own, *address, *others]):
            raise ValueError(unknown("key", key, known))
    return (
        _build(schema, {key: table[key] for key in own if key in table}),
        _build(point_type, {key: table[key] for key in address if key in table}),
    )


def _connection(table: Table, earlier: Connections) -> Connection:
    if "protocol" not in table:
        raise ValueError("the key 'protocol' is missing")
    if (protocol := str(table["protocol"])) not in PROTOCOLS:
        raise ValueError(unknown("protocol", protocol, PROTOCOLS))
    connection = _build(PROTOCOLS[protocol], table)
    for name, other in earlier.items():
        if other.endpoint != connection.endpoint:
            continue
        if isinstance(connection, Wired) and isinstance(other, Wired):
            theirs = other.line_settings()
            for key, value in connection.line_settings().items():
                if value != theirs[key]:
                    raise ValueError(f"it shares a port with {name!r}, so {key} must be the same")
        if other.station == connection.station:
            raise ValueError(f"it is the same device as {name!r}; use one connection for both")
    return connection


def _connection_of(table: Table, connections: Connections) -> Connection:
    if "connection" not in table:
        if inner := next((key for key, value in table.items() if isinstance(value, dict)), None):
            raise ValueError(
                f"it has a table {inner!r:.40} but no 'connection'; "
                'a name with a dot needs quotes, as in [outputs."TI101.PV"]'
            )
        raise ValueError("the key 'connection' is missing")
    if (name := str(table["connection"])) not in connections:
        raise ValueError(unknown("connection", name, connections))
    return connections[name]


def _input(table: Table, connections: Connections) -> tuple[Input, Point, Point]:
    point_type = _connection_of(table, connections).input_point
    others = ["readback"] if point_type is Register else []
    limits, target = _split(table, Input, point_type, *others)
    source = _readback(table, connections) if "readback" in table else target
    for key in ("min", "max"):
        for point in (target, source):
            try:
                raw = point.to_raw(getattr(limits, key))
            except ValueError as error:
                raise ValueError(f"{key} {error}; check the scale") from None
            if point.is_sentinel(raw):
                raise ValueError(f"{key} is the raw {raw:g} that means no value; set sentinels")
    if nearest_within(limits, target, limits.min) == nearest_within(limits, target, limits.max):
        raise ValueError(f"{target.place} holds only one value from min to max; check the scale")
    if "tolerance" not in table:
        largest = max(abs(limits.min), abs(limits.max), abs(target.offset), abs(source.offset))
        tolerance = max(
            _TOLERANCE_COUNTS * point.step * abs(point.scale) or _FLOAT_TOLERANCE * largest
            for point in (target, source)
        )
        limits = limits.model_copy(update={"tolerance": tolerance})
    return limits, target, source


def _readback(table: Table, connections: Connections) -> Register:
    """Read an input's separate read-back address, which inherits the input's encoding."""
    own = table["readback"]
    if not isinstance(own, dict):
        raise ValueError("readback should be a table, such as { reference = 30001 }")
    inherited = ("connection", "type", "byte_order", "scale", "offset", "sentinels")
    merged = {key: table[key] for key in inherited if key in table} | own
    try:
        if _connection_of(merged, connections).output_point is not Register:
            raise ValueError("its connection must be a Modbus one")
        return _build(Register, merged)
    except ValueError as error:
        raise ValueError(f"readback: {error}") from None


def _heartbeat(table: Any, connections: Connections) -> tuple[Heartbeat, Point]:
    if not isinstance(table, dict):
        raise ValueError("should be a table with a connection, an address and a period")
    if not isinstance(_connection_of(table, connections), Modbus):
        raise ValueError("a heartbeat needs a Modbus connection")
    is_coil = table.get("table") == "coil" or str(table.get("reference")).startswith("0")
    defaults: Table = {"modulus": 2} if is_coil else {"type": "uint16"}
    heartbeat, target = _split(defaults | table, Heartbeat, Register)
    try:
        target.to_raw(0)
        target.to_raw(heartbeat.modulus - 1)
    except ValueError as error:
        raise ValueError(f"the count {error}; lower the modulus") from None
    return heartbeat, target


def _check_target(target: Point, earlier: Mapping[str, Point], connections: Connections) -> None:
    if isinstance(target, Register):
        if target.table not in ("holding", "coil"):
            remedy = "a coil" if target.table in BIT_TABLES else "a holding register"
            raise ValueError(f"{target.place} is read-only; only {remedy} can be written")
        if target.bit is not None:
            raise ValueError("one bit of a register cannot be written alone; use a coil")
        connection = connections[target.connection]
        single = isinstance(connection, Modbus) and connection.write_function == "single"
        if single and target.count > 1:
            raise ValueError(
                f"function 6 would write this {target.type} in parts, and the device would act "
                'on a value half written; use a 16-bit register, or write_function = "multiple"'
            )
    for name, other in earlier.items():
        if other.connection == target.connection and (shared := other.cells() & target.cells()):
            raise ValueError(f"{min(shared)} is also written by {name!r}; check the addresses")


def _check_twin(twin: TwinLink | None, connections: Connections) -> None:
    if twin is None:
        if any(isinstance(each, InProcess) for each in connections.values()):
            raise ValueError("an in-process connection needs this table")
        return
    if not isinstance(_connection_of(twin.model_dump(), connections), Modbus | InProcess):
        raise ValueError("a twin's clock is reached only over Modbus; remove this table")
    if len(connections) > 1:
        raise ValueError("a twin's time would also drive the other connections; keep only one")
