"""The released databases, on both kinds of server, through every migration."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import JSON, MetaData, insert, select

from experiments import Workbench
from experiments.analysis.fits import Validation
from experiments.service.campaigns.store import Campaigns
from storage.sql import schema
from storage.sql.connection import make_engine, parse_url
from storage.sql.upgrade import MIGRATIONS

RELEASES = Path(__file__).parents[2] / "releases"
REVISIONS = {"0.1": "0001", "0.2": "0004"}


def load_release(url, release="0.1", edits=""):
    """Return the rows that were loaded, by table. PostgreSQL gets the release's own tables."""
    engine, tables, loaded = make_engine(parse_url(url)), MetaData(), {}
    file = engine.url.database if engine.name == "sqlite" else ":memory:"
    with closing(sqlite3.connect(file)) as dump, engine.begin() as connection:
        dump.executescript((RELEASES / release / "database.sql").read_text("utf-8") + edits)
        dump.row_factory = sqlite3.Row
        if engine.name != "sqlite":
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS))
            command.upgrade(config, REVISIONS[release])
        tables.reflect(connection, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            coded = [column.name for column in table.c if isinstance(column.type, JSON)]
            loaded[table.name] = [
                dict(row) | {name: json.loads(row[name]) for name in coded if row[name]}
                for row in dump.execute(f"SELECT * FROM {table.name}")
            ]
            if engine.name != "sqlite" and loaded[table.name]:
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


@pytest.mark.parametrize("release", REVISIONS)
def test_names_and_comparisons_are_found_in_each_release_and_validations_are_kept(
    home, url, release
):
    compared = json.dumps([{"drift": {"flag": False, "baseline": 1, "moved": []}}])
    edits = f"""
        UPDATE campaign_steps SET models = '{compared}';
        UPDATE runs SET name = 'typed' WHERE id IN (1, 4);
        UPDATE runs SET name = 'Bump test of valve' WHERE id = 5;"""
    load_release(url, release, edits)
    with Workbench(home, url) as bench:
        # In the first, run 1 is a campaign's. In the second it was named later, and 2 is an import.
        named = {"0.1": [], "0.2": [4, 1]}[release]
        assert [run["id"] for run in bench.runs() if run["named"]] == named
        rounds = [each.compared_round for each in Campaigns(bench).listed()]
        assert rounds == {"0.1": [1], "0.2": [None, 1]}[release]
        rows = {"run": 1, "period": None, "exclude": [], "warnings": [], "created_at": 0.0}
        for fit in (50.0, 60.0):
            bench.fits.keep(1, Validation(fits={"y": fit}, **rows))
        assert [each.fits for each in bench.fits.get(1).validations] == [{"y": 60.0}]
