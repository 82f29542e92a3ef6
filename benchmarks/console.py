"""How long does the console take to open a long run, and do its spikes survive the thinning?

    python -m benchmarks.console [--rows 1000000]

It imports a file of ten signals with one-sample spikes, and times Chromium from opening the run's
address to the drawn trend. Each trial has a fresh browser profile, so nothing is cached.
"""

import argparse
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from experiments import Workbench
from storage.files import read_file, write_table
from tests.api.servers import server
from tests.browser import QUIET, chromium, drawn

SIGNALS, SPIKES, REPEATS = 10, 20, 5
TREND = "document.querySelector('.figure .line')"
ZOOMED = "document.querySelector('.figure text.x').textContent.startsWith('1.0')"
PAINTED = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def stored(home, rows):
    """Return the run's id, and the spikes of its first signal."""
    rng = np.random.default_rng(0)
    columns = {f"x{n}": rng.normal(50, 1, rows).round(4) for n in range(SIGNALS)}
    spikes = [50 + (-1) ** n * (20.0 + n) for n in range(SPIKES)]
    apart = rows // SPIKES
    columns["x0"][apart * np.arange(SPIKES) + rng.integers(apart // 2, size=SPIKES)] = spikes
    write_table(home / "log.mat", {"time_s": np.arange(rows, dtype=float), **columns}, {})
    with Workbench(home) as bench:
        return bench.import_file(read_file(home / "log.mat"))["id"], spikes


def opened(browser, address):
    """Return the seconds that each step took, and the first signal as drawn."""
    seconds = {}

    def timed(label, act, condition=TREND):
        began = time.perf_counter()
        act()
        page.wait_for_function(f"() => {condition}")
        page.evaluate(PAINTED)
        seconds[label] = time.perf_counter() - began

    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(300_000)
        inspector = context.new_cdp_session(page)
        inspector.send("Performance.enable", {"timeDomain": "threadTicks"})
        timed("open in a new browser", lambda: page.goto(address))
        metrics = {
            m["name"]: m["value"] for m in inspector.send("Performance.getMetrics")["metrics"]
        }
        seconds["  the page's processor time"] = metrics["TaskDuration"]
        _, points = drawn(page)
        page.get_by_label("From [").fill("1")
        page.get_by_label("To [").fill("1.01")
        timed("zoom in", page.get_by_role("button", name="Zoom").click, ZOOMED)
        page.get_by_role("link", name="Runs").click()
        (link := page.get_by_role("link", name="Run 1")).wait_for()
        timed("open from the list of runs", link.click)
    return seconds, points


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    os.environ.pop("BUMPTEST_DATABASE_URL", None)
    with tempfile.TemporaryDirectory() as folder:
        run_id, spikes = stored(home := Path(folder), rows)
        with server(home, fork=False) as api, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
            address = f"{api.address}/#/runs/{run_id}"
            trials = [opened(browser, address) for _ in range(REPEATS)]
            shutil.rmtree(home / "cache")
            uncached, _ = opened(browser, address)
            browser.close()
    print(f"{rows:,} samples of {SIGNALS} signals; medians of {REPEATS}")
    for label in uncached:
        print(f"{label:<32}{statistics.median(seconds[label] for seconds, _ in trials):.2f} s")
    for label, seconds in (
        ("the first, on a new server", trials[0][0]),
        ("with the cache deleted", uncached),
    ):
        print(f"{label:<32}{seconds['open in a new browser']:.2f} s")
    # The spikes are at least 2 apart, and a place on the screen is read to about 0.01.
    kept = min(sum(abs(points - spike).min() < 0.1 for spike in spikes) for _, points in trials)
    print(f"{'spikes drawn':<32}{kept} of {SPIKES}, in {len(trials[0][1])} points")


if __name__ == "__main__":
    main()
