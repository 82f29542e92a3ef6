"""The only way to the driver's `write`: each one is cleared with `Ownership`, on fresh readings."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from bumptest_common.errors import BumptestError
from bumptest_common.schema import Document
from daq.driver import DeviceError, Driver, LateWriteError, LinkError, Reading
from daq.plant import Plant
from experiments.engine.control import Control
from experiments.engine.ownership import Ownership
from experiments.engine.readback import UNSEEN_S

FRESH_S = 0.25
"""A reading that was asked for longer ago than this is taken again before a write."""


class Ledger(Protocol):
    """What a recovery will know of the plant, if this process dies."""

    def keep(self, ownership: Document) -> None:
        """Raise `BumptestError` if it cannot be kept."""

    def pulse(self) -> None:
        """Show that the plant is still being guarded."""


class WithheldError(BumptestError):
    """A write was not sent, since the input is not ours to write, or may not be."""


class WriteGate:
    def __init__(
        self,
        plant: Plant,
        driver: Driver,
        now: Callable[[], float],
        ownership: Ownership,
        control: Control,
        ledger: Ledger | None = None,
    ) -> None:
        self.plant = plant
        self.ownership = ownership
        self._driver = driver
        self._now = now
        self._control = control
        self._ledger = ledger
        self._asked_s: dict[str, float] = {}
        self.latest: dict[str, Reading] = {}

    def read(self, names: Sequence[str]) -> dict[str, Reading]:
        asked_s = self._now()
        readings = self._driver.read(names)
        self._asked_s |= dict.fromkeys(readings, asked_s)
        self.latest |= readings
        if not any(reading.good for reading in readings.values()) and readings:
            self.ownership.lose_sight()
        # A read that has stalled may show what was done long after it was asked for.
        stalled = self._now() - asked_s > UNSEEN_S
        self.ownership.observe(readings, self._now() if stalled else asked_s)
        self.heed()
        with suppress(BumptestError):
            self.keep()
        if self._ledger:
            self._ledger.pulse()
        return readings

    def claim(self, names: Sequence[str]) -> None:
        self.ownership.claim(names)
        for name in names:
            for signal in (name, self.ownership.commands[name].signal):
                self._asked_s.pop(signal, None)
                self.latest.pop(signal, None)

    def heed(self) -> str | None:
        """Say why the whole plant is the operator's, if it is."""
        if self._control.hands_off:
            self.ownership.release("an operator aborted it, hands off")
        return self.ownership.released

    def heed_afresh(self) -> str | None:
        """As `heed`, where no other thread may be fetching requests."""
        self._control.collect()
        return self.heed()

    def keep(self) -> None:
        if self._ledger:
            self._ledger.keep(self.ownership.to_dict())

    def clear(self, name: str) -> None:
        """Read afresh what decides whether `name` may be written, unless that was just done."""
        evidence, since_s = self.ownership.evidence(name), self._now() - FRESH_S
        if any(self._asked_s.get(signal, -math.inf) < since_s for signal in evidence):
            self.read(evidence)

    def write(
        self,
        name: str,
        value: float,
        *,
        target: str = "",
        urgent: bool = False,
        passing: bool = False,
    ) -> None:
        """Call `clear` first. Raises `WithheldError`, or the driver's `DeviceError`.

        Only an `urgent` write is made when the ledger cannot take a note of it. A `passing` one
        is a step of a ramp, which goes on.
        """
        self.heed()
        if why := self.ownership.refusal(name):
            raise WithheldError(why)
        self.ownership.sending(name, value)
        try:
            self.keep()
        except BumptestError:
            if not urgent:
                raise
        readback, sent_s = self.ownership.readbacks.get(name), self._now()
        try:
            self._driver.write(target or name, value)
        except DeviceError as error:
            if readback:
                readback.written(sent_s, self._now(), error, passing)
            if isinstance(error, LinkError):
                self.ownership.lose_sight(but=name)
            if isinstance(error, LateWriteError):
                self.ownership.may_land(name, value, self._now())
            raise
        if readback:
            readback.written(sent_s, self._now(), None, passing)
        elif self.ownership.handing_back:
            self.ownership.unlocked.discard(name)
