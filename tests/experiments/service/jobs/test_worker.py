"""A fit in a child process: its death, its limit, its cancellation, and its place in the queue."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bumptest_common.processes import Processes, StoppedError
from experiments.service.config import Config
from experiments.service.fitter import Fitter
from experiments.service.jobs.tasks import processes_for
from storage.files import ReadOptions, read_bytes
from tests.experiments.rigs import ONE_PERIOD, QUICK, SHORT
from tests.waiting import eventually


@pytest.fixture
def processes(bench):
    with closing(processes_for(bench, BUMPTEST_FIT_PROCESSES="2")) as processes:
        yield processes


def fitter(bench, processes, **settings):
    return Fitter(bench.database, processes, Config(**settings), threading.Event())


def descendants(pid):
    """Give the command line of each living child of a process, by its id."""
    listed = Path(f"/proc/{pid}/task").glob("*/children")
    return {own: command_of(own) for each in listed for own in each.read_text().split()}


def command_of(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_text()
    except OSError:
        return ""


def test_a_fit_is_run_again_if_its_process_dies_and_stopped_if_cancelled_or_too_slow(
    bench, processes, monkeypatch
):
    if not Path("/proc/self/task").exists():
        pytest.skip("only Linux lists a process's children in /proc")
    started, take = [], Processes._take

    def take_and_kill_the_first(processes):
        started.append((child := take(processes)).process)
        if len(started) == 1:
            child.process.kill()
        return child

    monkeypatch.setattr(Processes, "_take", take_and_kill_the_first)
    bench.run(ONE_PERIOD)
    first, second = (bench.create_identification(1, QUICK)["id"] for _ in range(2))
    fitter(bench, processes).fit(first)
    assert (bench.identification(first)["status"], len(started)) == ("completed", 2)

    rows = np.random.default_rng(0).integers(0, 99, (4000, 17)).astype(str)
    content = "\n".join(map(",".join, rows)).encode()
    run = bench.import_file(read_bytes(content, "unit.csv", ReadOptions(dt="1s")))
    names = [signal["name"] for signal in run["signals"]]
    large = bench.create_identification(run["id"], {"inputs": names[:8], "outputs": names[8:]})
    assert large["large"] and not bench.identification(second)["large"]

    def helpers():
        return [pid for pid, line in descendants(started[1].pid).items() if "child.serve" in line]

    with ThreadPoolExecutor(1) as pool:
        fit = pool.submit(fitter(bench, processes).fit, large["id"])
        working = eventually(lambda: len(found := helpers()) == 2 and found)
        bench.upkeep.cancel(large["id"], "ann")
        assert fit.result(30) is False
    assert started[1].poll() is not None
    eventually(lambda: not any(map(command_of, working)), 5)
    assert bench.identification(large["id"])["error"] == "ann cancelled it"

    fitter(bench, processes, fit_time_limit=0.001).fit(second)
    assert "raise fit_time_limit" in bench.identification(second)["error"]


class Endless:
    """Stands in for `Processes`. Each fit goes on until it is no longer wanted."""

    def __init__(self, bench):
        self._database, self.wanted = bench.database, {}

    def call(self, task, *, limit_s, wanted):
        number = task.args[-1]
        self._database.advance_identification(number, ["queued"], status="running")
        self.wanted[number] = wanted
        eventually(lambda: not wanted())
        raise StoppedError


def test_of_two_slow_fits_the_later_makes_way_but_only_when_a_small_one_waits(bench):
    bench.run(SHORT)
    endless = Endless(bench)
    patient, strict = (fitter(bench, endless, small_fit_time=each) for each in ("1h", 1e-6))
    with ThreadPoolExecutor(2) as pool:

        def start(own):
            number = bench.create_identification(1, QUICK)["id"]
            fit = pool.submit(own.fit, number)
            eventually(lambda: number in endless.wanted)
            return fit

        start(patient), start(patient)
        bench.create_identification(1, QUICK)
        assert endless.wanted[1]() and endless.wanted[2]()
        for number in (1, 2, 3):
            bench.upkeep.cancel(number, "ann")

        earlier, later = start(strict), start(strict)
        assert endless.wanted[4]() and endless.wanted[5]()
        bench.create_identification(1, QUICK)
        assert later.result(30) is True and endless.wanted[4]()
        assert bench.identification(5).items() >= {"status": "queued", "large": True}.items()
        bench.upkeep.cancel(4, "ann")
        assert earlier.result(30) is False
