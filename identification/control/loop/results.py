"""What a loop's trend gives, as types. Serialised, `LoopAdvice` is what ``loop --json`` prints."""

from pydantic import Field

from identification.control.results import BlockForm, Curve, Result, Standard, Tuning, Typed
from identification.model.entry import Omitted
from identification.model.schema import Finding, ModelResult, ModelSignal


class Stretch(Result):
    start_s: float
    end_s: float
    start: str | None = Field(description="The date, if the trend has dates.")
    end: str | None


class Window(Stretch):
    kind: str = Field(description="What moved: `set point`, `manual`, `relay` or `unknown`.")
    size: float


class LeftOut(Result):
    reason: str = Field(description="dropout, gap, shutdown, saturation, frozen or compressed.")
    duration_s: float
    stretches: list[Stretch]


class Tags(Result):
    pv: ModelSignal
    op: ModelSignal
    sp: Omitted[ModelSignal] = None
    mode: Omitted[ModelSignal] = None
    disturbance: Omitted[ModelSignal] = None


class RunningController(Standard):
    normalised: Omitted[Standard] = None
    typed: Typed | None
    setpoint_weight: float | None
    explained: float


class Performance(Result):
    limited_share: float = Field(description="Of the time, with OP at a limit.")
    travel_per_h: float = Field(description="OP's, in its own unit.")
    reversals_per_h: float = Field(description="OP's turns by over 0.5 % of its span.")
    rms_error: float | None = Field(description="In automatic.")
    harris_index: float | None = Field(description="The least possible variance over the actual.")
    dead_time_s: float = Field(description="For that index: the model's, or usual for such a tag.")


class ValveEvidence(Result):
    """The stretch that speaks most for stiction, and PV as each kind of valve would explain it."""

    probability: float
    band: float
    time_s: list[float]
    pv: Curve
    op: Curve
    sticking: Curve
    smooth: Curve


class Design(Result):
    summary: str


class Averaging(Design):
    swing: float
    peak: float = Field(description="The largest error, under the trend's loads.")
    movement: float = Field(description="OP's, over that under SIMC's tight tuning.")
    load_step: float = Field(description="In OP's unit: the step that takes the whole swing.")


class Feedforward(Design):
    """ΔOP = gain × (lead s + 1) / (lag s + 1) × e^(−dead time s) × Δdisturbance."""

    disturbance: str
    gain: float
    lead_s: float
    lag_s: float
    dead_time_s: float
    error_without: float = Field(description="Its standard deviation, under the trend's loads.")
    error_with: float


class Cascade(Design):
    inner: "LoopAdvice"


class LoopAdvice(Stretch):
    headline: str
    signals: Tags
    dt: float
    samples: int
    automatic_share: float
    automatic_modes: list[str] | None = Field(description="Null unless the mode's signal is used.")
    windows: list[Window]
    left_out: list[LeftOut]
    form: BlockForm
    controller: RunningController | None
    model: ModelResult | None
    findings: list[Finding]
    warnings: list[str]
    tuning: Tuning | None = Field(description="Null unless there are settings to offer.")
    performance: Performance
    valve: ValveEvidence | None = Field(description="Null where the valve could not be examined.")
    averaging: Omitted[Averaging] = None
    feedforward: Omitted[Feedforward] = None
    cascade: Omitted[Cascade] = None

    @property
    def designs(self) -> list[Design]:
        return [design for design in (self.cascade, self.averaging, self.feedforward) if design]
