"""Work in another process: its values, its errors, its death, and its end with its parent."""

import os
from contextlib import closing
from functools import partial
from operator import truediv
from pathlib import Path

import pytest

from bumptest_common.errors import InputError
from bumptest_common.processes import ChildDiedError, Processes, StoppedError, TooSlowError
from identification.numerics import parallel
from tests.common import tasks
from tests.waiting import eventually


@pytest.fixture
def processes():
    with closing(Processes(quiet=True)) as processes:
        yield processes


def test_one_child_gives_values_and_errors_whatever_its_libraries_print(processes):
    child = processes.call(os.getpid)
    assert processes.call(tasks.print_like_a_library) == 7
    with pytest.raises(InputError, match="give --dt") as refusal:
        processes.call(tasks.refuse)
    assert str(refusal.value).parts[-1].name == "dt"
    with pytest.raises(ZeroDivisionError) as fault:
        processes.call(partial(truediv, 1, 0))
    assert "Traceback" in fault.value.__notes__[0]
    assert processes.call(os.getpid) == child != os.getpid()


def test_a_child_that_dies_hangs_or_runs_out_of_memory_is_replaced(processes):
    with pytest.raises(ChildDiedError) as death:
        processes.call(tasks.crash)
    assert death.value.stderr == "out of memory"
    with pytest.raises(TooSlowError, match=r"limit of 0\.05 s"):
        processes.call(tasks.hang, limit_s=0.05)
    with pytest.raises(ChildDiedError, match="lack of memory"):
        processes.call(partial(bytes, 2**60))
    assert processes.call(partial(abs, -2)) == 2


def test_a_killed_worker_of_a_parallel_fit_gives_one_line(monkeypatch, capfd):
    monkeypatch.setenv("BUMPTEST_FIT_PROCESSES", "2")
    with pytest.raises(ChildDiedError) as death:
        parallel.each([tasks.hang, tasks.be_killed, tasks.hang], 10**9, parallel.unheeded)
    assert "\n" not in str(death.value) and capfd.readouterr().err == ""


def test_a_child_that_is_stopped_takes_its_own_children_along(processes, tmp_path):
    if not Path("/proc/self").exists():
        pytest.skip("only Linux shows processes in /proc")
    (note := tmp_path / "pid").touch()
    with pytest.raises(StoppedError):
        task = partial(tasks.start_a_child_and_hang, note)
        processes.call(task, wanted=lambda: not note.read_text())

    def has_gone():
        try:
            return not Path(f"/proc/{note.read_text()}/cmdline").read_text()
        except OSError:
            return True

    eventually(has_gone, 5)
