"""Lines and cells of UTF-8 text. A large file is never copied or decoded as a whole."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

import numpy as np

from bumptest_common.errors import InputError
from storage.files import limits
from storage.files.cells.row import Row, kind_of, make_row

_WORD = re.compile(
    r'"([^"]*)"|((?:Bad Input|I/O Timeout|No Data|\w+ Fail(?:ed)?|[\d:.]+ [AP]M)(?!\S)|\S+)'
)
_MOST_LINES_IN_A_CELL = 20


def count_line_ends(data: bytes) -> int:
    """It takes a third of the time of `bytes.count`."""
    blocks = np.array_split(np.frombuffer(data, np.uint8), len(data) // 2**18 + 1)
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def lines_of(stream: io.BytesIO) -> Iterator[str]:
    """Yield lines without their ends. The stream is never ahead of them."""
    while line := stream.readline(limits.MAX_LINE_BYTES + 1):
        if len(line) > limits.MAX_LINE_BYTES:
            raise InputError(
                f"a line is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes; "
                "the file should be a table with one row per sample"
            )
        yield line.decode(errors="replace").rstrip("\r\n")


def sample_lines(data: bytes, count: int, start: int = 0) -> list[str]:
    """Up to `count` filled lines from all along the text."""
    size, stream = len(data) - start, io.BytesIO(data)
    starts = {data.rfind(b"\n", 0, start + size * step // count) + 1 for step in range(count)}
    lines = (next(lines_of(stream), "") for _ in map(stream.seek, sorted(starts)))
    return [line for line in lines if line.strip()]


def split_line(line: str, separator: str, number: int = 0) -> Row:
    return next(split_rows([line], separator, number))


def split_rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, first_line):
            yield make_row(number, _words(line))
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = first_line
    try:
        for cells in reader:
            taken = first_line + reader.line_num - number
            swallowed = taken > 1 and _holds_rows(cells, separator)
            if taken > _MOST_LINES_IN_A_CELL or swallowed:
                raise csv.Error
            yield make_row(number, cells)
            number += taken
    except csv.Error:
        raise InputError(
            f"line {number} opens a quote that is not closed, or holds a huge cell; mend the line"
        ) from None


def _words(line: str) -> list[str]:
    if not re.search(r"[^-+\d\s.,:/eE]", line):
        return line.split()
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    aligned = re.split(r"\s{2,}", line.strip())
    # Aligned headings may hold single spaces.
    headings = len(aligned) > 1 and '"' not in line and all(kind_of(w) in "ts" for w in words)
    return aligned if headings else words


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines has taken in rows of data."""
    row = re.compile(rf"\n[-+\d][-+\d.,:/T ]*{re.escape(separator)} *[-+]?\d")
    return any(row.search(cell) for cell in cells)
