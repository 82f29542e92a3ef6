"""A control loop's trend, from a file or a stored run."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, model_validator

from bumptest_common.arrays import Array
from bumptest_common.dates import parse_range
from bumptest_common.errors import InputError
from bumptest_common.schema import Schema
from bumptest_common.words import unknown
from experiments.models.identifying import check_each_once
from experiments.models.sources import Sources, run_number
from identification.use.controller.options import TuneRequest
from storage.files import DataFile, read_file
from storage.table import Table

if TYPE_CHECKING:
    from identification.loop.trend import Trend

_Name = Annotated[str, Field(min_length=1, max_length=1000)]
_Seconds = Annotated[float, Field(ge=-1e15, le=1e15)]
_BY_HAND = re.compile(r"^i?m$|man|hand|^lo$|^o/?o?s$|off|track|^trk$", re.IGNORECASE)
_AUTOMATIC = re.compile(r"^[ac]$|aut|cas|^rsp$", re.IGNORECASE)


class LoopSignals(Schema):
    """Which signals make the loop, and which part of their history counts."""

    pv: _Name = Field(description="The process variable, PV.")
    op: _Name = Field(description="The controller output, OP.")
    sp: _Name | None = Field(None, description="The set point, SP.")
    mode: _Name | None = Field(None, description="The controller's mode.")
    auto: _Name | None = Field(None, description="The modes that are automatic, as 1,2.")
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
        roles = {"op": self.op, "sp": self.sp, "mode": self.mode, "pv": self.pv}
        return {role: name for role, name in roles.items() if name}


class LoopRequest(TuneRequest, LoopSignals):
    """A loop's signals, and what is known of its controller."""


def trend_of(sources: Sources, source: str, signals: LoopSignals) -> "Trend":
    if run_number(source) is not None:
        *held, pv = signals.by_role().values()
        return trend_from(sources.table(source, held, [pv]), signals)
    file = read_file(Path(source), sources.options)
    words = _mode_words(file, signals.mode)
    numeric = signals.model_copy(update={"mode": None, "auto": None}) if words else signals
    *held, pv = numeric.by_role().values()
    table = file.table(held, [pv])
    if not (words and signals.mode):
        return trend_from(table, signals)
    codes, automatic = _coded(file, table, words, signals.auto)
    *first, last = table.columns.items()
    table = replace(table, columns=dict([*first, (signals.mode, codes), last]))
    return trend_from(table, signals.model_copy(update={"auto": automatic}))


def trend_from(table: Table, signals: LoopSignals) -> "Trend":
    """The table's columns stand in the order of `LoopSignals.by_role`."""
    from identification.loop.trend import Trend

    names = dict(zip(signals.by_role(), table.columns, strict=True))
    columns = {role: table.columns[name] for role, name in names.items()}
    try:
        automatic = tuple(map(float, signals.auto.split(","))) if signals.auto else None
    except ValueError:
        raise InputError(
            f"the mode holds numbers; write auto as 1,2, not {signals.auto!r:.40}"
        ) from None
    if automatic and not np.isin(columns["mode"], automatic).any():
        raise InputError(f"{names['mode']} is never {signals.auto}; correct auto, or leave it out")
    trend = Trend(
        table.dt_s,
        columns["pv"],
        columns["op"],
        _held(columns.get("sp")),
        _held(columns.get("mode")),
        automatic,
        names,
        {role: table.units.get(name, "") for role, name in names.items()},
        table.dates,
        table.first_time_s,
        table.warnings,
    )
    whole = signals.from_s is None and signals.to_s is None
    return trend.within(None if whole else parse_range((signals.from_s, signals.to_s)))


def _held(values: Array | None) -> Array | None:
    """A historian may store a set point or a mode only when it changes."""
    if values is None:
        return None
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]


def _mode_words(file: DataFile, name: str | None) -> list[str]:
    """Return the cells of a mode that is written in words, such as AUTO and MAN."""
    if name is None:
        return []
    try:
        file.resolve(name)
    except InputError as error:
        try:
            return file.text(name)
        except InputError:
            raise error from None
    return []


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().casefold()


def _coded(
    file: DataFile, table: Table, words: Sequence[str], auto: str | None
) -> tuple[Array, str | None]:
    """Return a number for the mode in each row of the table, and the automatic ones if known."""
    known, codes = np.unique(list(map(_folded, words)), return_inverse=True)
    times, _ = file.rows([list(table.columns)[-1]])
    if times is None:
        times = table.dt_s * np.arange(len(words), dtype=float)
    if len(times) != len(words):
        raise InputError("the mode's words have no times of their own; leave the mode out")
    order = np.argsort(times, kind="stable")
    order = order[(known[codes[order]] != "") & np.isfinite(times[order])]
    grid = table.first_time_s + table.dt_s * (
        np.arange(len(next(iter(table.columns.values())))) + 0.25
    )
    held = codes[order][(np.searchsorted(times[order], grid, "right") - 1).clip(min=0)]
    listed = known.tolist()
    if auto:
        chosen = list(map(_folded, auto.split(",")))
        if strange := [word for word in chosen if word not in listed]:
            raise InputError(unknown("mode", strange[0], filter(None, listed)))
    else:
        chosen = [own for own in listed if own and not _BY_HAND.search(own)]
        # With any word that says neither, OP's behaviour must tell.
        chosen *= all(map(_AUTOMATIC.search, chosen))
    return held.astype(float), ",".join(str(listed.index(word)) for word in chosen) or None
