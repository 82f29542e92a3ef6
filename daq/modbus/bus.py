"""What a Modbus device needs of its transport."""

from typing import Protocol

from daq.links import Link
from daq.modbus.requests import Request


class Bus(Protocol):
    """Carries requests to the devices behind one socket or port."""

    link: Link

    def exchange(self, request: Request, timeout_s: float) -> bytes:
        """Send `request` once, and return the reply's PDU. Raises `DeviceError` without one."""
