"""Reads and writes the registers of one Modbus device."""

from collections.abc import Iterator, Mapping

from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from daq.driver import BusyError, DeviceError, LinkError, Reading
from daq.modbus.blocks import Block, plan_blocks
from daq.modbus.bus import Bus, reply_shape
from daq.plant.connections import Modbus
from daq.plant.registers import BIT_TABLES, Register

_READS: dict[str, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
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


class ModbusDevice:
    """One unit id on a bus."""

    def __init__(self, settings: Modbus, bus: Bus) -> None:
        self._settings = settings
        self._bus = bus
        self._decoder = DecodePDU(is_server=False)

    def open(self) -> None:
        self._bus.link.open()

    def read(self, points: Mapping[str, Register]) -> Iterator[tuple[str, Reading]]:
        for block in plan_blocks(points, self._settings.max_block):
            yield from self._read_block(block)

    def write(self, point: Register, raw: float) -> None:
        words, function = point.pack(raw), self._settings.write_function
        single = function == "single" or (function == "auto" and len(words) == 1)
        request: ModbusPDU
        if point.table == "coil" and single:
            request = bit_message.WriteSingleCoilRequest(bits=[bool(raw)])
        elif point.table == "coil":
            request = bit_message.WriteMultipleCoilsRequest(bits=[bool(raw)])
        elif single:
            request = register_message.WriteSingleRegisterRequest(registers=words)
        else:
            request = register_message.WriteMultipleRegistersRequest(registers=words)
        request.address = point.address
        self._ask(request, f"the write to {point.place}")

    def _read_block(self, block: Block) -> Iterator[tuple[str, Reading]]:
        request = _READS[block.table](address=block.address, count=block.count)
        first = next(iter(block.points.values()))
        try:
            reply = self._decoder.decode(self._ask(request, f"the read of {first.place}"))
        except LinkError:
            raise
        except DeviceError as error:
            if isinstance(error, _BadAddressError) and len(block.points) > 1:
                # One wrong address must not cost its neighbours their samples.
                for name, point in block.points.items():
                    yield from self.read({name: point})
            else:
                yield from ((name, Reading(problem=str(error))) for name in block.points)
            return
        words = list(map(int, reply.bits if block.table in BIT_TABLES else reply.registers))
        for name, point in block.points.items():
            start = point.address - block.address
            yield name, point.reading(point.unpack(words[start : start + point.count]))

    def _ask(self, request: ModbusPDU, what: str) -> bytes:
        request.dev_id = self._settings.unit_id
        pdu, shape = self._bus.exchange(request, self._settings.timeout_s), reply_shape(request)
        if shape.fits(pdu):
            return pdu
        device = f"unit {request.dev_id} at {self._bus.link.address}"
        if not shape.is_refusal(pdu):
            raise DeviceError(f"the reply from {device} does not match {what}: {pdu[:12].hex(' ')}")
        code = pdu[1]
        reason = _EXCEPTIONS.get(code, "see the device's manual")
        message = f"{device} refused {what} with exception {code}: {reason}"
        if code in _GATEWAY_EXCEPTIONS:
            raise LinkError(message)
        if code in _BUSY_EXCEPTIONS:
            raise BusyError(message)
        raise _BadAddressError(message) if code in (2, 3) else DeviceError(message)
