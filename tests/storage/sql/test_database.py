import math
import socket
from contextlib import closing

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import event, text

from bumptest_common.errors import BumptestError, InputError, NotFoundError
from experiments import Workbench
from storage.sql import (
    Change,
    Database,
    DatabaseError,
    Event,
    Sample,
    SampleBlock,
    Signal,
    database as database_module,
    schema,
)
from storage.sql.upgrade import MIGRATIONS
from tests.children import context

AWKWARD = [0.1 + 0.2, -0.0, 5e-324, 1.7976931348623157e308, 1e22, math.nan]


def new_run(database, names=("u", "y"), key="k", **columns):
    signals = [Signal(name, "output" if n else "input", "°C") for n, name in enumerate(names)]
    required = {"source": "experiment", "name": "", "status": "running", "version": "0"}
    required |= {"planned_samples": 9, "details": {}, "created_at": 0.0}
    return database.create_run(signals, key=key, **required | columns)


def sample(tick, value=1.0):
    return Sample(tick, tick * 2.0, None if tick else 0.001, 0, 0, [4.0, value], [4.0])


def test_the_migrations_make_exactly_the_tables_that_the_code_uses(database):
    assert ScriptDirectory(str(MIGRATIONS)).get_current_head() == schema.REVISION
    with database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_samples_come_back_bit_for_bit(database):
    run_id = new_run(database)
    database.append(run_id, [sample(n, value) for n, value in enumerate(AWKWARD)])
    block = database.samples(run_id)
    assert block.measured[:, 1].tobytes() == np.array(AWKWARD).tobytes()
    np.testing.assert_array_equal(block.actual_s[:2], [0.001, math.nan])


def test_a_block_comes_back_bit_for_bit_across_pages(database, monkeypatch):
    monkeypatch.setattr(database_module, "_VALUES_PER_QUERY", 300)
    values = np.random.default_rng(0).integers(0, 2**64, (1000, 2), np.uint64).view(float)
    values[~np.isfinite(values)] = math.nan
    ticks, run_id = np.arange(1000), new_run(database)
    block = SampleBlock(ticks, ticks / 3, ticks / 7, ticks, ticks, values, values[:, :1])
    database.append_block(run_id, block)
    assert database.samples(run_id).measured.tobytes() == values.tobytes()
    assert database.samples(run_id, 250, 333).tick.tolist() == list(range(250, 583))
    assert len(database.samples(run_id, 10**30, 10**30)) == 0
    assert database.run(run_id).samples == 1000
    with pytest.raises(DatabaseError):
        database.append_block(run_id, block)


def test_appending_again_changes_nothing(database):
    run_id = new_run(database)
    note = Event("e1", 0.0, None, "write", "u = 4")
    database.append(run_id, [sample(0, 1.0), note])
    database.append(run_id, [sample(0, 2.0), note, sample(1)])
    assert database.samples(run_id).measured[:, 1].tolist() == [1.0, 1.0]
    assert len(database.events(run_id)) == 1


def test_neither_a_sample_nor_an_ended_run_can_change(database):
    run_id = new_run(database)
    database.append(run_id, [sample(0), Change({"status": "completed", "ended_at": 1.0})])
    database.append(run_id, [Change({"status": "running"})])
    assert database.run(run_id).status == "completed"
    assert not database.ask(run_id, "pause", unless="abort")
    with pytest.raises(DatabaseError, match="samples never change"), database.transaction() as sql:
        sql.execute(text("UPDATE samples SET quality = 0"))


def test_nothing_overwrites_a_request_to_abort(database):
    run_id = new_run(database)
    assert database.ask(run_id, "abort", unless="abort")
    assert not database.ask(run_id, "resume", unless="abort")
    assert database.request(run_id) == "abort"


def test_any_text_is_stored_as_text(database):
    name = "Sıcaklık'); DROP TABLE runs; -- %s :x"
    run_id = new_run(database, names=(name, "温度"), plant=name)
    database.append(run_id, [Event("e", 0.0, None, "bad", "reply \0\udcff", value=math.nan)])
    assert [signal.name for signal in database.signals(run_id)] == [name, "温度"]
    assert [run.id for run in database.runs(plant=name)] == [run_id]
    assert database.events(run_id)[0].message == r"reply \x00\udcff"


@pytest.mark.parametrize("run_id", [-1, 2, 10**30])
def test_an_unknown_run_is_not_found(database, run_id):
    new_run(database)
    with pytest.raises(NotFoundError, match=f"there is no run {run_id}"):
        database.run(run_id)


def test_a_newer_database_is_refused(database, url):
    with database.transaction() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(BumptestError, match=r"newer bumptest.*upgrade bumptest"):
        Database(url).runs()


def open_with_the_others(url, gate):
    with closing(Database(url)) as database:
        gate.wait(60)
        database.runs()


def test_processes_may_open_an_empty_database_at_once(url):
    given = url, context().Barrier(3)
    processes = [context().Process(target=open_with_the_others, args=given) for _ in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(120)
        process.kill()
    assert [process.exitcode for process in processes] == [0, 0, 0]


def test_a_whole_run_works_on_each_database(url, home):
    steps = {"signal": "staircase", "levels": [5, 3], "hold": "96s", "lead_in": "96s", "base": 4}
    with Workbench(home, url) as bench:
        run = bench.run({"plant": "six-plate", "interval": 96, "excite": {"reflux": steps}})
        rows = bench.samples(run["id"])["samples"]
        assert [row["values"]["reflux"] for row in rows] == [4, 5, 3]
        entry = {"inputs": ["reflux"], "outputs": ["T6"]}
        stored = bench.record_identification([run["id"]], entry, {"loss": 0.1 + 0.2})
        assert bench.identification(stored["id"])["result"] == {"loss": 0.1 + 0.2}
    assert not (home / "bumptest.db").exists()


def test_no_query_of_a_run_reads_all_the_stored_runs(home):
    """Such a query, repeated, makes a service grow with its history."""
    with Workbench(home) as bench:
        bench.runs()
        queries = {}

        def note(connection, cursor, query, values, context, many):
            queries[query] = values[0] if many else values

        event.listen(bench.database._engine, "before_cursor_execute", note)
        run = bench.run({"plant": "six-plate-published", "interval": 96, "duration": 96})
        bench.database.request(run["id"])
        bench.alerts()
        bench.upkeep.erase()
        with bench.database.transaction() as sql:
            plans = [
                step.detail
                for query, values in list(queries.items())
                for step in sql.exec_driver_sql(f"EXPLAIN QUERY PLAN {query}", values)
            ]
    assert any(plan.startswith("SEARCH runs") for plan in plans)
    assert [plan for plan in plans if plan.startswith("SCAN runs")] == []


def test_sqlite_commits_survive_a_power_cut_and_do_not_block_readers(tmp_path):
    with closing(Database(tmp_path / "100% a?b#.db")) as database, database.transaction() as sql:
        assert sql.scalar(text("PRAGMA journal_mode")) == "wal"
        assert sql.scalar(text("PRAGMA synchronous")) == 2
    assert (tmp_path / "100% a?b#.db").exists()


def test_a_full_database_is_named_with_its_remedy(tmp_path):
    with closing(Database(tmp_path / "small.db")) as database:
        run_id = new_run(database)
        event.listen(
            database._engine, "begin", lambda sql: sql.exec_driver_sql("PRAGMA max_page_count=1")
        )
        with pytest.raises(DatabaseError, match="disk is full; free some disk space"):
            database.append(run_id, [sample(n) for n in range(1000)])
        assert database.run(run_id).samples == 0


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    (path := tmp_path / "notes.db").write_text("my notes " * 100)
    with pytest.raises(DatabaseError, match=r"notes.db: file is not a database; move the file"):
        Database(path).runs()
    assert path.read_text() == "my notes " * 100


def test_errors_never_show_the_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"me:hunter2@127.0.0.1:{closed.getsockname()[1]}/runs"
        with pytest.raises(BumptestError) as unreachable:
            Database(f"postgresql://{address}?password=hunter2").runs()
    with pytest.raises(InputError, match="write postgresql://") as unknown:
        Database(f"mysql://{address}")
    for error in (unreachable.value, unknown.value):
        assert "hunter2" not in str(error)
        assert "\n" not in str(error)
