"""Time the reader on 1,000,000 rows of 10 columns, and on archives that unpack past the limit.

Run it as ``python benchmarks/read_csv.py [ROWS]``. It exits with 1 if a target is missed:

- text takes at most twice as long as pandas.read_csv told the dialect;
- one repeated heading at most doubles a file's time and memory;
- a workbook takes at most a quarter of the time of reading it cell by cell, through text;
- an archive of 2 GB of zeros, or a workbook with one far cell, is refused within 5 s and 200 MB.
"""

import gzip
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from storage.files import ReadOptions, read_file
from storage.files.formats.rows import read_table
from storage.files.sheet import Notes

TARGET = 2.0
REPEATS = 3
AS_TEXT = {"dtype": {"time": object}}
"""Keeps pandas to Python's strings, so that the yardstick is the same with pyarrow and without."""


def make_text(rows, stamped, digits):
    values = np.random.default_rng(0).normal(50, 10, (rows, 9))
    if digits:
        values = values.round(digits)
    times = np.arange(rows)
    if stamped:
        times = np.datetime64("2025-01-01T00:00:00") + times.astype("timedelta64[s]")
    lines = [",".join(["time", *(f"tag{number}" for number in range(1, 10))])]
    for when, row in zip(times.astype(str).tolist(), values.tolist(), strict=True):
        lines.append(f"{when},{','.join(map(repr, row))}")
    return "\n".join(lines) + "\n"


def cases(rows):
    yield "seconds, 4 decimals", make_text(rows, False, 4), {}
    yield "seconds, 17 digits", make_text(rows, False, None), {}
    stamped = make_text(rows, True, 4)
    yield "ISO stamps, 4 decimals", stamped, AS_TEXT
    european = stamped.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    yield (
        "ISO stamps, semicolons, CRLF",
        european,
        {"sep": ";", "decimal": ",", **AS_TEXT},
    )


def cpu_seconds(read, *arguments, **options):
    """Processor time, which other work on the machine disturbs less than the wall clock."""
    start = time.process_time()
    read(*arguments, **options)
    return time.process_time() - start


# On Linux, VmHWM starts anew with each program, unlike the peak that getrusage gives.
ALONE = """
import os, re, resource, sys
from storage.files import read_file
try:
    said = sum(signal["count"] for signal in read_file(sys.argv[1]).summary()["signals"])
except ValueError as error:
    said = error
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
child = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(sum(os.times()[:4]), max(int(peak), child) / 1000, said)
"""


def alone(path):
    """Inspect a file anew: the time of all processes, the largest peak MB, and what it said."""
    printed = subprocess.check_output([sys.executable, "-c", ALONE, path], text=True)
    seconds, megabytes, said = printed.strip().split(" ", 2)
    return float(seconds), float(megabytes), said


def text_files(path, rows):
    print(f"{'file':30} {'pandas':>8} {'bumptest':>9} {'ratio':>6}")
    for name, text, dialect in cases(rows):
        path.write_bytes(text.encode())
        means = [signal["mean"] for signal in read_file(path).summary()["signals"]]
        np.testing.assert_allclose(means, pd.read_csv(path, **dialect).iloc[:, 1:].mean())
        pairs = [
            (cpu_seconds(pd.read_csv, path, **dialect), cpu_seconds(read_file, path))
            for _ in range(REPEATS)
        ]
        theirs, ours = np.min(pairs, axis=0)
        print(f"{name:30} {theirs:7.2f}s {ours:8.2f}s {ours / theirs:6.2f}")
        yield ours / theirs <= TARGET


def repeated_heading(path, rows):
    lines, costs = make_text(rows, True, 4).splitlines(keepends=True), []
    for name, extra in (("clean", []), ("one repeated heading", lines[:1])):
        path.write_text("".join(lines[: rows // 2] + extra + lines[rows // 2 :]))
        seconds, megabytes, said = min(alone(path) for _ in range(REPEATS))
        print(f"{name:30} {seconds:7.2f}s {megabytes:6.0f} MB")
        costs.append((seconds, megabytes))
        yield said == str(9 * rows)
    yield max(np.divide(costs[1], costs[0])) <= TARGET


def write_workbook(path, rows):
    """Let openpyxl write the headings and a dated row, and repeat that row's XML."""
    book = openpyxl.Workbook()
    book.active.append(["time", *(f"tag{number}" for number in range(1, 10))])
    book.active.append([pd.Timestamp("2025").to_pydatetime()])
    book.save(path)
    with zipfile.ZipFile(path) as small:
        parts = {name: small.read(name).decode() for name in small.namelist()}
    page = parts.pop(name := "xl/worksheets/sheet1.xml").replace("A1:J2", f"A1:J{rows + 1}")
    values = np.random.default_rng(0).normal(50, 10, (rows, 9)).round(4)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as large:
        for part in parts.items():
            large.writestr(*part)
        with large.open(name, "w") as file:
            file.write(page[: page.index('<row r="2"')].encode())
            for r, row in enumerate(values, 2):
                pairs = zip("BCDEFGHIJ", row.tolist(), strict=True)
                cells = "".join(f'<c r="{c}{r}"><v>{value}</v></c>' for c, value in pairs)
                date = f'<c r="A{r}" s="1"><v>{45658 + (r - 2) / 86400}</v></c>'
                file.write(f'<row r="{r}">{date}{cells}</row>'.encode())
            file.write(page[page.index("</sheetData>") :].encode())


def cell_by_cell(path):
    """Read a workbook as release 0.1 did: openpyxl's cells, as text, row by row."""
    book = openpyxl.load_workbook(path, read_only=True)
    text = "\n".join(",".join(map(str, row)) for row in book.active.iter_rows(values_only=True))
    read_table(text.encode(), ",", Notes(ReadOptions()), in_bulk=False)
    book.close()


def workbook(path, rows):
    write_workbook(path, rows)
    ours, megabytes, said = alone(path)
    theirs = cpu_seconds(cell_by_cell, path)
    print(
        f"{'workbook':30} {ours:7.2f}s {megabytes:6.0f} MB, {ours / theirs:.2f} of {theirs:.0f} s"
    )
    yield said == str(9 * rows) and ours / theirs <= 0.25


def archives(path, _):
    block = bytes(10**7)
    path.write_bytes(gzip.compress(block) * 200)
    results = {"gzip of 2 GB": alone(path)}
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("a", "w") as file,
    ):
        file.writelines([block] * 200)
    results["zip of 2 GB"] = alone(path)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["BW1000000"] = 1
    book.save(path)
    for name, (seconds, megabytes, said) in (results | {"a far cell": alone(path)}).items():
        print(f"{name:30} {seconds:7.2f}s {megabytes:6.0f} MB")
        yield "limit" in said and seconds < 5 and megabytes < 200


def main():
    rows, met = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000, []
    with tempfile.TemporaryDirectory() as folder:
        for part in text_files, repeated_heading, workbook, archives:
            met += part(Path(folder) / ("large.xlsx" if part is workbook else "large"), rows)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
