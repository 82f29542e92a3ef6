"""A Modbus device written from the standard, for TCP or RTU, that misbehaves on demand."""

import struct

from tests.devices.wires import Device

_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding"}
_TABLES |= {15: "coil", 16: "holding", 22: "holding"}


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


class Unit:
    """Four tables, each a dict from address to 16-bit word or bit. Other addresses are holes."""

    def __init__(self, **tables):
        self.holding, self.input, self.coil, self.discrete = (
            dict(tables.pop(name, {})) for name in ("holding", "input", "coil", "discrete")
        )
        assert not tables


class ModbusDevice(Device):
    """Unit 1 is made from the keyword arguments; add more to `units`.

    Faults beyond those of every `Device`:

    exception     exception 4, and nothing is carried out
    busy          exception 6 to every write
    short         a well-formed reply with fewer registers than were asked for
    ignore_write  a write is acknowledged but has no effect
    wrong_unit    the reply carries another unit id
    wrong_ack     a write is not carried out, and another address is acknowledged

    `writes` lists (function, address, values) of every write that took effect.
    """

    def __init__(self, rtu=False, **tables):
        super().__init__()
        self.rtu = rtu
        self.ignores = set()
        """The exceptions for which it stays silent instead."""
        self.units = {1: Unit(**tables)}
        self.holding, self.input = self.units[1].holding, self.units[1].input
        self.coil, self.discrete = self.units[1].coil, self.units[1].discrete
        self.functions = set(_TABLES)
        self.skips_holes = False
        self.reads = []
        self.writes = []

    def split(self, buffer):
        if len(buffer) < 8:
            return None, buffer
        if self.rtu:
            size = 9 + buffer[6] if buffer[1] in (15, 16) else 10 if buffer[1] == 22 else 8
        else:
            size = 6 + int.from_bytes(buffer[4:6])
        return (buffer[:size], buffer[size:]) if len(buffer) >= size else (None, buffer)

    def respond(self, request, fault):
        if self.rtu and crc(request[:-2]) != request[-2:]:
            return b""
        unit, pdu = (request[0], request[1:-2]) if self.rtu else (request[6], request[7:])
        if unit not in self.units:
            return b""
        reply = self._execute(self.units[unit], pdu, fault)
        if reply in self.ignores:
            return b""
        if isinstance(reply, int):
            reply = bytes([pdu[0] | 0x80, reply])
        body = bytes([unit + (fault == "wrong_unit")]) + reply
        return body + crc(body) if self.rtu else request[:4] + len(body).to_bytes(2) + body

    def corrupt(self, reply):
        """TCP itself protects the data, so there it is the header that comes out wrong."""
        return super().corrupt(reply) if self.rtu else reply[:2] + b"\x00\x01" + reply[4:]

    def _execute(self, unit, pdu, fault):
        function, address, count = struct.unpack_from(">BHH", pdu)
        if function not in self.functions:
            return 1
        if fault == "exception":
            return 4
        if fault == "busy" and function > 4:
            return 6
        table = getattr(unit, _TABLES[function])
        if function <= 4:
            self.reads.append((function, address, count))
            return self._read(table, function, address, count, fault)
        if function <= 6:
            values = [count if function == 6 else int(count == 0xFF00)]
        elif function == 22:
            values = [table.get(address, 0) & count | int.from_bytes(pdu[5:7]) & ~count]
        elif function == 15:
            values = [pdu[6 + n // 8] >> n % 8 & 1 for n in range(count)]
        else:
            values = list(struct.unpack_from(f">{count}H", pdu, 6))
        if any(address + n not in table for n in range(len(values))):
            return 2
        if fault == "wrong_ack":
            return struct.pack(">BHH", function, address + 1, count)
        if fault != "ignore_write":
            table.update(enumerate(values, address))
            self.writes.append((function, address, values))
        return pdu if function == 22 else pdu[:5]

    def _read(self, table, function, address, count, fault):
        if count > (2000 if function <= 2 else 125):
            return 3
        if self.skips_holes:
            values = ([table[n] for n in sorted(table) if n >= address] + [0] * count)[:count]
        elif all(address + n in table for n in range(count)):
            values = [table[address + n] for n in range(count)]
        else:
            return 2
        if fault == "short":
            values = values[: count // 2 if function > 2 else 0]
        if function <= 2:
            data = sum(bit << n for n, bit in enumerate(values))
            data = data.to_bytes((len(values) + 7) // 8, "little")
        else:
            data = struct.pack(f">{len(values)}H", *values)
        return bytes([function, len(data)]) + data


class AsciiDevice(ModbusDevice):
    """Modbus ASCII: the same bytes in hex, between a colon and CRLF, with their sum negated."""

    def __init__(self, **tables):
        super().__init__(rtu=True, **tables)

    def split(self, buffer):
        frame, end, rest = buffer.partition(b"\r\n")
        return (frame, rest) if end else (None, buffer)

    def respond(self, request, fault):
        data = bytes.fromhex(request.removeprefix(b":").decode())
        assert request.startswith(b":") and sum(data) % 256 == 0
        body = super().respond(data[:-1] + crc(data[:-1]), fault)[:-2]
        return body and b":" + (body + bytes([-sum(body) % 256])).hex().upper().encode() + b"\r\n"
