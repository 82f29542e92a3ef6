"""Addresses on devices that speak lines of text: a DCON channel, a TCLab channel, a command."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from bumptest_common.schema import Integer, Schema
from daq.plant.points import DeviceText, Point, one_of

VALUE = "{value}"
ANYTHING = "{*}"
_NUMBER = r" *(?<![\d.+-])([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)(?![\d.]) *"

Command = Annotated[DeviceText, Field(min_length=1, max_length=200)]
Template = Annotated[DeviceText, Field(max_length=200)]


def reply_pattern(template: str) -> re.Pattern[str]:
    """Compile a reply as the user wrote it. All but the two placeholders is literal text."""
    pattern = ""
    for part in re.split(r"(\{value\}|\{\*\})", template.strip()):
        pattern += {VALUE: _NUMBER, ANYTHING: "[^,;]*?"}.get(part, re.escape(part))
    return re.compile(pattern, re.ASCII)


class _DecimalPoint(Point):
    """A value that is sent with a fixed number of decimals."""

    @property
    def places(self) -> int:
        return 3

    @property
    def step(self) -> float:
        return 10.0**-self.places

    def nearest(self, raw: float) -> float:
        # Adding zero turns -0.0 into 0.0, which would otherwise be sent with its sign.
        return round(raw, self.places) + 0.0


class DconChannel(_DecimalPoint):
    """A channel of an analogue input module."""

    channel: Annotated[Integer, Field(ge=0, le=15)] | None = None

    @property
    def place(self) -> str:
        return "the module's channel" if self.channel is None else f"channel {self.channel}"

    def cells(self) -> set[str]:
        return {self.place}


class DconSetting(DconChannel):
    """A channel of an analogue output module, whose commands depend on the model."""

    model: Annotated[str, one_of("model", "4021", "4024", "7021")]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model == "4024" and self.channel not in range(4):
            raise ValueError("a 4024 needs channel = 0, 1, 2 or 3")
        if self.model != "4024" and self.channel is not None:
            raise ValueError(f"a {self.model} has one channel; leave out the key 'channel'")
        return self

    @property
    def raw_range(self) -> tuple[float, float]:
        return -99.999 if self.model == "4024" else 0, 99.999


class TclabSensor(_DecimalPoint):
    """One of a TCLab's two thermometers."""

    channel: Annotated[str, one_of("TCLab sensor", "T1", "T2")]

    @property
    def places(self) -> int:
        return 2

    @property
    def place(self) -> str:
        return self.channel

    def cells(self) -> set[str]:
        return {self.channel}


class TclabHeater(TclabSensor):
    """One of a TCLab's two heaters, in per cent."""

    channel: Annotated[str, one_of("TCLab heater", "Q1", "Q2")]

    @property
    def raw_range(self) -> tuple[float, float]:
        return 0, 100


class Query(_DecimalPoint):
    """A command whose reply holds a number."""

    read: Command
    reply: Template = VALUE

    @field_validator("reply")
    @classmethod
    def _check_reply(cls, reply: str) -> str:
        if reply.count(VALUE) != 1:
            raise ValueError(f'needs {VALUE} once, where the number stands, as in "T={VALUE} C"')
        return reply

    @property
    def place(self) -> str:
        return repr(self.read)

    def cells(self) -> set[str]:
        return set()


class Setting(Query):
    """A command that sets a value, and the query that reads it back."""

    write: Command
    decimals: Annotated[Integer, Field(ge=0, le=12)] = 3

    @field_validator("write")
    @classmethod
    def _check_write(cls, write: str) -> str:
        if write.count(VALUE) != 1:
            raise ValueError(f'needs {VALUE} once, where the number goes, as in "VOLT {VALUE}"')
        return write

    @property
    def places(self) -> int:
        return self.decimals

    def cells(self) -> set[str]:
        return {repr(self.write)}

    def command(self, raw: float) -> str:
        """Return the line that sets `raw`."""
        return self.write.replace(VALUE, f"{raw:.{self.decimals}f}")


class AcknowledgedSetting(Setting):
    """A setting with the device's answer to it. An empty `ack` says that there is none."""

    ack: Template


class BareCommand(Schema):
    """The commands of a take-over step that sends no number."""

    connection: str
    command: Command
    hand_back: Command | None = None
    ack: Template | None = None

    @field_validator("command", "hand_back")
    @classmethod
    def _check_command(cls, command: str) -> str:
        if VALUE in command:
            raise ValueError("is sent as it stands; for a number, give write, read and value")
        return command
