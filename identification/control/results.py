"""What tuning gives, as types. Serialised, `Tuning` is what ``tune --json`` prints."""

from dataclasses import dataclass
from typing import Literal

from pydantic import ConfigDict, Field

from identification.model.entry import Entry, Grade, Omitted
from identification.model.schema import Finding

Curve = list[float | None]


class Result(Entry):
    """No file holds one, so it needs no strict check."""

    model_config = ConfigDict(strict=False, allow_inf_nan=True)


@dataclass(frozen=True)
class Reduced:
    """k e^(−θs) / ((τ₁s + 1)(τ₂s + 1)). For an integrator, s stands in place of τ₁s + 1."""

    gain: float
    lag_s: float | None
    """None for an integrator, whose gain is its slope per second."""
    second_lag_s: float
    dead_time_s: float
    """It includes half the controller's interval, by which a held output is late on average."""
    by: str


class Standard(Result):
    """OP = Kc (e + ∫e dt / Ti + Td de/dt), with e = SP − PV."""

    kc: float
    ti_s: float | None = Field(description="Null without integral action.")
    td_s: float


class Parallel(Result):
    kp: float
    ki_per_s: float
    kd_s: float


class Setting(Result):
    name: str
    unit: str


class TypedSetting(Setting):
    value: float | None


class Typed(Result):
    """The action, and the three settings to three digits and without their sign."""

    action: str
    fields: list[TypedSetting]
    text: str


class BlockForm(Result):
    """The PID block that the settings are for."""

    name: str
    title: str
    equation: str
    pv_span: list[float] | None
    op_span: list[float] | None
    in_percent: bool
    lacks_span: bool
    gain_unit: str
    fields: list[Setting]
    note: str


class Margins(Result):
    """On the model as fitted. All are null for an unstable loop."""

    gain_margin: float | None = Field(None, description="Null if the phase never reaches −180°.")
    phase_margin_deg: float | None = Field(None, description="Null if the loop gain stays below 1.")
    delay_margin_s: float | None = None
    sensitivity_peak: float | None = None


class CheckedSettings(Margins):
    standard: Standard
    normalised: Omitted[Standard] = Field(None, description="With spans: in percent of span.")
    typed: Typed
    worst_sensitivity_peak: float | None = Field(description="Null if a likely plant is unstable.")


class Controller(CheckedSettings):
    rule: str
    type: str
    closed_loop_s: float
    slowed: bool
    parallel: Parallel
    derivative_filter_s: float
    reduced_model: Reduced


class ScheduledController(Controller):
    at: float = Field(description="The input's level.")
    gain: float = Field(description="The plant's, at that level.")


class Response(Result):
    """Changes after a step, with the 95 % band of PV. An unstable loop has only the curves."""

    settling_s: float | None
    iae: float | None
    travel: float | None
    time_s: list[float]
    pv: Curve
    low: Curve
    high: Curve
    op: Curve


class SetpointResponse(Response):
    overshoot_percent: float | None


class LoadResponse(Response):
    peak: float | None


class Side(CheckedSettings):
    source: str = Field(description="`stated`, `found`, `edited`, or a rule.")
    stable: bool
    setpoint: SetpointResponse
    load: LoadResponse


class Proposal(Side):
    type: str
    speed: float | None
    closed_loop_s: float


class Comparison(Result):
    current: Side | None
    proposed: Proposal | Side
    step: float
    load: float
    op_level: float
    op_room: list[float | None]
    setpoint_weight: float


class TunedLoop(Result):
    input: str
    output: str
    grade: Grade
    input_unit: str
    output_unit: str
    gain_unit: str
    relative_gain: float | None
    form: BlockForm
    action: Literal["direct", "reverse"]
    interval_s: float
    controllers: list[Controller]
    schedule: Omitted[list[ScheduledController]] = Field(None, description="If it is nonlinear.")
    comparison: Comparison | None
    findings: list[Finding]
    warnings: list[str]
    refused: str | None = Field(description="Why there are no `controllers`.")
    refusal_code: str | None = Field(description="The same, for a program to decide on.")


class Tuning(Result):
    loops: list[TunedLoop]
