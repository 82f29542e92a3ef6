"""How much the reader takes on. Each limit is checked before the memory is spent."""

from bumptest_common.errors import InputError

MAX_BYTES = 500_000_000
"""Of a file, and of whatever it unpacks to."""
MAX_PACKING = 200
"""How many times its size a workbook may unpack to. Real ones reach about 20."""
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
MAX_LINE_BYTES = 1_000_000
MAX_TITLE_ROWS = 20_000


def check_bytes(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        verb = "unpacks to" if unpacked else "holds"
        raise InputError(
            f"it {verb} more than the limit of {MAX_BYTES // 10**6:,} MB; "
            "export a shorter period or fewer tags"
        )


def check_packing(packed: int, unpacked: int) -> None:
    if unpacked > MAX_PACKING * max(packed, 100_000):
        raise InputError(
            f"it unpacks to more than the limit of {MAX_PACKING} times its size; export it as CSV"
        )


def check_shape(rows: int, columns: int) -> None:
    for count, limit, what, remedy in (
        (columns, MAX_COLUMNS, "columns", "fewer tags"),
        (rows, MAX_ROWS, "rows", "a shorter period"),
        (rows * columns, MAX_CELLS, "cells", "a shorter period or fewer tags"),
    ):
        if count > limit:
            raise InputError(f"it has more than the limit of {limit:,} {what}; export {remedy}")
