"""A run, its events and its samples, as every front end gets them."""

from operator import not_
from typing import Literal

from pydantic import Field

from bumptest_common.arrays import Array
from bumptest_common.structs import OptionalTimestamp, Parts, Struct, Timestamp
from experiments.engine.adaptive.interim import Steering
from experiments.engine.control import Request
from experiments.engine.standing import Standing
from experiments.engine.states import PlantState, Status
from storage.sql.file_rows import StoredFile
from storage.sql.schema import RunRow


class DateJump(Struct):
    """From `time_s` on, the computer's date is later by `by_s` than it was before."""

    time_s: float
    by_s: float


class RunDetails(Struct):
    """The JSON column `details`, which the engine or an import fills."""

    warnings: list[str] = []
    warnings_parts: list[Parts] = []
    skipped: bool = False
    found: dict[str, float] = {}
    before: dict[str, float] = {}
    """The levels that the inputs had held for a while before the first sample."""
    steering: Steering | None = None
    file: StoredFile | None = None
    date_jumps: list[DateJump] = []

    def by_the_date(self, times_s: Array) -> Array:
        """Turn times on the run's steady clock into times since its start, by the date."""
        return times_s + sum(jump.by_s * (times_s >= jump.time_s) for jump in self.date_jumps)


def details_of(run: RunRow) -> RunDetails:
    return RunDetails.model_validate(run.details)


class RunSummary(Struct):
    id: int = Field(examples=[1])
    status: Status
    samples: int = Field(examples=[120])
    planned_samples: int = Field(examples=[315])
    plant: str | None = Field(examples=["six-plate"])
    name: str
    source: Literal["experiment", "import"]
    interval_s: float | None = Field(examples=[96])
    named: bool = Field(description="It was given a name, so pruning keeps it.")
    reason: str | None
    request: Request | None
    plant_state: PlantState | None
    needs_attention: bool = Field(description="Its ending waits to be acknowledged.")
    standing: Standing | None
    latched: bool
    created_at: Timestamp = Field(examples=["2030-01-07T22:00:00.000+00:00"])
    started_at: OptionalTimestamp
    ended_at: OptionalTimestamp
    acknowledged_at: OptionalTimestamp
    found: dict[str, float]
    skipped: bool = Field(description="The plant was away from its operating point.")
    warnings: list[str]
    warnings_parts: list[Parts] = Field([], exclude_if=not_)
    version: str
    stale: bool = Field(description="It has not ended, but has stopped reading its plant.")


class RunSignal(Struct):
    name: str
    role: str
    unit: str
    min: float | None = None
    max: float | None = None
    safe: float | None = None
    trip_low: float | None = None
    trip_high: float | None = None


class Run(RunSummary):
    signals: list[RunSignal]
    steering: Steering | None = Field(description="Null unless the run is adaptive and has begun.")
    word_columns: list[str] = Field([], description="An import's columns of words, such as a mode.")


class Listed(Struct):
    id: int = Field(examples=[1])
    name: str


class RelatedRun(Listed):
    plant: str | None
    created_at: Timestamp
    models: list[Listed]


class Event(Struct):
    timestamp: Timestamp
    time_s: float | None
    kind: str = Field(examples=["write"])
    message: str
    signal: str | None
    value: float | None
    actor: str | None = Field(description="The token or campaign that asked for it.")


class Sample(Struct):
    tick: int
    time_s: float
    actual_s: float | None
    timestamp: OptionalTimestamp
    segment: int
    quality: str = Field(examples=["good"])
    values: dict[str, float | None] = Field(examples=[{"reflux": 5.0, "T6": 79.4}])
    commanded: dict[str, float | None] = Field(examples=[{"reflux": 5.0}])


class Samples(Struct):
    run: int
    total: int
    offset: int
    next_offset: int | None
    samples: list[Sample]
