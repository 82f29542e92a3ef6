"""`bumptest bump`, as a user types it."""

import json

import pytest
import tomli_w

from bumptest.commands.testing.bump import _print_settings
from bumptest.text.run import report_run
from experiments.analysis.runner import FinishedRun
from experiments.specification.bump import Bump
from experiments.specification.experiment import as_written
from sim_plant.twins import TWINS
from tests.experiments.rigs import wired
from tests.identification.control.plants import lags, model_of

SIGNALS = ["-u", "hot_flow", "-y", "hot_outlet"]
EXCHANGER = ["bump", "heat-exchanger-2x2", *SIGNALS, "--move", "0.5", "--budget", "2h"]
QUICKLY = [*EXCHANGER, "--interval", "10s", "--goal", "b"]
GAIN = 21 * 89.243


def test_it_goes_from_a_plant_to_settings_and_later_confirms_that_model(call, tmp_path, capsys):
    printed = call(*QUICKLY)
    for words in (
        "within -0.5 to 0.5",
        "the goal was met",
        "back where they were found",
        "SIMC PI",
    ):
        assert words in printed
    report = tmp_path / "report.html"
    again = json.loads(call(*QUICKLY, "--from-last", "--seed", 1, "--json", "--report", report))
    first, confirmed = json.loads(call("runs", "--json"))[0], again["confirmed_model"]
    assert again["steering"]["goal_met"] and again["models"][0]["samples"] == again["samples"]
    assert confirmed["samples"] == first["samples"] > again["samples"]
    assert f"un {first['id']}" in report.read_text("utf-8")
    # All that `bumptest run` prints of its outcome.
    report_run(FinishedRun(**again), as_json=False)
    (gain,) = (line for line in printed.splitlines() if "95 % CI" in line)
    assert gain in capsys.readouterr().out.splitlines()


@pytest.mark.parametrize(("name", "hinted"), [("TIC1.SP", True), ("valve", False)])
def test_only_a_refusal_for_a_set_point_points_to_the_loop_command(capsys, name, hinted):
    model = model_of(lags(40, dead_time=8), 1, inputs=[name]).to_dict()
    model["channels"][0]["input_level"], model["outputs"][0]["offset"] = 80, 80
    if not hinted:
        model["channels"][0]["gain"]["low"] = -1
    _print_settings(4, model)
    printed = capsys.readouterr().out
    assert "No settings" in printed and ("bumptest loop 4 --pv" in printed) == hinted


def test_a_campaign_of_bumps_flags_a_change_of_gain(call, tmp_path, monkeypatch):
    twin = TWINS["heat-exchanger-2x2"]
    sensed = twin._sensed
    # Each round raises the seed.
    monkeypatch.setattr(
        twin,
        "_sensed",
        lambda self, truth, sds: sensed(self, [(1 + (self.seed == 2) / 2) * y for y in truth], sds),
    )
    signals = {"moves": {"hot_flow": 0.5}, "outputs": ["hot_outlet"]}
    bump = Bump(plant=twin.name, budget="2h", interval="10s", goal="B", from_last=True, **signals)
    keys = {"experiments": [as_written(bump.experiment())], "cron": "0 0 * * *", "timezone": "UTC"}
    (file := tmp_path / "campaign.toml").write_text(tomli_w.dumps(keys))
    history = json.loads(call("campaign", file, "--rounds", 3, "--json"))["history"]
    models = {each["round"]: each["steps"][0]["models"][0] for each in history}
    assert models[1]["gain"]["value"] == pytest.approx(GAIN, rel=0.25)  # grade B
    assert [models[n]["drift"] and models[n]["drift"]["flag"] for n in (1, 2, 3)] == [
        None,
        False,
        True,
    ]
    assert models[3]["drift"]["moved"][0]["what"] == "gain"
    first, confirming, _ = json.loads(call("runs", "--json"))
    assert confirming["samples"] < first["samples"]


def test_a_dry_run_reads_a_plant_file_and_writes_nothing(call, home):
    with wired(home) as plc:
        signals = ["-u", "valve", "-y", "level", "--move", "valve=38", "--band", "level=5"]
        plan = json.loads(call("bump", plc.path, *signals, "--budget", "8h", "--dry-run", "--json"))
    (valve,) = plan["inputs"]
    assert (valve["found"], valve["low"], valve["high"]) == (40, 5, 78)  # its minimum is 5
    assert (plan["interval_s"], plc.device.writes) == (15, [])


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["-u", "cold_flow"], "write it as flow=2.5"),
        (["--move", "cold_flow=1"], "name each with -u"),
        (["--band", "cold_outlet=5"], "unknown output 'cold_outlet'"),
        (["--band", "-3"], "bands.hot_outlet"),
        (["--goal", "D"], "goal"),
        (["--budget", "soon"], "budget"),
        (["--interval", "5min"], "leaves no time to adapt"),
        (["-y", "hot_outlet"], "chosen twice"),
        (["-y", "outlet"], "unknown output 'outlet'"),
    ],
)
def test_bad_flags_are_refused_before_anything_moves(call, more, words):
    assert words in call(*EXCHANGER, *more, status=2)
    assert json.loads(call("runs", "--json")) == []


def test_a_move_in_the_wrong_unit_is_refused(call):
    flags = ["--move", "30", "--budget", "1h"]
    assert "more than all of hot_flow's range" in call(*EXCHANGER[:6], *flags, status=2)
