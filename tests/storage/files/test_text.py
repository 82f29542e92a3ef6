"""Separators, headings, numbers, encodings and bad values in delimited text."""

import pytest

from bumptest_common.errors import InputError

PLAIN = {"u": [1.5, 2.5, -3.5], "y": [10.25, 20, 30.5]}
BODY = "1.5,10.25\n2.5,20\n-3.5,30.5\n"


@pytest.mark.parametrize(
    "text",
    [
        "u;y\n1,5;10,25\n2,5;20\n-3,5;30,5",
        "u\ty\t\r\n1,5\t10,25\t\r\n2,5\t20\t\r\n-3,5\t30,5\t\r\n",
        "  u      y\n 1,5  10,25\n 2,5  20\n-3,5  30,5\n",
        'u,y\n"1,5","10,25"\n"2,5",20\n"-3,5","30,5"\n',
        "| u | y |\n|---|---|\n| 1.5 | 10.25 |\n| 2.5 | 20 |\n| -3.5 | 30.5 |\n",
        "sep=:\nu:y\n1.5:10.25\n2.5:20\n-3.5:30.5\n",
        "u y\n1.5;10.25\n2.5;20\n-3.5;30.5\n",
        "# u y\n1.5 10.25\n2.5 20\n-3.5 30.5\n",
        "u,y\r\r\n1.5,10.25\r\r\n2.5,20\r\r\n-3.5,30.5\r\r\n\x1a",
        "u,y\n+1.5E0,1.025D+01\n２．５,20.\n−3.5,'30.5\n",
        'u,y\n="1.5",10.25\n2.5,20\n(3.5),30.5\n',
        "u,y\n1.5 bar,10.25%\n2.5 bar,20%\n3.5-,30.5%\n",
        "Gas furnace, test 3\nu,y\n" + BODY,
        "Report,\nInterval,9\nDate:,2024-01-01\n\nu,y\n" + BODY,
        "3,2\nu,y\n" + BODY,
        "u,y\nkg/h,°C\n" + BODY,
        "u,y\n\n1.5,10.25\n,\n2.5,20\n# valve stuck\n-3.5,30.5\n\n",
        "u,y\n1.5,10.25\n2.5,20\nu,y\n-3.5,30.5\n",
        "u,y\n" + BODY + "Total,60.75\nExported by someone, 2024\nEnd of report\n",
        "u,y\n" + BODY + "Exported by someone\n",
        "u,y\n" + BODY + "4.",
        ",,\n,u,y\n,1.5,10.25\n,2.5,20\n,-3.5,30.5\n",
        'u,note,y\n1.5,"one, two\nthree",10.25\n2.5,,20\n-3.5,2 of 3,30.5\n',
    ],
)
def test_the_same_table_written_many_ways(read, values, text):
    assert values(read(text)) == PLAIN


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1.234,5;1\n987,5;2\n", [1234.5, 987.5]),
        ('a,b\n"1,234.5",1\n987.5,2\n', [1234.5, 987.5]),
        ("a;b\n1\u202f234,5;1\n1'987,5;2\n", [1234.5, 1987.5]),
        ("a;b\n1,234;1\n5,678;2\n", [1.234, 5.678]),
        ("a,b\n+  1.5,1\n-  2.5,2\n", [1.5, -2.5]),
        ("b c   a\n1   Bad Input\n2   3\n", [None, 3]),
        ("a,b\n$1.5,1\n$2,2\n", [1.5, 2]),
        ("a,b\n" + "Bad\u00a0Input,1\n" * 5 + "2,2\n", [*[None] * 5, 2]),
        ("a\n1,5\n2,25\n", [1.5, 2.25]),
        ("a,b\nOn,1\nOFF,2\n", [1, 0]),
        ("a,b\n1,1\n2024_01,2\n3,3\n", [1, None, 3]),
    ],
)
def test_numbers(read, values, text, expected):
    assert values(read(text))["a"] == expected


def test_an_ambiguous_mark_is_pointed_out_and_can_be_set(read, values):
    text = "a;b\n1.234;0,5\n2.345;0,7\n"
    assert values(read(text))["a"] == [1234, 2345]
    assert "--decimal" in read(text).warnings[0]
    assert values(read("a\tb\n1,234\t1\n2,345\t2\n", decimal="point"))["a"] == [1234, 2345]


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("u [kg/h],y (°C)\n", {"u": "kg/h", "y": "°C"}),
        ("u,y\n[furlongs],(-)\n", {"u": "furlongs", "y": ""}),
        ("u,y\ncubic feet per minute,percent\n", {"u": "cubic feet per minute", "y": "percent"}),
        ('u,"y, °C (LGR S/N: 12)"\n', {"u": "", "y": "°C"}),
        ("u(t),y[2]\n", {"u(t)": "", "y[2]": ""}),
        ("T [°C],T [°F]\n", {"T [°C]": "°C", "T [°F]": "°F"}),
        ("T,T\n", {"T#1": "", "T#2": ""}),
        ("Title\nF,T\n", {"F": "", "T": ""}),
        ("Run 3, morning\nF,T\n", {"F": "", "T": ""}),
        ("0,1\n", {"0": "", "1": ""}),
        ("", {"1": "", "2": ""}),
        ("# Source: historian\n", {"1": "", "2": ""}),
        ("Furnace report\n\n", {"1": "", "2": ""}),
        ("u\0\0,y\0\n", {"u": "", "y": ""}),
        ("Just a title above it\n", {"1": "", "2": ""}),
    ],
)
def test_names_and_units(read, text, units):
    assert read(text + BODY).units == units


def test_tags_descriptions_and_units(read):
    rows = "".join(f"2024-01-01 00:0{i}:00,{i},5\n" for i in range(4))
    file = read("Time,FIC101.OP,TI102.PV\n,Steam valve,Top temperature\n,%,degC\n" + rows)
    assert file.units == {"FIC101.OP": "%", "TI102.PV": "degC"}
    assert file.resolve("top temperature") == "TI102.PV"
    assert read("Time,101,102\n" + rows).names == ["101", "102"]


@pytest.mark.parametrize(
    "top",
    [
        "Plant 3,Unit 4,Export,By someone\n",
        "Plant,Unit,Export,Someone\n\n",
        "#datatype,long,double,text\n",
        "Taken:,3/15/2024 10:00:00\nChannel,Range\n101,10\n102,10\nMode,Scan\n",
    ],
)
def test_titles_that_look_like_the_table(read, top):
    rows = "".join(f"{i},2024-01-01 00:{i:02}:00,{i % 3},5\n" for i in range(30))
    assert read(top + "n,when,u,y\n" + rows).names == ["n", "u", "y"]


def test_an_unlabelled_total_is_pointed_out(read):
    assert "--last-line" in read("u,y\n" + BODY * 2 + "\n1,121.5\n").warnings[0]


def test_resolving_names(read):
    file = read("time,Top Temp [°C],note,ISI GİRİŞİ\n0,1,a,2\n1,2,b,3\n")
    for typed in ("toptemp", " TOP  temp ", "2", "top temp [°C]"):
        assert file.resolve(typed) == "Top Temp"
    assert file.resolve("ısı girişi") == "ISI GİRİŞİ"
    for typed, message in [
        ("Top Tmep", "did you mean 'Top Temp'"),
        ("note", "holds text"),
        ("1", "is the time"),
    ]:
        with pytest.raises(InputError, match=message):
            file.resolve(typed)
    with pytest.raises(InputError, match="could be"):
        read("Flow,FLOW\n" + BODY).resolve("flow")


NAMES = [
    ("cp1254", ["Buhar akışı", "Sıcaklık"]),
    ("cp1251", ["Расход пара", "Температура"]),
    ("cp866", ["Расход пара", "Температура"]),
    ("gbk", ["蒸汽流量", "塔顶温度"]),
    ("cp932", ["蒸気流量", "タンク温度"]),
    ("cp1250", ["Przepływ", "Ciśnienie"]),
    ("cp1252", ["Débit", "Füllhöhe °"]),
    ("cp1252", ["Durchfluss m³/h", "Füllhöhe"]),
    ("cp1253", ["Παροχή", "Θερμοκρασία"]),
]


@pytest.mark.parametrize(("code_page", "names"), NAMES)
def test_names_survive_every_encoding(read, code_page, names):
    text = ",".join(names) + "\n" + BODY
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        assert read(text.encode(encoding)).names == names
    assert read(text.encode(code_page), encoding=code_page).names == names
    unnamed = read(text.encode(code_page))
    assert "--encoding" in unnamed.warnings[0]
    assert (unnamed.names == names) == (code_page == "cp1252")


def test_a_stray_byte_in_utf8_is_pointed_out_and_costs_no_value(read, values):
    file = read("Расход,Температура\n".encode() + BODY.encode() + b"End \xff\n")
    assert list(values(file).values()) == list(PLAIN.values())
    assert "--encoding" in file.warnings[0]


@pytest.mark.parametrize("units", [("m³/h", "°C"), ("µS/cm", "m²"), ("Nm³/h", "K")])
def test_the_symbols_of_units_survive_among_many_numbers(read, units):
    file = read(("u [{}],y [{}]\n".format(*units) + BODY * 500).encode("cp1252"), dt=1)
    assert (tuple(file.units.values()), file.warnings) == (units, [])


def test_a_plants_own_units_under_tags_and_descriptions(read):
    top = "Time,a,Quality,b,Quality,c\n,a,,b,,c\n,TOP DRAW,,FUEL,,PURITY\n,MBBL/D,,NRG/H,,MOL\n"
    file = read(top + "".join(f"2024-01-01 00:0{i}:00,{i},G,5,G,6\n" for i in range(4)))
    assert file.units == {"a": "MBBL/D", "b": "NRG/H", "c": "MOL"}


def test_off_among_modes_is_a_word(read):
    modes = ["AUTO", "OFF", "OFF", "MAN"]
    assert read("y,mode\n" + "".join(f"1.5,{mode}\n" for mode in modes)).text("mode") == modes


def test_every_guess_can_be_overridden(read, values):
    text = "x\nтег:b\nfoo:bar\n9:9\n1,5:2\n3,5:-1\n7:7\n".encode("koi8-r")
    lines = {"header_line": 2, "units_line": 3, "first_line": 5, "last_line": 6}
    file = read(text, encoding="koi8-r", separator=":", decimal="comma", missing="-1", **lines)
    assert values(file) == {"тег": [1.5, 3.5], "b": [2, None]}
    assert file.units == {"тег": "foo", "b": "bar"}


@pytest.mark.parametrize(
    "word", ["Bad Input", "I/O Timeout", "#N/A", "", "inf", "-9999", "9.9E+37", "Calc Overflow"]
)
@pytest.mark.parametrize("row", [0, 2, 4])
def test_status_words_become_counted_gaps(read, values, word, row):
    cells = ["1.5", "2.5", "3.5", "4.5", "5.5"]
    cells[row] = word
    file = read("u,y\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)))
    assert values(file)["y"] == [None if i == row else i + 1.5 for i in range(5)]
    assert "1 cell" in file.warnings[0]


def test_rows_of_status_words_keep_their_place(read, values):
    file = read("u,y\nBad Input,Bad Input\n1,2\n#N/A,#N/A\n3,4\n")
    assert values(file) == {"u": [None, 1, None, 3], "y": [None, 2, None, 4]}


def test_a_marker_among_similar_values_is_a_value(read, values):
    assert values(read("a,b\n9000,0\n9999,32767\n9500,0\n")) == {
        "a": [9000, 9999, 9500],
        "b": [0, 32767, 0],
    }


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("y Quality", "Good", "Bad"),
        ("y.Quality", "192", "0"),
        ("y_status", "OK", "Comm Fail"),
        ("Quality of y", "Good", "Uncertain"),
        ("y Validity", "1", "0"),
        ("y_QC", "0", "3"),
    ],
)
def test_quality_columns_blank_only_their_signal(read, values, heading, good, bad):
    text = f"u,y,{heading}\n1,5,{good}\n2,6,{bad}\n3,7,{good}\n"
    assert values(read(text)) == {"u": [1, 2, 3], "y": [5, None, 7]}
    assert values(read(text, quality_column="none"))["y"] == [5, 6, 7]
    assert values(read(text, quality_column=heading, good=bad))["y"] == [None, 6, None]


def test_measurements_named_like_quality_are_signals(read):
    text = "u,Quality,Pump status\n1,0.93,0\n2,0.95,1\n3,0.91,1\n"
    assert read(text).names == ["u", "Quality", "Pump status"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("u,y\n", {}, "no rows of numbers"),
        ("u,y\n1,5,10,25\n2,5,20,5\n", {}, "line 2 has 4 cells.*decimal comma"),
        ("u,y\n" + BODY + "1,2,3\n" + BODY, {}, "line 5 has 3 cells"),
        ('u,y\n1,2\n"3,4\n' + BODY, {}, "line 3 opens a quote"),
        ("u,y\n" + BODY + "y,u\n" + BODY, {}, "line 5 starts a table with other columns"),
        ("gas rate out\n1 2\n3 4\n", {}, "quotes"),
        (bytes(range(256)) * 4, {}, "neither text"),
        ('{"u": [1, 2]}', {}, "JSON"),
        (BODY, {"encoding": "klingon"}, "unknown encoding"),
        (BODY, {"encoding": "hex"}, "unknown encoding"),
        (b"\xff1,2", {"encoding": "utf-8"}, "not valid utf-8"),
        (BODY, {"separator": "::"}, "one character"),
        (BODY, {"missing": "x"}, "--missing"),
        ("u,y\n" + BODY, {"header_line": 9}, "--first-line"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=f"^data.csv: .*{message}"):
        read(content, **options)


def test_mixed_units_are_not_one_signal(read):
    with pytest.raises(InputError, match="one unit"):
        read("p,y\n1 bar,1\n100 kPa,2\n").resolve("p")


def test_a_short_row_between_spaces_cannot_shift_columns(read, values):
    assert values(read("a b\n1 2\n3 4\n6\n7 8\n"))["a"] == [1, 3, None, 7]


@pytest.mark.parametrize(
    ("top", "mark"),
    [("", 999999999), ("", 3276.7), ("", -888.88), ("", -99.9), ("", 1e10), ("Over: 1234\n", 1234)],
)
def test_marks_that_are_declared_or_out_of_scale(read, values, top, mark):
    text = top + "u,y\n" + "".join(f"1,{y}\n" for y in (70, mark, mark, 71.5, 72))
    assert values(read(text))["y"] == [70, None, None, 71.5, 72]


@pytest.mark.parametrize("cells", [(1e-3, 1, 100, 1e4, 1e6), (0, 400, 999, 0), (0, 0, 1e6, 0)])
def test_a_wide_range_holds_no_marks(read, values, cells):
    assert values(read("Errors: 400\ny\n" + "\n".join(map(str, cells))))["y"] == list(cells)


@pytest.mark.parametrize(
    ("cells", "unit"), [("900 mW,1.5 W,0.002 kW", "W"), ("0.9,0.0015 K,0.002 K", "")]
)
def test_prefixes_of_one_unit(read, values, cells, unit):
    file = read("x,y\n" + "".join(f"1,{cell}\n" for cell in cells.split(",")))
    assert (values(file)["y"], file.units["y"]) == (pytest.approx([0.9, 1.5, 2]), unit)


@pytest.mark.parametrize(
    "top",
    [
        ",%,K\nTime,u,y\n",
        "1m,Steam valve,Top temperature\n2024-01-01 00:00,%,K\n2024-01-01 00:03,u,y\n",
        "Description,Steam valve,Outlet\nEng Units,%,K\nTag,u,y\n",
        "Ch,u,0002\nTag,,y\nUnit,%,K\nKind,Inst,Inst\nSpan,0,0\nSampling Data\n",
        "Name,Someone\nUnit,North\nCh,1,2\nMode,V,Tc\nTime,u [%],y [K]\n",
        "CH,Signal name,Input\nCH1,Valve,DC\nData\nDate&Time,u,y\nTime,%,K\n",
        "#NAMES\nt_stamp,u [%],y [K]\n#TYPES\ndate,D,D\n#ROWS,4\n",
    ],
)
def test_names_and_units_wherever_they_stand(read, values, top):
    file = read(top + "".join(f"2024-01-01 00:0{i}:00,{i},5\n" for i in range(4)))
    assert (file.units, values(file)["u"]) == ({"u": "%", "y": "K"}, [0, 1, 2, 3])


def test_notes_beside_the_headings_too(read):
    beside = {0: "Lag,30", 1: "Start,2024-01-01 08:00"}
    rows = "".join(f"{row},{row % 3},,{beside.get(row, ',')}\n" for row in range(30))
    assert read("time,y,,Gain,0.8\n" + rows).names == ["y"]
