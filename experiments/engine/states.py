"""The states of a run and of its plant, and the ways in which a run is stopped."""

from enum import StrEnum
from typing import NamedTuple

from bumptest_common.errors import BumptestError


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    COMPLETED = "completed"
    ABORTED = "aborted"
    TRIPPED = "tripped"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


_CUT_SHORT = {Status.ABORTED, Status.FAILED, Status.INTERRUPTED}

TRANSITIONS: dict[Status, set[Status]] = {
    Status.QUEUED: {Status.RUNNING, *_CUT_SHORT},
    Status.RUNNING: {Status.PAUSED, Status.COMPLETED, Status.TRIPPED, *_CUT_SHORT},
    Status.PAUSED: {Status.RUNNING, Status.TRIPPED, *_CUT_SHORT},
}
"""Where a run can go from each status. One that is not a key here is final."""


class PlantState(StrEnum):
    UNTOUCHED = "untouched"
    IN_TEST = "in-test"
    RESTORED = "restored"
    SAFE = "safe"
    NOT_SAFE = "not-safe"


PLANT_IS = {
    PlantState.UNTOUCHED: "nothing was written to the plant",
    PlantState.IN_TEST: "the inputs are at their test levels",
    PlantState.RESTORED: "the inputs are back where they were found",
    PlantState.SAFE: "the inputs are at their safe values",
    PlantState.NOT_SAFE: "the plant is NOT SAFE",
}


class Outcome(NamedTuple):
    """How a run ended, why, and where that left the plant."""

    status: Status
    reason: str | None
    plant_state: PlantState

    def describe(self) -> str:
        reason = f" ({self.reason})" if self.reason else ""
        return f"{self.status}{reason}; {PLANT_IS[self.plant_state]}"


class TripError(BumptestError):
    """A guard has seen something that must end the run at the safe values."""

    def __init__(self, reason: str, signal: str | None = None, value: float | None = None) -> None:
        """Give the reading that tripped, if one did: between two ticks, no sample holds it."""
        super().__init__(reason)
        self.signal, self.value = signal, value


class AbortError(BumptestError):
    """An operator has asked for the run to end at the values that it found."""
