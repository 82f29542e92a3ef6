"""Reads and writes the variables of an OPC UA server."""

from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from asyncua import Client, ua

from daq.driver import BusyError, DeviceError, LateWriteError, LinkError, Reading
from daq.opcua.session import Session
from daq.opcua.statuses import NUMERIC, WHOLE, advised, number_in, reading_of, status_name
from daq.plant import Plant
from daq.plant.connections import OpcUa
from daq.plant.nodes import Node
from daq.trace import Secrecy, wire

T = TypeVar("T")

_BUSY = ("BadResourceUnavailable", "BadTooManyOperations", "BadNoCommunication")
_UNANSWERED = ("BadTimeout", "BadRequestTimeout", "BadRequestInterrupted", "BadCommunicationError")
"""The server may have passed the write on, and has not heard what became of it."""


async def in_parts(
    ask: Callable[[list[ua.NodeId]], Awaitable[list[T]]], nodes: Sequence[ua.NodeId]
) -> list[T]:
    """Ask about all nodes in one request, or in as many as the server's limit calls for."""
    results: list[T] = []
    most = len(nodes)
    while part := list(nodes[len(results) : len(results) + most]):
        try:
            answers = await ask(part)
        except ua.UaStatusCodeError as error:
            if status_name(error.code) != "BadTooManyOperations" or len(part) == 1:
                raise
            most = (len(part) + 1) // 2
            continue
        if len(answers) != len(part):
            raise DeviceError(f"the server sent {len(answers)} results for {len(part)} nodes")
        results += answers
    return results


async def read_attributes(
    client: Client, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
) -> list[ua.DataValue]:
    return await in_parts(lambda part: client.uaclient.read_attributes(part, attribute), nodes)


class OpcUaDevice:
    def __init__(self, settings: OpcUa, plant: Plant, home: Path) -> None:
        self._url = settings.url
        self._session = Session(settings, home)
        self._plant = plant
        self._types: dict[str, ua.VariantType] = {}
        self._forced: set[str] = set()
        """The commands that were forced when they last had a value."""
        self.secrecy = Secrecy()
        self.namespaces = self._session.namespaces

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
                    nodes[name] = self.namespaces.node_id(point.node)
                except DeviceError as error:
                    unknown[name] = Reading(problem=str(error))
            return await read_attributes(client, list(nodes.values()))

        values = self._session.call(read)
        yield from unknown.items()
        for name, value in zip(nodes, values, strict=True):
            point = points[name]
            raw = number_in(value, point.place)
            reading = reading_of(value, point, self._plant, name)
            wire.debug("%s < %s: %s", self._url, point.place, reading.problem or raw.value)
            if raw.problem is None and value.Value is not None:
                self._learn(point, value.Value.VariantType)
            if reading.forced:
                self._forced.add(point.node)
            elif reading.good and name not in self._plant.outputs:
                self._forced.discard(point.node)
            yield name, reading

    def _learn(self, point: Node, variant: ua.VariantType) -> None:
        self._types[point.node] = variant
        point.learn(whole=variant in WHOLE)

    def write(self, point: Node, raw: float) -> None:
        if point.node in self._forced:
            raise DeviceError(f"{point.place} is forced, and is not written while it is")
        sent = False

        async def write(client: Client) -> ua.StatusCode:
            nonlocal sent
            node = self.namespaces.node_id(point.node)
            if point.node not in self._types:
                self._learn(point, await self._declared_type(client, node, point))
            variant = self._as_type(raw, self._types[point.node], point.place)
            wire.debug(
                "%s > %s = %s", self._url, point.place, self.secrecy.sent(str(variant.Value))
            )
            # With no time stamp, which Kepware and Siemens refuse.
            values, sent = [ua.DataValue(variant)], True
            return (await client.uaclient.write_attributes([node], values))[0]

        try:
            code = self._session.call(write)
        except LinkError as error:
            raise (LateWriteError(str(error)) if sent else error) from None
        status = status_name(code.value)
        wire.debug("%s < %s", self._url, status)
        if status in _UNANSWERED or code.is_uncertain():
            raise LateWriteError(f"{self._url} answered the write to {point.place} with {status}")
        if code.is_bad():
            self._types.pop(point.node, None)
            kind = BusyError if status in _BUSY else DeviceError
            raise kind(f"{self._url} refused the write to {point.place}: {advised(status)}")

    async def _declared_type(self, client: Client, node: ua.NodeId, point: Node) -> ua.VariantType:
        try:
            return await client.get_node(node).read_data_type_as_variant_type()
        except ua.UaStatusCodeError as error:
            status = advised(status_name(error.code))
            raise DeviceError(f"{point.place} has the status {status}") from None

    def _as_type(self, raw: float, variant: ua.VariantType, place: str) -> ua.Variant:
        if variant not in NUMERIC:
            raise DeviceError(f"{place} holds a {variant.name}, and not a number")
        if variant not in WHOLE:
            return ua.Variant(float(raw), variant)
        (low, high), whole = WHOLE[variant], round(raw)
        if not (low <= whole <= high and abs(raw - whole) < 1e-6):
            number = self.secrecy.sent(f"{raw:g}")
            raise DeviceError(
                f"{number} does not fit {place}, which is a {variant.name}; check the scale"
            )
        return ua.Variant(bool(whole) if variant == ua.VariantType.Boolean else whole, variant)
