"""The Temperature Control Lab. An unknown command turns its heaters off, so few are sent."""

from daq.driver import DeviceError, Reading
from daq.lines.bus import LineBus, Station
from daq.lines.device import LineDevice
from daq.plant.commands import TclabHeater, TclabSensor
from daq.plant.connections import Tclab


class TclabBoard(LineDevice[TclabSensor]):
    """Closing sends no `X`: like any driver, this one leaves the inputs as the run set them."""

    def __init__(self, settings: Tclab, bus: LineBus) -> None:
        station = Station(
            label=f"the TCLab at {bus.link.address}",
            terminator="\r\n",
            timeout_s=settings.timeout_s,
            advice="the port, baud and startup_wait",
            fence="VER",
            is_fence_reply=lambda line: "TCLab" in line,
        )
        super().__init__(bus, station)

    def write(self, point: TclabHeater, raw: float) -> None:
        command = f"{point.channel} {raw:.{point.places}f}"

        def confirm() -> None:
            line = self._bus.reply(self._station, command)
            if abs((taken := self._number(command, line)) - raw) > point.step / 2:
                sent, received = (
                    self._bus.quote_command(command),
                    self.secrecy.received(f"{taken:g}"),
                )
                raise DeviceError(f"{self._station.label} answered {sent} with {received}")

        self._bus.write(self._station, command, confirm)

    def _read(self, point: TclabSensor) -> Reading:
        return self._query(point, point.channel.replace("Q", "R"))
