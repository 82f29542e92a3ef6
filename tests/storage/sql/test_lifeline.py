"""An SQLite file that is deleted while it is open, and what takes its name meanwhile."""

import sys
from contextlib import closing

import pytest

from storage.sql import Database, Sample, Signal

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it deletes no open file")


def new_run(database, key):
    columns = {"source": "experiment", "name": "", "status": "running", "version": "1"}
    signals = [Signal("y", "output", "")]
    return database.create_run(
        signals, key=key, planned_samples=2, details={}, created_at=0.0, **columns
    )


def log(database, tick):
    database.append(1, [Sample(tick, tick, tick, 0, 0, [0.5], [])])


@pytest.mark.parametrize("newcomer", [None, "empty", "copy", "with runs"])
def test_all_that_it_held_gets_a_name_again_and_no_other_database_is_harmed(tmp_path, newcomer):
    path = tmp_path / "runs.db"
    with closing(Database(path)) as ours, closing(Database(path)) as other:
        new_run(ours, "ours")
        if newcomer == "copy":
            other.runs()
        log(ours, 0)
        path.unlink()
        if newcomer:
            assert len(other.runs()) == (newcomer == "copy")
        if newcomer == "with runs":
            new_run(other, "theirs")
        log(ours, 1)
    if newcomer == "with runs":
        with closing(Database(path)) as theirs:
            assert [run.key for run in theirs.runs()] == ["theirs"]
        (path,) = tmp_path.glob("runs-rescued-*.db")
    with closing(Database(path)) as found:
        assert found.samples(1).tick.tolist() == [0, 1]
