"""The released database, on both kinds of server, through every migration."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import JSON, MetaData, insert, select

from experiments import Workbench
from experiments.service.campaigns.store import Campaigns
from storage.sql import schema
from storage.sql.connection import make_engine, parse_url
from storage.sql.upgrade import MIGRATIONS

RELEASED = (Path(__file__).parents[2] / "releases/0.1/database.sql").read_text("utf-8")


def load_release(url):
    """Return the rows that were loaded, by table. PostgreSQL gets the release's own tables."""
    engine, tables, loaded = make_engine(parse_url(url)), MetaData(), {}
    file = engine.url.database if engine.name == "sqlite" else ":memory:"
    with closing(sqlite3.connect(file)) as dump, engine.begin() as connection:
        dump.executescript(RELEASED)
        dump.row_factory = sqlite3.Row
        if engine.name != "sqlite":
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS))
            command.upgrade(config, "0001")
        tables.reflect(connection, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            coded = [column.name for column in table.c if isinstance(column.type, JSON)]
            loaded[table.name] = [
                dict(row) | {name: json.loads(row[name]) for name in coded if row[name]}
                for row in dump.execute(f"SELECT * FROM {table.name}")
            ]
            if engine.name != "sqlite":
                connection.execute(insert(table), loaded[table.name])
    engine.dispose()
    return loaded


def test_the_released_database_opens_whole_and_can_be_tidied(home, url):
    released = load_release(url)
    assert len(released) == 12 and all(released.values())
    with Workbench(home, url) as bench:
        for name, rows in released.items():
            columns = (schema.metadata.tables[name].c[key] for key in rows[0])
            assert [row._asdict() for row in bench.database.rows(select(*columns))] == rows
        assert (bench.identification(1)["name"], bench.get_run(1)["named"]) == ("", False)
        bench.upkeep.name_model(1, "first", "ann")
        bench.upkeep.delete_runs([1], "ann", with_models=True)
        bench.upkeep.erase()
        assert bench.runs() == [] and len(bench.upkeep.log()) == 3
        assert Campaigns(bench).state(1).last_round.steps[0].run == 1
