"""The replies about loops, as the OpenAPI document shows them. Later releases may add keys."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from api.shapes import Tuning
from identification.model.schema import Finding, ModelResult


class Stretch(BaseModel):
    start_s: float
    end_s: float
    start: str | None = Field(description="The date, if the trend has dates.")
    end: str | None


class Window(Stretch):
    kind: Literal["set point", "manual", "unknown"]
    size: float


class LeftOut(BaseModel):
    reason: Literal["gap", "shutdown", "saturation", "frozen", "compressed"]
    duration_s: float
    stretches: list[Stretch]


class Controller(BaseModel):
    """The standard form in the signals' units, with e = SP − PV."""

    kc: float
    ti_s: float | None
    td_s: float
    setpoint_weight: float | None
    typed: dict[str, Any] | None


class Loop(Stretch):
    headline: str
    dt: float
    samples: int
    automatic_modes: list[str] | None = Field(description="Null unless the mode's signal is used.")
    windows: list[Window]
    left_out: list[LeftOut]
    controller: Controller | None
    model: ModelResult | None
    findings: list[Finding]
    warnings: list[str]
    tuning: Tuning | None = Field(description="Null unless there are settings to offer.")


class Curve(BaseModel):
    time_s: list[float]
    values: list[float | None]


class Simulated(BaseModel):
    """One output of a model beside a run."""

    name: str
    unit: str
    fit: float | None = Field(description="100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖), from the inputs alone.")
    measured: Curve
    simulated: Curve


class ControllerForm(BaseModel):
    name: str
    title: str
    needs_span: bool
