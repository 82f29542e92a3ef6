import json

import pytest
import tomli_w

from api.examples import ENTRY
from experiments import Workbench
from experiments.service.campaigns import scheduler as scheduler
from experiments.service.campaigns.drift import ChannelSummary
from experiments.service.campaigns.store import Campaigns
from sim_plant.twins.six_plate import SixPlate
from tests.experiments.rigs import ONE_PERIOD, wired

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


@pytest.mark.usefixtures("no_second_opinion")
def test_a_sweep_settles_and_gives_the_gain_against_the_operating_point(call, tmp_path):
    steps = {"signal": "staircase", "levels": [1.75, 1.71, 1.73], "base": 1.73, "hold": "3h"}
    fit = {"inputs": ["heat"], "outputs": ["T6"], "process": "P1D"}
    test = {"plant": "six-plate", "interval": "5min", "excite": {"heat": steps}, "identify": [fit]}
    sweep = [{"hold": {"reflux": level}} for level in (3.5, 2.5)]
    keys = {"experiments": [test | {"twin": {"noise": 0.1}}], "sweep": sweep}
    (file := tmp_path / "campaign.toml").write_text(tomli_w.dumps(keys))
    assert "reflux = 3.5  heat → T6" in call("campaign", file)
    with Workbench() as bench:
        made = Campaigns(bench).state(1).to_dict()
    assert [step["experiment"]["settle"] for step in made["steps"]] == [4.5 * 3600] * 2
    low, high = made["last_round"]["sweep"]
    assert (low["at"], high["at"]) == ({"reflux": 2.5}, {"reflux": 3.5})
    assert low["time_constants_s"][0] < 0.8 * high["time_constants_s"][0]
    for row in (low, high):
        less, more = (SixPlate.at_rest(row["at"] | {"heat": own})["T6"] for own in (1.71, 1.75))
        # What is left of the move to the point, after 4.5 h, is a few per cent of a step.
        assert row["gain"]["value"] == pytest.approx((more - less) / 0.04, rel=0.15)


def test_a_weekly_campaign_gets_past_a_time_constant_with_no_upper_limit(
    call, tmp_path, monkeypatch
):
    def open_ended(fit, all_of=ChannelSummary.all_of):
        (summary,) = all_of(fit)
        summary.time_constant_intervals_s[0][1] = None
        return [summary]

    monkeypatch.setattr(ChannelSummary, "all_of", open_ended)
    weekly = {"cron": "0 20 * * sat", "timezone": "UTC"}
    keys = weekly | {"experiments": [ONE_PERIOD | {"identify": [ENTRY]}]}
    (file := tmp_path / "campaign.toml").write_text(tomli_w.dumps(keys))
    assert "campaign 1 completed" in call("campaign", file, "--rounds", 3)
    with Workbench() as bench:
        (model,) = Campaigns(bench).state(1).last_round.steps[0].models
    assert model.time_constant_intervals_s[0][1] is None and model.drift.baseline == 1
