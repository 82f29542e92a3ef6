"""The scheduler on a fake clock, with real runs of twins."""

import pytest

from api.examples import ENTRY, EXPERIMENT
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.schema import validate
from experiments import Workbench
from experiments.service import views
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.drift import Channel, drift_since
from experiments.service.campaigns.scheduler import Scheduler
from experiments.service.campaigns.store import Campaigns
from experiments.service.config import Config
from experiments.service.plants import KnownPlants
from sim_plant.twins.published import SixPlatePublished
from tests.experiments.service.campaigns.times import ZONE, at, local
from tests.waiting import eventually

HOUR = {"plant": "six-plate-published", "interval": "20min", "duration": "1h"}
TRIPS = {"plant": "six-plate", "interval": 96, "duration": "2h", "hold": {"feed_composition": 1}}
STEP = {"signal": "staircase", "levels": [4, 5], "hold": 96, "lead_in": 0}
UNFIT = HOUR | {"interval": 96, "duration": 192, "excite": {"reflux": STEP}, "identify": [ENTRY]}


class Stage:
    def __init__(self, bench):
        self.bench, self.now = bench, at("2031-01-06T12:00")  # a Monday
        self.campaigns = Campaigns(bench, lambda: self.now)
        self.started, self.notices = [], []

    def create(self, **keys):
        campaign = validate(Campaign, {"experiments": [HOUR], "timezone": ZONE} | keys, "campaign")
        self.number = self.campaigns.create(campaign, KnownPlants(self.bench, Config()).plan, "ann")

    def start(self, experiment, key, actor):
        self.started.append(local(self.now))
        ended = self.bench.run(experiment, key=key, actor=actor)
        self.now += ended["samples"] * ended["interval_s"]

    def advance(self):
        scheduler = Scheduler(self.bench, self.number, self.start, lambda: self.now)
        wake_at = scheduler.advance()
        self.notices += scheduler.notices
        return wake_at

    def until(self, text):
        while (wake_at := self.advance()) is not None and wake_at <= at(text):
            assert wake_at > self.now
            self.now = wake_at
        self.now = max(self.now, at(text))

    @property
    def status(self):
        return self.campaigns.state(self.number).status

    @property
    def rounds(self):
        return self.campaigns.rounds(self.number)[::-1]


@pytest.fixture
def stage(bench):
    return Stage(bench)


def test_starts_missed_while_down_or_paused_are_recorded_and_not_run(home, url):
    with Workbench(home, url) as bench:
        stage = Stage(bench)
        stage.create(cron="0 22 * * *", rounds=2)
        stage.until("2031-01-07T12:00")
        stage.now = at("2031-01-08T22:06")
        stage.until("2031-01-09T12:00")
        stage.campaigns.pause(1, "ann")
        stage.until("2031-01-10T12:00")
        stage.campaigns.resume(1)
        stage.until("2031-01-20T12:00")
        assert stage.started == ["Mon 22:00 CET", "Fri 22:00 CET"]
        assert [(each.status, each.reason) for each in stage.rounds[1:4]] == [
            *[("missed", "the service was not running")] * 2,
            ("missed", "the campaign was paused"),
        ]
        assert stage.status == "completed"
    assert [n["event"] for n in stage.notices] == [*["campaign.missed"] * 2, "campaign.ended"]


def test_a_single_start_that_is_missed_ends_the_campaign(stage):
    stage.create(start="2031-01-06T22:00")
    stage.now = at("2031-01-07T08:00")
    assert (stage.advance(), stage.status, stage.started) == (None, "missed", [])


def test_a_long_outage_leaves_a_bounded_record(stage):
    stage.create(cron="* * * * *", grace=5)
    stage.now = at("2032-01-06T12:00:30")
    assert stage.advance() == at("2032-01-06T12:01")
    assert len(stage.rounds) == 100 and "all further starts" in stage.rounds[-1].reason


def test_a_step_starts_only_where_it_fits_the_window(stage):
    window = {"from": "22:00", "to": "02:00", "days": ["tue", "fri"]}
    stage.create(experiments=[HOUR] * 3, window=window, rest="25.5min", settle="30min")
    stage.until("2031-01-20T12:00")
    # The third would end by 02:00 without its settling.
    assert stage.started == ["Tue 22:00 CET", "Tue 23:25 CET", "Fri 22:00 CET"]


def test_a_run_that_outlasts_its_window_is_aborted(stage):
    live = HOUR | {"twin": {"speed": 1}}
    stage.start = lambda experiment, key, actor: stage.bench.start(experiment, key=key)
    stage.create(experiments=[live], window={"from": "11:00", "to": "14:00"})
    stage.advance()
    stage.now = at("2031-01-06T13:59:30")
    assert stage.advance() == at("2031-01-06T14:00") and not stage.bench.get_run(1)["request"]
    stage.now += 30
    stage.advance()
    eventually(lambda: stage.bench.get_run(1)["status"] == "aborted")
    assert any("window closed" in event["message"] for event in stage.bench.events(1))


def test_a_step_long_overdue_waits_for_an_operator(stage):
    stage.create(experiments=[HOUR] * 2, rest="10min")
    stage.advance()
    stage.now += 2 * 3600
    assert (stage.advance(), stage.status, len(stage.started)) == (None, "paused", 1)
    stage.campaigns.resume(1)
    assert (stage.advance(), stage.status, len(stage.started)) == (None, "completed", 2)


@pytest.mark.parametrize(
    ("policy", "first", "status", "runs"),
    [
        ("pause", UNFIT, "paused", 1),
        ("stop", UNFIT, "failed", 1),
        ("continue", UNFIT, "failed", 2),
        ("continue", TRIPS, "paused", 1),
    ],
)
def test_the_policy_on_failure(stage, policy, first, status, runs):
    stage.create(experiments=[first, HOUR], on_failure=policy)
    stage.until("2031-01-07T12:00")
    assert (stage.status, len(stage.bench.runs())) == (status, runs)
    if status == "paused":
        stage.campaigns.resume(1)
        stage.advance()
        first_step, second_step = stage.rounds[0].steps
        assert first_step.reason and (second_step.run, stage.status) == (2, "failed")


def test_a_failed_step_raises_an_alert_until_an_operator_answers(stage):
    stage.create(experiments=[UNFIT], on_failure="stop")
    stage.until("2031-01-07T12:00")
    (alert,) = stage.campaigns.alerts()
    assert alert.campaign == 1 and "step 1 failed: identification 1" in alert.message
    stage.campaigns.acknowledge(1)
    assert (stage.campaigns.alerts(), stage.status) == ([], "failed")


def test_a_fault_of_our_own_gets_a_status_a_reason_an_alert_and_a_traceback(
    stage, monkeypatch, caplog
):
    stage.create(experiments=[HOUR] * 2, on_failure="continue")
    with monkeypatch.context() as patch:
        patch.setattr(Scheduler, "_end_with_models", lambda *_: 1 / 0)
        assert (stage.advance(), stage.status, len(stage.started)) == (None, "paused", 1)
    (step,) = stage.rounds[0].steps
    assert (step.status, step.run) == ("failed", 1) and "ZeroDivisionError" in step.reason
    assert "ZeroDivisionError" in stage.campaigns.alerts()[0].message
    assert "Traceback" in caplog.text and stage.notices[-1]["event"] == "campaign.paused"
    stage.campaigns.resume(1)
    stage.advance()
    assert (stage.campaigns.alerts(), len(stage.started)) == ([], 2)


def test_an_interval_with_no_upper_limit_is_compared_like_any_other():
    def model(low, high):
        gain = {"value": 2.0, "low": None, "high": 3.0}
        lags = {"time_constants_s": [low + 1], "time_constant_intervals_s": [[low, high]]}
        names = {"identification": 1, "entry": 1, "input": "u", "output": "y", "grade": "C"}
        return Channel(**dict.fromkeys(Channel.model_fields) | names | lags | {"gain": gain})

    def flagged(now, before):
        return drift_since(before, now).flag

    assert not flagged(model(50, None), model(10, 60)) and not flagged(model(5, 9), model(8, None))
    assert flagged(model(70, None), model(10, 60)) and flagged(model(5, 9), model(10, None))


def test_a_step_away_from_its_operating_point_is_skipped_and_the_campaign_goes_on(stage):
    away = HOUR | {"operating_point": {"reflux": {"low": 8, "high": 9}}}
    stage.create(experiments=[away, HOUR])
    stage.until("2031-01-07T12:00")
    assert [step.status for step in stage.rounds[0].steps] == ["skipped", "completed"]
    assert (stage.status, stage.campaigns.alerts()) == ("completed", [])
    stage.create(experiments=[away])
    stage.until("2031-01-08T12:00")
    assert (stage.status, stage.rounds[0].status) == ("missed", "skipped")


def test_a_step_whose_start_was_cut_short_is_never_started_again(stage):
    def cut_short(*_):
        stage.started.append("tried")
        raise BumptestError("no answer")

    stage.start = cut_short
    stage.create()
    stage.until("2031-01-07T12:00")
    assert (stage.started, stage.status) == (["tried"], "paused")


@pytest.mark.parametrize(("factor", "flagged"), [(1.0, False), (1.2, True)])
def test_a_gain_changed_by_a_fifth_raises_the_drift_flag(stage, monkeypatch, factor, flagged):
    entry = ENTRY | {"outputs": ["top_composition"]}
    experiment = EXPERIMENT | {"identify": [entry]}
    stage.create(experiments=[experiment], cron="0 22 * * *", rounds=2)
    stage.until("2031-01-07T12:00")
    make = SixPlatePublished.__init__

    def changed(twin, *arguments):
        make(twin, *arguments)
        twin._gains *= factor

    monkeypatch.setattr(SixPlatePublished, "__init__", changed)
    stage.until("2031-01-09T12:00")
    second, first = views.model_history(stage.bench, HOUR["plant"], None, None, 0, 9)
    assert first.drift is None and first.gain != second.gain
    ratios = [each.now / each.was for each in second.drift.moved]
    # At the report's own noise, each round's early response is good to about 6 %.
    assert ratios == pytest.approx([1.2] * flagged, rel=0.1)
    assert stage.campaigns.state(1).compared_round == 2
    assert stage.campaigns.state(1).drift == second.drift.flag == flagged
    assert ("model.drifted" in [notice["event"] for notice in stage.notices]) == flagged


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cron": "0 22 * *"}, "write minute, hour"),
        ({"cron": "0 22 * * *", "timezone": None}, "need a zone"),
        ({"timezone": "../zone"}, "unknown time zone"),
        ({"start": "2030-01-01T00:00"}, "has passed"),
        ({"start": "tonight"}, "not a date and time"),
        ({"rounds": 2}, "goes with cron"),
        ({"window": {"from": "22:00", "to": "23:00"}}, "does not fit the window"),
        ({"window": {"from": "25:00", "to": "23:00"}}, "not a time of day"),
        ({"sweep": [{}, {"hold": {"reflux": 14}}]}, r"experiments\[1\] at sweep\[2\]: reflux 14"),
        ({"experiments": [HOUR] * 11, "sweep": [{}] * 10}, "110 steps"),
    ],
)
def test_a_wrong_campaign_is_refused_at_once(stage, keys, words):
    with pytest.raises(InputError, match=words):
        stage.create(**keys)
    assert stage.campaigns.listed() == []
