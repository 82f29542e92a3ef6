import gc
import os
import shutil
from pathlib import Path

# Small matrices gain nothing from threads, and test workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start dozens of interpreters, and none of them should compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from tests.needs import absent
from tests.postgres import empty_database, postgres_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SLOWEST = ("tests/api/test_processes.py", "tests/api/")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each worker begins with an equal stretch of the list. Open each with some slow tests."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    stretches, rest = [[] for _ in range(workers)], []
    for item in items:
        rank = next((n for n, path in enumerate(SLOWEST) if item.nodeid.startswith(path)), None)
        (rest if rank is None else stretches[rank % workers]).append(item)
    for stretch in stretches:
        room = max(0, len(items) // workers - len(stretch))
        stretch += rest[:room]
        del rest[:room]
    items[:] = [item for stretch in (*stretches, rest) for item in stretch]


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector from walking all that is imported, again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.fixture(scope="session")
def data():
    """The folder of public plant records."""
    if not SHARED_DATA.is_dir():
        absent("the public records in ../shared/data are absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def program():
    """Find a system program by name."""

    def find(name):
        return shutil.which(name) or absent(f"the program {name} is not installed")

    return find


@pytest.fixture(scope="session")
def postgres():
    with postgres_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def new_postgres(request):
    """Make an empty PostgreSQL database, and give its URL. The first call starts the cluster."""
    return lambda: empty_database(request.getfixturevalue("postgres"))


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path, new_postgres):
    """An empty database of each kind."""
    return f"sqlite:///{tmp_path / 'runs.db'}" if request.param == "sqlite" else new_postgres()


@pytest.fixture
def no_second_opinion(monkeypatch):
    """For a test that is not about intervals. `auto`'s check takes most of a named fit's time."""
    monkeypatch.setattr("identification.identifying.opinion", lambda *_: [])


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Give each test its own BUMPTEST_HOME."""
    monkeypatch.setenv("BUMPTEST_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("BUMPTEST_DATABASE_URL", raising=False)
    return tmp_path / "home"
