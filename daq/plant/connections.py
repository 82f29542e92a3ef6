"""The `[connections.NAME]` tables of a plant file: one device each."""

import os
import re
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictBool, field_validator, model_validator

from bumptest_common.schema import Duration, Integer, PositiveDuration, Schema
from daq.plant import commands
from daq.plant.nodes import Node
from daq.plant.points import Point, one_of
from daq.plant.registers import Register, SetRegister

_SERIAL_KEYS = ("baud", "parity", "data_bits", "stop_bits")
_LONGEST_TIMEOUT_S = 30.0
POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


class Connection(Schema):
    """A device, and the kinds of address that its signals have."""

    input_point: ClassVar[type[Point]] = SetRegister
    output_point: ClassVar[type[Point]] = Register

    protocol: str

    @property
    def endpoint(self) -> str:
        """The socket or port, spelt the same however the file spells it."""
        raise NotImplementedError

    @property
    def station(self) -> int | None:
        """The device's number on its bus, if the protocol has one."""
        return None

    @property
    def harmless_to_open(self) -> bool:
        """Whether it may be connected to and read for someone who may only view.

        Opening a serial port, here or behind a gateway, can restart a board or collide with the
        bus's master, and a query can lock an instrument's panel or change its function.
        """
        return False


class InProcess(Connection):
    """A twin that lives inside the run's own process."""

    twin: str

    @property
    def endpoint(self) -> str:
        return f"twin:{self.twin}"

    @property
    def harmless_to_open(self) -> bool:
        return True


class Wired(Connection):
    """A device behind a TCP socket if there is a `host`, and otherwise on a serial port."""

    host: str | None = None
    port: Any
    baud: Annotated[Integer, Field(ge=50, le=12_000_000)] = 9600
    parity: Annotated[str, one_of("parity", "none", "even", "odd")] = "none"
    data_bits: Literal[7, 8] = 8
    stop_bits: Literal[1, 2] = 1
    timeout_s: PositiveDuration = Field(1.0, alias="timeout")
    quiet_s: Duration = Field(0.05, alias="quiet")
    startup_wait_s: Duration = Field(0.0, alias="startup_wait")
    pause_s: Duration = Field(0.0, alias="pause")

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if not re.fullmatch(r"[\w.%:-]{1,253}", host) or host.count(":") == 1:
            raise ValueError(
                f'{host!r:.60} is not a host; write one like "192.168.0.10", with the port apart'
            )
        return host

    @field_validator("timeout_s", "quiet_s", "startup_wait_s", "pause_s")
    @classmethod
    def _check_wait(cls, seconds: float) -> float:
        if seconds > _LONGEST_TIMEOUT_S:
            raise ValueError(
                f"{seconds:g} s would hold up a trip; the most is {_LONGEST_TIMEOUT_S:g} s, "
                'and milliseconds are written "500ms"'
            )
        return seconds

    @model_validator(mode="after")
    def _check_port(self) -> Self:
        if self.host is None:
            if not isinstance(self.port, str) or not self.port.strip() or self.port.isdecimal():
                raise ValueError(
                    'give host and a port number, or a serial port such as "COM3" or "/dev/ttyUSB0"'
                )
            if not self.port.isprintable():
                raise ValueError(f"the port {self.port!r:.60} holds a control character")
        elif type(self.port) is not int or not 1 <= self.port <= 65535:
            raise ValueError(f"with a host, port is a number of 1 to 65535, not {self.port!r:.40}")
        elif unused := [key for key in _SERIAL_KEYS if key in self.model_fields_set]:
            raise ValueError(f"{unused[0]} has no effect over TCP; set it on the gateway instead")
        return self

    @property
    def endpoint(self) -> str:
        if self.host is not None:
            return _socket(self.host, self.port)
        if re.fullmatch(r"(\\\\\.\\)?com\d+", self.port, re.IGNORECASE):
            return "serial:" + self.port.rpartition("\\")[2].upper()
        return f"serial:{os.path.realpath(self.port)}"

    def line_settings(self) -> dict[str, Any]:
        """What all devices behind one socket or port must have in common."""
        return {key: getattr(self, key) for key in ("protocol", *_SERIAL_KEYS)}


class Modbus(Wired):
    """What Modbus TCP and Modbus RTU share."""

    unit_id: Annotated[Integer, Field(ge=0, le=255)] = 1
    write_function: Annotated[str, one_of("write function", "auto", "single", "multiple")] = "auto"
    max_block: Annotated[Integer, Field(ge=1, le=125)] = 125

    @field_validator("write_function", mode="before")
    @classmethod
    def _name_function(cls, function: Any) -> Any:
        return {"6": "single", "16": "multiple"}.get(str(function), function)

    @property
    def station(self) -> int:
        return self.unit_id


class ModbusTcp(Modbus):
    """Modbus TCP."""

    host: str
    port: Any = 502

    @property
    def harmless_to_open(self) -> bool:
        return not self.startup_wait_s


class ModbusRtu(Modbus):
    """Modbus RTU on a serial port, or through a gateway that passes the bytes on unchanged."""

    data_bits: Literal[8] = 8

    @field_validator("unit_id")
    @classmethod
    def _refuse_broadcast(cls, unit_id: int) -> int:
        if unit_id == 0:
            raise ValueError("0 would write to every device on the bus; give the device's own id")
        return unit_id


class ModbusAscii(ModbusRtu):
    """Modbus ASCII. Devices often want 7 data bits and even parity."""

    data_bits: Literal[7, 8] = 8  # type: ignore[assignment]


class Dcon(Wired):
    """An ADAM-4000 or ICP DAS module that speaks the DCON ASCII protocol."""

    input_point = commands.DconSetting
    output_point = commands.DconChannel

    address: Annotated[Integer, Field(ge=0, le=255)] = 1
    checksum: StrictBool = False

    @property
    def station(self) -> int:
        return self.address


class Tclab(Wired):
    """A Temperature Control Lab: an Arduino, which restarts when its port is opened."""

    input_point = commands.TclabHeater
    output_point = commands.TclabSensor

    baud: Annotated[Integer, Field(ge=50, le=12_000_000)] = 115200
    startup_wait_s: Duration = Field(2.0, alias="startup_wait")


class Scpi(Wired):
    """A SCPI instrument."""

    input_point = commands.Setting
    output_point = commands.Query

    terminator: Annotated[str, one_of("terminator", "LF", "CRLF", "CR")] = "LF"
    identity: commands.Command | None = None


class Line(Wired):
    """A device with a line protocol of its own, which the plant file spells out."""

    input_point = commands.AcknowledgedSetting
    output_point = commands.Query

    terminator: Annotated[str, one_of("terminator", "LF", "CRLF", "CR")] = "LF"
    identify: commands.Command | None = None
    identity: commands.Command | None = None

    @model_validator(mode="after")
    def _check_identity(self) -> Self:
        if (self.identify is None) != (self.identity is None):
            raise ValueError("identify (a command) and identity (text in its reply) go together")
        if self.identity is not None and not re.search(r"[^\d\s.,+eE-]", self.identity):
            raise ValueError("identity could be part of a reading; choose text with letters in it")
        return self


class OpcUa(Connection):
    """An OPC UA server. The file never holds a password, since every run keeps a copy of it."""

    input_point = Node
    output_point = Node

    url: str
    security: Annotated[str, one_of("security", *POLICIES, "none")] = POLICIES[0]
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    timeout_s: Annotated[PositiveDuration, Field(le=_LONGEST_TIMEOUT_S)] = Field(
        2.0, alias="timeout"
    )

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("it must hold no name or password; give username and password_env")
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not parts.hostname or not url.isprintable():
            raise ValueError(f'{url!r:.60} is no OPC UA address; write "opc.tcp://HOST:4840"')
        if parts.port == 0:
            raise ValueError("its port must be from 1 to 65535")
        return url if parts.port else parts._replace(netloc=f"{parts.netloc}:4840").geturl()

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        sources = [self.password_env, self.password_file]
        if sources.count(None) != (2 if self.username is None else 1):
            raise ValueError("a username goes with one of password_env and password_file")
        if self.username is not None and self.security == "none":
            raise ValueError('with security = "none" anyone could read the password; leave it out')
        return self

    @property
    def endpoint(self) -> str:
        parts = urlsplit(self.url)
        return _socket(str(parts.hostname), parts.port)

    @property
    def harmless_to_open(self) -> bool:
        return True


def _socket(host: str, port: int | None) -> str:
    return f"tcp:{'127.0.0.1' if host.lower() in ('localhost', '::1') else host.lower()}:{port}"


PROTOCOLS: dict[str, type[Connection]] = {
    "modbus-tcp": ModbusTcp,
    "modbus-rtu": ModbusRtu,
    "modbus-ascii": ModbusAscii,
    "dcon": Dcon,
    "scpi": Scpi,
    "tclab": Tclab,
    "line": Line,
    "opc-ua": OpcUa,
    "in-process": InProcess,
}
