"""What a user may say about the controller that is to be tuned."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bumptest_common.errors import InputError
from bumptest_common.schema import Schema
from identification.control.controller.forms import form_named

USUAL_SPEED = 0.75


def parse_span(text: str) -> tuple[float, float]:
    """Read ``0..200``."""
    try:
        low, high = map(float, text.replace("−", "-").split(".."))
    except ValueError:
        raise InputError(f"cannot read {text!r:.40}; write both ends, as 0..200") from None
    if not (math.isfinite(high - low) and 1e-12 < high - low < 1e15):
        raise InputError(f"{text!r:.40} is no range; write the lower end first, as 0..200")
    return low, high


def _checked_span(text: str) -> str:
    try:
        parse_span(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


def _checked_form(name: str) -> str:
    try:
        return form_named(name).name
    except InputError as error:
        raise ValueError(str(error)) from None


def _checked_time(seconds: float) -> float:
    if not 1e-9 <= seconds <= 1e9:
        raise ValueError(f"it must be above zero and below 1e9 s, not {seconds:g} s")
    return seconds


_Time = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_checked_time)]
_Text = Annotated[str, Field(max_length=200)]
_Span = Annotated[_Text, AfterValidator(_checked_span)]


class TuneOptions(Schema):
    pv_span: _Span | None = Field(None, description="PV's range in the controller, as 0..200.")
    op_span: _Span | None = Field(None, description="OP's range. By default 0..100.")
    op_limits: _Span | None = Field(None, description="OP's limits, if narrower than its span.")
    controller: Annotated[_Text, AfterValidator(_checked_form)] | None = Field(
        None, description="A preset, or a form and its units, as series,band,minutes."
    )
    current: _Text | None = Field(None, description="The present settings, as kc=2,ti=5min.")
    proposed: _Text | None = Field(None, description="Settings to try in place of the rule's.")
    rule: Literal["simc", "lambda"] | None = Field(None, description="The rule; by default simc.")
    type: Literal["PI", "PID"] | None = Field(None, description="What to propose; by default PI.")
    speed: float | None = Field(None, ge=0, le=1, description="From 0, robust, to 1, fast.")
    step: float | None = Field(
        None, ge=-1e15, le=1e15, description="The set-point step to simulate, in PV's units."
    )
    closed_loop_s: _Time | None = Field(None, description="The closed-loop time constant.")
    interval_s: _Time | None = Field(
        None, description="The controller's scan time, if not the model's sample time."
    )

    def span(self, key: Literal["pv_span", "op_span", "op_limits"]) -> tuple[float, float] | None:
        text = getattr(self, key)
        return None if text is None else parse_span(text)
