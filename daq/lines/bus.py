"""Sends lines and reads their replies, without ever taking one request's reply for another's.

Nothing in a reply says which request it answers, but a device answers in order. So the requests
that went unanswered are remembered, and the device is asked for its identity until none of them
can still be answered. That reply, the *fence*, can be told from a reading. It may itself be late,
so each one settles only the oldest fence that is owed, and whatever was sent before that.
"""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from daq.driver import DeviceError, LinkError, Reading
from daq.links import LATEST_REPLY_S, Link

TERMINATORS = {"LF": "\n", "CRLF": "\r\n", "CR": "\r"}
_LONGEST_LINE = 4096

Kind = Literal["fence", "read", "write"]
Parser = Callable[[str], Reading]


class _Owed(NamedTuple):
    kind: Kind
    sent_s: float


class _StrangerError(LinkError):
    """Something answers on the port, but it has never shown the identity that is expected."""


@dataclass(eq=False)
class Station:
    """A device on the bus: how to talk to it, and which of its replies may still come."""

    label: str
    terminator: str
    timeout_s: float
    advice: str
    """What to check when it is silent."""
    fence: str | None = None
    is_fence_reply: Callable[[str], bool] = lambda line: False
    check_identity: Callable[[str], None] = lambda line: None
    owed: list[_Owed] = field(default_factory=list, init=False)
    disturbed: bool = field(default=True, init=False)
    identified: bool = field(default=False, init=False)

    @property
    def in_step(self) -> bool:
        """True when the next line, late fence replies apart, will answer the next request."""
        return not self.disturbed and all(each.kind == "fence" for each in self.owed)

    def settle(self) -> None:
        """Note that the latest request was answered, so that no earlier one will be."""
        self.owed.clear()
        self.disturbed = False


class LineBus:
    """The stations behind one port or socket."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.stations: list[Station] = []
        self._buffer = ""
        self._opening = 0

    def synchronise(self, station: Station) -> None:
        """Connect if need be, and bring the station into step if it has a fence."""
        stray = self.link.prepare() + self._buffer.encode("latin-1")
        disturbed = bool(stray.strip()) or self._opening != self.link.openings
        self._buffer, self._opening = "", self.link.openings
        since_s = time.monotonic() - LATEST_REPLY_S
        for each in self.stations:
            each.disturbed |= disturbed
            each.owed = [owed for owed in each.owed if owed.sent_s > since_s]
        if not station.in_step:
            self._drain(station, patiently=station.fence is None and bool(station.owed))
            self._catch_up(station)

    def read(self, station: Station, command: str, parse: Parser) -> Reading:
        """Ask, and return the parsed reply. `parse` raises `DeviceError` for one it rejects."""
        self.synchronise(station)
        if not station.in_step:
            # With no fence, the first answer is spent on whatever was still on its way.
            late = bool(station.owed)
            self._ask(station, command, lambda line: Reading())
            self._drain(station, patiently=late)
        neighbours = (other for other in self.stations if other is not station)
        if strays := sum(each.kind == "read" for other in neighbours for each in other.owed):
            return self._outvote(station, command, parse, strays)
        reading = self._ask(station, command, parse)
        if self._buffer.strip():
            raise DeviceError(f"{station.label} sent more than one line in answer to {command!r}")
        station.settle()
        return reading

    def write(self, station: Station, command: str, confirm: Callable[[], None]) -> None:
        """Send `command` once, and let `confirm` read the device's answer.

        The command goes out even to a device that does not answer, since it may still listen and
        the command may be what makes the plant safe. Such a write is reported as failed.
        """
        self.link.open()
        try:
            self.synchronise(station)
        except _StrangerError:
            raise
        except LinkError:
            self.link.open()
            self.send(station, command)
            raise
        answer_is_its_own = station.in_step or not station.owed
        self.send(station, command)
        confirm()
        if answer_is_its_own:
            station.settle()

    def send(self, station: Station, command: str, kind: Kind = "write") -> None:
        """Send a line, whose reply is owed from now on."""
        station.owed.append(_Owed(kind, time.monotonic()))
        self.link.send((command + station.terminator).encode("ascii"))

    def reply(self, station: Station, *commands: str, skip_echo: bool = True) -> str:
        """Return the next line that is neither an echo of `commands` nor a late fence reply."""
        for line in self._lines(station):
            if not (skip_echo and line in commands) and not self._is_fence_traffic(line):
                return line
        raise self._silence(station, commands[0])

    def quote_command(self, command: str) -> str:
        return self.link.secrecy.sent(repr(command))

    def quote_reply(self, line: str, most: int = 60) -> str:
        return self.link.secrecy.received(ascii(line[:most]))

    def _ask(self, station: Station, command: str, parse: Parser) -> Reading:
        self.send(station, command, "read")
        return parse(self.reply(station, command))

    def _outvote(self, station: Station, command: str, parse: Parser, strays: int) -> Reading:
        """Read while silent neighbours still owe readings, which would look like this station's.

        With more than twice as many answers as can be strays, the median is among its own.
        """
        readings = [self._ask(station, command, parse) for _ in range(2 * strays + 1)]
        self._catch_up(station)
        if bad := [reading for reading in readings if not reading.good]:
            return bad[0]
        return sorted(readings, key=lambda reading: reading.value)[strays]

    def _drain(self, station: Station, patiently: bool) -> None:
        quiet_s = self.link.settings.quiet_s
        if self.link.drain(max(quiet_s, station.timeout_s) if patiently else quiet_s):
            # The rest of a line that was thrown away could pass for a reading.
            for each in self.stations:
                each.disturbed = True
        self._buffer = ""

    def _catch_up(self, station: Station) -> None:
        while station.fence is not None and not station.in_step:
            self.send(station, station.fence, "fence")
            identity = self._fence_reply(station, station.fence)
            del station.owed[: [each.kind for each in station.owed].index("fence") + 1]
            station.check_identity(identity)
            station.disturbed, station.identified = False, True

    def _fence_reply(self, station: Station, fence: str) -> str:
        other = None
        for line in self._lines(station):
            if line != fence and station.is_fence_reply(line):
                return line
            if not self._is_fence_traffic(line):
                other = line
        silence = self._silence(station, fence)
        if other is None:
            raise silence
        raise (LinkError if station.identified else _StrangerError)(
            f"{station.label} answered {fence!r} with {self.quote_reply(other)}; "
            f"check that it is the right device, and {station.advice}"
        )

    def _is_fence_traffic(self, line: str) -> bool:
        return any(line == each.fence or each.is_fence_reply(line) for each in self.stations)

    def _lines(self, station: Station) -> Iterator[str]:
        """Yield whole lines until the timeout. Any of CR, LF and CRLF ends one."""
        deadline = time.monotonic() + station.timeout_s
        while True:
            *lines, rest = re.split("[\r\n]", self._buffer, maxsplit=1)
            if lines:
                self._buffer = rest
                if line := lines[0].strip(" \t"):
                    yield line
            elif len(rest) < _LONGEST_LINE and (left_s := deadline - time.monotonic()) > 0:
                self._buffer += self.link.receive(left_s).decode("latin-1")
            else:
                return

    def _silence(self, station: Station, command: str) -> LinkError:
        partial = self._buffer
        if self.link.settings.host is not None:
            # A peer that lost power never says so: only a new connection finds it again.
            self.link.close()
        if partial:
            return LinkError(
                f"the reply {self.quote_reply(partial, 40)} from {station.label} has no line "
                f"ending; check {station.advice}"
            )
        return LinkError(
            f"no reply to {self.quote_command(command)} from {station.label} within "
            f"{station.timeout_s:g} s; check {station.advice}"
        )
