"""A control loop's trend, from a file or a stored run."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, model_validator

from bumptest_common.arrays import Array
from bumptest_common.dates import parse_range
from bumptest_common.errors import InputError
from bumptest_common.schema import Schema, validate
from bumptest_common.words import unknown
from experiments.analysis.models.sources import Signals
from experiments.specification.identify_entry import check_each_once
from identification.control.controller.options import TuneOptions
from identification.control.survey.tags import loops_among
from storage.table import Table

if TYPE_CHECKING:
    from identification.control.loop.trend import Trend

_Name = Annotated[str, Field(min_length=1, max_length=1000)]
_Seconds = Annotated[float, Field(ge=-1e15, le=1e15)]
_BY_HAND = re.compile(r"^i?m$|man|hand|^lo$|^o/?o?s$|off|track|^trk$", re.IGNORECASE)
_AUTOMATIC = re.compile(r"^[ac]$|aut|cas|^rsp$", re.IGNORECASE)
_STEADY = 0.7
"""The share of its readings that a sampled PV has one step apart."""


class LoopSignals(Schema):
    """Which signals make the loop, and which part of their history counts."""

    pv: _Name = Field(description="The process variable, PV.")
    op: _Name = Field(description="The controller output, OP.")
    sp: _Name | None = Field(None, description="The set point, SP.")
    mode: _Name | None = Field(None, description="The controller's mode.")
    auto: _Name | None = Field(
        None, description="The modes that are automatic, as 1,2 or AUTO,CAS."
    )
    feedforward: _Name | None = Field(None, description="A measured disturbance, to feed forward.")
    inner: _Name | None = Field(None, description="The name of the loop whose SP this one sets.")
    from_s: _Seconds | None = Field(None, description="Only from this time on.")
    to_s: _Seconds | None = Field(None, description="Only up to this time.")

    @model_validator(mode="after")
    def _consistent(self) -> "LoopSignals":
        check_each_once(list(self.by_role().values()))
        if self.auto and not self.mode:
            raise ValueError("auto lists values of the mode; name the mode's signal too")
        return self

    def by_role(self) -> dict[str, str]:
        """The signals that are held between samples come first, and PV last."""
        roles = {"op": self.op, "sp": self.sp, "disturbance": self.feedforward}
        roles |= {"mode": self.mode, "pv": self.pv}
        return {role: name for role, name in roles.items() if name}


class LoopRequest(TuneOptions, LoopSignals):
    """A loop's signals, and what is known of its controller."""

    averaging: float | None = Field(
        None, gt=0, le=1e15, description="For a surge level: how far PV may swing either way."
    )


def inner_trend(source: Signals, signals: LoopSignals) -> "Trend | None":
    """Return the trend of a cascade's inner loop. If its SP is not logged, it is the outer OP."""
    if not signals.inner:
        return None
    if signals.inner not in (known := loops_among(source.names)):
        raise InputError(unknown("loop", signals.inner, known))
    tags = {
        "sp": signals.op,
        **known[signals.inner],
        "from_s": signals.from_s,
        "to_s": signals.to_s,
    }
    return trend_from(source.table, validate(LoopSignals, tags, signals.inner))


def trend_from(table_of: Callable[..., Table], signals: LoopSignals) -> "Trend":
    """`table_of` takes the arguments of `DataFile.table`."""
    from identification.control.loop.trend import Trend

    held = [name for name in (signals.op, signals.sp, signals.feedforward) if name]
    table = table_of(held, [signals.pv], others=[signals.mode] if signals.mode else [])
    read = [*table.columns.items()]
    named = dict(zip(signals.by_role(), [*read[:-1], *table.others.items(), read[-1]], strict=True))
    names = {role: name for role, (name, _) in named.items()}
    pv, rows = _at_its_pace(named["pv"][1])
    columns = {role: values[rows] for role, (_, values) in named.items()}
    words = table.labels.get(names.get("mode", ""), ())
    if words:
        columns["mode"], words = _without_spellings(columns["mode"], words)
    automatic = _automatic_words(words, signals.auto) if words else _automatic_numbers(signals.auto)
    if signals.auto and not np.isin(columns["mode"], automatic or ()).any():
        raise InputError(f"{names['mode']} is never {signals.auto}; correct auto, or leave it out")
    trend = Trend(
        table.dt_s * rows.step,
        pv,
        columns["op"],
        _held(columns.get("sp")),
        _held(columns.get("mode")),
        automatic,
        names,
        {role: table.units.get(name, "") for role, name in names.items()},
        table.dates and replace(table.dates, elapsed_s=table.dates.elapsed_s[rows]),
        table.first_time_s + table.dt_s * rows.start,
        table.warnings,
        words,
        columns.get("disturbance"),
    )
    whole = signals.from_s is None and signals.to_s is None
    return trend.within(None if whole else parse_range((signals.from_s, signals.to_s)))


def _at_its_pace(pv: Array) -> tuple[Array, slice]:
    """Return PV as a trend, and the table's rows that it is on.

    A PV that is logged more slowly than OP sets the pace. One that a historian has compressed is
    drawn as the historian draws it, and the diagnosis then finds it compressed.
    """
    read = np.flatnonzero(np.isfinite(pv))
    apart = np.diff(read)
    if len(read) < 2 or np.mean(apart == 1) > _STEADY:
        return pv, slice(0, None, 1)
    pace = int(np.median(apart))
    steady = np.mean(np.abs(apart - pace) <= pace // 10) > _STEADY
    rows = slice(int(read[0]), None, pace) if steady else slice(0, None, 1)
    drawn = np.interp(np.arange(len(pv)), read, pv[read], np.nan, np.nan)
    for gap in np.flatnonzero(apart > max(3.5 * pace, 2 * np.quantile(apart, 0.9))):
        drawn[read[gap] + 1 : read[gap + 1]] = np.nan
    return drawn[rows], rows


def _held(values: Array | None) -> Array | None:
    """A historian may store a set point or a mode only when it changes."""
    if values is None:
        return None
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().casefold()


def _without_spellings(codes: Array, words: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """Give one code to AUTO and Auto."""
    _, first, same = np.unique(list(map(_folded, words)), return_index=True, return_inverse=True)
    places = np.nan_to_num(codes, nan=-1).astype(np.intp)
    return np.append(same, np.nan)[places], tuple(words[place] for place in first)


def _automatic_numbers(auto: str | None) -> tuple[float, ...] | None:
    try:
        return tuple(map(float, auto.split(","))) if auto else None
    except ValueError:
        raise InputError(f"the mode holds numbers; write auto as 1,2, not {auto!r:.40}") from None


def _automatic_words(words: Sequence[str], auto: str | None) -> tuple[float, ...] | None:
    """Return the codes of the automatic modes, if they are stated or their names tell."""
    known = list(map(_folded, words))
    if auto:
        chosen = list(map(_folded, auto.split(",")))
        if strange := [word for word in chosen if word not in known]:
            raise InputError(unknown("mode", strange[0], known))
    else:
        chosen = [word for word in known if not _BY_HAND.search(word)]
        if not all(map(_AUTOMATIC.search, chosen)):
            return None
    return tuple(float(known.index(word)) for word in chosen)
