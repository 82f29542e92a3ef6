"""A line protocol that the plant file spells out."""

from daq.driver import DeviceError, Reading
from daq.lines.bus import TERMINATORS, LineBus, Station
from daq.lines.device import LineDevice
from daq.plant.commands import AcknowledgedSetting, Query, reply_pattern
from daq.plant.connections import Line


class CustomDevice(LineDevice[Query]):
    """A device with no acknowledgement of its own shows that it listens by answering a read."""

    def __init__(self, settings: Line, bus: LineBus) -> None:
        identity = settings.identity
        station = Station(
            label=f"the device at {bus.link.address}",
            terminator=TERMINATORS[settings.terminator],
            timeout_s=settings.timeout_s,
            advice="the command, terminator, baud and startup_wait",
            fence=settings.identify,
            is_fence_reply=lambda line: identity is not None and identity in line,
        )
        super().__init__(bus, station)

    def write(self, point: AcknowledgedSetting, raw: float) -> None:
        command = point.command(raw)

        def confirm() -> None:
            if not point.ack:
                self._bus.send(self._station, point.read)
                line = self._bus.reply(self._station, point.read, command)
                self._number(point.read, line, point.reply)
                return
            pattern = reply_pattern(point.ack)
            # Some devices acknowledge by repeating the command, which is then no echo.
            repeats = pattern.fullmatch(command) is not None
            line = self._bus.reply(self._station, command, skip_echo=not repeats)
            if not (match := pattern.fullmatch(line)):
                raise self._unexpected(command, line, repr(point.ack))
            if any(abs(float(taken) - raw) > point.step / 2 for taken in match.groups()):
                raise DeviceError(f"{self._exchange(command, line)}; check the limits and decimals")

        self._bus.write(self._station, command, confirm)

    def _read(self, point: Query) -> Reading:
        return self._query(point, point.read, point.reply)
