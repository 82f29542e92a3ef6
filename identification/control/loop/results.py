"""What a loop's trend gives, as types. Serialised, `LoopAdvice` is what ``loop --json`` prints."""

from pydantic import Field

from identification.control.results import BlockForm, Result, Standard, Tuning, Typed
from identification.model.entry import Omitted
from identification.model.schema import Finding, ModelResult, ModelSignal


class Stretch(Result):
    start_s: float
    end_s: float
    start: str | None = Field(description="The date, if the trend has dates.")
    end: str | None


class Window(Stretch):
    kind: str = Field(description="What moved: `set point`, `manual` or `unknown`.")
    size: float


class LeftOut(Result):
    reason: str = Field(description="gap, shutdown, saturation, frozen or compressed.")
    duration_s: float
    stretches: list[Stretch]


class Tags(Result):
    pv: ModelSignal
    op: ModelSignal
    sp: Omitted[ModelSignal] = None
    mode: Omitted[ModelSignal] = None


class RunningController(Standard):
    normalised: Omitted[Standard] = None
    typed: Typed | None
    setpoint_weight: float | None
    explained: float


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
