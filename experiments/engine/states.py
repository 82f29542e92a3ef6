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
    RELEASED = "released"


AS_FOUND = (PlantState.UNTOUCHED, PlantState.RESTORED)
LATCHING = (PlantState.IN_TEST, PlantState.NOT_SAFE)
"""A run that ends in one of these blocks its plant until an operator has seen to it."""


PLANT_IS = {
    PlantState.UNTOUCHED: "nothing was written to the plant",
    PlantState.IN_TEST: "the inputs are at their test levels",
    PlantState.RESTORED: "the inputs are back where they were found",
    PlantState.SAFE: "the inputs are at their safe values",
    PlantState.NOT_SAFE: "the plant is NOT SAFE",
    PlantState.RELEASED: "the plant was left to the operator",
}


class Outcome(NamedTuple):
    """How a run ended, why, and where that left the plant."""

    status: Status
    reason: str | None
    plant_state: PlantState

    def then(self, why: str | None) -> "Outcome":
        """Add what happened later, unless the reason has it already."""
        if why is None or why in (self.reason or ""):
            return self
        return self._replace(reason=f"{self.reason}; then {why}" if self.reason else why)

    def describe(self) -> str:
        reason = f" ({self.reason})" if self.reason else ""
        return f"{self.status}{reason}; {PLANT_IS[self.plant_state]}"


class TripError(BumptestError):
    """A guard has seen something that must end the run at the safe values."""

    def __init__(self, reason: str, signal: str | None = None, value: float | None = None) -> None:
        """Give the reading that tripped, if one did: between two ticks, no sample holds it."""
        super().__init__(reason)
        self.signal, self.value = signal, value


class ProcessTripError(TripError):
    """The process itself is out of bounds, and not only our view of it or our hold on it."""


class LongGapError(TripError):
    """The plant went unguarded for so long that nothing may be written without being asked."""


class AbortError(BumptestError):
    """The run is to end, with the inputs that are still its own at the values that it found."""


class SkipError(AbortError):
    """The plant is away from the operating point that the test was meant for."""


class ReleaseError(BumptestError):
    """The operator has taken the whole plant. Nothing more may be written."""
