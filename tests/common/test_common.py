import pytest

from api.examples import BUMP
from bumptest_common import InputError
from bumptest_common.durations import format_duration, format_estimate, parse_duration
from bumptest_common.schema import MAX_FILE_BYTES, read_text, validate
from bumptest_common.units import converted
from bumptest_common.words import unknown
from experiments.specification.bump import Bump


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("96s", 96), ("1.5 min", 90), ("2h30min", 9000), ("250ms", 0.25), (64, 64)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "fast", "-3s", "5 parsecs", "1h 30", True, float("nan")])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(InputError, match="is not a duration"):
        parse_duration(text)


def test_durations_are_written_in_the_unit_that_reads_best():
    assert [format_duration(s) for s in (96, 2748, 30240)] == ["96 s", "45.8 min", "8.4 h"]


@pytest.mark.parametrize(
    ("times", "text"),
    [
        ((123, 0, 218), "123 s (0 to 218 s)"),
        ((203, 126, 379), "3.38 min (2.1 to 6.32 min)"),
        ((0, 0, 240), "0 min (0 to 4 min)"),
        ((7200, 1800, None), "2 h (0.5 h to no limit)"),
        ((30, 30, 30.001), "30 s"),
    ],
)
def test_an_estimate_and_its_confidence_interval_share_a_unit(times, text):
    assert format_estimate(*times) == text


def test_a_near_miss_is_suggested():
    assert unknown("key", "Intervall", ["interval", "plant"]).endswith("did you mean 'interval'?")
    assert unknown("key", "zzz", ["interval", "plant"]).endswith("choose from interval, plant")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_are_read_as_editors_save_them(tmp_path, encoding):
    (path := tmp_path / "a.toml").write_bytes('unit = "°C"\r\n'.encode(encoding))
    assert read_text(path) == 'unit = "°C"\n'


def test_a_huge_file_is_refused(tmp_path):
    (path := tmp_path / "a.toml").write_bytes(b"#" * (MAX_FILE_BYTES + 1))
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path)


@pytest.mark.parametrize(
    ("unit", "wanted", "value"),
    [
        ("°F", "°C", 100),
        ("degC", "K", 485.15),
        ("deg F", "ºF", 212),
        ("l/min", "L/min", 212),
        ("m^3/h", "m³/h", 212),
        ("", "bar", 212),
        ("mW", "MW", None),
        ("psi", "bar", None),
    ],
)
def test_a_unit_is_converted_or_known_to_be_the_same_or_else_refused(unit, wanted, value):
    assert converted(212.0, unit, wanted) == pytest.approx(value)


@pytest.mark.parametrize(
    ("budget", "problem"),
    [
        ("8", "'8' has no unit; write it like \"8h\""),
        ("400d", "should be at most 366 days, not '400d'"),
    ],
)
def test_a_budget_needs_its_unit_and_its_limit_is_stated_in_one(budget, problem):
    with pytest.raises(InputError, match=f"budget: {problem}"):
        validate(Bump, BUMP | {"budget": budget}, "bump")
