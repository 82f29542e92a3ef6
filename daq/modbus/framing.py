"""The two ways in which a serial line wraps a request or a reply: RTU and ASCII."""

import re
from typing import Protocol

from pymodbus.framer import FramerAscii, FramerRTU
from pymodbus.pdu import DecodePDU

from daq.modbus.requests import EXCEPTION_FLAG, MASK, READ_FUNCTIONS, Request


class Framing(Protocol):
    bytes_each: int
    """How many characters a byte takes."""

    def frame(self, request: Request) -> bytes: ...

    def first_reply(self, buffer: bytes, unit: int) -> tuple[bytes, bytes] | None:
        """Find a reply from `unit` with a sound checksum. Return its PDU, and the bytes after."""


class Rtu:
    bytes_each = 1

    def __init__(self) -> None:
        self._framer = FramerRTU(DecodePDU(is_server=False))

    def frame(self, request: Request) -> bytes:
        return self._framer.encode(request.pdu, request.unit, 0)

    def first_reply(self, buffer: bytes, unit: int) -> tuple[bytes, bytes] | None:
        for start in range(len(buffer) - 4):
            if buffer[start] != unit:
                continue
            function = buffer[start + 1]
            if function & EXCEPTION_FLAG:
                end = start + 3
            elif function in READ_FUNCTIONS.values():
                end = start + 3 + buffer[start + 2]
            else:
                end = start + (8 if function == MASK else 6)
            check = buffer[end : end + 2]
            if len(check) == 2 and FramerRTU.check_CRC(buffer[start:end], int.from_bytes(check)):
                return buffer[start + 1 : end], buffer[end + 2 :]
        return None


class Ascii:
    bytes_each = 2
    _FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){4,})\r\n")

    def __init__(self) -> None:
        self._framer = FramerAscii(DecodePDU(is_server=False))

    def frame(self, request: Request) -> bytes:
        return self._framer.encode(request.pdu, request.unit, 0)

    def first_reply(self, buffer: bytes, unit: int) -> tuple[bytes, bytes] | None:
        for match in self._FRAME.finditer(buffer):
            data = bytes.fromhex(match[1].decode())
            if data[0] == unit and FramerAscii.check_LRC(data[:-1], data[-1]):
                return data[1:-1], buffer[match.end() :]
        return None
