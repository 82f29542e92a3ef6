"""Reads and writes the variables of an OPC UA server."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from asyncua import Client, ua

from daq.driver import BusyError, DeviceError, LateWriteError, LinkError, Reading
from daq.opcua.session import Session, status_name
from daq.plant.connections import OpcUa
from daq.plant.nodes import Node
from daq.plant.registers import shortest_float32
from daq.trace import wire

_Type = ua.VariantType
WHOLE = {
    _Type.Boolean: (0, 1),
    _Type.SByte: (-(2**7), 2**7 - 1),
    _Type.Byte: (0, 2**8 - 1),
    **{getattr(_Type, f"Int{n}"): (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for n in (16, 32, 64)},
    **{getattr(_Type, f"UInt{n}"): (0, 2**n - 1) for n in (16, 32, 64)},
}
NUMERIC = (*WHOLE, _Type.Float, _Type.Double)
_BUSY = ("BadResourceUnavailable", "BadTooManyOperations", "BadTimeout", "BadNoCommunication")
_ADVICE = {
    "BadNodeIdUnknown": "; check the node id with `bumptest browse`",
    "BadNotWritable": "; the server has it read-only",
    "BadUserAccessDenied": "; log in as a user who may",
}


def _advised(status: str) -> str:
    return status + _ADVICE.get(status, "")


def number_in(value: ua.DataValue, place: str) -> Reading:
    """Only a status of Good gives a value: a server sends its last one with Bad or Uncertain."""
    status, variant = value.StatusCode or ua.StatusCode(), value.Value
    if status.value >> 30:
        return Reading(problem=f"{place} has the status {_advised(status.name)}")
    if variant is None or variant.VariantType not in NUMERIC or variant.is_array:
        return Reading(problem=f"{place} holds no single number")
    number = float(variant.Value)
    return Reading(shortest_float32(number) if variant.VariantType == _Type.Float else number)


async def read_attributes(
    client: Client, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
) -> list[ua.DataValue]:
    """Read in one request, or in as few as the server's limit allows."""
    try:
        values = await client.uaclient.read_attributes(list(nodes), attribute) if nodes else []
    except ua.UaStatusCodeError as error:
        if status_name(error) != "BadTooManyOperations" or len(nodes) == 1:
            raise
        halves = nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]
        return [each for half in halves for each in await read_attributes(client, half, attribute)]
    if len(values) != len(nodes):
        raise DeviceError(f"the server sent {len(values)} values for {len(nodes)} nodes")
    return list(values)


class OpcUaDevice:
    def __init__(self, settings: OpcUa, home: Path) -> None:
        self._url = settings.url
        self._session = Session(settings, home)
        self._types: dict[str, ua.VariantType] = {}

    def open(self) -> None:
        async def nothing(_: Client) -> None:
            """Every call connects first."""

        self._session.call(nothing)

    def close(self) -> None:
        self._session.close()

    def read(self, points: Mapping[str, Node]) -> Iterator[tuple[str, Reading]]:
        nodes: dict[str, ua.NodeId] = {}
        unknown: dict[str, Reading] = {}

        async def read(client: Client) -> list[ua.DataValue]:
            for name, point in points.items():
                try:
                    nodes[name] = self._session.node_id(point.node)
                except DeviceError as error:
                    unknown[name] = Reading(problem=str(error))
            return await read_attributes(client, list(nodes.values()))

        values = self._session.call(read)
        yield from unknown.items()
        for name, value in zip(nodes, values, strict=True):
            point = points[name]
            found = number_in(value, point.place)
            wire.debug("%s < %s: %s", self._url, point.place, found.problem or found.value)
            if found.problem is None and value.Value is not None:
                self._learn(point, value.Value.VariantType)
            yield name, found if found.problem else point.reading(found.value)

    def _learn(self, point: Node, variant: ua.VariantType) -> None:
        self._types[point.node] = variant
        point.learn(whole=variant in WHOLE)

    def write(self, point: Node, raw: float) -> None:
        sent = False

        async def write(client: Client) -> ua.StatusCode:
            nonlocal sent
            node = self._session.node_id(point.node)
            if point.node not in self._types:
                self._learn(point, await self._declared_type(client, node, point))
            variant = _as_type(raw, self._types[point.node], point.place)
            wire.debug("%s > %s = %s", self._url, point.place, variant.Value)
            # With no time stamp, which Kepware and Siemens refuse.
            values, sent = [ua.DataValue(variant)], True
            return (await client.uaclient.write_attributes([node], values))[0]

        try:
            status = self._session.call(write)
        except LinkError as error:
            raise (LateWriteError(str(error)) if sent else error) from None
        wire.debug("%s < %s", self._url, status.name)
        if status.value >> 30:
            self._types.pop(point.node, None)
            kind = BusyError if status.name in _BUSY else DeviceError
            raise kind(f"{self._url} refused the write to {point.place}: {_advised(status.name)}")

    async def _declared_type(self, client: Client, node: ua.NodeId, point: Node) -> ua.VariantType:
        try:
            return await client.get_node(node).read_data_type_as_variant_type()
        except ua.UaStatusCodeError as error:
            status = _advised(status_name(error))
            raise DeviceError(f"{point.place} has the status {status}") from None


def _as_type(raw: float, variant: ua.VariantType, place: str) -> ua.Variant:
    if variant not in NUMERIC:
        raise DeviceError(f"{place} holds a {variant.name}, and not a number")
    if variant not in WHOLE:
        return ua.Variant(float(raw), variant)
    low, high = WHOLE[variant]
    if not (low <= round(raw) <= high and abs(raw - round(raw)) < 1e-6):
        raise DeviceError(
            f"{raw:g} does not fit {place}, which is a {variant.name}; check the scale"
        )
    return ua.Variant(bool(round(raw)) if variant == _Type.Boolean else round(raw), variant)
