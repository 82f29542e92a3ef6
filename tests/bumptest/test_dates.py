"""`--from`, `--to` and `--exclude` by dates."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from bumptest_common import InputError
from bumptest_common.dates import parse_range
from experiments.analysis.models.identifying import record_of
from identification import Model
from identification.report.trends import FittedRecord
from storage.files import ReadOptions, read_file
from tests.bumptest.files import write
from tests.identification.plants import lag, switching

START = datetime.fromisoformat("2031-03-29T22:00")


def dated(path, stamps, gains=2.0):
    random = np.random.default_rng(0)
    u = switching(random, len(stamps), 10)
    y = gains * lag(u, 1.0, 3) + 0.002 * random.standard_normal(len(u))
    return write(path, time=stamps, u=u, y=y)


def record(path, **options):
    return record_of(read_file(path, ReadOptions(**options)).table(["u"], ["y"]), ["u"], ["y"])


def minutes(count):
    return [START + timedelta(minutes=row) for row in range(count)]


@pytest.mark.usefixtures("no_second_opinion")
def test_the_flags_choose_the_rows_that_are_fitted(call, tmp_path):
    path = dated(tmp_path / "a.csv", minutes(300), np.where(np.arange(300) < 120, 5.0, 2.0))
    fit = "identify", path, "-uu", "-yy", "--method=ls", "--order=1", "--json"
    for flags, samples in (
        (["--from", "2031-03-30", "--to", "2031-03-30 02:29"], 150),
        (["--exclude", "..2031-03-29"], 300),
    ):
        model = json.loads(call(*fit, *flags))
        assert model["samples"] == samples
        assert model["channels"][0]["gain"]["value"] == pytest.approx(2, rel=0.01)
    error = call(*fit, "--from", "2031-04-01", status=2)
    assert "the file runs from 2031-03-29 22:00:00 to 2031-03-30 02:59:00" in error
    assert "year first" in call(*fit, "--to", "03/04/2031", status=2)


@pytest.mark.parametrize(
    ("given", "first", "count"),
    [
        ("23:30..0:30", "2031-03-29 23:30:00", 61),
        ("01:00..", "2031-03-30 01:00:00", 120),
        ("21:00..22:09", "2031-03-29 22:00:00", 10),
        ("10min..2031/3/29 22:19", "2031-03-29 22:10:00", 10),
        ((np.datetime64("2031-03-30T02:00"), None), "2031-03-30 02:00:00", 60),
        ((timedelta(hours=1), START + timedelta(hours=1)), "2031-03-29 23:00:00", 1),
    ],
)
def test_the_ways_to_write_a_range(tmp_path, given, first, count):
    part = record(dated(tmp_path / "a.csv", minutes(300))).within(parse_range(given))
    assert (part.when(0), len(part)) == (first, count)


def test_dates_hold_across_summer_time_and_on_a_clock_that_runs_slow(tmp_path):
    zone = ZoneInfo("Europe/Berlin")
    instants = START.replace(tzinfo=zone).timestamp() + 60.05 * np.arange(3000)
    instants += np.random.default_rng(0).uniform(0, 3, 3000)
    stamps = [datetime.fromtimestamp(round(own), zone).replace(tzinfo=None) for own in instants]
    whole = record(dated(tmp_path / "a.csv", stamps), timezone="Europe/Berlin")
    assert whole.dt == 60 and whole.when(2900) == f"{stamps[2900]}+02:00"
    gone = whole.excluding([parse_range((stamps[2900], whole.when(2909)))])
    assert np.flatnonzero(np.isnan(gone.outputs["y"])).tolist() == list(range(2900, 2910))
    with pytest.raises(InputError, match="needs its date"):
        whole.within(parse_range("08:00.."))


def test_dates_that_cannot_be_placed_are_refused(tmp_path):
    with pytest.raises(InputError, match="has none; give durations"):
        record(dated(tmp_path / "a.csv", range(50))).within(parse_range("2031-03-29.."))
    naive = record(dated(tmp_path / "a.csv", minutes(50)))
    with pytest.raises(InputError, match="--timezone"):
        naive.within(parse_range("2031-03-29T22:10Z.."))
    with pytest.raises(InputError, match="ends before it starts"):
        naive.excluding([parse_range("2031-03-29T22:10..2031-03-29T22:05")])


def test_warnings_give_dates_and_the_report_shows_only_the_period(call, tmp_path):
    lines = (path := dated(tmp_path / "a.csv", minutes(300), 0.0)).read_text().splitlines()
    for row, value in {201: 50, **dict.fromkeys(range(241, 256), 0.5)}.items():
        lines[row] = f"{lines[row].rpartition(',')[0]},{value}"
    path.write_text("\n".join(lines))
    flags = "--method=ls", "--order=1", "--from=2031-03-30", "--json"
    model = json.loads(call("identify", path, "-uu", "-yy", *flags))
    said = " ".join(model["warnings"])
    assert "at 2031-03-30 01:20:00" in said and "02:00:00 to 2031-03-30 02:14:00" in said
    trend = FittedRecord(Model.from_dict(model).plant, record(path)).trends()["y"]
    assert len(trend.times) == 180 and trend.outliers.tolist() == [80]
