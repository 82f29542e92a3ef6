"""From rows to a regular grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bumptest_common.errors import InputError

NAN = np.nan


def log(times, u=None, y=None):
    times = list(times)
    u, y = (range(len(times)) if column is None else column for column in (u, y))
    return "time,u,y\n" + "".join(f"{t},{a},{b}\n" for t, a, b in zip(times, u, y, strict=True))


def test_columns_come_in_the_order_asked(read):
    table = read("time,A [m],B,C\n5,1,2,3\n7,4,5,6\n").table(["c", "a"], ["b"])
    assert list(table.columns) == ["C", "A", "B"]
    assert (table.units["A"], table.dt_s, table.first_time_s) == ("m", 2, 5)


@pytest.mark.parametrize("jitter", [0.01, 0.1, 0.3])
def test_jittered_rows_are_kept_one_per_row(read, jitter):
    times = 10 * (np.arange(300) + np.random.default_rng(1).uniform(-jitter, jitter, 300))
    table = read(log(times)).table(["u"], ["y"])
    assert table.dt_s == 10
    assert_array_equal(table.columns["y"], np.arange(300))


def test_missing_rows_are_gaps_unless_they_are_bridged_on_request(read):
    times = [*range(10), *range(11, 20), *range(30, 40)]
    expected = [row if row in times else NAN for row in range(40)]
    table = read(log(times, times, times)).table(["u"], ["y"])
    assert_array_equal([*table.columns.values()], [expected, expected])
    assert "skip 11 rows" in table.warnings[0]
    bridged = read(log(times, times, times), max_gap="2s").table(["u"], ["y"])
    assert_array_equal(bridged.columns["y"], [*range(20), *[NAN] * 10, *range(30, 40)])
    assert_array_equal(bridged.columns["u"][9:12], [9, 9, 11])
    assert np.isnan(bridged.columns["u"][20:30]).all()


def test_bad_values_are_bridged_only_on_request(read):
    text = log(range(8), y=[0, 1, "Bad", 3, 4, 5, 6, 7])
    assert np.isnan(read(text).table(["u"], ["y"]).columns["y"][2])
    assert read(text, max_gap="2s").table(["u"], ["y"]).columns["y"][2] == 2


def test_resampling_holds_inputs_and_interpolates_outputs(read):
    table = read(log(range(0, 20, 2)), dt="3s").table(["u"], ["y"])
    assert_array_equal(table.columns["u"], [0, 1, 3, 4, 6, 7, 9])
    assert_allclose(table.columns["y"], np.arange(7) * 1.5)
    assert "--time none" in table.warnings[0]


def test_a_stray_row_does_not_shift_the_later_ones(read):
    times = [*range(20), 19.5, *range(20, 40)]
    assert_array_equal(read(log(times, y=times)).table([], ["y"]).columns["y"], range(40))


def test_a_change_of_rate_is_not_taken_for_jitter(read):
    times = [*range(300), *(300 + 1.3 * np.arange(100))]
    table = read(log(times, y=times)).table([], ["y"])
    assert_allclose(table.columns["y"], np.arange(len(table.columns["y"])) * table.dt_s)


@pytest.mark.parametrize(
    "times", [[4, 3, 2, 1, 0], [0, 2, 1, 3, 4], [0, 1, 2, 2, 3, 4], [0, 1, 2, 3, 2, 3, 4]]
)
def test_reversed_shuffled_and_repeated_rows(read, times):
    file = read(log(times, times, times))
    assert_array_equal(file.table(["u"], ["y"]).columns["y"], range(5))
    assert file.rows(["y"])[0].tolist() == times


def test_stamps_cut_to_the_minute_need_the_true_interval(read):
    text = log(f"2024-01-01 10:{(20 + 9 * row) // 60:02}" for row in range(100))
    with pytest.raises(InputError, match="--dt"):
        read(text).table(["u"], ["y"])
    assert_array_equal(read(text, dt=9).table(["u"], ["y"]).columns["y"], range(100))


@pytest.mark.parametrize(
    ("text", "dt_s", "message"),
    [
        (log([*range(30), *range(30)]), None, "goes back after data row 30"),
        (log([*range(30), *(0.4 + np.arange(30))]), None, "goes back"),
        (log([*range(30), 3e8]), None, "stray time"),
        (log(range(0, 90, 9)), 1, "shorter than the file's sample time"),
        (log(range(5), y=["Bad"] * 5), None, "no good values"),
        (log([3]), None, "--dt"),
    ],
)
def test_refusals(read, text, dt_s, message):
    with pytest.raises(InputError, match=message):
        read(text).table(["u"], ["y"], dt_s)


def test_compressed_history_is_resampled_on_request(read):
    times = np.cumsum(np.random.default_rng(2).integers(1, 12, 80))
    file = read(log(times, y=2 * times))
    with pytest.raises(InputError, match="irregular"):
        file.table(["u"], ["y"])
    column = file.table(["u"], ["y"], 2).columns["y"]
    rows = np.flatnonzero(np.isfinite(column))
    # Each reading is on its nearest row, at most 1 s away, and no row that is further has a value.
    assert set(rows) >= set((times - times[0] + 1) // 2)
    assert np.abs(times[0] + 2 * rows[:, None] - times).min(axis=1).max() <= 1
    assert_allclose(column[rows], 2 * (times[0] + 2 * rows), atol=2)
    drawn = read(log(times, y=2 * times), max_gap="12s").table(["u"], ["y"], 2).columns["y"]
    assert_allclose(drawn, 2 * np.minimum(times[0] + 2 * np.arange(len(drawn)), times[-1]))


def long_table(rows, heading="Tag,Time,Value"):
    return heading + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("heading", ["Tag,Time,Value", "Messpunkt,Zeit,Zahl"])
@pytest.mark.parametrize("key", [0, 1])
def test_long_tables_by_tag_or_by_time(read, heading, key):
    rows = [
        (tag, t + late, t + 100 * late) for tag, late in (("y", 0), ("u", 0.02)) for t in range(9)
    ]
    file = read(long_table(sorted(rows, key=lambda row: row[key]), heading))
    table = file.table(["u"], ["y"])
    assert_array_equal(table.columns["y"], range(9))
    assert_array_equal(table.columns["u"], range(2, 11))  # Stamped a moment later, not a step.


def test_an_input_logged_on_change_is_held(read):
    rows = [("u", 0, 1), ("u", 12, 2), ("u", 20, "Bad"), ("u", 25, 3)]
    file = read(long_table(rows + [("y", t, t) for t in range(30)]))
    expected = [1] * 12 + [2] * 8 + [NAN] * 5 + [3] * 5
    assert_array_equal(file.table(["u"], ["y"]).columns["u"], expected)
    assert_array_equal(file.rows(["u", "y"])[1]["u"], expected)


def test_an_input_written_only_where_it_changes_is_held(read):
    u = [{0: 1, 12: 2}.get(row, "") for row in range(30)]
    assert_array_equal(
        read(log(range(30), u)).table(["u"], ["y"]).columns["u"], [1] * 12 + [2] * 18
    )


def test_an_input_is_not_held_through_status_words_or_past_its_log(read):
    u = [1] + ["Bad Input"] * 29
    assert np.isnan(read(log(range(30), u)).table(["u"], ["y"]).columns["u"][1:]).all()
    rows = [("u", t, t) for t in range(0, 50, 5)] + [("y", t, t) for t in range(90)]
    held = read(long_table(rows)).table(["u"], ["y"]).columns["u"]
    assert_array_equal(held, [*np.arange(50) // 5 * 5, *[NAN] * 40])


def test_a_slower_output_keeps_its_own_rows_and_the_inputs_theirs(read):
    y = [row if row % 5 == 0 else "" for row in range(31)]
    table = read(log(range(31), y=y)).table(["u"], ["y"])
    assert table.dt_s == 1
    assert_array_equal(table.columns["u"], range(31))
    assert_array_equal(table.columns["y"], [NAN if cell == "" else cell for cell in y])


@pytest.mark.parametrize(
    "lab_times", [[7.2], [7.4, 7.6], [7.2, 21.9, 22.8, 50.3], [3.1, 13.1, 23.1, 33.1]]
)
def test_a_laboratory_s_values_change_no_other_column(read, lab_times):
    rows = [(tag, t, t) for tag in "uy" for t in range(60)] + [("lab", t, t) for t in lab_times]
    file = read(long_table(rows))
    assert not any("irregular" in text for text in file.summary()["warnings"])
    alone, beside = (file.table(["u"], names).columns for names in (["y"], ["lab", "y"]))
    assert_array_equal([beside["u"], beside["y"]], [alone["u"], alone["y"]])
    assert_array_equal(np.flatnonzero(np.isfinite(beside["lab"])), np.round(lab_times))


def test_an_input_that_starts_late_cuts_no_other_signal(read):
    rows = [(tag, t, t) for tag in "uy" for t in range(60)] + [("w", t, t) for t in range(20, 60)]
    table = read(long_table(rows)).table(["u", "w"], ["y"])
    assert_array_equal(table.columns["y"], range(60))
    assert_array_equal(table.columns["w"], [*[NAN] * 20, *range(20, 60)])


def test_a_batch_name_does_not_make_a_table_long(read):
    assert read("time,batch,y\n0,A,1\n1,A,2\n2,B,3\n3,B,4\n").names == ["y"]


@pytest.mark.parametrize(
    "heading",
    [
        "Time,u,Time,y",
        "u Time,u ValueY,y Time,y ValueY",
        "u,,y,\nTime,Value,Time,Value",
        "u,Value,y,Value",
    ],
)
def test_a_time_column_for_each_tag(read, heading):
    stamp = "2024-01-01 00:00:{:02}".format
    slow = [f"{stamp(2 * row)},{row}" if row < 5 else "," for row in range(10)]
    file = read(heading + "\n" + "".join(f"{slow[t]},{stamp(t)},{t}\n" for t in range(10)))
    table = file.table(["u"], ["y"])
    assert_array_equal(table.columns["u"], np.arange(10) // 2)
    assert_array_equal(table.columns["y"], range(10))
    assert file.warnings == []
