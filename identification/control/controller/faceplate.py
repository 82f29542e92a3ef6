"""Settings as they are typed into one controller: writing them, and reading them back."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from bumptest_common.durations import parse_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import per, unknown
from identification.control.controller.forms import Form, form_named
from identification.control.controller.options import TuneOptions
from identification.control.results import BlockForm, Setting, Standard, Typed, TypedSetting
from identification.control.rules import Law, Pid
from identification.model.findings import finding
from identification.model.schema import Finding

PERCENT = (0.0, 100.0)

_KEYS = {
    **dict.fromkeys(("kc", "kp", "k", "gain"), "gain"),
    **dict.fromkeys(("pb", "band"), "band"),
    **dict.fromkeys(("ti", "tn", "reset"), "ti"),
    **dict.fromkeys(("td", "tv", "rate"), "td"),
    **{key: key for key in ("repeats", "ki", "kd")},
}
_TERMS = {"gain": 0, "band": 0, "ti": 1, "repeats": 1, "ki": 1, "td": 2, "kd": 2}


@dataclass(frozen=True)
class Faceplate:
    """A form with its spans. Every `Pid` is in the standard form, and in the signals' units."""

    form: Form
    pv_span: tuple[float, float] | None
    op_span: tuple[float, float] | None
    pv_unit: str = ""
    op_unit: str = ""

    @classmethod
    def of(cls, options: TuneOptions, pv_unit: str, op_unit: str, op_level: float) -> "Faceplate":
        """`op_level` is a usual value of OP, which shows whether it can be in percent."""
        form = form_named(options.controller or "standard")
        pv_span, op_span = options.span("pv_span"), options.span("op_span")
        if form.error_in == "percent" and not pv_span:
            raise InputError(
                Message(
                    "the controller {} works in percent of span; give PV's range in the "
                    "controller, as {pv_span} 0..200",
                    form.name,
                )
            )
        if not op_span and (pv_span or form.error_in == "units"):
            if (op_unit and "%" not in op_unit) or not -10 <= op_level <= 110:
                raise InputError(
                    Message("OP is not in percent; give its range too, as {op_span} 4..20")
                )
            op_span = PERCENT
        plate = cls(form, pv_span, op_span, pv_unit, op_unit)
        # Settings that cannot be meant are refused before any slow work.
        for text in filter(None, (options.current, options.proposed)):
            plate.read(text, 1)
        return plate

    @property
    def span_ratio(self) -> float | None:
        """What turns a gain in the signals' units into one in percent of span."""
        if not (self.pv_span and self.op_span):
            return None
        return (self.pv_span[1] - self.pv_span[0]) / (self.op_span[1] - self.op_span[0])

    @property
    def in_percent(self) -> bool:
        return self.span_ratio is not None and self.form.error_in != "units"

    @property
    def scale(self) -> float:
        """What turns a gain in the signals' units into the one that is typed."""
        if self.form.error_in == "units" and self.op_span:
            return 100 / (self.op_span[1] - self.op_span[0])
        return self.span_ratio or 1.0

    @property
    def gain_unit(self) -> str:
        if self.in_percent:
            return "% per % of span"
        op_unit = "%" if self.form.error_in == "units" else self.op_unit
        return per(op_unit or "OP units", self.pv_unit or "PV unit")

    @property
    def _time_s(self) -> float:
        return 60.0 if self.form.minutes else 1.0

    @property
    def _meanings(self) -> tuple[str, str, str]:
        form = self.form
        if form.structure == "parallel":
            return "gain", "ki", "kd"
        return "band" if form.band else "gain", "repeats" if form.repeats else "ti", "td"

    def law(self, pid: Pid, setpoint_weight: float | None = None) -> Law:
        """Return what this block does with the settings."""
        weight = self.form.setpoint_weight if setpoint_weight is None else setpoint_weight
        if self.form.structure != "series" or 4 * pid.td_s > 1.001 * pid.ti_s:
            filter_s = pid.td_s * self.form.filter_share
            gains = pid.kc, pid.kc / pid.ti_s, pid.kc * pid.td_s
            return Law(*gains, filter_s, weight, self.form.derivative_weight)
        # The derivative stage acts on PV alone, and its output then passes the PI stage.
        kc, ti_s, td_s = pid.in_series()
        filter_s = td_s * self.form.filter_share
        kd_s = kc * td_s * (1 - filter_s / ti_s)
        return Law(pid.kc, kc / ti_s, kd_s, filter_s, weight * kc / pid.kc)

    def typed(self, pid: Pid) -> Typed:
        kc, ti_s, td_s = pid.in_series() if self.form.structure == "series" else pid
        gain, ti, td = abs(kc) * self.scale, ti_s / self._time_s, td_s / self._time_s
        time, unit = "min" if self.form.minutes else "s", self.gain_unit
        written = {
            "gain": (gain, unit),
            "band": (100 / gain, "%"),
            "ti": (ti, time),
            "repeats": (1 / ti, f"per {time}"),
            "ki": (gain / ti, f"1/{time}" if self.in_percent else f"{unit}, per {time}"),
            "td": (td, time),
            "kd": (gain * td, time if self.in_percent else f"{unit}, × {time}"),
        }
        fields = [
            TypedSetting(name=label, value=_rounded(written[key][0]), unit=written[key][1])
            for label, key in zip(self.form.labels, self._meanings, strict=True)
        ]
        text = ",".join(f"{field.name}={field.value:g}" for field in fields if field.value)
        return Typed(action=self.form.actions[pid.kc < 0], fields=fields, text=text)

    def outside_its_range(self, pid: Pid) -> Iterator[Finding]:
        for field, ends in zip(self.typed(pid).fields, self.form.ranges, strict=True):
            if ends and field.value and not ends[0] <= field.value <= ends[1]:
                text = "this block takes a {} of {:g} to {:g}, so {:g} cannot be entered."
                remedy = "Choose another speed, or try the nearest value as your own settings."
                said = text.format(field.name, *ends, field.value)
                yield finding("outside-range", "A", said, remedy, setting=field.name)

    def read(self, text: str, sign: float) -> Pid:
        """Read settings such as ``kc=2,ti=5min``. `sign` is the plant's, and so the gain's.

        The block's own names mean what they mean there, and bare times are in its unit.
        """
        given = self._values(text)
        if "band" in given and not self.in_percent:
            raise InputError(Message("a proportional band is in percent of span; give {pv_span}"))
        gain = 100 / given["band"] if given.get("band") else given.get("gain", 0.0)
        if not gain:
            raise InputError(f"{text!r:.60} has no gain; write the settings as kc=2,ti=5min")
        per_repeat_s = self._time_s if self.form.repeats else 60.0
        rate = given.get("repeats", 0.0) / per_repeat_s + given.get("ki", 0.0) / gain / self._time_s
        ti_s = given.get("ti") or (1 / rate if rate else math.inf)
        td_s = given.get("td", 0.0) + given.get("kd", 0.0) / gain * self._time_s
        made = Pid.from_series if self.form.structure == "series" else Pid
        return made(math.copysign(gain / self.scale, sign), ti_s, td_s)

    def _values(self, text: str) -> dict[str, float]:
        """Return each value by its meaning, with times in seconds."""
        keys = _KEYS | dict(zip("pid", self._meanings, strict=True))
        keys |= dict(zip(map(str.lower, self.form.labels), self._meanings, strict=True))
        given: dict[str, float] = {}
        for pair in filter(str.strip, re.split(r"[,;]|\s+(?=\w+\s*=)", text)):
            key, equals, value = (part.strip() for part in pair.lower().partition("="))
            if not equals:
                raise InputError(
                    f"cannot read {text!r:.60}; write it as kc=2.5,ti=5min, with decimal points"
                )
            if key not in keys:
                raise InputError(unknown("setting", key, keys))
            if _TERMS[meaning := keys[key]] in map(_TERMS.get, given):
                raise InputError(f"{text!r:.60} gives the same term twice; keep one")
            given[meaning] = self._value(key, meaning, value)
        return given

    def _value(self, key: str, meaning: str, text: str) -> float:
        timed = meaning in ("ti", "td")
        if text in ("off", "none", "inf"):
            return 0.0
        try:
            value = float(text.replace("−", "-").removesuffix("%"))
            value = value * self._time_s if timed else abs(value)
        except ValueError:
            if not timed:
                raise InputError(f"{key}: {text!r:.40} is not a number") from None
            value = parse_duration(text)
        if not (value == 0 or 1e-12 < value < 1e12):
            raise InputError(f"{key}: {text!r:.40} is out of range for a setting")
        return value

    def normalised(self, pid: Pid) -> Standard | None:
        """Return the standard form in percent of span, if there are spans."""
        return standard(pid._replace(kc=pid.kc * self.span_ratio)) if self.span_ratio else None

    def described(self) -> BlockForm:
        fields = self.typed(Pid(1.0, 1.0, 0.0)).fields
        return BlockForm(
            name=self.form.name,
            title=self.form.title,
            equation=self.form.equation,
            pv_span=self.pv_span,
            op_span=self.op_span,
            in_percent=self.in_percent,
            lacks_span=not self.in_percent and self.form.error_in != "units",
            gain_unit=self.gain_unit,
            fields=[Setting(name=field.name, unit=field.unit) for field in fields],
            note=self._note(),
        )

    def _note(self) -> str:
        if self.in_percent and self.pv_span and self.op_span:
            spans = (("PV", self.pv_span, self.pv_unit), ("OP", self.op_span, self.op_unit))
            said = (f"{n} {low:g} to {high:g} {unit}".strip() for n, (low, high), unit in spans)
            return f"Gains are in percent of span: {', '.join(said)}."
        if self.form.error_in == "units":
            return f"This block's gain is in {self.gain_unit}, whatever the span."
        return (
            f"No span was given, so gains are in {self.gain_unit}, NOT in percent of span. Most "
            "controllers take percent of span: before you type these in, give PV's span."
        )


def standard(pid: Pid) -> Standard:
    return Standard(kc=pid.kc, ti_s=pid.ti_s if math.isfinite(pid.ti_s) else None, td_s=pid.td_s)


def _rounded(value: float) -> float | None:
    return float(f"{value:.3g}") if math.isfinite(value) else None
