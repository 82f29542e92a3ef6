"""Modbus TCP, where a transaction id ties each reply to its request."""

import struct
import time

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from daq.driver import DeviceError, LinkError
from daq.links import Link
from daq.modbus.requests import Request

_HEADER = struct.Struct(">HHHB")


class TcpBus:
    """After any fault the connection is dropped, so that a new one starts on a frame."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0

    def exchange(self, request: Request, timeout_s: float) -> bytes:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        try:
            self.link.prepare()
            self.link.send(self._framer.encode(request.pdu, request.unit, self._transaction))
            return self._await(request, timeout_s)
        except DeviceError:
            self.link.close()
            raise

    def _await(self, request: Request, timeout_s: float) -> bytes:
        device = f"unit {request.unit} at {self.link.address}"
        deadline = time.monotonic() + timeout_s
        buffer = b""
        while (left_s := deadline - time.monotonic()) > 0:
            buffer += self.link.receive(left_s)
            while len(buffer) >= _HEADER.size:
                transaction, protocol, length, unit = _HEADER.unpack_from(buffer)
                if protocol != 0 or not 3 <= length <= 254:
                    raise DeviceError(
                        f"the reply from {device} is not Modbus TCP; "
                        'a plain serial gateway needs protocol = "modbus-rtu"'
                    )
                if len(buffer) < (end := 6 + length):
                    break
                pdu, buffer = buffer[_HEADER.size : end], buffer[end:]
                if transaction != self._transaction:
                    continue
                if unit != request.unit:
                    raise DeviceError(f"unit {unit} answered for {device}; check unit_id")
                return pdu
        what = "only part of a reply" if buffer else "no reply"
        raise LinkError(
            f"{what} from {device} within {timeout_s:g} s; check unit_id, timeout and pause"
        )
