"""What the user states of a controller, against what its trend shows: the spans and settings."""

import math
from collections.abc import Iterator

import numpy as np

from identification.control.controller.faceplate import PERCENT, Faceplate
from identification.control.loop.diagnosis import Diagnosis
from identification.control.rules import Pid
from identification.model.findings import finding
from identification.model.schema import Finding

_SAME = 1.25
"""Stated settings are those found if they are within this factor."""


def on_spans(diagnosis: Diagnosis, plate: Faceplate) -> Iterator[Finding]:
    for role, span in (("pv", plate.pv_span), ("op", plate.op_span)):
        low, high = np.nanquantile(getattr(diagnosis.trend, role), [0.01, 0.99]).tolist()
        if span and max(span[0] - low, high - span[1]) > 0.1 * (span[1] - span[0]):
            yield finding(
                "outside-span",
                "A",
                f"{role.upper()} runs from {low:.4g} to {high:.4g}, outside its span of "
                f"{span[0]:g} to {span[1]:g}.",
                "Check the span before you enter any setting.",
                signal=role,
            )


def on_stated(
    diagnosis: Diagnosis, plate: Faceplate, stated: Pid | None, pid: Pid | None
) -> list[Finding]:
    if not (stated and pid and diagnosis.law):
        return []
    # How the block integrates within one row of the log cannot be seen.
    dt = diagnosis.trend.dt
    same = (_SAME + min(dt / pid.ti_s / 4, 0.5)) / diagnosis.law.explained

    def near(first: float, second: float) -> bool:
        return first == second or 1 / same < first / second < same

    # Integral action that is too slow to see is not known to be absent.
    ti_holds = near(stated.ti_s, pid.ti_s) or (math.isinf(pid.ti_s) and stated.ti_s > 300 * dt)
    ti_holds |= not diagnosis.logged_setpoint and diagnosis.trend.sp is None
    if near(stated.kc, pid.kc) and ti_holds:
        return []
    gain, typed_gain = abs(pid.kc) * plate.scale, abs(stated.kc) * plate.scale
    causes = []
    if not near(stated.kc, pid.kc):
        low, high = plate.op_span or PERCENT
        width = typed_gain * (high - low) / abs(pid.kc)
        span = f"the block works in percent of a PV span about {float(f'{width:.2g}'):g} wide"
        if plate.in_percent and near(abs(pid.kc), typed_gain):
            span += ", or in PV's own units"
        band = plate.in_percent and near(100 / typed_gain, gain)
        causes.append("gain and proportional band were confused" if band else span)
    if not ti_holds:
        readings = {
            "the integral time is in minutes": stated.ti_s * 60,
            "the integral time is in seconds": stated.ti_s / 60,
            "the integral setting is in repeats a minute": 3600 / stated.ti_s,
            "that number is in repeats a minute": 60 / stated.ti_s,
            "the block has the parallel form": stated.ti_s * typed_gain,
        }
        fitting = [text for text, ti_s in readings.items() if ti_s and near(ti_s, pid.ti_s)]
        causes.append(fitting[0] if fitting else "the integral setting is another")
    seen, said = (plate.typed(each).text.replace(",", ", ") for each in (pid, stated))
    return [
        finding(
            "settings-differ",
            "A",
            f"the controller in the trend acts like {seen}, not like the stated {said}. That "
            f"would fit if {' and '.join(causes)}.",
            "Check the span, the form and the units before you enter new settings, or they will "
            "be wrong by as much.",
            gain_ratio=pid.kc / stated.kc,
            ti_ratio=ratio if math.isfinite(ratio := pid.ti_s / stated.ti_s) else None,
        )
    ]
