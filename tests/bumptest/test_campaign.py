import json
from pathlib import Path

import tomli_w

from experiments import Workbench
from tests.experiments.rigs import wired

HOUR = {"plant": "six-plate-published", "interval": "20min", "duration": "1h"}


def test_the_command_rehearses_a_sweep_and_refuses_a_real_plant(call, tmp_path, home):
    (tmp_path / "hour.toml").write_text(tomli_w.dumps(HOUR | {"hold": {"reflux": 4}}))
    sweep = [{"hold": {"reflux": level}} for level in (3, 5)]
    keys = {
        "experiments": ["hour.toml"],
        "sweep": sweep,
        "cron": "0 0 1 1 *",
        "timezone": "Europe/Berlin",
    }
    (file := tmp_path / "campaign.toml").write_text(tomli_w.dumps(keys))
    history = json.loads(call("campaign", file, "--rounds", 2, "--json"))["history"]
    with Workbench() as bench:
        runs = [step["run"] for each in history for step in each["steps"]]
        assert [bench.samples(n)["samples"][0]["values"]["reflux"] for n in runs] == [3, 5, 3, 5]
    file.write_text(tomli_w.dumps({"experiments": [HOUR | {"plant": "rig"}]}))
    with wired(home) as plc:
        assert "--submit" in call("campaign", file, status=2)
        call("campaign", file, "--submit")
        assert "scheduled" in call("campaigns") and not plc.device.writes


def test_a_weekly_campaign_of_experiment_2_gets_through_its_third_round(call, tmp_path):
    """That round has a time constant with no upper limit."""
    example = Path(__file__).parents[2] / "examples" / "experiment-2.toml"
    keys = {"experiments": [str(example)], "cron": "0 20 * * sat", "timezone": "UTC"}
    (file := tmp_path / "campaign.toml").write_text(tomli_w.dumps(keys))
    assert "campaign 1 completed" in call("campaign", file, "--rounds", 3)
