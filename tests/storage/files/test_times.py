"""Time columns."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from bumptest_common.errors import InputError

START = datetime.fromisoformat("2024-03-05T23:58:30")
MOMENTS = [START + timedelta(seconds=45 * row) for row in range(6)]


def table(stamps, heading="Time"):
    return f"{heading};y\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))


def seconds(file):
    return file.rows(["y"])[0].tolist()


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,000",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m-%d-%y %H:%M:%S",
        "%y/%m/%d %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%d März %Y %H:%M:%S",
        "%d марта %Y %H:%M:%S",
        "%d Mart %Y %H.%M.%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%H:%M:%S %d/%m/%Y",
    ],
)
def test_stamps(read, pattern):
    file = read(table(moment.strftime(pattern) for moment in MOMENTS))
    assert (file.start, file.dt_s, file.warnings) == (START, 45, [])


@pytest.mark.parametrize(
    ("heading", "first", "step", "start"),
    [
        ("t", 0, 45, None),
        ("Time (min)", 0, 0.75, None),
        ("time_ms", 1000, 45000, None),
        ("Elapsed hours", 0, 0.0125, None),
        ("Minutes", 0, 0.75, None),
        ("Zeit / s", 45000, 45, None),
        ("Time", 45356 + 86310 / 86400, 45 / 86400, START),
        ("Time", 739316 + 86310 / 86400, 45 / 86400, START),
        ("Time", 0.5, 45 / 86400, None),
        ("logged", 1709683110, 45, START.replace(tzinfo=UTC)),
        ("timestamp", 1709683110, 45, START.replace(tzinfo=UTC)),
        ("ts", 1709683110_000, 45_000, START.replace(tzinfo=UTC)),
        ("time", 1709683110 * 10**9, 45 * 10**9, START.replace(tzinfo=UTC)),
    ],
)
def test_numeric_times(read, heading, first, step, start):
    file = read(table((first + step * row for row in range(6)), heading))
    assert (file.start, file.dt_s, file.names) == (start, 45, ["y"])


@pytest.mark.parametrize(
    "stamps",
    [
        ["23:59:00", "23:59:45", "0:00:30"],
        ["59:00.0", "59:45.0", "00:30.0"],
        ["0 days 23:59:00", "0 days 23:59:45", "1 days 00:00:30"],
        ["-0:00:45", "0:00:00", "0:00:45"],
        ["-1 days +23:59:15", "0 days 00:00:00", "0 days 00:00:45"],
        ["47:59:00", "47:59:45", "48:00:30"],
        ["0 s", "45 s", "90 s"],
    ],
)
def test_clock_times_run_on(read, stamps):
    assert np.diff(seconds(read(table(stamps)))).tolist() == [45, 45]


def test_date_clock_and_milliseconds_in_three_columns(read):
    rows = "31/01/2024,23:59:59,500,1\n01/02/2024,00:00:00,0,2\n01/02/2024,00:00:00,500,3\n"
    file = read("Date,Time,Millitm,y\n" + rows)
    assert (file.names, file.dt_s) == (["y"], 0.5)
    assert file.start.isoformat() == "2024-01-31T23:59:59.500000"


@pytest.mark.parametrize("serial", [False, True])
def test_date_and_clock_as_two_numbers(read, serial):
    parts = [divmod(45356 + (86310 + 45 * row) / 86400, 1) for row in range(6)]
    stamps = (
        [f"{a:.0f};{b}" for a, b in parts] if serial else [f"{m:%Y%m%d;%H%M%S}" for m in MOMENTS]
    )
    file = read(table(stamps, "Date;Time"))
    assert (file.names, file.start, file.dt_s) == (["y"], START, 45)


def test_spaces_between_date_and_clock_and_between_columns(read):
    file = read("time u y\n" + "".join(f"{moment} 1 2\n" for moment in MOMENTS))
    assert (file.names, file.dt_s) == (["u", "y"], 45)


@pytest.mark.parametrize("heading", ["T", "Residence time", "Index"])
def test_signals_are_not_taken_for_time(read, heading):
    cells = range(6) if heading == "Index" else [5, 7, 6, 9, 4, 8]
    assert read(table(cells, heading)).names == [heading, "y"]


@pytest.mark.parametrize("heading", ["T", "h", "Level [m]", "Flow (kg/h)"])
def test_a_steady_rise_is_not_the_time(read, heading):
    assert len(read(table((20 + row * 0.5 for row in range(9)), heading)).names) == 2


def test_times_that_look_like_minutes_are_pointed_out(read):
    assert "--time-unit min" in read(table([0, 0.15, 0.3, 0.45])).warnings[0]
    assert read(table([0, 0.1, 0.2, 0.3])).warnings == []


def test_one_day_cannot_settle_day_and_month(read):
    text = table(f"03/04/2024 10:00:0{row}" for row in range(4))
    assert "--date-order" in read(text).warnings[0]
    assert read(text).dt_s == 1
    file = read(text, date_order="mdy")
    assert (file.start.month, file.warnings) == (3, [])


def test_dates_whose_order_changes_the_interval_are_refused(read):
    text = table(f"0{row}/01/2024" for row in range(1, 6))
    with pytest.raises(InputError, match="--date-order"):
        read(text)
    assert read(text, date_order="dmy").dt_s == 86400


@pytest.mark.parametrize("night", ["2024-10-26T23:00Z", "2024-03-30T23:00Z"])
@pytest.mark.parametrize("step", [1, -1])
def test_daylight_saving(read, night, step):
    first = datetime.fromisoformat(night)
    zone = ZoneInfo("Europe/Berlin")
    local = [(first + timedelta(minutes=10 * row)).astimezone(zone) for row in range(30)][::step]
    expected = [600 * row for row in range(30)][::step]
    assert seconds(read(table(local))) == expected
    assert seconds(read(table(f"{moment:%F %T %Z}" for moment in local))) == expected
    bare = table(moment.replace(tzinfo=None) for moment in local)
    zoned = read(bare, timezone="Europe/Berlin")
    assert (seconds(zoned), zoned.start, zoned.warnings) == (expected, first, [])
    assert "--timezone" in read(bare).warnings[0]
    assert (seconds(read(bare)) == expected) == (first.month == 10)


def test_options_set_the_time(read):
    text = "n;when;y\n1;2024-065 0000;5\n2;2024-065 0010;6\n3;2024-065 0020;7\n"
    assert read(text, time="when", time_format="%Y-%j %H%M").start.isoformat()[:10] == "2024-03-05"
    assert read(text, time="n", time_unit="min").dt_s == 60
    assert read(table([0, 1, 2]), time="none", dt="9s").table([], ["y"]).dt_s == 9


def test_unreadable_times(read):
    with pytest.raises(InputError, match=r"'week one'.*--time-format"):
        read(table(["week one", "week two"]))
    with pytest.raises(InputError, match="unknown time zone"):
        read(table(MOMENTS), timezone="../Mars")
    file = read(table([*MOMENTS[:3], "2024-02-30 00:00:00", *MOMENTS[4:]]))
    assert seconds(file) == [0, 45, 90, 180, 225]
    assert "2024-02-30" in file.warnings[0]


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("Time", "{:%F %T}:{ms}"),
        ("Time", "{:%F %T} {ms:03}"),
        ("Time", "{:%F_%H-%M-%S}-{ms:03}"),
        ("Time", "{:%F %T}.{ms:03}.000"),
        ("Time", "{:%F %I:%M:%S %p}.{ms:03}"),
        ("Time", "{:%F %T};{ms:03}"),
        ("Date;Time;ms;us", "{:%F;%T};{ms};0"),
        ("ms;Time", "{ms};{:%F %T}"),
        ("Date;Time;sec", "{:%F;%T};0.{ms:03}"),
        ("sec;nanosec", "{epoch};{ms}000000"),
    ],
)
def test_split_seconds(read, heading, form):
    moments = (START + timedelta(milliseconds=50 * row) for row in range(30))
    stamps = [
        form.format(own, ms=own.microsecond // 1000, epoch=int(own.replace(tzinfo=UTC).timestamp()))
        for own in moments
    ]
    file = read(table(stamps, heading))
    assert (file.names, seconds(file)) == (["y"], pytest.approx(0.05 * np.arange(30), abs=1e-6))


def test_a_clock_that_cannot_be_read_is_not_left_out(read):
    with pytest.raises(InputError, match="cannot read the time '2024-03-05 23~58~30'"):
        read(table((f"{own:%F;%H~%M~%S}" for own in MOMENTS), "Date;Time"))


@pytest.mark.parametrize("swapped", ["%Y-%d-%m %H:%M", "%m/%d/%Y %H:%M", "20%d-%m-%y %H:%M"])
def test_dates_that_a_spreadsheet_swapped_are_named_and_mended(read, swapped):
    moments = [START + timedelta(days=6, hours=3 * row, seconds=30) for row in range(40)]
    stamps = [own.strftime(swapped if own.day < 13 else "%d/%m/%Y %H:%M:%S") for own in moments]
    file = read(table(stamps))
    assert (file.start, seconds(file)) == (moments[0], [10800 * row for row in range(40)])
    assert "mixes date forms" in file.warnings[0] and "--time none --dt 10800s" in file.warnings[0]
    assert read(table(stamps), time="none", dt="10800s").table([], ["y"]).dt_s == 10800


def test_a_true_gap_between_two_date_forms_is_kept(read):
    later = [f"{own + timedelta(days=40):%d/%m/%Y %T}" for own in MOMENTS]
    file = read(table([*MOMENTS, *later]))
    assert seconds(file)[6] == 40 * 86400 and "the time jumps" in file.warnings[0]


def test_day_numbers_among_dates_are_named(read):
    assert "mixes dates and day numbers" in read(table([45356.99, *MOMENTS])).warnings[0]
