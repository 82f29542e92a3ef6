"""Byte streams to a device: a TCP socket or a serial port. Each reopens itself after a fault."""

import contextlib
import errno
import logging
import math
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import serial

from daq.driver import LinkError
from daq.plant.connections import Wired
from daq.trace import Secrecy, as_text, wire

LATEST_REPLY_S = 120.0
"""A reply that has not come in this time is taken to be lost for good."""

_CHUNK = 4096
_IDLE_S = 0.2
"""A socket that has been unused for this long may have been dropped without a word."""
# On Windows the monotonic clock moves in steps of 15.6 ms, and would cut a pause short.
_CLOCK_STEP_S = time.get_clock_info("monotonic").resolution

_log = logging.getLogger("bumptest.daq")


class Link(ABC):
    """A stream that closes itself and raises `LinkError` when it breaks."""

    address: str
    character_s = 0.0
    """The time that one byte takes on the wire."""

    def __init__(self, settings: Wired) -> None:
        self.settings = settings
        self.secrecy = Secrecy()
        self.openings = 0
        self.pause_s = settings.pause_s
        """The least silence before a request."""
        self._active_at_s = -math.inf
        self._idle_before_s = 0.0
        """For how long the socket had been unused before the request that is still unanswered."""
        self._dropped_after_s: list[float] = []

    @property
    @abstractmethod
    def is_open(self) -> bool: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, wait_s: float) -> bytes: ...

    def open(self) -> None:
        """Connect if need be, and give a device that restarts on connection the time to."""
        if not self.is_open:
            self._connect()
            self.openings += 1
            self._idle_before_s, self._active_at_s = 0.0, time.monotonic()
            _log.info("connected to %s", self.address)
            time.sleep(self.settings.startup_wait_s)

    def prepare(self) -> bytes:
        """Get ready for a request, and return the bytes that came unasked.

        Devices hang up on idle clients. Finding that out now saves the request, and so does a new
        connection, where a device has twice dropped an idle one without a word.
        """
        idle_s = time.monotonic() - self._active_at_s
        if len(self._dropped_after_s) > 1 and idle_s > min(self._dropped_after_s) / 2:
            self.close()
        if self.is_open:
            self._idle_before_s = idle_s
            with contextlib.suppress(LinkError):
                return self.drain(0.0)
        self.open()
        return self.drain(0.0)

    def try_afresh(self, again: Callable[[], None]) -> bool:
        """After a failed read on a socket that had been idle, do it `again` on a new one."""
        idle_s = self._idle_before_s
        if self.settings.host is None or idle_s < _IDLE_S:
            return False
        self.close()
        self._idle_before_s = 0.0
        again()
        self._dropped_after_s = [*self._dropped_after_s[-1:], idle_s]
        _log.info("%s had dropped a connection that was idle for %.3g s", self.address, idle_s)
        return True

    def send(self, data: bytes) -> None:
        left_s = self._active_at_s + self.pause_s + _CLOCK_STEP_S - time.monotonic()
        if self.pause_s and left_s > 0:
            time.sleep(min(left_s, self.pause_s))
        self._trace(">", self.secrecy.sent, data)
        self._active_at_s = time.monotonic()
        try:
            self._send(data)
        except OSError as error:
            raise self._lost(error) from None

    def receive(self, wait_s: float) -> bytes:
        """Return the first bytes to arrive, or none after `wait_s`."""
        try:
            data = self._receive(max(wait_s, 0.0))
        except OSError as error:
            raise self._lost(error) from None
        if data:
            self._idle_before_s, self._active_at_s = 0.0, time.monotonic()
            self._trace("<", self.secrecy.received, data)
        return data

    def drain(self, quiet_s: float) -> bytes:
        """Read until the line has been silent for `quiet_s`. Return the last of what came."""
        deadline = time.monotonic() + quiet_s + self.settings.timeout_s
        stray = b""
        while data := self.receive(quiet_s):
            stray = data
            if time.monotonic() > deadline:
                raise LinkError(
                    f"{self.address} sends without being asked; "
                    "turn off streaming, and check for a second master on the bus"
                )
        return stray

    def _trace(self, direction: str, quote: Callable[[str], str], data: bytes) -> None:
        if wire.isEnabledFor(logging.DEBUG):
            wire.debug("%s %s %s", self.address, direction, quote(as_text(data)))

    def _lost(self, error: OSError) -> LinkError:
        self.close()
        return LinkError(f"lost the link to {self.address}: {error.strerror or error}")


class TcpLink(Link):
    """A TCP connection."""

    def __init__(self, settings: Wired) -> None:
        super().__init__(settings)
        host = f"[{settings.host}]" if ":" in str(settings.host) else settings.host
        self.address = f"{host}:{settings.port}"
        self._socket: socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def close(self) -> None:
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.close()
            self._socket = None

    def _connect(self) -> None:
        settings = self.settings
        try:
            self._socket = socket.create_connection(
                (settings.host, settings.port), settings.timeout_s
            )
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            self.close()
            reason = getattr(error, "strerror", None) or error
            raise LinkError(
                f"cannot reach {self.address} ({reason}); "
                "check the host and port, and that the device is on"
            ) from None

    def _send(self, data: bytes) -> None:
        assert self._socket is not None
        self._socket.settimeout(self.settings.timeout_s)
        self._socket.sendall(data)

    def _receive(self, wait_s: float) -> bytes:
        assert self._socket is not None
        self._socket.settimeout(wait_s)
        try:
            data = self._socket.recv(_CHUNK)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise OSError("the device hung up; some take only one client at a time")
        return data


class SerialLink(Link):
    """A serial port, held exclusively."""

    # Changing pyserial's timeout reconfigures the port, so one short timeout is polled instead.
    _POLL_S = 0.005

    def __init__(self, settings: Wired) -> None:
        super().__init__(settings)
        self.address = settings.port
        self.character_s = 11 / settings.baud
        self._port: serial.Serial | None = None

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def close(self) -> None:
        if self._port is not None:
            with contextlib.suppress(OSError):
                self._port.close()
            self._port = None

    def _connect(self) -> None:
        settings = self.settings
        try:
            self._port = serial.Serial(
                settings.port,
                baudrate=settings.baud,
                bytesize=settings.data_bits,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=self._POLL_S,
                write_timeout=settings.timeout_s,
                exclusive=True,
            )
        # pyserial lets termios.error through, which is no OSError and does not exist on Windows.
        except Exception as error:
            raise LinkError(f"cannot open {self.address}: {_why_not(error)}") from None

    def _send(self, data: bytes) -> None:
        assert self._port is not None
        self._port.write(data)

    def _receive(self, wait_s: float) -> bytes:
        assert self._port is not None
        deadline = time.monotonic() + wait_s
        while not (waiting := self._port.in_waiting):
            if time.monotonic() >= deadline:
                return b""
            if first := self._port.read(1):
                return bytes(first + self._port.read(self._port.in_waiting))
        return bytes(self._port.read(waiting))


def _why_not(error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows, pyserial gives the system's error only as text.
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return "there is no such port; check the name and the cable"
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return "another program has it open; close that program"
    if code == errno.EACCES:
        return "permission denied; add this user to the port's group, often dialout"
    return f"{error}; check the port, baud, parity and bits"


def make_link(settings: Wired) -> Link:
    """Return a link that is not yet open."""
    return SerialLink(settings) if settings.host is None else TcpLink(settings)
