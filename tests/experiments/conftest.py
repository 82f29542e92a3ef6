import threading

import pytest

from experiments import Workbench
from tests.experiments.rigs import wired
from tests.waiting import eventually


@pytest.fixture
def bench(home):
    with Workbench() as bench:
        yield bench
    eventually(lambda: not any(t.name.startswith("run ") for t in threading.enumerate()))


@pytest.fixture
def plc(home, bench):
    with wired(home) as plc:
        yield plc
        bench.close()
