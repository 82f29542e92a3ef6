"""Reads and writes the registers of one Modbus device."""

import struct
from collections.abc import Iterator, Mapping

from daq.driver import BusyError, DeviceError, LinkError, Reading
from daq.modbus import requests
from daq.modbus.blocks import Block, plan_blocks
from daq.modbus.bus import Bus
from daq.modbus.requests import Request
from daq.plant.connections import Modbus
from daq.plant.registers import BIT_TABLES, Register

_EXCEPTIONS = {
    1: "illegal function; check the table, or the connection's write_function",
    2: "illegal address; a manual's 40001 is reference = 40001, or address = 0",
    3: "illegal value; check the type and scale",
    4: "device failure; see the device's own diagnostics",
    5: "still working on it; try again",
    6: "device busy; try again",
    10: "the gateway has no path to it; check unit_id",
    11: "it did not answer the gateway; check unit_id and the wiring",
}
_BUSY_EXCEPTIONS = (5, 6)
_GATEWAY_EXCEPTIONS = (10, 11)


class _BadAddressError(DeviceError):
    """The device objects to some part of the range that was asked for."""


class _BadFunctionError(DeviceError):
    """The device does not have the function that was asked for."""


class ModbusDevice:
    """One unit id on a bus."""

    def __init__(self, settings: Modbus, bus: Bus) -> None:
        self._settings = settings
        self._unit = settings.unit_id
        self._bus = bus
        self.secrecy = bus.link.secrecy
        self._masks = settings.write_function == "auto"

    def open(self) -> None:
        self._bus.link.open()

    def read(self, points: Mapping[str, Register]) -> Iterator[tuple[str, Reading]]:
        factors = {p.scale_factor.place: p.scale_factor for p in points.values() if p.scale_factor}
        # No signal's name has an @, and each factor is read with its neighbours.
        wanted = {**points, **{f"@{place}": point for place, point in factors.items()}}
        raw: dict[str, Reading] = {}
        for block in plan_blocks(wanted, self._settings.max_block):
            for name, reading in self._read_block(block):
                raw[name] = reading
                if name in points and not points[name].scale_factor:
                    yield name, reading
        for name, point in points.items():
            if point.scale_factor:
                yield name, point.scaled(raw[name], raw[f"@{point.scale_factor.place}"])

    def write(self, point: Register, raw: float) -> None:
        what = f"the write to {point.place}"
        if point.table == "coil":
            single = self._settings.write_function != "multiple"
            self._ask(
                requests.write_coil(self._unit, point.address, bool(raw), single=single), what
            )
        elif point.bit is None:
            self._write_words(point, point.pack(raw), what)
        else:
            self._write_bit(point, bool(raw), what)

    def _write_words(self, point: Register, words: list[int], what: str) -> None:
        single = self._settings.write_function != "multiple" and len(words) == 1
        request = requests.write_words(self._unit, point.address, point.count, words, single=single)
        self._ask(request, what)

    def _write_bit(self, point: Register, on: bool, what: str) -> None:
        """Function 22 leaves the other bits to the device. Without it they are written back."""
        if self._masks:
            try:
                self._ask(requests.mask_write(self._unit, point.address, point.mask, on), what)
                return
            except _BadFunctionError:
                self._masks = False
        reply = self._ask(requests.read(self._unit, point.table, point.address, 1), what)
        self._write_words(point, [int.from_bytes(reply[2:]) & ~point.mask | point.mask * on], what)

    def _read_block(self, block: Block) -> Iterator[tuple[str, Reading]]:
        width = block.register_words
        request = requests.read(self._unit, block.table, block.address, block.count, 2 * width)
        first = next(iter(block.points.values()))
        try:
            data = self._ask(request, f"the read of {first.place}")[2:]
        except LinkError:
            raise
        except DeviceError as error:
            if isinstance(error, _BadAddressError) and len(block.points) > 1:
                # One wrong address must not cost its neighbours their samples.
                for name, point in block.points.items():
                    yield from self._read_block(plan_blocks({name: point}, 1)[0])
            else:
                yield from ((name, Reading(problem=str(error))) for name in block.points)
            return
        if block.table in BIT_TABLES:
            words = [data[n // 8] >> n % 8 & 1 for n in range(block.count)]
        else:
            words = list(struct.unpack(f">{len(data) // 2}H", data))
        for name, point in block.points.items():
            start = (point.address - block.address) * width
            yield name, point.reading(point.unpack(words[start : start + point.count * width]))

    def _ask(self, request: Request, what: str) -> bytes:
        pdu, shape = self._bus.exchange(request, self._settings.timeout_s), request.reply
        if shape.fits(pdu):
            return pdu
        device = f"unit {request.unit} at {self._bus.link.address}"
        if not shape.is_refusal(pdu):
            reply = self.secrecy.received(pdu[:12].hex(" "))
            raise DeviceError(f"the reply from {device} does not match {what}: {reply}")
        code = pdu[1]
        reason = _EXCEPTIONS.get(code, "see the device's manual")
        message = f"{device} refused {what} with exception {code}: {reason}"
        if code in _GATEWAY_EXCEPTIONS:
            raise LinkError(message)
        if code in _BUSY_EXCEPTIONS:
            raise BusyError(message)
        if code == 1:
            raise _BadFunctionError(message)
        raise _BadAddressError(message) if code in (2, 3) else DeviceError(message)
