"""The flags that ``tune`` and ``loop`` share."""

from typing import Any

from bumptest.flags import expanded, option, spelled
from bumptest_common.durations import parse_duration
from bumptest_common.errors import InputError
from identification.control.controller.options import TuneOptions

_METAVARS = {
    **dict.fromkeys(("pv_span", "op_span", "op_limits"), "LOW..HIGH"),
    **dict.fromkeys(("current", "proposed"), "SETTINGS"),
    **dict.fromkeys(("closed_loop_s", "interval_s"), "TIME"),
    "controller": "NAME",
    "type": "PI|PID",
    "rule": "simc|lambda",
}
_TIMES = {"closed_loop_s": ("--closed-loop", "--lambda"), "interval_s": ("--interval",)}
_FLAGS = {
    name: option(
        _METAVARS.get(name, "NUMBER"), field.description or "", *_TIMES.get(name, [spelled(name)])
    )
    for name, field in TuneOptions.model_fields.items()
}


def seconds(flag: str, given: str | None) -> float | None:
    try:
        return None if given is None else parse_duration(given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _options(flags: dict[str, Any]) -> TuneOptions:
    flags |= {name: seconds(" or ".join(names), flags[name]) for name, names in _TIMES.items()}
    flags["type"] = flags["type"] and flags["type"].upper()
    flags["rule"] = flags["rule"] and flags["rule"].lower()
    return TuneOptions.model_validate(flags)


with_tuning_options = expanded("tuning", _FLAGS, _options)
