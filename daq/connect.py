"""Makes the driver and the clock that a plant file calls for."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from bumptest_common.errors import InputError
from bumptest_common.home import home_folder
from daq.clock import Clock, WallClock
from daq.driver import Driver
from daq.lines.bus import LineBus
from daq.lines.custom import CustomDevice
from daq.lines.dcon import DconModule
from daq.lines.scpi import ScpiInstrument
from daq.lines.tclab import TclabBoard
from daq.links import Link, make_link
from daq.opcua import need_asyncua
from daq.plant import Plant
from daq.plant.connections import Modbus, ModbusAscii, ModbusTcp, OpcUa, Wired
from daq.routing import Device, PlantDriver
from daq.twin_clock import served_twin_clock

_LINE_DEVICES: dict[str, Callable[..., Device]] = {
    "dcon": DconModule,
    "scpi": ScpiInstrument,
    "tclab": TclabBoard,
    "line": CustomDevice,
}


def make_driver(plant: Plant, home: Path | None = None) -> Driver:
    """Return a driver that is not yet open. Devices behind one socket or port share it.

    `home` holds the certificates for OPC UA.
    """
    devices: dict[str, Device] = {}
    buses: defaultdict[str, dict[str, Wired]] = defaultdict(dict)
    for name, connection in plant.connections.items():
        if isinstance(connection, OpcUa):
            need_asyncua()
            from daq.opcua.device import OpcUaDevice

            devices[name] = OpcUaDevice(connection, plant, home_folder(home))
            continue
        if not isinstance(connection, Wired):
            raise InputError(
                f"{plant.name} describes a twin, which has no device to connect to; "
                "give the twin's name or its twin file as the plant"
            )
        buses[connection.endpoint][name] = connection
    links: dict[str, Link] = {}
    for members in buses.values():
        link = make_link(_for_all(list(members.values())))
        links |= dict.fromkeys(members, link)
        devices |= _devices_on(link, members)
    return PlantDriver(plant, devices, links)


def make_clock(plant: Plant, driver: Driver) -> Clock:
    """Return real time, or the twin's time for a plant with a `[twin]` table.

    Call it once the driver is open. Raises `DeviceError` if the device is no twin after all.
    """
    return WallClock() if plant.twin is None else served_twin_clock(plant.name, driver)


def _for_all(members: list[Wired]) -> Wired:
    """Give a shared port the longest of each wait, so that it suits every device behind it."""
    waits = ("timeout_s", "quiet_s", "startup_wait_s", "pause_s")
    longest = {key: max(getattr(member, key) for member in members) for key in waits}
    return members[0].model_copy(update=longest)


def _devices_on(link: Link, members: dict[str, Wired]) -> dict[str, Device]:
    """The members of a bus all speak one protocol; the plant file's reader has seen to that."""
    modbus = {name: member for name, member in members.items() if isinstance(member, Modbus)}
    if not modbus:
        lines = LineBus(link)
        return {name: _LINE_DEVICES[each.protocol](each, lines) for name, each in members.items()}
    # pymodbus is slow to import, and a run against a twin does not need it.
    from daq.modbus.device import ModbusDevice
    from daq.modbus.framing import Ascii, Rtu
    from daq.modbus.rtu import RtuBus
    from daq.modbus.tcp import TcpBus

    framing = Ascii() if isinstance(link.settings, ModbusAscii) else Rtu()
    bus = TcpBus(link) if isinstance(link.settings, ModbusTcp) else RtuBus(link, framing)
    return {name: ModbusDevice(member, bus) for name, member in modbus.items()}
