"""The replies as the OpenAPI document shows them. Later releases may add keys."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from api.message_shapes import Parts
from api.steering_shapes import Steering
from experiments.engine.states import PlantState, Status
from experiments.runs.live.alerts import Code
from identification.model.schema import ModelResult

FitStatus = Literal["queued", "running", "completed", "failed", "cancelled"]


class Problem(BaseModel):
    """RFC 9457. `detail` names the cause and the remedy."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["reflux 14 is above the plant's maximum of 12"])
    detail_parts: Parts = None


class Health(BaseModel):
    status: Literal["ok"]
    version: str = Field(examples=["0.1.0"])


class LeftSignal(BaseModel):
    name: str = Field(examples=["valve"])
    role: Literal["input", "mode", "key"] = Field(description="A key cannot be read back.")
    unit: str
    value: float | None = Field(description="Its command as it was left; null if not read.")
    found: float | None
    written: float | None = Field(description="The last value that bumptest sent, if any.")
    taken: bool = Field(description="Someone or something else has moved it.")


class Standing(BaseModel):
    """Where a run, or its recovery, left the inputs and modes."""

    signals: list[LeftSignal]
    message: str | None = Field(description="What the last recovery wrote, if there was one.")


class EarlierEnding(BaseModel):
    run: int | None
    status: Status
    cause: str


class Alert(BaseModel):
    """Something that needs an operator."""

    code: Code | None = None
    run: int | None
    plant: str | None
    campaign: int | None = None
    latched: bool
    plant_state: PlantState | None = None
    ended_at: str | None = None
    standing: Standing | None = None
    earlier: list[EarlierEnding] = Field([], description="The plant's others, unacknowledged too.")
    cause: str | None = None
    message: str = Field(description="The cause, and the commands that deal with it.")


class ComingCampaign(BaseModel):
    id: int
    name: str
    status: Literal["scheduled", "running", "paused"]
    next_start_at: str | None


class Plant(BaseModel):
    """A plant whose file is wrong has `error` in place of its signals."""

    name: str = Field(examples=["six-plate"])
    state: Literal["idle", "in-test", "latched", "unsettled", "offline", "error"]
    runs: list[int] = Field(description="The runs that have not ended.")
    alerts: list[Alert]
    campaigns: list[ComingCampaign] = Field(description="Those that may yet start a run on it.")
    worker: str | None = Field(description="Where its worker runs, if it has one.")
    kind: Literal["twin", "device"] | None = None
    description: str | None = None
    restarts_on_connect: bool = Field(False, description="Only `read` reads it between runs.")
    edited: bool = Field(False, description="Its file has changed; the limits are its run's.")
    inputs: list[dict[str, Any]] = []
    outputs: list[dict[str, Any]] = []
    error: str | None = None


class Reading(BaseModel):
    name: str = Field(examples=["T6"])
    role: Literal["input", "output"]
    unit: str = Field(examples=["°C"])
    value: float | None = Field(examples=[79.4])
    problem: str | None
    command: float | None = Field(None, description="An input's, where `value` is its position.")


class Live(BaseModel):
    plant: str
    run: int | None = Field(description="The run whose last sample this is; null if read now.")
    timestamp: str | None
    ok: bool
    stale: bool = Field(description="Its run has stopped reading the plant.")
    signals: list[Reading]


class Preview(BaseModel):
    plant: str
    interval_s: float = Field(examples=[96])
    settle_s: float
    duration_s: float = Field(examples=[30240], description="For an adaptive test, the longest.")
    samples: int = Field(examples=[315])
    inputs: list[dict[str, Any]] = Field(
        description="`preview` holds the first 2,000 levels. `first_move` and `return_move` start "
        "from and end at `found`, and are null if the plant could not be read."
    )
    take_over: list[str] = Field(description="The steps that are written before the first move.")
    earlier: int | None = Field(description="The identification that `from_last` would start from.")
    attention: Alert | None = Field(
        description="The plant's alert. A person may start in spite of it."
    )
    warnings: list[str]


class BumpPreview(Preview):
    experiment: dict[str, Any] = Field(description="The same test, for `POST /runs` or a campaign.")


class RunSummary(BaseModel):
    id: int = Field(examples=[1])
    status: Status
    samples: int = Field(examples=[120])
    planned_samples: int = Field(examples=[315])
    plant: str | None = Field(examples=["six-plate"])
    name: str
    named: bool = Field(description="An operator has named it, so pruning keeps it.")
    source: Literal["experiment", "import"]
    interval_s: float | None = Field(examples=[96])
    reason: str | None
    plant_state: PlantState | None
    needs_attention: bool = Field(description="Its ending waits to be acknowledged.")
    standing: Standing | None
    latched: bool
    stale: bool = Field(description="It has not ended, but has stopped reading its plant.")
    skipped: bool = Field(description="The plant was away from its operating point.")
    created_at: str = Field(examples=["2030-01-07T22:00:00.000+00:00"])
    started_at: str | None
    ended_at: str | None
    warnings: list[str]
    warnings_parts: list[Parts] = []


class Run(RunSummary):
    steering: Steering | None = Field(description="Null unless the run is adaptive and has begun.")
    word_columns: list[str] = Field([], description="An import's columns of words, such as a mode.")


class ListedRun(RunSummary):
    kind: Literal["twin", "device"] | None


class RunView(Run, ListedRun):
    experiment: dict[str, Any] | None
    left_s: float | None = Field(description="How much of the schedule is left, in plant time.")
    signals: list[dict[str, Any]] = Field(description="Each with the limits that it ran under.")


class Event(BaseModel):
    timestamp: str
    time_s: float | None
    kind: str = Field(examples=["write"])
    message: str
    signal: str | None
    value: float | None
    actor: str | None = Field(description="The token or campaign that asked for it.")


class Sample(BaseModel):
    tick: int
    time_s: float
    timestamp: str | None
    segment: int
    quality: str = Field(examples=["good"])
    values: dict[str, float | None] = Field(examples=[{"reflux": 5.0, "T6": 79.4}])
    commanded: dict[str, float | None] = Field(examples=[{"reflux": 5.0}])


class Samples(BaseModel):
    run: int
    total: int
    offset: int
    next_offset: int | None
    samples: list[Sample]


class FitProgress(BaseModel):
    done: int = Field(examples=[4], description="The outputs that have been fitted.")
    total: int = Field(examples=[15])


class Identification(BaseModel):
    id: int = Field(examples=[1])
    name: str
    status: FitStatus
    large: bool = Field(description="It belongs in the queue of large fits.")
    run: int
    runs: list[int]
    entry: dict[str, Any] = Field(examples=[{"inputs": ["reflux"], "outputs": ["T6"]}])
    result: ModelResult | None = Field(description="What `bumptest identify --json` prints.")
    error: str | None
    error_parts: Parts = None
    progress: FitProgress | None = Field(description="While several outputs are being fitted.")
    created_at: str
    ended_at: str | None


class Stored(BaseModel):
    kind: Literal["run", "model"] = Field(description="An import is a run.")
    id: int = Field(examples=[1])
    name: str


class Kept(Stored):
    reason: str = Field(examples=["it has been named"])


class Deletion(BaseModel):
    dry_run: bool = Field(description="If true, `deleted` is only what would be deleted.")
    deleted: list[Stored]
    kept: list[Kept] = Field(description="What is old enough to prune, but stays.")


class AuditEntry(Stored):
    timestamp: str
    actor: str = Field(examples=["night-shift"])
    action: Literal["name", "cancel", "delete", "prune"]
    old_name: str | None


class Inspection(BaseModel):
    dt: float | None
    start: str | None
    signals: list[dict[str, Any]]
    guesses: list[dict[str, Any]]
    warnings: list[str]
    warnings_parts: list[Parts] = []


class Message(BaseModel):
    id: str = Field(examples=["120-14"])
    event: Literal["run", "sample", "event", "end"]
    data: str = Field(description="A run, a sample or an event, as JSON.")


class Series(BaseModel):
    name: str
    role: str
    unit: str
    time_s: list[float]
    values: list[float | None]


class Plot(BaseModel):
    run: int
    total: int
    span_s: tuple[float, float] | None = Field(description="The run's first and last time.")
    thinned: bool
    signals: list[Series]


class Drift(BaseModel):
    flag: bool
    baseline: int = Field(description="The identification that it was compared with.")
    moved: list[dict[str, Any]] = Field(examples=[[{"what": "gain", "was": -27, "now": -32.4}]])


class Channel(BaseModel):
    identification: int
    input: str = Field(examples=["reflux"])
    output: str = Field(examples=["T6"])
    grade: str = Field(examples=["A"])
    gain: dict[str, Any] = Field(examples=[{"value": -27.0, "low": -29.0, "high": -25.0}])
    time_constants_s: list[float] | None
    dead_time_s: float | None
    drift: Drift | None = Field(description="Null where there is nothing sound to compare.")


class PastModel(Channel):
    name: str
    run: int
    campaign: int | None
    tested_at: str | None


class Step(BaseModel):
    step: int
    run: int | None
    status: str
    reason: str | None
    models: list[Channel]


class SweptChannel(BaseModel):
    at: dict[str, float] = Field(description="The levels of the inputs that the sweep changes.")
    step: int
    identification: int
    input: str
    output: str
    grade: str
    gain: dict[str, Any]
    time_constants_s: list[float] | None
    dead_time_s: float | None


class Round(BaseModel):
    round: int
    status: Literal["running", "completed", "failed", "missed", "skipped", "cancelled"]
    reason: str | None
    due_at: str
    steps: list[Step]
    sweep: list[SweptChannel] = Field(description="Each channel against the operating point.")


class CampaignSummary(BaseModel):
    id: int = Field(examples=[1])
    name: str
    status: Literal["scheduled", "running", "paused", "completed", "failed", "missed", "cancelled"]
    reason: str | None
    alert: str | None = Field(description="An error that no operator has answered yet.")
    actor: str
    rules: dict[str, Any] = Field(description="The campaign as sent, without its steps.")
    rounds: int
    drift: bool = Field(description="Whether any round has raised the drift flag.")
    next_start_at: str | None
    ended_at: str | None


class CampaignState(CampaignSummary):
    steps: list[dict[str, Any]] = Field(description="Each step's experiment and duration.")
    last_round: Round | None


class Worker(BaseModel):
    id: str
    role: Literal["server", "worker"]
    home: str = Field(description="Its host and folder. A viewer gets `[hidden]`.")
    alive: bool


class Caller(BaseModel):
    name: str = Field(examples=["night-shift"])
    role: Literal["viewer", "operator"]
