"""`bumptest loop`."""

import json
from pathlib import Path

import numpy as np
import pytest

from identification import Model
from tests.identification.control.loop.plantwide import write_export
from tests.identification.control.loop.simulated import Rig, steps, write
from tests.identification.report.pages import figures, words

LOOP = "loop TIC7.csv --pv PV --op OP --sp SP"


@pytest.fixture
def cli(cli, tmp_path, monkeypatch):
    """Takes a whole line, and runs it beside a trend whose mode is in words."""
    monkeypatch.chdir(tmp_path)
    manual = np.r_[np.zeros(40), np.full(260, np.nan)]
    trend = Rig(kc=0.2).run(np.random.default_rng(0), steps(300, (100, 4)), manual=manual)
    write(trend, Path("TIC7.csv"), modes=("MAN", "Auto"))
    return lambda line: cli(*line.split())


def test_from_a_trend_to_settings_a_model_and_a_report(cli):
    known = "--pv-span 0..200 --controller series,band,minutes --current pb=250,ti=80s"
    status, out, _ = cli(f"{LOOP} --mode MODE {known} --save m.json --report r.html")
    assert status == 0 and "87 % in automatic" in out and "settings-differ" not in out
    (band,) = [line.split()[2:] for line in out.splitlines() if line.startswith("  PB [%]")]
    assert float(band[0]) == 250 > float(band[1])
    assert Model.load("m.json").channel().gain == pytest.approx(2, rel=0.05)
    page = Path("r.html").read_text("utf-8")
    assert "Loop TIC7 2025-03-01 06:00 to 06:49" in words(page)
    assert f"PB [%] 250 {band[1]}" in words(page)
    assert "model, from OP alone" in [trace["name"] for trace in figures(page)[0]["data"]]


def test_a_quiet_period_gives_no_model_and_says_what_would(cli):
    status, out, err = cli(f"{LOOP} --from 2025-03-01T06:30 --json --save m.json")
    document = json.loads(out)
    assert (status, document["start"]) == (0, "2025-03-01T06:30:00")
    assert (document["model"], document["tuning"], document["windows"]) == (None, None, [])
    assert document["controller"]["kc"] == pytest.approx(0.2, rel=0.05)
    assert "Raise SP by" in document["findings"][0]["remedy"] and "was not written" in err


def test_all_loops_by_their_names_or_from_a_list(cli):
    trend = Rig(kc=0.03).run(np.random.default_rng(0), steps(600, (100, 4)))
    write_export({"TIC1": trend}, Path("unit.csv"))
    status, out, _ = cli("loops unit.csv --report r.html")
    assert status == 0 and "TIC1. Control engineer: tighten" in out
    Path("list.csv").write_text("name;PV span;controller\nTIC1;0..200;deltav-series\nTIC2\n")
    first, second = json.loads(cli("loops unit.csv --list list.csv --json")[1])["loops"]
    present = first["tuning"]["loops"][0]["comparison"]["current"]["typed"]["fields"][0]
    assert (present["name"], present["value"]) == ("GAIN", pytest.approx(0.06, rel=0.1))
    assert "did you mean 'TIC1'" in second["findings"][0]["message"]
    Path("list.csv").write_text("name,pv_span\nTIC1,200\n")
    status, _, err = cli("loops unit.csv --list list.csv")
    assert status == 2 and "list.csv, line 2" in err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--mode OP", "chosen twice"),
        ("--mode MODUS", "MODUS"),
        ("--mode MODE --auto cascade", "unknown mode"),
        ("--auto 1", "name the mode"),
        ("--to 5min", "at least 60"),
        ("--from 2031-01-01", "holds no sample"),
        ("--pv-span 0-200", "--pv-span: cannot read"),
        ("--current kc=two", "not a number"),
        ("--controller deltav-series", "--pv-span"),
        ("--averaging -3", "averaging"),
        ("--inner FIC9", "unknown loop"),
        ("--report TIC7.csv", ".html"),
    ],
)
def test_bad_input(cli, more, message):
    status, out, err = cli(f"{LOOP} {more}")
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
