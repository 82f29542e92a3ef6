"""`export-model`, `tune`, and `--report` on the commands that take it."""

import csv
import json
import re
from pathlib import Path

import openpyxl
import pytest
from scipy.io import loadmat

from experiments.analysis import studies
from identification.report.figures import style
from tests.identification.control.plants import lags, model_of
from tests.identification.plants import first_order
from tests.identification.report.pages import figures, headings, words

EXPERIMENT = """
plant = "six-plate"
interval = "96s"
[excite.reflux]
signal = "prbs"
length = 63
low = 2.95
high = 5.0
"""
ENTRY = '[[identify]]\ninputs = ["reflux"]\noutputs = ["T6"]\nmethod = "ls"\norder = 1\n'


@pytest.fixture
def cli(cli, tmp_path, monkeypatch):
    """Takes a whole line, and runs it in a folder that holds a good model and a bad one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("identification.report.other_methods.TIME_LIMIT_S", -1)
    for name, grade in (("good", "A"), ("bad", "D")):
        model = model_of(lags(40, gain=2, dead_time=7), 2, grade, ["Расход"], ["=1+1"])
        Path(f"{name}.json").write_text(json.dumps(model.to_dict()))
    return lambda line: cli(*line.split())


def test_export_model(cli):
    for name in ("m.mat", "m.csv --dt 7s --steps 3", "m.xlsx --as frequency"):
        assert cli(f"export-model good.json -o {name}")[::2] == (0, "")
    assert loadmat("m.mat")["Ts"] == 2
    header, *rows = csv.reader(Path("m.csv").read_text(encoding="utf-8").splitlines())
    assert header[:2] == ["time_s", "'=1+1 / Расход"]
    assert [float(row[1]) for row in rows] == pytest.approx([0, 0, 0.32109, 0.59062], abs=1e-5)
    cell = openpyxl.load_workbook("m.xlsx")["data"]["B1"]
    assert (cell.value, cell.data_type) == ("=1+1 / Расход amplitude", "s")


def test_an_export_warns_of_a_poor_grade(cli):
    assert "grade D, do not use" in cli("export-model bad.json -o m.csv --with-grade-d")[2]
    assert cli("export-model bad.json -o m.csv")[0] == 2


def test_tune(cli):
    status, out, _ = cli("tune good.json --speed 1")
    # Kc = 40 / (2 (8 + 8)), with half an interval in the dead time.
    assert status == 0
    assert re.search(r"Kc \[.*\] +1\.25\n +Ti \[s\] +40\n", out) and "are SIMC PI" in out
    # Kc = 40 / (2 (40 + 8)), with λ = τ.
    assert re.search(r"Kc \[.*\] +0\.417\n", cli("tune good.json --speed 1 --rule lambda")[1])
    (loop,) = json.loads(cli("tune good.json --lambda 32s --json")[1])["loops"]
    assert loop["controllers"][2]["parallel"] == {"kp": 0.5, "ki_per_s": 0.0125, "kd_s": 0}


def test_tune_in_the_controllers_units(cli):
    assert "CHECK THE UNITS" in cli("tune good.json")[1]
    known = "--pv-span 0..200 --controller band,minutes --current pb=200,ti=1"
    out = cli(f"tune good.json {known} --speed 1")[1]
    rows = list(map(str.split, out.splitlines()))
    # Kc 1.25 % per °C is 2.5 on that span, which is a band of 40 %.
    assert ["PB", "[%]", "200", "40"] in rows and "CHECK" not in out
    assert ["Ti", "[min]", "1", "0.667"] in rows


def test_tune_fails_on_grade_d(cli):
    status, out, err = cli("tune bad.json")
    assert (status, out) == (1, "")
    assert "grade D" in err
    status, out, _ = cli("tune bad.json --json")
    assert (status, json.loads(out)["loops"][0]["controllers"]) == (1, [])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export-model good.json -o m.txt", ".mat, .csv or .xlsx"),
        ("export-model good.json -o good.json", "would overwrite"),
        ("export-model good.json -o m.csv --as state-space", "need a .mat file"),
        ("export-model good.json -o m.csv --as stepp", "did you mean 'step'"),
        ("export-model good.json -o m.mat --steps 5", "only a step-response table"),
        ("export-model good.json -o m.csv --steps 0", "from 1 to"),
        ("export-model good.json -o m.csv --dt 1e-300", "longer sample time"),
        ("export-model good.json -o m.csv --dt soon", "--dt: 'soon' is not a duration"),
        ("export-model good.json -o nowhere/m.csv", "cannot write"),
        ("tune missing.json", "cannot read"),
        ("tune good.json -u flow", "unknown input"),
        ("reproduce gustavsson --report r.pdf", "in .html"),
        ("demo --report nowhere/r.html", "there is no folder"),
        ("identify d.html -u a -y b --report d.html", "would overwrite"),
    ],
)
def test_bad_input(cli, line, message):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("encoding", "u", "y"), [("utf-8", "Akış", "温度"), ("utf-16", "Расход", "<script>")]
)
@pytest.mark.usefixtures("no_second_opinion")
def test_names_survive_from_the_file_to_the_report(cli, encoding, u, y):
    rows = "".join(f"{a},{b:.3f}\n" for a, b in zip(*first_order(100), strict=True))
    Path("d.csv").write_text(f"{u} [m³/h],{y} [°C]\n{rows}", encoding=encoding)
    line = f"identify d.csv -u {u} -y {y} --dt 5s --method oe --order 1 --report r.html --json"
    status, out, _ = cli(line)
    assert (status, json.loads(out)["method"]) == (0, "oe")
    text = words(Path("r.html").read_text(encoding="utf-8"))
    assert f"Raising {u} by 1 m³/h raises {y} by" in text
    assert "d.csv. Model from 100 samples" in text


def test_run_writes_a_report_and_refuses_before_it_moves_if_there_can_be_none(cli):
    Path("e.toml").write_text(EXPERIMENT)
    status, _, err = cli("run e.toml --report r.html")
    assert (status, "[[identify]]" in err, json.loads(cli("runs --json")[1])) == (2, True, [])
    Path("e.toml").write_text(EXPERIMENT + ENTRY)
    status, out, _ = cli("run e.toml --report r.html --json")
    assert (status, json.loads(out)["status"]) == (0, "completed")
    assert "Run 1 (six-plate). Model from 63" in words(Path("r.html").read_text(encoding="utf-8"))


def test_a_study_as_a_page(cli, monkeypatch):
    figure = style.single(style.Panel([style.line([0, 1], [2, 3])]))
    rows = [studies.Row("gain", 1.0, 2.0, False), studies.Row("lag", 1.0, 1.0, True)]
    study = studies.Study("A study", rows, {"More": [{"n": 1}]}, {"A curve": figure})
    monkeypatch.setattr(studies, "reproduce", lambda name: study)
    assert "--report sims.html" in cli("reproduce sims")[1]
    assert json.loads(cli("reproduce sims --report s.html --json")[1]) == study.to_dict()
    page = Path("s.html").read_text(encoding="utf-8")
    assert headings(page) == ["Published beside ours", "More", "A curve"]
    assert "1 of 2 published figures agree" in words(page)
    assert "gain 1 2 NO" in words(page)
    assert figures(page) == [figure]
