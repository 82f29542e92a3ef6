"""Archives, Parquet, TDMS, and MATLAB's objects."""

import gzip
import io
import sys
import tracemalloc
import warnings
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from bumptest_common.errors import InputError
from storage.files import limits
from storage.files.binary import isolated

CSV = b"time,y\n0,1\n5,2\n10,4\n"
FRAME = pd.DataFrame(
    {"u": [1.0, 2, 3], "y": [4.0, 5, 7]}, pd.date_range("2031", periods=3, freq="9s")
)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_members_of_a_zip_file(read, xlsx):
    content = zipped(
        {"a/b.csv": CSV, "__MACOSX/a/._b.csv": bytes(9999), "c.xlsx": xlsx(A=[["z"], [1]])}
    )
    assert (
        read(content).names == ["z"]
        and "'c.xlsx'; choose a/b.csv with" in read(content).warnings[0]
    )
    assert read(content, member="B.csv").names == ["y"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-9], "cut short"),
        (zipped({"a": CSV})[:-30], "cut short"),
        (zipped({"a": gzip.compress(CSV)}), "another archive"),
        (zipped({"a": CSV}, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({}), "empty"),
        (b"PAR1" + bytes(99), "Parquet file is damaged"),
        (b"TDSm" + bytes(range(99)), "TDMS file is damaged|no channel"),
    ],
    ids=range(7),
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_archive_past_the_limit_is_refused_in_little_memory(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000_000)
    honest = zipped({"a": bytes(10**7)})
    # Its directory may overstate or understate the size.
    at = honest.rindex(b"PK\x01\x02") + 24
    stated = [honest[:at] + size.to_bytes(4, "little") + honest[at + 4 :] for size in (10**9, 99)]
    members = gzip.compress(bytes(10**7)) * (limits.MAX_BYTES // 10**7 + 1)
    tracemalloc.start()
    try:
        for content, message in zip((members, *stated), ("50 MB", "50 MB", "damaged"), strict=True):
            with pytest.raises(InputError, match=message):
                read(content)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("corner", ["XFD999999", "BW1000000"])
def test_a_stray_cell_in_a_far_corner_is_refused(read, xlsx, child, corner):
    """calamine refuses the first by itself. For the second it would take 2.4 GB."""
    with zipfile.ZipFile(io.BytesIO(xlsx(A=[["a"], [1], [2]]))) as book:
        parts = {
            name: book.read(name).replace(b' r="A3"', f"\n  r='{corner}'".encode())
            for name in book.namelist()
        }
    with pytest.raises(InputError, match="stray cell"):
        read(zipped(parts))


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("year_zero", [1899, 1904])
def test_durations_run_through_zero_and_past_a_day(read, form, year_zero):
    from openpyxl import Workbook
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

    book = Workbook()
    book.epoch = MAC_EPOCH if year_zero == 1904 else WINDOWS_EPOCH
    book.active.append(["Time", "y"])
    for row, hours in enumerate(range(-4, 52, 2), 2):
        book.active.append([hours / 24, hours])
        book.active.cell(row, 1).number_format = form
    book.save(buffer := io.BytesIO())
    file = read(buffer.getvalue())
    times, columns = file.rows(["y"])
    assert (columns["y"].tolist(), file.warnings) == (list(range(-4, 52, 2)), [])
    assert set(np.diff(times)) == {7200}


def test_a_row_of_error_values_keeps_its_place(read, values, xlsx):
    assert values(read(xlsx(A=[["y"], [1], ["#N/A"], [3]]))) == {"y": [1, None, 3]}


def test_parquet(read, values, monkeypatch):
    long = FRAME.tz_localize("Europe/Berlin").melt(var_name="tag", ignore_index=False)
    for frame in FRAME, long, FRAME.reset_index(names="stamp").astype({"u": "int8"}):
        file = read(frame.to_parquet())
        assert (values(file), file.dt_s) == (FRAME.to_dict("list"), 9)
    assert read(long.to_parquet()).start.isoformat() == "2031-01-01T00:00:00+01:00"
    content = FRAME.to_parquet()
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(content)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"bumptest\[parquet\]"):
        read(content)


def test_tdms_groups_keep_their_own_times(read):
    from nptdms import ChannelObject, TdmsWriter

    start = np.datetime64("2031-01-01T00:00:00", "us")
    wave = {
        "wf_increment": 0.5,
        "wf_start_time": start + np.timedelta64(9, "s"),
        "unit_string": "V",
    }
    with TdmsWriter(buffer := io.BytesIO()) as writer:
        writer.write_segment(
            [
                ChannelObject("fast", "y", np.arange(40.0), wave),
                ChannelObject("slow", "when", FRAME.index.to_numpy("datetime64[us]")),
                ChannelObject("slow", "y", FRAME.y.to_numpy(), {"wf_increment": 1.0}),
            ]
        )
    file = read(content := buffer.getvalue())
    assert (file.units, file.start) == (
        {"fast.y": "V", "slow.y": ""},
        datetime(2031, 1, 1, tzinfo=UTC),
    )
    assert file.rows(["fast.y"])[0][:2].tolist() == [9, 9.5]
    assert file.rows(["slow.y"])[0].tolist() == [0, 9, 18]
    assert read(content, sheet="slow").names == ["y"]
    assert "TDMS reader" in read(content[:-8], sheet="fast").warnings[0]


@pytest.mark.parametrize(("unit", "dt_s"), [("ms", 0.1), ("s", 100), ("", 100), ("Minutes", 6000)])
def test_a_waveform_has_a_unit_of_time(read, unit, dt_s):
    from nptdms import ChannelObject, TdmsWriter

    def waveform(unit):
        wave = {"wf_increment": 100.0, "wf_start_offset": 200.0, "wf_xunit_string": unit}
        with TdmsWriter(buffer := io.BytesIO()) as writer:
            writer.write_segment([ChannelObject("a", "y", np.arange(9.0), wave)])
        return read(buffer.getvalue())

    file = waveform(unit)
    assert (file.dt_s, file.rows(["y"])[0][0], file.warnings) == (dt_s, 2 * dt_s, [])
    assert "'Hz' was taken for seconds" in waveform("Hz").warnings[0]


def test_simulink_structures_with_times_of_their_own(read, mat):
    def scope(times, label):
        return {"time": times, "signals": {"values": np.square(times), "label": label}}

    file = read(mat({"a": scope([0, 1e-6, 1, 2], "<flow>"), "level": scope([0.0, 2, 4, 6], "")}))
    assert file.names == ["flow", "level"] and file.resolve("level.signals.values") == "level"
    assert [file.rows([name])[0][1] for name in file.names] == [1e-6, 2]


@pytest.fixture
def objects(tmp_path):
    """Write variables with mat-io."""
    with warnings.catch_warnings(action="ignore"):  # It sets an option that pandas has deprecated.
        from matio import save_to_mat

    def write(variables, version):
        save_to_mat(str(path := tmp_path / "a.mat"), variables, version=version)
        return path.read_bytes()

    return write


@pytest.mark.filterwarnings("ignore:::matio")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_timetables_and_timeseries(read, values, objects, version):
    from matio.utils import MatlabOpaque

    def made(kind, **properties):
        plain = {
            k: v if isinstance(v, MatlabOpaque) else np.atleast_1d(v) for k, v in properties.items()
        }
        return MatlabOpaque(plain, kind)

    file = read(objects({"log": FRAME, "gain": np.array([[2.0]])}, version))
    assert (values(file), file.start, file.dt_s) == (FRAME.to_dict("list"), FRAME.index[0], 9)
    even = made("tsdata.timemetadata", Units="minutes", Start_=1.0, Increment_=0.5, Length=3.0)
    about = made("tsdata.datametadata", Units="bar")
    own = made(
        "timeseries", Name="", TimeInfo=even, DataInfo=about, Data_=np.arange(3.0).reshape(1, 1, 3)
    )
    logged = made("Simulink.SimulationData.Signal", Name="pressure", Values=own)
    odd = made("tsdata.timemetadata", Units="seconds", Time_=np.c_[[0.0, 1, 5]])
    other = made("timeseries", Name="unnamed", TimeInfo=odd, Data_=np.c_[[4.0, 5, 7]])
    file = read(objects({"logsout": logged, "flow": other}, version))
    assert values(file) == {"pressure": [0, 1, 2], "flow": [4, 5, 7]}
    assert file.units["pressure"] == "bar" and file.rows(["pressure"])[0].tolist() == [60, 90, 120]
    assert file.rows(["flow"])[0].tolist() == [0, 1, 5]


def test_version_7_3_has_the_same_limits_and_reads_no_other_file(read, values, objects, tmp_path):
    import h5py

    plain = {"s": {"t": np.c_[[0.0, 2, 4]], "y": np.c_[[4.0, 5, 7]]}}
    assert values(read(objects(plain, "v7.3"))) == {"y": [4, 5, 7]}
    for options, message in (
        ({"shape": (10**9,), "chunks": (1000,)}, "unpacks to more"),
        ({"shape": (3,), "external": [(str(tmp_path / "other"), 0, 24)]}, "other files"),
    ):
        objects(plain, "v7.3")
        with h5py.File(tmp_path / "a.mat", "r+") as file:
            file.create_dataset("x", dtype="f8", **options)
        with pytest.raises(InputError, match=message):
            read((tmp_path / "a.mat").read_bytes())


def test_a_parser_that_dies_gives_a_message():
    with pytest.raises(InputError, match="damaged"):
        isolated.isolated("isolated:os._exit", (3,), isolated.Failures("damaged", "large"), 10**9)
