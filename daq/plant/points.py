"""What every protocol's address of a signal has: a connection, a scale and a grid of values."""

import math
from abc import abstractmethod
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, field_validator

from bumptest_common.schema import Number, Schema
from bumptest_common.words import unknown
from daq.driver import Reading


def one_of(kind: str, *choices: str) -> BeforeValidator:
    """Accept one of `choices`, and suggest the nearest for anything else."""

    def check(value: Any) -> str:
        if str(value) not in choices:
            raise ValueError(unknown(kind, str(value), choices))
        return str(value)

    return BeforeValidator(check)


def _printable(text: str) -> str:
    for character in text:
        if not " " <= character <= "~":
            raise ValueError(
                f"{character!r} cannot be part of a device command; use printable ASCII, "
                "and leave the line ending to the connection's terminator"
            )
    return text


DeviceText = Annotated[str, AfterValidator(_printable)]
"""Text that goes to a device or comes from one: a single line of ASCII."""


class Point(Schema):
    """Where a signal lives on a device. Its value is raw × `scale` + `offset`."""

    connection: str
    scale: Number = 1.0
    offset: Number = 0.0
    sentinels: tuple[Number, ...] | None = None

    @field_validator("scale")
    @classmethod
    def _check_scale(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be 0; the value is raw * scale + offset")
        return scale

    @property
    @abstractmethod
    def step(self) -> float:
        """The distance between raw values; 0 for a floating-point register."""

    @property
    def raw_range(self) -> tuple[float, float]:
        """The lowest and highest raw value that can be sent."""
        return -1e15, 1e15

    @property
    @abstractmethod
    def place(self) -> str:
        """The address in words, for messages and listings."""

    @abstractmethod
    def nearest(self, raw: float) -> float:
        """Return the raw value that can be sent which is closest to `raw`."""

    @abstractmethod
    def cells(self) -> set[str]:
        """Name what a write here changes, so that two signals cannot share it."""

    def is_sentinel(self, raw: float) -> bool:
        """Tell whether `raw` is the device's way to say that it has no value."""
        return raw in (self.sentinels or ())

    def to_value(self, raw: float) -> float:
        """Scale in decimal arithmetic, so that 295 × 0.01 is 2.95 and equals a limit of 2.95."""
        if self.scale == 1 and self.offset == 0:
            return float(raw)
        return float(Decimal(repr(raw)) * Decimal(repr(self.scale)) + Decimal(repr(self.offset)))

    def to_raw(self, value: float) -> float:
        """Return the raw value to send. Raises `ValueError` if there is none."""
        low, high = self.raw_range
        raw = (value - self.offset) / self.scale
        if not low - self.step / 2 < raw < high + self.step / 2:
            ends = sorted(end * self.scale + self.offset for end in (low, high))
            raise ValueError(
                f"{value:g} does not fit {self.place}, which holds {ends[0]:g} to {ends[1]:g}"
            )
        return self.nearest(raw)

    def reading(self, raw: float) -> Reading:
        """Turn what the device sent into a reading."""
        if not math.isfinite(raw) or self.is_sentinel(raw):
            return Reading(problem=f"the device has no value at {self.place} (it sent {raw:g})")
        return Reading(self.to_value(raw))
