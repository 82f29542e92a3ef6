"""Tables, exports, imports and identifications of stored runs."""

import time
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from bumptest_common.errors import InputError, NotFoundError
from daq import clock
from experiments.engine.control import Request
from experiments.runs.stored.tables import run_columns, run_table
from storage.files import ReadOptions, read_bytes, read_file, write_table
from storage.sql import Database, DatabaseError, Signal
from storage.sql.sample_rows import block_from_rows, sample_row
from tests.experiments.rigs import Rig, experiment
from tests.waiting import eventually

PRBS = {"signal": "prbs", "length": 63, "periods": 2, "low": 3.5, "high": 4.5}
ENTRY = {"inputs": ["reflux"], "outputs": ["T6"], "method": "ls"}
TEST = {"plant": "six-plate-published", "interval": "96s", "excite": {"reflux": PRBS}}
SIGNALS = [Signal(name, "input", "") for name in ("valve", "heater")]
SIGNALS += [Signal(name, "output", "") for name in ("level", "flow", "ready")]


def stored(rig):
    status = rig.run().status
    rows = [list(sample_row(1, sample).values())[:-1] for sample in rig.samples]
    run = SimpleNamespace(
        id=1, interval_s=10.0, plant_text=None, **rig.columns | {"status": status}
    )
    return run, SIGNALS, block_from_rows(rows, 5, 2)


def table_of(rig):
    return run_table(*stored(rig), ["valve", "level"])


def gaps(table):
    return np.flatnonzero(np.isnan(table.columns["valve"] + table.columns["level"])).tolist()


def test_segments_are_not_joined_even_if_no_tick_fell_in_the_pause():
    rig = Rig()
    rig.ask_at(22, Request.PAUSE)
    rig.ask_at(24, Request.RESUME)
    assert gaps(table_of(rig)) == [2]


def test_lost_and_very_late_samples_are_left_out_and_warned_of():
    rig = Rig(safety={"grace": "30s"})
    rig.stall_at(9.5, 17)
    rig.stall_at(39.5, 3)
    table = table_of(rig)
    assert gaps(table) == [1, 2]
    assert table.columns["valve"][1] == table.columns["valve"][0]  # the lost tick wrote nothing
    assert [warning.split("samples ")[1] for warning in table.warnings] == [
        "were lost",
        "were over half a sample time late, and are left out",
        "were over a tenth of a sample time late",
    ]


def test_the_level_before_the_first_row_is_given_only_if_the_plant_had_rested_there():
    assert table_of(Rig()).before == {"valve": 40}
    assert table_of(Rig(experiment(levels=[40, 45]))).before == {}
    assert table_of(Rig(inputs={"valve": {"max_rate_per_s": 0.5}})).before == {}


def test_an_export_has_the_documented_columns_and_loses_no_signal_to_them():
    run, signals, block = stored(Rig())
    columns, _ = run_columns(run, [*signals[:4], Signal("quality", "output", "")], block)
    assert " ".join(columns) == (
        "time_s timestamp valve valve.commanded heater heater.commanded level flow quality_ "
        "segment quality"
    )
    assert (columns["quality"][0], columns["quality_"][0]) == ("good", 1)


def test_pages_of_samples_join_up(bench):
    run_id, ticks, offset = bench.run(TEST)["id"], [], 0
    while offset is not None:
        page = bench.samples(run_id, offset, 42)
        ticks += [row["tick"] for row in page["samples"]]
        offset = page["next_offset"]
    assert ticks == list(range(126))
    with pytest.raises(NotFoundError):
        bench.samples(run_id + 1)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".mat"])
def test_an_exported_run_imports_to_the_same_values(bench, tmp_path, suffix):
    columns, units = bench.export(bench.run(TEST)["id"])
    write_table(tmp_path / f"run{suffix}", columns, units)
    again, units_again = bench.export(bench.import_file(read_file(tmp_path / f"run{suffix}"))["id"])
    assert units_again == units
    for name in columns.keys() - {"timestamp"}:
        np.testing.assert_array_equal(again[name], columns[name])


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode()


def stamp(second):
    return f"2024-03-01T10:{second // 60:02}:{second % 60:02}+02:00"


UNTIMED = lines("u,y", [(n % 3, n / 7 if n != 5 else "Bad") for n in range(40)])
MISSING_ROWS = lines("time,u,y", [(t, t % 3, t / 7) for t in (0, *range(9), 10, *range(20, 40))])
OWN_TIMES = lines(
    "time,tag,value",
    [(stamp(s), "u", s % 5) for s in range(0, 200, 37)]
    + [(stamp(s), "y", s / 7) for s in range(3, 200, 5)],
)


@pytest.mark.parametrize(
    ("content", "options"),
    [(UNTIMED, {"dt": 9}), (MISSING_ROWS, {}), (MISSING_ROWS, {"dt": 2}), (OWN_TIMES, {})],
    ids=["untimed", "missing rows", "resampled", "each tag has its own times"],
)
def test_an_imported_run_gives_the_same_table_as_its_file(bench, content, options):
    file = read_bytes(content, "log.csv", ReadOptions(**options))
    run = bench.import_file(file)
    assert (run["status"], run["name"]) == ("completed", "log.csv")
    ours, theirs = bench.table(run["id"], ["U"], ["y"]), file.table(["U"], ["y"])
    np.testing.assert_equal(ours.columns, theirs.columns)
    assert replace(ours, columns={}) == replace(theirs, columns={})
    exported, _ = bench.export(run["id"])
    for signal in file.summary()["signals"]:
        assert np.isfinite(exported[signal["name"]]).sum() == signal["count"]


def test_a_file_without_times_is_not_stored_without_its_interval(bench):
    with pytest.raises(InputError, match="as in --dt 9s"):
        bench.import_file(read_bytes(UNTIMED, "log.csv"))
    assert bench.runs() == []


def test_an_import_that_is_cut_short_cannot_pass_for_the_whole_file(bench, monkeypatch):
    def full(*_):
        raise DatabaseError("the disk is full")

    monkeypatch.setattr(Database, "append_block", full)
    with pytest.raises(DatabaseError):
        bench.import_file(read_bytes(MISSING_ROWS, "log.csv"))
    assert (bench.get_run(1)["status"], bench.alerts()) == ("failed", [])
    with pytest.raises(InputError, match="holds only part of its file"):
        bench.table(1, ["u"], ["y"])


@pytest.mark.usefixtures("no_second_opinion")
def test_a_background_run_has_its_entries_queued_by_the_time_it_is_completed(bench):
    run_id = bench.start(TEST | {"identify": [ENTRY]})["id"]
    eventually(lambda: bench.get_run(run_id)["status"] == "completed")
    (queued,) = bench.identifications(run_id)
    eventually(lambda: not bench.identifications(unfinished=True))
    assert bench.identification(queued["id"])["result"]["dt"] == 96


@pytest.mark.usefixtures("no_second_opinion")
def test_an_identification_is_checked_queued_and_fitted_once(bench):
    first, second = (bench.run(TEST | {"twin": {"seed": seed}})["id"] for seed in (1, 2))
    with pytest.raises(InputError, match="unknown signal 'T66'; did you mean 'T6'"):
        bench.create_identification(first, ENTRY | {"outputs": ["T66"]})
    with pytest.raises(NotFoundError, match="no run 9"):
        bench.create_identification(first, ENTRY | {"runs": [9]})
    queued = bench.create_identification(first, ENTRY | {"runs": [second]})
    assert (queued["status"], queued["runs"]) == ("queued", [first, second])
    done = bench.run_identification(queued["id"])
    assert (done["status"], done["result"]["samples"]) == ("completed", 252)
    assert bench.run_identification(queued["id"]) == done


@pytest.mark.usefixtures("no_second_opinion")
def test_a_fit_of_several_outputs_tells_its_progress_and_keeps_its_files_mentions(
    bench, monkeypatch
):
    u = np.repeat([0, 1, 0, 1], 10)
    rows = (
        f"{45000 + n},{own},{u[n - 1] + n % 3 / 9},{u[n - 1] - n % 5 / 9}"
        for n, own in enumerate(u)
    )
    run = bench.import_file(read_bytes("\n".join(["time,u,a,b", *rows]).encode(), "log.csv"))
    entry = {"inputs": ["u"], "outputs": ["a", "b"], "method": "ls", "order": 1}
    number, seen = bench.create_identification(run["id"], entry)["id"], []
    advance = bench.database.advance_identification

    def watched(*arguments, **columns):
        changed = advance(*arguments, **columns)
        seen.append(bench.identification(number)["progress"])
        return changed

    monkeypatch.setattr(bench.database, "advance_identification", watched)
    finding = bench.run_identification(number)["result"]["findings"][0]
    assert seen == [None, *({"done": done, "total": 2} for done in (0, 1)), None]
    assert [finding["message_parts"]] == run["warnings_parts"]
    assert {"name": "time_unit", "text": "--time-unit"} in finding["message_parts"]


def test_a_fit_that_fails_keeps_its_reason(bench):
    run_id = bench.run({"plant": "six-plate-published", "interval": 96, "duration": "2h"})["id"]
    failed = bench.run_identification(bench.create_identification(run_id, ENTRY)["id"])
    assert (failed["status"], failed["result"]) == ("failed", None)
    assert "reflux" in failed["error"]


@pytest.mark.parametrize(("jump_s", "segments"), [(3600, 2), (-3600, 1), (4, 1)])
def test_samples_follow_a_date_that_jumps_as_events_do(bench, monkeypatch, jump_s, segments):
    rig, now = Rig(), time.time
    rig.at(25, lambda: monkeypatch.setattr(time, "time", lambda: now() + jump_s))
    rig.run()
    facts = {"source": "experiment", "name": "", "version": "", "planned_samples": 6}
    run = bench.database.create_run(
        SIGNALS, key="k", created_at=0, interval_s=10, **facts, **rig.columns
    )
    bench.database.append(run, rig.samples)
    exported, listed = bench.export(run)[0], bench.samples(run)["samples"]
    assert exported["timestamp"] == [sample["timestamp"] for sample in listed]
    dates_s = [datetime.fromisoformat(each).timestamp() for each in exported["timestamp"]]
    # The jump is read off two real clocks, one after the other.
    assert np.diff(dates_s) == pytest.approx([10, 10, 10 + jump_s, 10, 10], abs=0.5)
    assert exported["quality"] == ["good"] * 3 + ["clock"] + ["good"] * 2
    assert len(set(exported["segment"])) == segments
    assert bench.table(run, ["valve"], ["level"]).dates.of_row(5).timestamp() == pytest.approx(
        dates_s[5], abs=0.01
    )


def test_a_sleep_that_the_runs_clock_counts_is_no_jump_of_the_date(monkeypatch):
    rig, now, asleep = Rig(), time.time, clock._asleep_s

    def sleep():
        monkeypatch.setattr(time, "time", lambda: now() + 8)
        monkeypatch.setattr(clock, "_asleep_s", lambda: asleep() + 8)

    rig.at(21, sleep)
    rig.run()
    assert rig.qualities == ["good"] * 6 and "date_jumps" not in rig.columns["details"]


def test_a_setting_that_names_no_fitted_signal_is_refused_before_anything_is_stored(bench):
    run = bench.import_file(read_bytes(b"time,Flow,Level\n0,1,2\n1,2,3", "log.csv"))["id"]
    entry = {"inputs": ["flow"], "outputs": ["level"]}
    with pytest.raises(InputError, match="unknown channel 'flow:levl'; did you mean 'Flow:Level'"):
        bench.create_identification(run, entry | {"absent": ["flow:levl"]})
    with pytest.raises(InputError, match="unknown output 'T7'; choose from T6"):
        bench.plan(TEST | {"identify": [ENTRY | {"method": "auto", "integrating": ["T7"]}]})
    assert bench.create_identification(run, entry | {"integrating": ["level"]})["id"] == 1
