"""Modbus requests, each with what is known of its reply before that comes."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_REGISTER, DIAGNOSTIC, WRITE_COILS, WRITE_REGISTERS, MASK = 5, 6, 8, 15, 16, 22
EXCEPTION_FLAG = 0x80


class Shape(NamedTuple):
    """How a reply starts, and its length."""

    start: bytes
    length: int

    def fits(self, pdu: bytes) -> bool:
        return len(pdu) == self.length and pdu.startswith(self.start)

    def is_refusal(self, pdu: bytes) -> bool:
        return len(pdu) == 2 and pdu[0] == self.start[0] | EXCEPTION_FLAG


class Request(NamedTuple):
    unit: int
    pdu: bytes
    reply: Shape

    @property
    def function(self) -> int:
        return self.pdu[0]

    @property
    def is_read(self) -> bool:
        return self.function in READ_FUNCTIONS.values()

    @property
    def is_repeated(self) -> bool:
        """True if the reply is the request again, and so looks like an adapter's echo."""
        return self.reply.start == self.pdu


def read(unit: int, table: str, address: int, count: int, register_bytes: int = 2) -> Request:
    function = READ_FUNCTIONS[table]
    size = (count + 7) // 8 if function <= 2 else register_bytes * count
    pdu = struct.pack(">BHH", function, address, count)
    return Request(unit, pdu, Shape(bytes([function, size]), 2 + size))


def write_coil(unit: int, address: int, on: bool, *, single: bool) -> Request:
    if single:
        return _repeated(unit, struct.pack(">BHH", WRITE_COIL, address, 0xFF00 * on))
    return _several(unit, WRITE_COILS, address, 1, bytes([on]))


def write_words(
    unit: int, address: int, count: int, words: Sequence[int], *, single: bool
) -> Request:
    """`count` is in registers, which for Enron's hold two words each."""
    data = struct.pack(f">{len(words)}H", *words)
    if single:
        return _repeated(unit, struct.pack(">BH", WRITE_REGISTER, address) + data)
    return _several(unit, WRITE_REGISTERS, address, count, data)


def mask_write(unit: int, address: int, mask: int, on: bool) -> Request:
    return _repeated(unit, struct.pack(">BHHH", MASK, address, 0xFFFF ^ mask, mask * on))


def loop_back(unit: int, number: int) -> Request:
    """Ask for `number` back. It touches no register, and a refusal is an answer too."""
    return _repeated(unit, struct.pack(">BHH", DIAGNOSTIC, 0, number % 0x10000))


def _repeated(unit: int, pdu: bytes) -> Request:
    return Request(unit, pdu, Shape(pdu, len(pdu)))


def _several(unit: int, function: int, address: int, count: int, data: bytes) -> Request:
    head = struct.pack(">BHH", function, address, count)
    return Request(unit, head + bytes([len(data)]) + data, Shape(head, 5))
