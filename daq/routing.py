"""The driver of a whole plant, which sends each signal to the device that has it."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Protocol

from bumptest_common.words import unknown
from daq import twin_clock
from daq.driver import Bindings, DeviceError, LinkError, Reading
from daq.links import Link
from daq.plant import Plant
from daq.plant.connections import OpcUa
from daq.plant.points import Point
from daq.trace import Secrecy

_log = logging.getLogger("bumptest.daq")


class Device(Protocol):
    """One connection of a plant file. It is given only points of its own protocol.

    One that has no `Link` also has a `close`. One of OPC UA has `namespaces`.
    """

    secrecy: Secrecy

    def open(self) -> None: ...

    def read(self, points: Mapping[str, Any]) -> Iterator[tuple[str, Reading]]:
        """Yield readings as they come. Raising `DeviceError` gives up on the rest."""

    def write(self, point: Any, raw: float) -> None: ...


class PlantDriver:
    """A `Driver` over any number of devices."""

    def __init__(
        self, plant: Plant, devices: Mapping[str, Device], links: Mapping[str, Link]
    ) -> None:
        """`links` has the byte stream of each connection that uses one."""
        self._devices = devices
        self._links = links
        self._servers: dict[str, Any] = {
            name: devices[name]
            for name, connection in plant.connections.items()
            if isinstance(connection, OpcUa)
        }
        self._sources = dict(plant.sources)
        self._targets = dict(plant.targets)
        self._secrets = {
            target
            for name, step in plant.take_over.items()
            if step.write_only
            for target in (name, plant.hand_back_of(name))
        }
        self._twin_time_owed_s: float | None = None
        if plant.twin is not None:
            on_nodes = isinstance(plant.connections[plant.twin.connection], OpcUa)
            points = twin_clock.clock_nodes if on_nodes else twin_clock.clock_registers
            clock = points(plant.twin.connection)
            self._sources |= clock
            self._targets[twin_clock.TIME] = clock[twin_clock.TIME]

    def open(self) -> None:
        failures = []
        for name, device in self._devices.items():
            try:
                device.open()
            except DeviceError as error:
                failures.append(type(error)(f"connection {name}: {error}"))
        if failures:
            raise failures[0]

    def bindings(self) -> Bindings:
        return {name: list(each.namespaces.bound or ()) for name, each in self._servers.items()}

    def bind(self, bindings: Bindings) -> None:
        for name, server in self._servers.items():
            server.namespaces.bound = list(bindings.get(name, ()))

    def close(self) -> None:
        for connection, device in self._devices.items():
            closable: Any = self._links.get(connection, device)
            closable.close()

    def read(self, names: Sequence[str]) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        wanted: defaultdict[str, dict[str, Point]] = defaultdict(dict)
        for name in names:
            if point := self._sources.get(name):
                wanted[point.connection][name] = point
            else:
                readings[name] = Reading(problem=unknown("signal", name, self._sources))
        for connection, points in wanted.items():
            try:
                self._read_device(connection, points, readings)
            except DeviceError as error:
                _log.info("connection %s: %s", connection, error)
                for name in points:
                    readings.setdefault(name, Reading(problem=str(error)))
            if any(readings[name].good for name in points):
                self._devices[connection].secrecy.answered(connection)
        return {name: readings[name] for name in names}

    def _read_device(
        self, connection: str, points: Mapping[str, Point], readings: dict[str, Reading]
    ) -> None:
        def read() -> None:
            self._catch_up_twin()
            unread = {name: point for name, point in points.items() if name not in readings}
            readings.update(self._devices[connection].read(unread))

        try:
            read()
        except LinkError:
            if connection not in self._links or not self._links[connection].try_afresh(read):
                raise

    def write(self, name: str, value: float) -> None:
        if name not in self._targets:
            raise DeviceError(unknown("input", name, self._targets))
        if name == twin_clock.TIME:
            self._twin_time_owed_s = value
        self._catch_up_twin()
        if name != twin_clock.TIME:
            self._send(name, value)

    def _catch_up_twin(self) -> None:
        """A twin that missed a step of its clock would pass off old values as new ones."""
        if self._twin_time_owed_s is not None:
            self._send(twin_clock.TIME, self._twin_time_owed_s)
            self._twin_time_owed_s = None

    def _send(self, name: str, value: float) -> None:
        point = self._targets[name]
        device = self._devices[point.connection]
        with device.secrecy.telling(point.connection) if name in self._secrets else nullcontext():
            try:
                raw = point.to_raw(float(value))
            except ValueError as error:
                raise DeviceError(f"{name}: {device.secrecy.sent(str(error))}") from None
            device.write(point, raw)
