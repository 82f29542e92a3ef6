"""Each feature through Python, REST and the command line, beside the script that it replaces.

python benchmarks/features.py [ROWS]...

The record is a PI loop with SP moves, by default of 2,000 and of 200,000 rows. A figure is wall
time over the peer's. A command's peer is also charged with starting Python and importing pandas
and SciPy's signal. A first, untimed pass on a short record warms the server and this process.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import control
import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.optimize import least_squares
from scipy.signal import lfilter

import bumptest
from experiments import Workbench
from identification import Record
from identification.report import html
from storage.files import csv_chunks, read_file
from tests.api.servers import server

SIGNALS = {"inputs": ["OP"], "outputs": ["PV"]}
LOOP = {"pv": "PV", "op": "OP", "sp": "SP"}


def write_loop(path, rows):
    random = np.random.default_rng(rows)
    sp = np.repeat(random.normal(0, 2, rows // 400 + 1), 400)[:rows]
    load = lfilter([0.01], [1, -0.995], random.normal(size=rows)) + random.normal(0, 0.03, rows)
    b, a, law = [0, 0, 0, 0, 0.09], [1, -0.94], [1.06, -1.0]
    closed = np.polynomial.polynomial.polyadd(np.convolve(a, [1, -1]), np.convolve(b, law))
    op = lfilter(np.convolve(a, law), closed, sp - load)
    table = {"SP": 70 + sp, "PV": 70 + lfilter(b, a, op) + load, "OP": 50 + op}
    times = pd.date_range("2031-03-01", periods=rows, freq="5s", name="time")
    pd.DataFrame(table, times).round(4).to_csv(path)


def read(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def lagged(u, gain, lag, dead_time):
    times, pole = np.arange(len(u)), np.exp(-1 / lag)
    return gain * lfilter([0, 1 - pole], [1, -pole], np.interp(times - dead_time, times, u - u[0]))


def fopdt(frame):
    """The usual script: a lag and a dead time by least squares, from three starts."""
    u, y = frame["OP"].to_numpy(), frame["PV"].to_numpy()
    starts = ([1.0, lag, lag / 4, y[0]] for lag in (3.0, 15.0, 75.0))
    bounds = [-np.inf, 0.1, 0, -np.inf], np.inf
    fits = (least_squares(lambda p: p[3] + lagged(u, *p[:3]) - y, x, bounds=bounds) for x in starts)
    return min(fits, key=lambda fit: fit.cost).x


def margins():
    s = control.tf("s")
    loop = (1 + 1 / (80 * s)) * 1.5 / (80 * s + 1) * control.tf(*control.pade(15, 5))
    return control.stability_margins(loop), control.step_response(control.feedback(loop))


def page(frame):
    return go.Figure([go.Scatter(y=frame[name]) for name in frame]).to_html()


def step_table(path):
    pd.Series(lagged(np.arange(200).clip(0, 1), 1.5, 16, 3)).to_csv(path)


def peers(path, out):
    frame = read(path)
    return {
        "import": lambda: read(path),
        "export": lambda: frame.to_csv(out),
        "identify": lambda: fopdt(read(path)),
        "identify and report": lambda: (fopdt(table := read(path)), page(table)),
        "predict": lambda: pd.Series(lagged(read(path)["OP"].to_numpy(), 1, 9, 3)).to_csv(out),
        "tune": margins,
        "export-model": lambda: step_table(out),
        "loop": lambda: (fopdt(read(path)), margins()),
    }


def in_python(path, out, bench):
    run = bench.import_file(read_file(path))["id"]
    yield "import"
    out.write_text("".join(csv_chunks(*bench.export(run))), "utf-8")
    yield "export"
    model = bumptest.identify(path, **SIGNALS)
    model.to_dict()
    yield "identify"
    frame = bumptest.read(path)
    record = Record(5, frame[["OP"]], frame[["PV"]])
    html(bumptest.identify(record), record)
    yield "identify and report"
    model.simulate(bumptest.read(path)).to_csv(out)
    yield "predict"
    model.tune()
    yield "tune"
    model.to_scipy()
    yield "export-model"


def over_rest(path, client):
    def fitted():
        route = f"/identifications/{client.create(f'{run}/identifications', SIGNALS)['id']}"
        while not client.read(route)["ended_at"]:
            time.sleep(0.02)
        return route

    run = f"/runs/{client.create('/imports', content=path.read_bytes())['id']}"
    yield "import"
    client.get(f"{run}/samples?format=csv").raise_for_status()
    yield "export"
    model = fitted()
    yield "identify"
    client.get(f"{fitted()}/report").raise_for_status()
    yield "identify and report"
    client.read(f"{model}/simulation")
    yield "predict"
    client.read(f"{model}/tuning")
    yield "tune"
    client.get(f"{model}/export").raise_for_status()
    yield "export-model"
    client.read(f"{run}/loop", **LOOP)
    yield "loop"


def on_the_command_line(path, out, home):
    model, fit = out.with_suffix(".json"), ["identify", path, "-u", "OP", "-y", "PV"]
    for feature, arguments in {
        "import": ["import", path],
        "export": ["export", 1, "-o", out],
        "identify": [*fit, "--save", model],
        "identify and report": [*fit, "--report", out.with_suffix(".html")],
        "predict": ["predict", model, path],
        "tune": ["tune", model],
        "export-model": ["export-model", model, "-o", out],
        "loop": ["loop", path, *(f"--{role}={tag}" for role, tag in LOOP.items())],
    }.items():
        command = [sys.executable, "-m", "bumptest", *map(str, arguments)]
        environment = os.environ | {"BUMPTEST_HOME": str(home)}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        yield feature


def timed(steps):
    seconds, start = {}, time.perf_counter()
    for feature in steps:
        seconds[feature], start = time.perf_counter() - start, time.perf_counter()
    return seconds


def each_of(jobs):
    for name, job in jobs.items():
        job()
        yield name


def main(sizes):
    command = [sys.executable, "-c", "import pandas, scipy.signal"]
    (start_s,) = timed(each_of({"": lambda: subprocess.run(command, check=True)})).values()
    with (
        tempfile.TemporaryDirectory() as name,
        Workbench((folder := Path(name)) / "python") as bench,
        server(folder / "rest", fork=False) as client,
    ):
        for number, rows in enumerate([900, *sizes]):
            write_loop(path := folder / "loop.csv", rows)
            out = folder / "out.csv"
            peer = timed(each_of(peers(path, out)))
            columns = [timed(in_python(path, out, bench)), timed(over_rest(path, client))]
            if not number:
                continue
            columns.append(timed(on_the_command_line(path, out, folder / str(number))))
            print(f"{rows:<9,} rows{'peer':>15}{'Python':>17}{'REST':>17}{'command line':>17}")
            for feature, peer_s in peer.items():
                cells = (
                    f"{s:7.2f} s {s / (peer_s + extra):5.1f} ×" if (s := ours.get(feature)) else ""
                    for ours, extra in zip(columns, (0, 0, start_s), strict=True)
                )
                print(f"{feature:20}{peer_s:7.3f} s", *(f"{cell:16}" for cell in cells), flush=True)


if __name__ == "__main__":
    main([int(rows) for rows in sys.argv[1:]] or [2000, 200_000])
