"""The registers through which a served twin shares its time, and the clock that uses them."""

import contextlib
import threading
from collections.abc import Callable

from daq.clock import Clock, WallClock
from daq.driver import DeviceError, Driver
from daq.plant.nodes import Node
from daq.plant.registers import Register

SIGNATURE, SPEED, TIME = "@twin.signature", "@twin.speed", "@twin.time"
SIGNATURE_VALUE = 0x42554D505457
"""The letters BUMPTW."""
FIRST_ADDRESS = 60000
# Short enough for a twin to work out well within a timeout.
_LONGEST_STEP_S = 1800.0


def clock_registers(connection: str) -> dict[str, Register]:
    """Return the signature, the speed (0 in lockstep) and the plant time in seconds."""
    types = {SIGNATURE: "uint64", SPEED: "float64", TIME: "float64"}
    return {
        name: Register(
            connection=connection, table="holding", address=FIRST_ADDRESS + 4 * n, type=type_
        )
        for n, (name, type_) in enumerate(types.items())
    }


def clock_nodes(connection: str) -> dict[str, Node]:
    """Return the same three, as a twin has them over OPC UA."""
    return {
        name: Node(connection=connection, node=twin_node(name)) for name in (SIGNATURE, SPEED, TIME)
    }


def twin_node(name: str) -> str:
    return f"ns=2;s={name}"


class LockstepClock:
    """A clock that never waits: it moves the twin to the deadline instead."""

    lockstep = True

    def __init__(self, start_s: float, advance_to: Callable[[float], None]) -> None:
        self._now_s = start_s
        self._advance_to = advance_to

    def now(self) -> float:
        return self._now_s

    def wait_until(self, deadline_s: float, wake: threading.Event | None = None) -> None:
        while self._now_s < deadline_s and not (wake and wake.is_set()):
            self._now_s = min(deadline_s, self._now_s + _LONGEST_STEP_S)
            # The driver repeats a lost step before it reads or writes anything else.
            with contextlib.suppress(DeviceError):
                self._advance_to(self._now_s)


def served_twin_clock(plant_name: str, driver: Driver) -> Clock:
    """Return the twin's clock. Nothing is written until the device has shown the signature."""
    signature = driver.read([SIGNATURE])[SIGNATURE]
    if signature.value != SIGNATURE_VALUE:
        raise DeviceError(
            f"{plant_name} does not answer as a bumptest twin; if it is a real device, remove "
            "[twin] from its plant file" + (f"\n{signature.problem}" if signature.problem else "")
        )
    if (speed := _read(driver, SPEED)) > 0:
        return WallClock(speed)
    # A time in the past moves nothing, but tells the twin that its clock is taken.
    driver.write(TIME, 0.0)
    return LockstepClock(_read(driver, TIME), lambda time_s: driver.write(TIME, time_s))


def _read(driver: Driver, name: str) -> float:
    reading = driver.read([name])[name]
    if not reading.good:
        raise DeviceError(f"cannot read the twin's clock: {reading.problem}")
    return reading.value
