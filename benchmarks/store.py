"""How fast are samples stored and read back?

    python benchmarks/store.py [--rows 1000000] [--url postgresql://USER@HOST/SCRATCH]

It imports a file of ten signals, checks that every value comes back unchanged, and times single
commits beside bare fsyncs. It exits with 1 if the rows take longer to read back than their CSV
file, in processor time. With --url, it leaves its runs in that database.
"""

import argparse
import os
import shutil
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from experiments import Workbench
from storage.files import read_file, write_table
from storage.sql import Database, Sample, Signal

SIGNALS = 10
COMMITS = 1000


@contextmanager
def timed(label, count=1):
    start = time.perf_counter()
    yield
    each = (time.perf_counter() - start) / count
    print(f"{label:<40}{each:.2f} s" if count == 1 else f"{label:<40}{each * 1e3:.2f} ms")


def cpu_s(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def bulk(home, url, rows):
    rng = np.random.default_rng(0)
    columns = {f"x{n}": rng.normal(50, 5, rows) for n in range(SIGNALS)}
    write_table(home / "log.csv", {"time_s": np.arange(rows, dtype=float), **columns}, {})
    file = read_file(home / "log.csv")
    with Workbench(home, url) as bench:
        bench.runs()
        with timed(f"store {rows:,} rows of {SIGNALS} signals"):
            run_id = bench.import_file(file)["id"]
        table = bench.table(run_id, [], names := list(columns))
        text_s = min(cpu_s(lambda: read_file(home / "log.csv").table([], names)) for _ in range(3))
        stored_s = min(cpu_s(lambda: bench.table(run_id, [], names)) for _ in range(3))
        shutil.rmtree(home / "cache", ignore_errors=True)
        cold_s = cpu_s(lambda: bench.table(run_id, [], names))
        for label, seconds in ("read back", stored_s), ("read back without the cache", cold_s):
            print(f"{label:<40}{seconds:.2f} s, {seconds / text_s:.2f} of their CSV's time")
        with timed("a page of 1,000 from the middle", 10):
            for _ in range(10):
                bench.samples(run_id, rows // 2)
        with timed("list the runs", 10):
            for _ in range(10):
                bench.runs()
    for name, values in columns.items():
        np.testing.assert_array_equal(table.columns[name], values)
    if (path := home / "benchmark.db").exists():
        print(f"{'size, at 17 digits a value':<40}{path.stat().st_size / 1e6:.0f} MB")
    return stored_s <= text_s


def single(home, url):
    with closing(Database(url)) as database:
        run_id = database.create_run(
            [Signal(f"x{n}", "output", "") for n in range(SIGNALS)],
            key=uuid.uuid4().hex,
            source="experiment",
            name="benchmark",
            status="completed",
            version="",
            planned_samples=COMMITS,
            details={},
            created_at=time.time(),
        )
        with timed("commit one sample", COMMITS):
            for tick in range(COMMITS):
                database.append(run_id, [Sample(tick, tick, tick, 0, 0, [1 / 3] * SIGNALS, [])])
    with (home / "bare").open("wb", buffering=0) as file, timed("bare write and fsync", COMMITS):
        for _ in range(COMMITS):
            file.write(b"x" * 200)
            os.fsync(file.fileno())


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--url", help="a scratch database; the default is a temporary SQLite file")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        url = options.url or f"sqlite:///{folder}/benchmark.db"
        met = bulk(Path(folder), url, options.rows)
        single(Path(folder), url)
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
