"""Modbus RTU and ASCII, where nothing in a reply says which request it answers.

A device answers in order, though. So the requests that went unanswered are remembered, and a read
is trusted only once no late reply could pass for its own. To get there, a *fence* is sent: the
loop-back diagnostic, whose reply shows that all earlier ones have come or never will. A device that
ignores that is sent the read itself, until it has answered more often than it can be behind.
Neither way touches a register that the plant file does not name.
"""

import itertools
import time
from collections import defaultdict
from dataclasses import dataclass

from daq.driver import DeviceError, LinkError
from daq.links import LATEST_REPLY_S, Link
from daq.modbus import requests
from daq.modbus.framing import Framing
from daq.modbus.requests import Request, Shape

_LONGEST_FRAME = 520


@dataclass(eq=False)
class _Owed:
    shape: Shape
    sent_s: float


class RtuBus:
    """A serial bus, or a gateway to one. An adapter that echoes is recognised by itself."""

    def __init__(self, link: Link, framing: Framing) -> None:
        self.link = link
        self._framing = framing
        self._owed: defaultdict[int, list[_Owed]] = defaultdict(list)
        self._ignore_fences: set[int] = set()
        self._numbers = itertools.count(1)
        self._echoes = False
        self._echo_known_for_opening = 0
        self._disturbed = False
        # The standard asks for 3.5 characters of silence between frames, and 1.75 ms at least.
        if link.character_s:
            link.pause_s = max(link.pause_s, 3.5 * link.character_s, 0.00175)

    def exchange(self, request: Request, timeout_s: float) -> bytes:
        owed = self._owed[request.unit]
        owed[:] = [each for each in owed if time.monotonic() - each.sent_s < LATEST_REPLY_S]
        self._disturbed |= bool(self.link.prepare())
        if request.is_read and self._could_be_crossed(request):
            try:
                if request.unit in self._ignore_fences:
                    return self._repeat(request, timeout_s)
                self._fence(request, timeout_s)
            except LinkError:
                # Silence does not say whether the device is away, so each way gets its turn.
                self._ignore_fences ^= {request.unit}
                raise
        elif request.is_repeated and self._echo_known_for_opening != self.link.openings:
            self._find_echo(request, timeout_s)
        reply = self._transact(request, timeout_s)
        assert reply is not None
        return reply

    def _could_be_crossed(self, request: Request) -> bool:
        return any(each.shape == request.reply for each in self._owed[request.unit])

    def _fence(self, request: Request, timeout_s: float) -> None:
        # Each answered fence settles the oldest request at least, so this many are enough.
        for _ in range(2 * len(self._owed[request.unit]) + 1):
            if not self._could_be_crossed(request):
                return
            fence = requests.loop_back(request.unit, next(self._numbers))
            self._transact(fence, timeout_s, any_reply=True)
        raise DeviceError(f"{self._device(request)} is out of step; raise its timeout")

    def _repeat(self, request: Request, timeout_s: float) -> bytes:
        owed = self._owed[request.unit]
        earlier = list(owed)
        while True:
            reply = self._transact(request, timeout_s, any_reply=True, after=earlier)
            if reply is not None:
                break
        # What is still owed stands for the requests that were lost, and is forgotten with them.
        for each, lost in zip(reversed(owed), reversed(earlier), strict=False):
            each.sent_s = lost.sent_s
        return reply

    def _find_echo(self, request: Request, timeout_s: float) -> None:
        """The acknowledgement of a single write equals its echo. A read tells them apart."""
        table = "coil" if request.function == requests.WRITE_COIL else "holding"
        probe = requests.read(request.unit, table, int.from_bytes(request.pdu[1:3]), 1)
        try:
            self._transact(probe, timeout_s, any_reply=True)
        except DeviceError:
            # The write may be what makes the plant safe, so it goes out regardless.
            self.link.open()

    def _transact(
        self,
        request: Request,
        timeout_s: float,
        any_reply: bool = False,
        after: list[_Owed] | None = None,
    ) -> bytes | None:
        """Return the reply, or with `any_reply` None for one to an earlier request.

        Every request that is owed and is not among `after` is the same as this one.
        """
        frame, shape = self._framing.frame(request), request.reply
        if self._disturbed:
            self.link.drain(self.link.settings.quiet_s)
        owed = self._owed[request.unit]
        owed.append(_Owed(shape, time.monotonic()))
        self._disturbed = True
        self.link.send(frame)
        characters = len(frame) + (shape.length + 3) * self._framing.bytes_each
        deadline = time.monotonic() + timeout_s + characters * self.link.character_s

        echo_due, echoed = self._echoes or not request.is_repeated, False
        buffer, refusal, answered = b"", None, False
        while (left_s := deadline - time.monotonic()) > 0:
            buffer = buffer[-2 * _LONGEST_FRAME :] + self.link.receive(left_s)
            if echo_due and frame in buffer:
                buffer, echo_due, echoed = buffer.replace(frame, b"", 1), False, True
                self._note_echo(True)
            if echo_due and self._echoes and frame.startswith(buffer):
                continue
            while framed := self._framing.first_reply(buffer, request.unit):
                pdu, buffer = framed
                settled = _settle(owed, pdu)
                if settled and not request.is_repeated:
                    self._note_echo(echoed)
                if not owed:
                    self._disturbed = False
                if not owed or (settled and after is not None and settled not in after):
                    return pdu
                answered |= bool(settled)
                if not request.is_read and shape.fits(pdu):
                    # It may answer an earlier write of the same; the read-back decides.
                    return pdu
                if shape.is_refusal(pdu):
                    refusal = pdu
                elif not settled and request.is_read and pdu[0] == request.function:
                    raise DeviceError(
                        f"{self._device(request)} sent {pdu[1]} bytes where {shape.length - 2} "
                        "were asked for; try a lower max_block, or enron = true"
                    )
            if answered and any_reply:
                return None
        if refusal:
            return refusal
        raise self._silence(request, timeout_s, bool(buffer))

    def _note_echo(self, echoes: bool) -> None:
        self._echoes, self._echo_known_for_opening = echoes, self.link.openings

    def _device(self, request: Request) -> str:
        return f"unit {request.unit} at {self.link.address}"

    def _silence(self, request: Request, timeout_s: float, garbled: bool) -> LinkError:
        if self.link.settings.host is not None:
            # A gateway that lost power never says so: only a new connection finds it again.
            self.link.close()
        if garbled:
            return LinkError(
                f"the reply from {self._device(request)} is cut short or fails its checksum; "
                "check baud, parity and the wiring"
            )
        return LinkError(
            f"no reply from {self._device(request)} within {timeout_s:g} s; "
            "check unit_id, baud, parity, the wiring, and whether it needs a pause"
        )


def _settle(owed: list[_Owed], pdu: bytes) -> _Owed | None:
    """Strike off the oldest request that `pdu` could answer, and all before it. Return it."""
    for index, each in enumerate(owed):
        if each.shape.fits(pdu) or each.shape.is_refusal(pdu):
            del owed[: index + 1]
            return each
    return None
