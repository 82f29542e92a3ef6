"""ADAM-4000 and ICP DAS modules, which speak the DCON ASCII protocol."""

import re

from daq.driver import DeviceError, Reading
from daq.lines.bus import LineBus, Station
from daq.lines.device import LineDevice
from daq.plant.commands import DconChannel, DconSetting
from daq.plant.connections import Dcon

# Five digits and a point, so that a lost character cannot pass for another number.
_MEASUREMENT = re.compile(r">([+-](?=.{6}$)\d+\.\d*)", re.ASCII)
_SETTING = re.compile(r"[+-]?\d\d\.\d\d\d", re.ASCII)
_OUT_OF_RANGE = {
    ">+9999": "over range",
    ">+9999.9": "over range",
    ">-0000": "under range",
    ">-9999.9": "under range",
}


def checksum(frame: str) -> str:
    """Return the sum of the bytes modulo 256, in hex."""
    return f"{sum(frame.encode('latin-1')) % 256:02X}"


class DconModule(LineDevice[DconChannel]):
    """One module. Its configuration, `$AA2`, is the fence, since that reply has the address."""

    def __init__(self, settings: Dcon, bus: LineBus) -> None:
        self._address = f"{settings.address:02X}"
        self._checksummed = settings.checksum
        digits = 8 if settings.checksum else 6
        self._configuration = re.compile(f"!{self._address}([0-9A-F]{{{digits}}})$")
        station = Station(
            label=f"module {self._address} at {bus.link.address}",
            terminator="\r",
            timeout_s=settings.timeout_s,
            advice="address, baud and checksum",
            fence=self._frame(f"${self._address}2"),
            is_fence_reply=self._is_configuration,
            check_identity=self._check_format,
        )
        super().__init__(bus, station)

    def write(self, point: DconSetting, raw: float) -> None:
        data = f"C{point.channel}{raw:+07.3f}" if point.model == "4024" else f"{raw:06.3f}"
        command = self._frame(f"#{self._address}{data}")

        def confirm() -> None:
            reply = self._unframe(self._bus.reply(self._station, command))
            label = self._station.label
            if reply == f"?{self._address}":
                number = self.secrecy.sent(f"{raw:g}")
                raise DeviceError(
                    f"{number} is outside the range of {label}, which went to its limit instead; "
                    "check the scale and the module's range"
                )
            # An ADAM may acknowledge with its address. On a 7021, any ! means "ignored".
            if reply == "!" or (reply == f"!{self._address}" and point.model == "7021"):
                raise DeviceError(f"{label} ignored the write; reset its host watchdog")
            if reply not in (">", f"!{self._address}"):
                raise self._unexpected(command, reply, "an acknowledgement")

        self._bus.write(self._station, command, confirm)

    def _read(self, point: DconChannel) -> Reading:
        if isinstance(point, DconSetting):
            body = f"${self._address}6" + (f"C{point.channel}" if point.model == "4024" else "")
        else:
            body = f"#{self._address}" + ("" if point.channel is None else f"{point.channel:X}")
        command = self._frame(body)
        return self._bus.read(
            self._station, command, lambda line: self._parse(point, body, self._unframe(line))
        )

    def _parse(self, point: DconChannel, command: str, reply: str) -> Reading:
        label = self._station.label
        if reply == f"?{self._address}":
            return Reading(problem=f"{label} refused {command!r}; check the channel and model")
        if isinstance(point, DconSetting):
            if reply[:3] == f"!{self._address}" and _SETTING.fullmatch(reply[3:]):
                return point.reading(float(reply[3:]))
        elif problem := _OUT_OF_RANGE.get(reply):
            return Reading(problem=f"{point.place} of {label} is {problem}; check the sensor")
        elif match := _MEASUREMENT.fullmatch(reply):
            return point.reading(float(match[1]))
        elif point.channel is None and len(re.findall("[+-]", reply)) > 1:
            return Reading(problem=f"{label} has several channels; give the key 'channel'")
        raise self._unexpected(command, reply, "a value in engineering units")

    def _frame(self, body: str) -> str:
        return body + checksum(body) if self._checksummed else body

    def _unframe(self, line: str) -> str:
        if not self._checksummed:
            return line
        if checksum(line[:-2]) != line[-2:]:
            raise DeviceError(
                f"the reply {self._bus.quote_reply(line, 40)} from {self._station.label} "
                "fails its checksum; check the wiring"
            )
        return line[:-2]

    def _is_configuration(self, line: str) -> bool:
        match = self._configuration.search(line)
        return match is not None and self._frame(match[0][:9]) == match[0]

    def _check_format(self, line: str) -> None:
        """Per cent of span looks exactly like engineering units, so the setting is checked."""
        match = self._configuration.search(line)
        if match and int(match[1][4:6], 16) & 0b11:
            raise DeviceError(
                f"{self._station.label} is not set to engineering units; "
                "change its data format with the maker's utility"
            )
