"""Read the data files that engineers have, and write runs as CSV, xlsx or MAT files."""

from typing import TYPE_CHECKING

from bumptest_common.lazy import on_first_use
from storage.files.options import ReadOptions

if TYPE_CHECKING:
    from storage.files.datafile import DataFile
    from storage.files.reader import read_bytes, read_file
    from storage.files.writer import csv_chunks, write_table

__all__ = ["DataFile", "ReadOptions", "csv_chunks", "read_bytes", "read_file", "write_table"]

if not TYPE_CHECKING:
    # Every command builds its flags from ReadOptions; only some need NumPy and the reader.
    __getattr__ = on_first_use(
        __name__,
        DataFile="datafile",
        read_bytes="reader",
        read_file="reader",
        csv_chunks="writer",
        write_table="writer",
    )
