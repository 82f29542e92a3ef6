"""Reads a plant file, and refuses one whose parts do not fit together."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bumptest_common.errors import InputError
from bumptest_common.messages import located
from bumptest_common.schema import Schema, describe, parse_toml, read_text, validate
from bumptest_common.words import unknown
from daq.plant.commands import AcknowledgedSetting, BareCommand, Setting
from daq.plant.connections import PROTOCOLS, Connection, InProcess, Modbus, OpcUa, Wired
from daq.plant.model import (
    COMMAND,
    HAND_BACK,
    HEARTBEAT,
    Heartbeat,
    Input,
    Output,
    Plant,
    Safety,
    TakeOver,
    TwinLink,
    nearest_within,
    resolution,
)
from daq.plant.nodes import Node
from daq.plant.points import Point
from daq.plant.registers import BIT_TABLES, Register
from daq.trace import WITHHELD

S = TypeVar("S", bound=Schema)
Table = dict[str, Any]
Connections = Mapping[str, Connection]

NAME = re.compile(r"\w([\w ./-]{0,62}\w)?")
_SECRET_KEYS = frozenset({"command", "hand_back", "value", "write"})
"""A complaint does not quote these, since they may hold an unlock code."""


class _Tables(Schema):
    description: str = ""
    connections: dict[str, Table]
    inputs: dict[str, Table] = {}
    outputs: dict[str, Table] = {}
    safety: Table = {}
    take_over: list[Table] = []
    twin: TwinLink | None = None


def load_plant(path: Path | str) -> Plant:
    """Read a plant file. The plant takes the file's name, without `.toml`."""
    path = Path(path)
    return _parse(read_text(path), path.stem, str(path))


def parse_plant(text: str, name: str) -> Plant:
    """Read the text of a plant file. Raises `InputError` with the table and key at fault."""
    return _parse(text, name, f"plant {name}")


def _parse(text: str, name: str, source: str) -> Plant:
    content = parse_toml(text, source)
    if isinstance(content.get("take_over"), dict):
        problem = "take_over is a list of steps; start each with [[take_over]]"
        raise InputError(located(source, problem))
    tables = validate(_Tables, content, source)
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
            if "readback" in table and not inputs[key].write_only:
                sources[key + COMMAND] = target
    for key, table in tables.outputs.items():
        with _within(source, "outputs", key):
            if key in inputs:
                raise ValueError("an input has the same name; rename one of them")
            point_type = _connection_of(table, connections).output_point
            outputs[key], sources[key] = _split(table, Output, point_type)
    if not outputs:
        raise InputError(located(source, "there is nothing to log; add an [outputs.NAME] table"))

    heartbeat = None
    if "heartbeat" in tables.safety:
        with _within(source, "safety", "heartbeat"):
            heartbeat, target = _heartbeat(tables.safety["heartbeat"], connections)
            _check_target(target, targets, connections)
            targets[HEARTBEAT] = target
    with _within(source, "safety"):
        safety = _build(Safety, tables.safety | {"heartbeat": heartbeat})
        for key, switch in (("permissive", safety.permissive), ("enable", safety.enable)):
            if switch is not None and switch not in outputs:
                raise ValueError(f"{key}: {unknown('output', switch, outputs)}")
    steps: dict[str, TakeOver] = {}
    for number, table in enumerate(tables.take_over, 1):
        with _within(source, "take_over", str(table.get("name", number))):
            step, points = _take_over(table, connections, inputs)
            if step.name in (*inputs, *outputs, *steps):
                raise ValueError("a signal or another step has the same name; rename one of them")
            # A key may be several words that are sent to one register in turn.
            keys = [name for name, other in steps.items() if other.write_only and step.write_only]
            others = {name: point for name, point in targets.items() if name not in keys}
            if isinstance(target := points[step.name], Register | Node) or not step.write_only:
                _check_target(target, others, connections)
            steps[step.name] = step
            targets |= points
            if not step.write_only:
                sources[step.name] = target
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
        take_over=steps,
    )


@contextmanager
def _within(source: str, *keys: str) -> Iterator[None]:
    """Check a table's name, and put it in front of any complaint about the table."""
    if not NAME.fullmatch(keys[-1]):
        problem = (
            f"{keys[0]}: {keys[-1]!r:.80} cannot be a name; "
            "use up to 64 letters and digits, with _ - . / or spaces between them"
        )
        raise InputError(located(source, problem))
    try:
        yield
    except ValueError as error:
        raise InputError(located(source, f"{'.'.join(keys)}: {error}")) from None


def _build(schema: type[S], table: Table) -> S:
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        if not _SECRET_KEYS.isdisjoint(first["loc"]):
            first["input"] = WITHHELD
        raise ValueError(describe(first, table)) from None


def _split(table: Table, schema: type[S], point_type: type[Point], *others: str) -> tuple[S, Point]:
    """Read one table as a signal's meaning and its address."""
    settings, address = schema.written_keys(), point_type.written_keys()
    for key in table:
        if key not in (known := [*settings, *address, *others]):
            raise ValueError(unknown("key", key, known))
    return (
        _build(schema, {key: table[key] for key in settings if key in table}),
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
    others = ["readback"] if issubclass(point_type, Register | Node) else []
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
        tolerance = max(resolution(point, limits.min, limits.max) for point in (target, source))
        limits = limits.model_copy(update={"tolerance": tolerance})
    return limits, target, source


def _readback(table: Table, connections: Connections) -> Point:
    """Read an input's separate read-back address, which inherits the input's encoding."""
    readback = table["readback"]
    if not isinstance(readback, dict):
        raise ValueError("readback should be a table, such as { reference = 30001 }")
    inherited = ("connection", "type", "byte_order", "scale", "offset", "sentinels")
    merged = {key: table[key] for key in inherited if key in table} | readback
    try:
        if (point_type := _connection_of(merged, connections).output_point) not in (Register, Node):
            raise ValueError("its connection must be a Modbus or an OPC UA one")
        keys = [*point_type.written_keys(), *readback]
        return _build(point_type, {key: value for key, value in merged.items() if key in keys})
    except ValueError as error:
        raise ValueError(f"readback: {error}") from None


def _heartbeat(table: Any, connections: Connections) -> tuple[Heartbeat, Point]:
    if not isinstance(table, dict):
        raise ValueError("should be a table with a connection, an address and a period")
    if not isinstance(connection := _connection_of(table, connections), Modbus | OpcUa):
        raise ValueError("a heartbeat needs a Modbus or an OPC UA connection")
    if isinstance(connection, OpcUa):
        return _split(table, Heartbeat, Node)
    defaults: Table = {"modulus": 2} if _is_coil(table) else {"type": "uint16"}
    heartbeat, target = _split(defaults | table, Heartbeat, Register)
    try:
        target.to_raw(0)
        target.to_raw(heartbeat.modulus - 1)
    except ValueError as error:
        raise ValueError(f"the count {error}; lower the modulus") from None
    return heartbeat, target


def _take_over(
    table: Table, connections: Connections, inputs: Mapping[str, Input]
) -> tuple[TakeOver, dict[str, Point]]:
    """Read a step, and give its targets by name."""
    point_type = _connection_of(table, connections).input_point
    if "command" in table and issubclass(point_type, Setting):
        step, points = _bare_commands(table, point_type)
    else:
        defaults = (
            {"type": "uint16"} if issubclass(point_type, Register) and not _is_coil(table) else {}
        )
        step, point = _split(defaults | table, TakeOver, point_type)
        for key, value in (("value", step.value), ("hand_back", step.hand_back)):
            if value and (problem := _misfit(point, value)):
                unquoted = f"{point.place} cannot hold its {key}; check the type and scale"
                raise ValueError(unquoted if step.write_only else problem)
        points = {step.name: point}
    for name in step.inputs:
        if name not in inputs:
            raise ValueError(f"inputs: {unknown('input', name, inputs)}")
    return step, points


def _misfit(point: Point, value: float) -> str | None:
    try:
        held = point.to_value(point.to_raw(value))
    except ValueError as error:
        return str(error)
    if not math.isclose(held, value, rel_tol=1e-6):
        return f"{point.place} cannot hold {value:g}; check the type and scale"
    return None


def _bare_commands(table: Table, point_type: type[Setting]) -> tuple[TakeOver, dict[str, Point]]:
    """Read a step whose commands hold no number, such as SYST:REM and SYST:LOC."""
    command_keys = BareCommand.written_keys()
    given = _build(BareCommand, {key: table[key] for key in command_keys if key in table})
    if (point_type is AcknowledgedSetting) != bool(given.ack):
        raise ValueError("ack, the answer to the command, goes with the protocol line and no other")
    if "value" in table:
        raise ValueError("give either command or value, not both")
    rest = {key: value for key, value in table.items() if key not in command_keys}
    numbers = {"value": 0} | ({"hand_back": 0} if given.hand_back else {})
    step = _build(TakeOver, rest | numbers | {"write_only": True})
    texts = {step.name: given.command, step.name + HAND_BACK: given.hand_back}
    place = given.model_dump(include={"connection", "ack"}, exclude_none=True)
    return step, {
        name: point_type.model_construct(read="", write=text, **place)
        for name, text in texts.items()
        if text
    }


def _is_coil(table: Table) -> bool:
    return table.get("table") == "coil" or str(table.get("reference")).startswith("0")


def _check_target(target: Point, earlier: Mapping[str, Point], connections: Connections) -> None:
    if isinstance(target, Register):
        if target.table not in ("holding", "coil"):
            remedy = "a coil" if target.table in BIT_TABLES else "a holding register"
            raise ValueError(f"{target.place} is read-only; only {remedy} can be written")
        if target.bit is not None and not target.type.endswith("16"):
            raise ValueError('a bit is written in a 16-bit register; give type = "uint16"')
        connection = connections[target.connection]
        single = isinstance(connection, Modbus) and connection.write_function == "single"
        if single and target.count * target.register_words > 1:
            raise ValueError(
                f"function 6 would write this {target.type} in parts, and the device would act "
                'on a value half written; use a 16-bit register, or write_function = "multiple"'
            )
    for name, other in earlier.items():
        if other.connection == target.connection and (shared := other.cells() & target.cells()):
            place = min(shared).removeprefix("bit 0 of ")
            raise ValueError(f"{place} is also written by {name!r}; check the addresses")


def _check_twin(twin: TwinLink | None, connections: Connections) -> None:
    if twin is None:
        if any(isinstance(each, InProcess) for each in connections.values()):
            raise ValueError("an in-process connection needs this table")
        return
    if not isinstance(_connection_of(twin.model_dump(), connections), Modbus | OpcUa | InProcess):
        raise ValueError("a twin's clock is reached only over Modbus or OPC UA; remove this table")
    if len(connections) > 1:
        raise ValueError("a twin's time would also drive the other connections; keep only one")
