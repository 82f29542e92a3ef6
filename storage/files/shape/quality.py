"""Columns that say whether a value is good."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed
from storage.files.cells.words import fold, is_status, vocabulary, words_of
from storage.files.sheet import Column, Notes, Sheet

Mask = NDArray[np.bool_]
_QUALITY_WORDS = vocabulary(
    "quality qual qc validity valid good qualität qualitaet qualité calidad kalite качество 质量 "
    "dataintegrity"
)
_STATUS_WORDS = frozenset(("status", "flag", "flags", "q", "state", "statuscode"))
_BAD_WORDS = frozenset(("questionable", "bad", "invalid"))
_GOOD = re.compile(
    r"(?i)(?:good|ok|valid|normal|gut|bon|bueno|iyi|хорошее)(?![a-z]).*|(?-i:Good[A-Z].*)|g"
)
_BAD = re.compile(r"(?i)bad|uncertain|suspect|stale|fault|fail|schlecht|[bu]$")
_OPC_GOOD = (192, 219)


@dataclass
class Quality:
    column: Column
    bad: Mask
    subject: str
    """What the heading names beside the quality, folded."""


def find_qualities(sheet: Sheet, others: list[Column], long: bool, notes: Notes) -> list[Quality]:
    """The quality columns among `others`. A name alone is not enough: the codes must fit."""
    wanted = notes.options.quality_column
    if (wanted and wanted.lower() == "none") or (sheet.is_run and not wanted):
        return []
    qualities = []
    for column in [sheet.find(wanted)] if wanted else others:
        words = set(words_of(column.heading))
        keywords = words & (_QUALITY_WORDS | _STATUS_WORDS | _BAD_WORDS)
        if not wanted and (not keywords or (keywords == {"good"} and words - {"is"} != keywords)):
            continue
        sure = bool(wanted or keywords & _QUALITY_WORDS or (long and words - {"code"} == keywords))
        bad = _bad_rows(column, words, sure, notes)
        if bad is None and wanted:
            raise InputError(
                Message("cannot tell which codes in {!r} are good; give {good}", column.label)
            )
        if bad is not None:
            subject = re.sub(
                "|".join([*sorted(keywords, key=len)[::-1], "code"]),
                "",
                fold(column.heading.replace(" of ", "")),
            )
            qualities.append(Quality(column, bad, "" if wanted else subject.strip("_.:-/()[]")))
    if qualities:
        notes.guess("quality_column", listed([quality.column.label for quality in qualities]))
    return qualities


def _bad_rows(column: Column, words: set[str], sure: bool, notes: Notes) -> Mask | None:
    given = [fold(code) for code in (notes.options.good or "").split(",") if code]
    if column.values is None:
        codes = {cell: cell.strip() for cell in set(column.cells)}
        good = {cell for cell, code in codes.items() if _GOOD.fullmatch(code)}
        bad = {cell for cell, code in codes.items() if _BAD.match(code) or is_status(code)}
        if given and (sure or good):
            good = {cell for cell in codes if fold(cell) in given}
        elif not good and (not bad or len(bad) < sum(map(bool, codes.values()))):
            return None
        elif sure:
            good |= {cell for cell, code in codes.items() if not code}
        else:
            good = set(codes) - bad  # A status such as "High alarm" does not doubt the value.
        notes.guess("good", listed(sorted({codes[cell] or "empty" for cell in good})) or "none")
        return np.fromiter((cell not in good for cell in column.cells), bool, len(column.cells))
    values = column.values
    seen = Counter(values[~np.isnan(values)].tolist())
    if given and sure:
        good_codes = [code for code in seen if f"{code:.0f}" in given]
        good_codes += [float(word == "true") for word in given if word in ("true", "false")]
    elif not seen or len(seen) > 12 or any(code % 1 for code in seen):
        return None
    elif _OPC_GOOD[0] in seen and (sure or seen[_OPC_GOOD[0]] * 2 > len(values)):
        good_codes = [code for code in seen if _OPC_GOOD[0] <= code <= _OPC_GOOD[1]]
    elif not sure:
        return None
    elif words & _BAD_WORDS:
        good_codes = [0]
    elif words & {"validity", "valid", "good"}:
        good_codes = [1]
    elif (usual := seen.most_common(1)[0][0]) in (0, 1, 128) or notes.options.quality_column:
        good_codes = [usual]
        if len(seen) > 1:
            notes.warn(
                Message(
                    "{:g}, the usual code in {!r}, was taken for good; see {good}",
                    usual,
                    column.label,
                )
            )
    else:
        return None
    notes.guess("good", listed([f"{code:.0f}" for code in sorted(good_codes)]) or "none")
    return ~np.isin(values, good_codes)
