"""The interface through which the run engine sees any plant, real or simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from bumptest_common.errors import BumptestError


class DeviceError(BumptestError):
    """A device refused a request, or its reply cannot be trusted."""


class LinkError(DeviceError):
    """A device cannot be reached, or did not answer in time."""


class LateWriteError(LinkError):
    """A write's fate is unknown: the server may yet carry it out, even after later ones."""


class BusyError(DeviceError):
    """A device has asked to be tried again later."""


class CrowdedError(BusyError):
    """A server takes no more sessions until some have expired, within `wait_s`."""

    wait_s = 15.0


@dataclass(frozen=True, slots=True)
class Reading:
    """A value in engineering units, or NaN and the reason that there is none."""

    value: float = math.nan
    problem: str | None = None
    forced: bool = False
    """Someone holds this command by an override. A driver refuses to write it while that lasts."""

    @property
    def good(self) -> bool:
        return self.problem is None and math.isfinite(self.value)


Bindings = dict[str, list[str]]
"""What a plant file's addresses were found to mean, by connection. It can be kept as JSON."""


class Driver(Protocol):
    """Reads and writes a plant's signals by name, in engineering units.

    A driver never repeats a write, never clips a value and knows nothing of limits: retries and
    safety belong to the run engine. After a fault it reconnects by itself on the next call.
    One thread uses a driver at a time.
    """

    def open(self) -> None:
        """Connect without writing to any signal. Raises `DeviceError` with the address.

        With several connections, each is tried before the first failure is raised, and the
        driver can still be used: what is reachable can be made safe when the rest is not.
        """

    def bindings(self) -> Bindings:
        """Once open, say what the addresses mean. That never changes for this driver.

        An OPC UA server may give the number in `ns=2` to another namespace when it restarts.
        """

    def bind(self, bindings: Bindings) -> None:
        """Before any other call, take the addresses to mean what they did to an earlier driver.

        An address that may have changed its meaning, and that `bindings` does not cover, then
        reads as bad and is never written.
        """

    def close(self) -> None:
        """Release sockets and ports, and leave the signals as they are. Never raises."""

    def read(self, names: Sequence[str]) -> dict[str, Reading]:
        """Read outputs, or read inputs back. A fault gives a bad `Reading`, never an exception.

        A device that is silent costs one timeout for the call, not one for each signal.
        """

    def write(self, name: str, value: float) -> None:
        """Send one value once. Raises `DeviceError` unless the device acknowledged it."""
