"""The plain lines of a large table, converted in blocks by pandas' C parser.

This decides nothing about the table. A line that may be anything but a row of data is handed on
as a `Row`, like each line of a small file, which is read sooner than pandas is imported.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from storage.files.cells.numbers import plain_numbers
from storage.files.cells.row import Row, kind_of
from storage.files.formats.lines import count_line_ends, lines_of, split_line, split_rows
from storage.files.sheet import Column, PackedCells, packed

_BLOCK_BYTES = 1 << 22
# Before 3.1, pandas' default conversion could be off in the last digit.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}


def _is_word(cell: str) -> bool:
    """pandas must not be given 1_000 or 1.5 for NaN, since it would take them as numbers."""
    return kind_of(cell.strip().replace("_", "")) in ("s", "t")


class Bulk:
    """Columns with a place for each line of the file, of which the `plain` ones are filled."""

    def __init__(
        self,
        sample: Sequence[Sequence[str]],
        marks: list[str],
        separator: str,
        lines: int,
        headings: Sequence[Sequence[str]],
    ) -> None:
        """`sample` has some cells of each column, and `marks` their decimal marks."""
        self.sample, self.plain = sample, np.zeros(lines + 1, dtype=bool)
        self._separator = separator
        self._mark = "," if marks.count(",") * 2 > len(marks) and separator != "," else "."
        self._numbers: dict[int, Any] = {}
        self._texts = defaultdict[int, Any](lambda: np.full(lines + 1, "", dtype=object))
        self._types: dict[int, Any] = dict.fromkeys(range(len(sample)), object)
        for index, cells in enumerate(sample):
            # A number with a leading zero is a name or a clock, and keeps its spelling.
            spelled = marks[index] != self._mark or any(re.match(r"0\d+$", c) for c in cells)
            if not spelled and np.isfinite(plain_numbers(cells, self._mark)).any():
                self._numbers[index] = np.empty(lines + 1)
                del self._types[index]
            elif "d" in map(kind_of, cells) and all(len(c) < 99 and c.isascii() for c in cells):
                # Bytes spare a million stamps a million objects.
                self._types[index] = f"S{max(map(len, cells)) + 8}"
                self._texts[index] = np.zeros(lines + 1, self._types[index])
        self.words = defaultdict[int, dict[int, str]](dict)
        """By column and line, the cells among numbers that are not plain numbers."""
        self._headings = {i: set(filter(_is_word, headings[i])) for i in self._numbers}
        self._status = {c for index in self._numbers for c in sample[index] if _is_word(c)}
        """These and the headings are NaN to pandas. A word that it does not know costs time."""

    def other_rows(self, data: bytes, stream: io.BytesIO, until_line: int) -> Iterator[Row]:
        """Take in the rest of `stream`, and yield the rows that are not plain lines."""
        line = 1 + data.count(b"\n", 0, stream.tell())
        while (start := stream.tell()) < len(data):
            end = stream.seek(data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data))
            count = count_line_ends(block := data[start:end]) + (block[-1:] != b"\n")
            if self._take(block, np.arange(line, line + count), until_line):
                others = np.flatnonzero(~self.plain[line : line + count]).tolist()
                texts = block.decode(errors="replace").split("\n") if others else []
                yield from (split_line(texts[k], self._separator, line + k) for k in others)
            else:
                stream.seek(start)
                for row in split_rows(lines_of(stream), self._separator, line):
                    yield row
                    if stream.tell() >= end:
                        break
                count = data.count(b"\n", start, stream.tell())
            line += count

    def _take(self, block: bytes, lines: Any, until_line: int) -> bool:
        """False unless each line is one row, and none is longer than the first."""
        first = f"{next(lines_of(io.BytesIO(block)))}{self._separator}end"
        width = max(len(self.sample), len(split_line(first, self._separator).cells) - 1)
        if width * len(lines) > 10 * len(block):  # pandas would pad each line to that width.
            return False
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=r"\s+" if self._separator == " " else self._separator,
                names=range(width),
                decimal=self._mark,
                dtype=self._types | dict.fromkeys(range(len(self.sample), width), object),
                keep_default_na=False,
                na_values={i: {"", *words, *self._status} for i, words in self._headings.items()},
                skipinitialspace=self._separator != " ",
                skip_blank_lines=False,
                low_memory=False,
                **_EXACT,
            )
            columns = [frame[index].to_numpy() for index in range(width)]
            place = slice(lines[0], lines[-1] + 1)
            for index in self._types:
                self._texts[index][place] = columns[index]
        except (ValueError, OverflowError):
            return False
        if len(frame) != len(lines) or not self._numbers:
            return False
        gaps, unknown = {}, set[str]()
        for index, values in self._numbers.items():
            if (cells := columns[index]).dtype.kind == "O":
                values[place] = plain_numbers(list(map(str, cells)), self._mark)
                unknown.update(map(str, cells[np.isnan(values[place])]))
            else:
                values[place] = cells
            gaps[index] = ~np.isfinite(values[place])
            values[place][gaps[index]] = np.nan
        self._status.update(islice(filter(_is_word, unknown), max(50 - len(self._status), 0)))
        self.plain[place] = ~self._odd(columns, gaps) & (lines < until_line)
        unread = np.flatnonzero(self.plain[place] & np.logical_or.reduce(list(gaps.values())))
        if unread.size and (unknown or any(word.encode() in block for word in self._status)):
            # pandas does not say which text it met in a gap.
            texts = block.decode(errors="replace").split("\n")
            rows = split_rows((texts[k] for k in unread.tolist()), self._separator)
            by_line = dict(zip(lines[unread].tolist(), rows, strict=True))
            for index, missing in gaps.items():
                cells = (
                    (k, by_line[k].cell(index)) for k in lines[unread[missing[unread]]].tolist()
                )
                self.words[index].update(pair for pair in cells if pair[1])
        return True

    def _odd(self, columns: list[Any], gaps: dict[int, Any]) -> Any:
        """Mark the rows without numbers, with cells that did not fit, or behind a comment sign."""
        odd = np.logical_and.reduce(list(gaps.values())) | gaps.get(0, False)
        for index, cells in enumerate(columns):
            if index >= len(self.sample):
                odd |= cells != ""
            elif cells.dtype.kind == "S":
                odd |= cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize] != 0
        if self._separator == " ":  # There a missing cell moves the later ones to the left.
            last = len(self.sample) - 1
            odd |= gaps[last] if last in gaps else ~columns[last].astype(bool)
        if 0 not in gaps:
            lead = columns[0].astype(columns[0].dtype.kind.replace("O", "U") + "2")
            for sign in np.array(["#", "//"], lead.dtype):
                odd |= np.strings.startswith(lead, sign)
        return odd

    def fill(self, column: Column, kept: Any, lines: list[int], cells: Sequence[str]) -> None:
        """Give a column its `kept` lines: the plain ones, and the `cells` of those at `lines`."""
        if (values := self._numbers.pop(index := column.number - 1, None)) is not None:
            values[lines] = plain_numbers(cells, self._mark)
            unread = np.isnan(values[lines]).tolist()
            words = {k: word for k, word in self.words[index].items() if self.plain[k]}
            words |= {
                k: c for k, c, is_word in zip(lines, cells, unread, strict=True) if is_word and c
            }
            column.values, lines, cells = values[kept], list(words), list(words.values())
        if values is None and (texts := self._texts[index]).dtype.kind == "S":
            encoded = packed(cells)
            texts = texts.astype(f"S{max(np.strings.str_len(texts).max(), encoded.itemsize)}")
            texts[lines] = encoded
            column.cells = PackedCells(texts[kept])
        elif values is None or cells:
            self._texts[index][lines] = cells
            column.cells = self._texts[index][kept].tolist()
        self._texts.pop(index, None)
