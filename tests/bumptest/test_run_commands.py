"""The commands that run tests and show runs, as a user types them."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from bumptest.text.run import progress_bar
from experiments import Workbench
from experiments.runs.live.session import Progress
from tests.experiments.rigs import FOUND, endless, experiment, wired
from tests.waiting import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def write(tmp_path):
    def save(document):
        (path := tmp_path / "test.toml").write_text(tomli_w.dumps(document))
        return path

    return save


def test_a_dry_run_shows_signal_duration_and_moves_and_connects_to_nothing(cli, home, write):
    with wired(home) as plc:
        status, out, _ = cli("run", write(experiment()), "--dry-run")
        plan = json.loads(cli("run", write(experiment()), "--dry-run", "--json")[1])
    assert (status, plc.wire.accepted, plan["duration_s"]) == (0, 0, 60)
    for words in ("6 samples every 10 s", "60 s in all", "_-^-_-", "5 moves, the largest by 5"):
        assert words in out
    assert not (home / "bumptest.db").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"excite": {"valve": {"levles": [1]}}}, "did you mean 'levels'"),
        ({"identify": [{"inputs": ["valve"], "outputs": ["T9"]}]}, "unknown signal 'T9'"),
        ({"identify": [{"inputs": ["heater"], "outputs": ["level"]}]}, "heater never moves"),
        ({"levels": [45, 95]}, "valve 95 is above the plant's maximum of 90"),
        ({"plant": "rigg"}, "unknown plant 'rigg'; did you mean 'rig'"),
    ],
)
def test_bad_input_gets_a_short_error_and_moves_nothing(cli, home, write, changes, words):
    with wired(home) as plc:
        status, out, err = cli("run", write(experiment(**changes)), "--json")
    assert (status, out, plc.wire.accepted) == (2, "", 0)
    assert words in err
    assert len(err.splitlines()) <= 2


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_unreachable_device_is_named_with_its_address(cli, home, write, command):
    with wired(home) as plc:
        plc.wire.unplug()
        status, _, err = cli(command, "rig" if command == "check" else write(experiment()))
    assert status == 1
    assert f"127.0.0.1:{plc.wire.port}" in err
    assert len(err.splitlines()) <= 2


def test_check_lists_every_signal_and_fails_on_a_bad_one(cli, home):
    with wired(home) as plc:
        status, out, _ = cli("check", "rig")
        assert (status, out.splitlines()[3].split()) == (0, ["level", "output", "50", "cm", "good"])
        plc.device.input[2] = 0
        status, out, err = cli("check", plc.path, "--json")
    assert (status, json.loads(out)["ok"], plc.device.writes) == (1, False, [])
    assert "the permissive ready is off" in err


def test_a_latch_is_shown_everywhere_until_it_is_acknowledged(cli, home, write):
    with wired(home) as plc:
        plc.device.always = "ignore_write"
        status, out, err = cli("run", write(endless()), "--json")
        assert (status, json.loads(out)["status"]) == (1, "tripped")
        assert "NOT SAFE" in err
        for command in (["runs"], ["plants"], ["check", "rig"]):
            assert "bumptest acknowledge 1" in cli(*command)[2]
        assert cli("recover")[0] == 1
        assert "retry" in cli("events", 1)[1]
        assert cli("acknowledge", 1)[0] == 0
    assert cli("runs")[2] == ""
    assert cli("recover") == (0, "There is nothing to recover.\n", "")


def test_an_operator_steers_a_run_from_the_command_line(cli, home):
    with wired(home) as plc, Workbench() as bench:
        bench.start(endless())
        eventually(lambda: plc.device.writes)
        for command, status in (("pause", "paused"), ("resume", "running"), ("abort", "aborted")):
            assert cli(command, 1)[0] == 0
            eventually(lambda status=status: bench.get_run(1)["status"] == status)
        assert plc.inputs() == FOUND
    assert cli("abort", 1)[0] == 1
    assert cli("abort", 2)[0] == 2


def test_hands_off_leaves_the_inputs_where_they_are(cli, home):
    with wired(home) as plc, Workbench() as bench:
        bench.start(endless())
        eventually(plc.moves)
        assert cli("abort", 1, "--hands-off")[0] == 0
        eventually(lambda: bench.get_run(1)["plant_state"] == "released")
        assert plc.inputs()["valve"] in (45, 55) and plc.inputs()["heater"] == 25
    assert "hands off; bumptest left valve at" in cli("runs")[1]


@pytest.mark.parametrize("flags", [(), ("--dry-run", "--read")])
def test_the_first_move_is_announced_from_where_the_input_is(cli, home, write, flags):
    with wired(home) as plc:
        plc.device.holding[0] = 900
        status, out, _ = cli("run", write(experiment(0.02, [24.0, 20.0, 24.0])), *flags)
    assert (status, bool(plc.device.writes)) == (0, not flags)
    assert "the largest by 66" in out and "first it steps by -66, from 90 to 24" in out


def test_import_list_and_export(cli, tmp_path):
    (tmp_path / "log.csv").write_text("u,y\n1,0.5\n2,0.25\n1,0.125\n")
    assert cli("import", tmp_path / "log.csv", "--dt", "9s")[0] == 0
    (listed,) = json.loads(cli("runs", "--json")[1])
    assert (listed["id"], listed["status"], listed["samples"]) == (1, "completed", 3)
    out = cli("export", 1)[1]
    pairs = [(row["time_s"], row["y"]) for row in csv.DictReader(out.splitlines())]
    assert pairs == [("0.0", "0.5"), ("9.0", "0.25"), ("18.0", "0.125")]
    assert cli("export", 1, "-o", tmp_path / "out.csv")[0] == 0
    assert (tmp_path / "out.csv").read_text() == out


def test_a_runs_name_cannot_rewrite_the_screen(cli, write):
    name = "[bold]\x1b[2Jred"
    _, out, _ = cli(
        "run", write({"plant": "six-plate", "name": name, "interval": 1, "duration": 1})
    )
    for printed in (out, cli("runs")[1]):
        assert "[bold]" in printed
        assert "\x1b" not in printed


def test_the_progress_bar_shows_the_time_left_on_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar() as bar:
        bar(Progress(7, "running", 105, 315, 210 * 96))
    out, err = capsys.readouterr()
    assert out == ""
    assert "run 7 [########................] 105/315 running, 5.6 h left" in err


def test_commands_that_serve_nothing_import_neither_dbos_nor_fastapi():
    code = (
        "import sys; from bumptest.main import run;"
        "assert not any(run(c.split()) for c in ('runs', 'token list', 'campaigns'));"
        "assert not {'dbos', 'fastapi', 'uvicorn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
