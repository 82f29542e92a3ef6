"""Workbooks, MAT files, logger formats, large files and limits."""

import io
import subprocess
import sys
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from bumptest_common.errors import InputError
from storage.files import limits, read_file
from storage.files.formats import bulk, header, rows

START = datetime.fromisoformat("2024-03-05T23:59:50")


def test_workbook(read, values, xlsx):
    moments = [START + timedelta(seconds=9 * row) for row in range(4)]
    body = [
        [None, m.date(), m.time(), y] for m, y in zip(moments, [1.234, "#N/A", 3, "4"], strict=True)
    ]
    content = xlsx(
        Notes=[["Made in", 2024]], Data=[["Title"], [], [None, "Date", "Time", "y"], *body]
    )
    file = read(content)
    assert (values(file), file.start, file.dt_s) == ({"y": [1.234, None, 3, 4]}, START, 9)
    with pytest.raises(InputError, match="did you mean 'Data'"):
        read(content, sheet="Dta")


def test_a_second_sheet_of_data_is_pointed_out(read, xlsx):
    content = xlsx(One=[["a"], [1], [2]], Two=[["b"], [3], [4]])
    assert "--sheet" in read(content).warnings[0]
    assert read(content, sheet="two").names == read(content, sheet="2").names == ["b"]


def test_csv_lines_pasted_into_one_column(read, values, xlsx):
    assert values(read(xlsx(A=[["u,y"], ["1.5,2"], ["3.5,4"]]))) == {"u": [1.5, 3.5], "y": [2, 4]}


@pytest.mark.parametrize("version", ["4", "5"])
def test_mat_vectors_and_interval(read, values, mat, version):
    content = mat({"u": [1, 2, 3], "y": [[4], [5], [6]], "Ts": 0.5, "num": [1, 2]}, format=version)
    file = read(content, "a.mat")
    assert (values(file), file.dt_s) == ({"u": [1, 2, 3], "y": [4, 5, 6]}, 0.5)
    assert "num" in file.warnings[0]


def test_mat_structure(read, mat):
    scope = {"time": [0.0, 2, 4], "signals": {"values": np.arange(6).reshape(2, 3), "label": "x"}}
    file = read(mat({"scope": scope}))
    assert (file.names, file.dt_s) == (["x.1", "x.2"], 2)
    assert file.resolve("signals.values.2") == "x.2"


def test_damaged_and_unsupported_containers(read, mat, xlsx, child):
    for content, message in [
        (mat({"u": np.arange(99.0)})[:300], "damaged"),
        (mat({"name": "text"}), "no numeric"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as xlsx"),
        (xlsx(A=[[1]])[:900], "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)


def test_a_mat_file_that_overstates_a_size_is_refused(read, mat, child):
    content = bytearray(mat({"c": np.array(["a", "b"], dtype=object)}))
    content[160:168] = (40_000).to_bytes(4, "little") * 2  # Its shape.
    with pytest.raises(InputError, match="damaged, or unpacks to more"):
        read(bytes(content))


@pytest.mark.parametrize(("flags", "dt_s"), [(16, 0.02), (33, 2e-5)])
def test_codesys_trace(read, values, flags, dt_s):
    def variable(number, name, cells):
        rows = "".join(f"; {7 + 20 * row}; {cell}\n" for row, cell in enumerate(cells))
        return f"{number}.Variable; {name}\n{number}.Class; 14\n{number}.Data; \n{rows}"

    top = f"[key]; [value]\nVersion; 0x03050000\nFlags; {flags}\n"
    file = read(top + variable(0, "P.a[1,2]", [1, 0, 1]) + variable(1, "P.y", [2.5, -3, 4, 5]))
    assert values(file) == {"P.a[1,2]": [1, 0, 1], "P.y": [2.5, -3, 4, 5]}
    assert (file.dt_s, file.warnings) == (dt_s, [])


def test_lvm_without_x_values_in_two_segments(read, values):
    segment = (
        "Channels\t2\nY_Unit_Label\tV\tbar\nDelta_X\t0,25\t0,25\n***End_of_Header***\n"
        "X_Value\tu\ty\tComment\n\t1,5\t2,5\n\t3,5\t4,5\tnote\n\n"
    )
    top = "LabVIEW Measurement\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\n\n"
    file = read(top + segment * 2)
    assert values(file) == {"u": [1.5, 3.5] * 2, "y": [2.5, 4.5] * 2}
    assert (file.dt_s, file.units) == (0.25, {"u": "V", "y": "bar"})


def test_toa5(read, values):
    top = '"TOA5","Site"\n"TIMESTAMP","P"\n"TS","widgets"\n"","Avg"\n'
    cells = ["7000", '"NAN"', "7999"]
    file = read(top + "".join(f'"2024-01-01 00:0{i}:00",{c}\n' for i, c in enumerate(cells)))
    assert (values(file), file.units) == ({"P": [7000, None, None]}, {"P": "widgets"})


@pytest.fixture
def in_bulk(read, monkeypatch):
    """Read a file as if it were large, and check that pandas took most of its lines."""

    def in_bulk(content, least_share=0.5):
        made = []
        with monkeypatch.context() as patch:
            patch.setattr(rows, "BULK_FROM", 0)
            patch.setattr(rows, "MOST_FOOTER_ROWS", 3)
            patch.setattr(header, "_HEAD_ROWS", 20)
            patch.setattr(bulk, "_BLOCK_BYTES", 2000)
            patch.setattr(bulk, "Bulk", lambda *a, own=bulk.Bulk: made.append(own(*a)) or made[0])
            file = read(content)
        assert made[0].plain.mean() > least_share
        return file

    return in_bulk


def trouble(kind):
    lines = [f"{START + timedelta(seconds=row)},{row / 7},{row % 5},run" for row in range(400)]
    if kind == "words":
        for row in 200, 205, 280, 340:
            lines[row] = lines[row].replace(",0,", ",Odd Thing," if row < 300 else ",Bad Input,")
        lines[300] = lines[300].replace(",0,run", "")
        lines[330] = lines[330].replace(",0,", ",1e999,")
        lines[310] = lines[310].replace(",0,", ",1 000,")
    elif kind == "notes":
        lines[1] += ",Samples: 1,260"
        lines[300] += ",see the log"
    elif kind == "quotes":
        lines[200:210] = [line.replace("run", '"one,\ntwo"') for line in lines[200:210]]
    else:
        lines.insert(201, kind)
    return "Title\ntime,u,y,mode\n" + "\n".join(lines) + "\nTotal,1,2\n"


@pytest.mark.parametrize(
    "kind",
    [
        "words",
        "notes",
        "quotes",
        "\n,,,\n# remark\n#2024-03-06 00:03:10,1,2,run",
        "Title\ntime,u,y,mode",
        "time,y,u,mode",
    ],
)
@pytest.mark.parametrize("european", [False, True])
def test_large_files_read_as_small_ones_do(read, in_bulk, values, kind, european):
    text = trouble(kind)
    if european:
        text = text.replace(",", ";").replace(".", ",").replace("\n", ";\r\n")
    small, large = read(text), in_bulk(text)
    assert (values(large), large.text("mode")) == (values(small), small.text("mode"))
    assert large.summary() == small.summary()


def test_a_large_long_table_reads_as_a_small_one_does(read, in_bulk):
    top = "#group,false,true,true\n,_time,_value,_field\n"
    parts = (
        "".join(f",{START + timedelta(seconds=k)},{own or k / 7},{tag}\n" for k in range(count))
        for tag, own, count in (("u", "", 99), ("mode", "AUTO", 20), ("y", "", 99))
    )
    small = read(text := "\n".join(top + part for part in parts))
    assert in_bulk(text).summary() == small.summary() and small.names == ["u", "y"]
    assert in_bulk(text).text("mode") == ["AUTO"] * 20


def test_large_workbooks_read_as_small_ones_do(read, in_bulk, values, xlsx):
    top = ["time", "u", "y", "mode"]
    body = [[START + timedelta(seconds=k), k / 7, k % 5, "run"] for k in range(80)]
    body[33][1], body[34][1], body[35][2], body[36][2] = "Bad Input", None, "2,5", "#N/A"
    small = read(content := xlsx(A=[["Title"], top, *body[:50], [], top, *body[50:], ["Total", 1]]))
    large = in_bulk(content)
    assert (values(large), large.warnings, large.dt_s) == (values(small), small.warnings, 1)
    assert values(small)["y"][34:37] == [4, 2.5, None]


def test_an_infinity_deep_in_a_large_file_is_a_gap(in_bulk, values):
    assert values(in_bulk(trouble("2024-03-06 00:03:10.5,1,inf,run")))["y"][201] is None


def test_a_long_row_deep_in_a_large_file_is_refused(in_bulk):
    with pytest.raises(InputError, match="line 204 has 5 cells"):
        in_bulk(trouble("2024-03-06 00:00:00,1,5,2,7"))


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 500 MB"):
            read_file(tmp_path / "huge.csv")
        assert tracemalloc.get_traced_memory()[1] < limits.MAX_BYTES / 10
    finally:
        tracemalloc.stop()


def test_limits_are_refused_before_any_number_is_read(read, monkeypatch):
    monkeypatch.setattr(bulk, "Bulk", None)
    monkeypatch.setattr(rows, "fill_from_cells", None)
    for content, message in [
        (b"1\n" * (limits.MAX_ROWS + 1), "10,000,000 rows"),
        ((b"1," * limits.MAX_COLUMNS + b"1\n") * 3, "5,000 columns"),
        (b"1" * (limits.MAX_LINE_BYTES + 1), "line is longer"),
        ((b"1," * 1000 + b"1\n") * 900 + b"\n" * 100_000, "100,000,000 cells"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)


def test_limits_apply_to_the_unpacked_size(read, mat, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1_000_000)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(1_000_001))
    for content in (buffer.getvalue(), mat({"u": np.zeros(200_000)}, do_compression=True)):
        assert len(content) < 5000
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(content)


def test_missing_file(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_file(path)


def test_a_small_csv_needs_no_heavy_library():
    script = (
        "import sys, storage.files as files; assert 'numpy' not in sys.modules;"
        "files.read_bytes(b'time,y\\n2024-01-01,1\\n2024-01-02,2', 'a').table([], ['y']);"
        "assert not {'pandas', 'scipy', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
