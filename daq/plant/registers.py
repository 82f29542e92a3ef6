"""Modbus addresses, and the conversion between register contents and numbers."""

import math
import struct
import sys
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from bumptest_common.schema import Integer
from daq.driver import Reading
from daq.plant.points import Point, one_of

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
    "bcd16": "H",
    "bcd32": "I",
}
_FLOAT_LIMITS = {"float32": 3.4e38, "float64": sys.float_info.max}
_TABLE_BY_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_TABLE_WORDS = {
    "coil": "coil",
    "discrete": "discrete input",
    "input": "input register",
    "holding": "holding register",
}
_POWERS = range(-10, 11)
BYTE_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
BIT_TABLES = ("coil", "discrete")


class Register(Point):
    """A value in one of a Modbus device's four tables."""

    table: Annotated[str, one_of("table", *_TABLE_WORDS)]
    address: Annotated[Integer, Field(ge=0, le=65535)]
    reference: int | str | None = None
    type: Annotated[str, one_of("type", *_FORMATS, "bool")]
    byte_order: Annotated[str, one_of("byte order", *BYTE_ORDERS)] = "ABCD"
    bit: Annotated[Integer, Field(ge=0, le=63)] | None = None
    enron: StrictBool = False
    """Each register holds 32 bits, as in Enron's and Daniel's flow computers."""
    scale_factor: "Register | None" = None
    """A register with the power of ten by which the value is multiplied, as in SunSpec."""

    @model_validator(mode="before")
    @classmethod
    def _locate(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "reference" in data:
            if "address" in data:
                raise ValueError("give either address or reference, not both")
            data = data | _from_reference(data["reference"], data.get("table"))
        if isinstance(factor := data.get("scale_factor"), dict):
            if {"connection", "scale_factor"} & factor.keys():
                raise ValueError("scale_factor takes only an address and a type, on this device")
            defaults = {"connection": data.get("connection"), "type": "int16"}
            data = data | {"scale_factor": defaults | factor}
        return {"type": "bool"} | data if data.get("table") in BIT_TABLES else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table in BIT_TABLES and (self.type != "bool" or self.bit is not None):
            raise ValueError(f"a {_TABLE_WORDS[self.table]} is one bit; leave out type and bit")
        if self.table not in BIT_TABLES and self.type == "bool":
            raise ValueError('for one bit of a register, write type = "uint16" and bit = 0 to 15')
        if self.enron and not self.type.endswith("32"):
            raise ValueError("an Enron register holds 32 bits; leave enron out for any other type")
        if self.scale_factor and (self.bit is not None or self.type == "bool"):
            raise ValueError("a bit has no scale_factor; leave it out")
        if self.address + self.count > 65536:
            raise ValueError(f"a {self.type} at address {self.address} runs past address 65535")
        if self.bit is not None and (not self.step or self.bit >= 16 * self._words):
            raise ValueError(f"a {self.type} has no bit {self.bit}; bits count from 0")
        return self

    @property
    def _words(self) -> int:
        return 1 if self.type == "bool" else int(self.type[-2:]) // 16

    @property
    def register_words(self) -> int:
        return 2 if self.enron else 1

    @property
    def count(self) -> int:
        """How many registers, or bits, the value takes."""
        return self._words // self.register_words

    @property
    def mask(self) -> int:
        """Where `bit` is in a 16-bit register, as that is sent."""
        return self._reorder([1 << (self.bit or 0)])[0]

    @property
    def step(self) -> float:
        return 0 if self.type in _FLOAT_LIMITS else 1

    @property
    def raw_range(self) -> tuple[float, float]:
        if self.type == "bool" or self.bit is not None:
            return 0, 1
        if self.type.startswith("bcd"):
            return 0, 10 ** (4 * self._words) - 1
        if limit := _FLOAT_LIMITS.get(self.type):
            return -limit, limit
        size = 1 << 16 * self._words
        return (0, size - 1) if self.type.startswith("u") else (-size // 2, size // 2 - 1)

    @property
    def place(self) -> str:
        place = f"{_TABLE_WORDS[self.table]} {self.address}"
        if self.bit is not None:
            return f"bit {self.bit} of {place}"
        return place if self.type == "bool" else f"{place} ({self.type})"

    def nearest(self, raw: float) -> float:
        if self.type == "float32":
            return shortest_float32(raw)
        return round(raw) if self.step else raw

    def cells(self) -> set[str]:
        places = [f"{_TABLE_WORDS[self.table]} {self.address + n}" for n in range(self.count)]
        if self.table in BIT_TABLES:
            return set(places)
        bits = range(16) if self.bit is None else [self.mask.bit_length() - 1]
        return {f"bit {bit} of {place}" for place in places for bit in bits}

    def scaled(self, reading: Reading, factor: Reading) -> Reading:
        """Apply the power of ten that `scale_factor` holds."""
        if not (reading.good and factor.good):
            return factor if reading.good else reading
        if factor.value not in _POWERS:
            return Reading(problem=f"the scale factor of {self.place} is {factor.value:g}")
        plain = Decimal(repr(reading.value)) - Decimal(repr(self.offset))
        return Reading(float(plain.scaleb(int(factor.value)) + Decimal(repr(self.offset))))

    def is_sentinel(self, raw: float) -> bool:
        """A signed type's lowest value is one by default, and 0x8000 may stand for -32768."""
        if self.sentinels is None:
            return self.type.startswith("int") and self.bit is None and raw == self.raw_range[0]
        if self.type == "float32":
            return any(math.isclose(raw, each, rel_tol=2e-7) for each in self.sentinels)
        if not self.step or self.bit is not None:
            return raw in self.sentinels
        size = 1 << 16 * self._words
        return any(float(raw + wrap) in self.sentinels for wrap in (0, size, -size))

    def pack(self, raw: float) -> list[int]:
        """Return the registers that hold `raw`."""
        if self.type == "bool":
            return [int(raw)]
        digits = int(f"{raw:.0f}", 16) if self.type.startswith("bcd") else raw
        data = struct.pack(">" + _FORMATS[self.type], digits)
        return self._reorder(list(struct.unpack(f">{self._words}H", data)))

    def unpack(self, words: list[int]) -> float:
        """Return the raw value that the registers hold."""
        if self.type == "bool":
            return words[0]
        data = struct.pack(f">{self._words}H", *self._reorder(words))
        (raw,) = struct.unpack(">" + _FORMATS[self.type], data)
        if self.bit is not None:
            return raw >> self.bit & 1
        if self.type.startswith("bcd"):
            return int(digits) if (digits := f"{raw:x}").isdecimal() else math.nan
        return shortest_float32(raw) if self.type == "float32" else raw

    def _reorder(self, words: list[int]) -> list[int]:
        if self.byte_order in ("BADC", "DCBA"):
            words = [word >> 8 | (word & 0xFF) << 8 for word in words]
        return words[::-1] if self.byte_order in ("CDAB", "DCBA") else words


class SetRegister(Register):
    """An input's register. Its limits must hold whatever the device says, so its scale is fixed."""

    def scaled(self, reading: Reading, factor: Reading) -> Reading:
        if not (reading.good and factor.good):
            return factor if reading.good else reading
        if factor.value in _POWERS and math.isclose(10**factor.value, self.scale):
            return reading
        return Reading(
            problem=f"the scale factor of {self.place} is {factor.value:g}, which does not give "
            f"the input's scale of {self.scale:g}; set scale to ten to that power"
        )


def shortest_float32(raw: float) -> float:
    """Round to a float32, and return it as the decimal it stands for: 2.95, not 2.9500000477."""
    packed = struct.pack(">f", raw)
    (exact,) = struct.unpack(">f", packed)
    if abs(exact) < _FLOAT_LIMITS["float32"]:
        for digits in (6, 7, 8, 9):
            if struct.pack(">f", short := float(f"{exact:.{digits}g}")) == packed:
                return short
    return exact


def _from_reference(reference: Any, table: Any) -> dict[str, Any]:
    digits = str(reference)
    if digits.isdecimal() and len(digits) < 5:
        if table != "coil":
            raise ValueError(
                f"reference {digits} does not say which table it is in; "
                "write five or six digits, such as 40001, or give table and address"
            )
        digits = digits.zfill(5)
    valid = digits.isdecimal() and len(digits) <= 6 and digits[0] in _TABLE_BY_DIGIT
    if not valid or not 1 <= int(digits[1:]) <= 65536:
        raise ValueError(
            f"{reference!r:.40} is not a Modbus reference; they start at 00001 (coils), "
            "10001 (discrete inputs), 30001 (input registers) and 40001 (holding registers)"
        )
    meant = _TABLE_BY_DIGIT[digits[0]]
    if table not in (None, meant):
        raise ValueError(f"reference {digits} is in the {meant} table, not {table!r:.40}")
    return {"table": meant, "address": int(digits[1:]) - 1}
