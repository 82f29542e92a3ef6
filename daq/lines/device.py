"""What the drivers of line protocols share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

from daq.driver import DeviceError, LinkError, Reading
from daq.lines.bus import LineBus, Station
from daq.plant.commands import VALUE, reply_pattern
from daq.plant.points import Point

P = TypeVar("P", bound=Point)


class LineDevice(ABC, Generic[P]):
    """A device that is asked for one signal at a time."""

    def __init__(self, bus: LineBus, station: Station) -> None:
        self._bus = bus
        self._station = station
        self.secrecy = bus.link.secrecy
        bus.stations.append(station)

    def open(self) -> None:
        self._bus.synchronise(self._station)

    def read(self, points: Mapping[str, P]) -> Iterator[tuple[str, Reading]]:
        for name, point in points.items():
            try:
                yield name, self._read(point)
            except LinkError:
                raise
            except DeviceError as error:
                yield name, Reading(problem=str(error))

    @abstractmethod
    def _read(self, point: P) -> Reading: ...

    def _query(self, point: P, command: str, template: str = VALUE) -> Reading:
        return self._bus.read(
            self._station,
            command,
            lambda line: self._reading(point, self._number(command, line, template)),
        )

    def _reading(self, point: P, raw: float) -> Reading:
        return point.reading(raw)

    def _number(self, command: str, line: str, template: str = VALUE) -> float:
        if match := reply_pattern(template).fullmatch(line):
            return float(match[1])
        raise self._unexpected(command, line, "a number" if template == VALUE else repr(template))

    def _unexpected(self, command: str, line: str, expected: str) -> DeviceError:
        # The acknowledgement that is expected may repeat the command.
        return DeviceError(f"{self._exchange(command, line)}, not {self.secrecy.sent(expected)}")

    def _exchange(self, command: str, line: str) -> str:
        sent, received = self._bus.quote_command(command), self._bus.quote_reply(line)
        return f"{self._station.label} answered {sent} with {received}"
