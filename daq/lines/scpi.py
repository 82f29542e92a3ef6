"""SCPI instruments, on a serial port or a raw socket."""

import re

from daq.driver import DeviceError, Reading
from daq.lines.bus import TERMINATORS, LineBus, Station
from daq.lines.device import LineDevice
from daq.plant.commands import Query, Setting, reply_pattern
from daq.plant.connections import Scpi
from daq.trace import WITHHELD

_NEXT_ERROR = "SYST:ERR?"
_ERROR = re.compile(r"([+-]?\d+)(?:\s*,\s*.*)?", re.ASCII)
# Maker, model, serial number and firmware. No list of readings starts with a word.
_IDENTITY = re.compile(r"[^,\d+-]*[A-Za-z][^,]*(,[^,]*){3,}")
# 9.91E37 is not-a-number, and ±9.9E37 is an overload.
_NO_VALUE = 9.9e37


class ScpiInstrument(LineDevice[Query]):
    """A setting gets no reply in SCPI, so an empty error queue is its acknowledgement."""

    def __init__(self, settings: Scpi, bus: LineBus) -> None:
        self._identity = settings.identity
        self._given_identity: str | None = None
        self._templates: set[str] = set()
        station = Station(
            label=f"the instrument at {bus.link.address}",
            terminator=TERMINATORS[settings.terminator],
            timeout_s=settings.timeout_s,
            advice="the command, terminator and baud",
            fence="*IDN?",
            is_fence_reply=self._is_identity,
            check_identity=self._check_identity,
        )
        super().__init__(bus, station)

    def write(self, point: Setting, raw: float) -> None:
        command = point.command(raw)

        def confirm() -> None:
            self._bus.send(self._station, _NEXT_ERROR)
            line = self._bus.reply(self._station, _NEXT_ERROR, command, "*CLS")
            match = _ERROR.fullmatch(line)
            if not match:
                raise self._unexpected(_NEXT_ERROR, line, "an error code")
            if int(match[1]):
                sent, received = self._bus.quote_command(command), self._bus.quote_reply(line, 100)
                # The code is the standard's, while the text after it may repeat the command.
                code = f" with error {int(match[1])}" if received == WITHHELD else ""
                raise DeviceError(f"{self._station.label} refused {sent}{code}: {received}")

        # *CLS empties the queue, so that an old error is not blamed on this command.
        self._bus.write(self._station, f"*CLS{self._station.terminator}{command}", confirm)

    def _read(self, point: Query) -> Reading:
        if self._given_identity is None:
            self._bus.synchronise(self._station)
        self._templates.add(point.reply)
        return self._query(point, point.read, point.reply)

    def _reading(self, point: Query, raw: float) -> Reading:
        if abs(raw) >= _NO_VALUE:
            return Reading(problem=f"{self._station.label} has no value for {point.place} ({raw})")
        return point.reading(raw)

    def _is_identity(self, line: str) -> bool:
        """A reading of several fields can look like one, and is told by the form of its reply."""
        if line == self._given_identity:
            return True
        readings = (reply_pattern(template).fullmatch(line) for template in self._templates)
        return bool(_IDENTITY.fullmatch(line)) and not any(readings)

    def _check_identity(self, line: str) -> None:
        self._given_identity = line
        if self._identity is not None and self._identity not in line:
            identity = self._bus.quote_reply(line, 80)
            raise DeviceError(
                f"{self._station.label} is {identity}, not {self._identity!r}; check the port"
            )
