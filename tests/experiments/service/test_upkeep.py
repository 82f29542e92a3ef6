"""Naming, deleting and pruning, and all that must not go by accident."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest
from sqlalchemy import text

from api.examples import BUMP
from bumptest_common.errors import ConflictError, InputError, NotFoundError
from bumptest_common.schema import validate
from experiments import Workbench
from experiments.runs.live.markers import Marker
from experiments.runs.live.recovery import settled_elsewhere
from experiments.runs.stored.plots import PAGE_ROWS
from experiments.runs.stored.upkeep import Pruning
from experiments.service.backup import back_up, restore
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.store import Campaigns
from experiments.service.config import Config
from experiments.service.plants import KnownPlants
from experiments.service.views import model_history
from experiments.specification.bump import Bump
from identification import Record, identify
from storage.files import ReadOptions, read_bytes
from storage.sql.service import upkeep as store_module
from storage.sql.service.campaigns import CampaignStore
from storage.sql.service.overview import Overview
from storage.sql.service.upkeep import UpkeepStore
from tests.experiments.rigs import LIVE, SHORT, endless
from tests.identification.plants import first_order

ENTRY = {"inputs": ["reflux"], "outputs": ["T6"]}
RESULT = json.loads((Path(__file__).parents[2] / "releases/0.2/model-ml.json").read_text("utf-8"))
RESULT["channels"][0] |= {"input": "reflux", "output": "T6"}


@pytest.fixture
def either(home, url):
    with Workbench(home, url) as bench:
        yield bench


def imported(bench, rows=3):
    content = "time,reflux,T6\n" + "".join(f"{n},{n % 2},{n}\n" for n in range(rows))
    return bench.import_file(read_bytes(content.encode(), "log.csv", ReadOptions()))["id"]


def model_of(bench, *runs):
    return bench.record_identification(runs, ENTRY, RESULT)["id"]


def named(items):
    return [f"{each['kind']} {each['id']}" for each in items]


def prune(bench, *kinds, **keys):
    asked = {"kinds": kinds, "older_than": "0s", "dry_run": False} | keys
    return bench.upkeep.prune(validate(Pruning, asked, "prune"), "ann").to_dict()


def refusal(bench, run_id, **options):
    with pytest.raises(ConflictError) as refused:
        bench.upkeep.delete_runs([run_id], "ann", **options)
    assert f"run {run_id}" not in named(prune(bench, "runs", "imports", dry_run=True)["deleted"])
    return str(refused.value)


def count(bench, table, run_id):
    return bench.database.rows(text(f"SELECT count(*) FROM {table} WHERE run_id = {run_id}"))[0][0]


def test_a_deleted_run_is_gone_from_everywhere_and_the_log_says_by_whom(either, monkeypatch):
    bench, upkeep = either, either.upkeep
    monkeypatch.setattr(store_module, "ROWS_AT_ONCE", 4)
    kept, doomed = (bench.run(SHORT)["id"] for _ in range(2))
    models = [model_of(bench, run) for run in (kept, doomed)]
    upkeep.name_run(doomed, " Пуск'; -- ", "Ayşe")
    assert bench.get_run(doomed)["name"] == "Пуск'; --"
    assert "source of model 2" in refusal(bench, doomed)
    foreseen = upkeep.delete_runs([doomed], "bo", with_models=True, dry_run=True).to_dict()
    assert named(foreseen["deleted"]) == ["run 2", "model 2"] and len(bench.runs()) == 2
    done = upkeep.delete_runs([doomed], "bo", with_models=True).to_dict()
    assert done["deleted"] == foreseen["deleted"]

    for look in (bench.get_run, bench.samples, bench.events, bench.export, bench.identification):
        with pytest.raises(NotFoundError, match=r"2 was deleted by bo on 20\d\d-"):
            look(doomed)
    assert [run["id"] for run in bench.runs()] == [kept]
    assert [fit["id"] for fit in bench.identifications()] == models[:1]
    assert len(model_history(bench, SHORT["plant"], None, None, 0, 9)) == 1
    counts = Overview(bench.database).counts()
    assert counts["runs"] == counts["identifications"] == {"completed": 1}
    assert [(e.actor, e.action, e.kind, e.old_name) for e in upkeep.log()] == [
        ("bo", "delete", "run", None),
        ("bo", "delete", "model", None),
        ("Ayşe", "name", "run", ""),
    ]
    tables = "samples", "events", "signals"
    before = [count(bench, table, kept) for table in tables]
    upkeep.erase()
    assert [count(bench, table, doomed) for table in tables] == [0, 0, 0]
    assert [count(bench, table, kept) for table in tables] == before and before[0] == 10


def test_a_deleted_import_leaves_no_cache_and_its_number_is_not_used_after_a_restore(
    bench, tmp_path
):
    bench.upkeep.delete_runs([imported(bench, PAGE_ROWS)], "ann")
    assert list(bench.home.glob("cache/*/*"))
    bench.upkeep.erase()
    assert not list(bench.home.glob("cache/*"))
    assert back_up(bench, tmp_path / "saved") == 0
    with Workbench(tmp_path / "new") as restored:
        restore(restored, tmp_path / "saved")
        assert imported(restored) == 2 and restored.upkeep.log() == bench.upkeep.log()


def test_a_source_of_a_joint_model_or_of_a_fit_under_way_stays(bench):
    first, second, third = (imported(bench) for _ in range(3))
    joint = model_of(bench, first, second)
    for run in (first, second):
        assert f"source of model {joint}" in refusal(bench, run, with_models=True)
    with pytest.raises(ConflictError):
        bench.upkeep.delete_runs([third, second], "ann")
    with pytest.raises(NotFoundError, match="no run 9"):
        bench.upkeep.delete_runs([third, 9], "ann")
    queued = bench.create_identification(first, ENTRY | {"runs": [third]})["id"]
    assert f"fit of model {queued} uses it" in refusal(bench, third, with_models=True)
    with pytest.raises(ConflictError, match="cancel that first"):
        bench.upkeep.delete_models([queued], "ann")
    for _ in range(2):
        bench.upkeep.cancel(queued, "ann")
    assert bench.run_identification(queued)["status"] == "cancelled"
    with pytest.raises(ConflictError, match="has completed"):
        bench.upkeep.cancel(joint, "ann")
    assert len(bench.upkeep.log()) == 1
    assert named(bench.upkeep.delete_runs([third], "ann").to_dict()["deleted"]) == [
        "run 3",
        "model 2",
    ]
    bench.upkeep.delete_runs([first, second], "ann", with_models=True)
    assert bench.runs() == bench.identifications() == []


def test_a_live_or_latched_run_stays_and_so_does_one_that_it_will_fit(bench, plc):
    further = imported(bench)
    live = bench.start(LIVE | {"identify": [ENTRY | {"runs": [further]}]})["id"]
    assert "abort it" in refusal(bench, live)
    assert f"run {live} will fit a model to it" in refusal(bench, further)
    plc.device.always = "ignore_write"
    latched = bench.run(endless())["id"]
    assert "has latched rig" in refusal(bench, latched)
    # As if the database had been away when the run ended.
    bench.database.amend(latched, attention_at=None, latched_at=None)
    assert "see to its alert" in refusal(bench, latched)
    bench.acknowledge(latched)
    marker = Marker(bench.database.where, bench.database.run(latched).key)
    bench.upkeep.delete_runs([latched], "ann")
    bench.upkeep.erase()
    assert settled_elsewhere(bench.database, marker), "a process that came back would write"


def test_what_an_open_campaign_needs_stays(bench):
    further, first, second, third = (imported(bench) for _ in range(4))
    baseline, later, awaited = (model_of(bench, run) for run in (first, second, third))
    steps = {"experiments": [SHORT | {"identify": [ENTRY | {"runs": [further]}]}]}
    Campaigns(bench).create(Campaign(**steps), KnownPlants(bench, Config()).plan, "ann")
    store = CampaignStore(bench.database)
    store.change(1, ["scheduled"], status="running")
    for run, fit, drift, ended_at in (
        (first, baseline, None, 1.0),
        (second, later, {"baseline": baseline}, 2.0),
        (third, None, None, None),
    ):
        models = [{"identification": fit, "grade": "B", "drift": drift}] if fit else []
        step = {"round": run, "position": 0, "run_key": bench.database.run(run).key}
        step |= {"run_id": run, "status": "", "started_at": 0.0, "ended_at": ended_at}
        store.claim_step(1, models=models, **step)
    assert "campaign 1 will fit" in refusal(bench, further)
    assert "measures drift against it" in refusal(bench, first, with_models=True)
    assert "has not finished with it" in refusal(bench, third, with_models=True)
    assert named(prune(bench, "imports", "models")["deleted"]) == ["run 3", f"model {later}"]
    Campaigns(bench).cancel(1, "ann")
    assert f"model {awaited}" in named(prune(bench, "imports", "models")["deleted"])
    assert bench.runs() == []


def test_pruning_takes_only_the_kinds_and_ages_asked_for_and_keeps_what_is_named(bench):
    plain, cherished, source, recent = (imported(bench) for _ in range(4))
    test = bench.run(SHORT)["id"]
    old_model, _, named_model = (model_of(bench, run) for run in (source, cherished, recent))
    bench.upkeep.name_run(cherished, "start-up", "ann")
    bench.upkeep.name_model(named_model, "in the MPC", "ann")
    for table, where in (("runs", f"id <> {recent}"), ("identifications", "id > 0")):
        bench.database.changed(text(f"UPDATE {table} SET ended_at = ended_at - 1e6 WHERE {where}"))

    def pruned(*kinds, **keys):
        report = prune(bench, *kinds, **{"older_than": "10d"} | keys)
        return named(report["deleted"]), named(report["kept"])

    assert pruned("runs", "imports", "models", older_than="12d") == ([], [])
    assert pruned("runs", "imports", plant="other") == ([], [])
    assert pruned("runs", plant=SHORT["plant"], dry_run=True) == ([f"run {test}"], [])
    assert pruned("imports") == ([f"run {plain}"], ["run 2", "run 3"])
    assert pruned("imports", "models") == (
        [f"run {source}", f"model {old_model}"],
        ["model 2", "model 3", "run 2"],
    )
    bench.upkeep.name_run(cherished, "", "ann")
    assert pruned("imports", "models")[0] == ["run 2", "model 2"]
    assert [run["id"] for run in bench.runs()] == [test, recent]


def test_a_test_that_was_started_with_a_name_is_kept_unless_a_campaign_repeats_it(bench):
    bench.run(SHORT | {"name": "before the turnaround"})
    campaign = Campaign(experiments=[SHORT | {"name": "weekly"}])
    Campaigns(bench).create(campaign, KnownPlants(bench, Config()).plan, "ann")
    store = CampaignStore(bench.database)
    store.change(1, ["scheduled"], status="running")
    store.claim_step(1, round=1, position=0, run_key="k", status="", models=[], started_at=0.0)
    bench.run(SHORT | {"name": "weekly"}, key="k")
    Campaigns(bench).cancel(1, "ann")
    report = prune(bench, "runs")
    assert (named(report["deleted"]), named(report["kept"])) == (["run 2"], ["run 1"])
    unnamed = Bump(**BUMP).experiment()
    assert (unnamed.name, unnamed.title) == (None, "Bump test of oil_flow")


@pytest.mark.parametrize("file_is_here", [True, False])
def test_the_model_that_a_campaign_will_confirm_stays(bench, file_is_here):
    run, (u, y) = bench.run(SHORT)["id"], first_order()
    good = identify(Record(96, {"reflux": u}, {"T6": y}), "oe", order=1)
    older, newest = (bench.record_identification([run], ENTRY, good.to_dict())["id"] for _ in "12")
    bump = Bump(
        plant=SHORT["plant"], moves={"reflux": 0.2}, outputs=["T6"], budget="90h", from_last=True
    )
    campaign = Campaign(experiments=[bump.experiment()], start="2199-01-01T00:00Z")
    Campaigns(bench).create(campaign, KnownPlants(bench, Config()).plan, "ann")
    if not file_is_here:
        for table, column in (("runs", "plant"), ("campaigns", "steps")):
            renamed = f"replace({column}, '{SHORT['plant']}', 'remote')"
            bench.database.changed(text(f"UPDATE {table} SET {column} = {renamed}"))
    assert named(prune(bench, "runs", "models")["deleted"]) == [f"model {older}"] * file_is_here
    with pytest.raises(ConflictError, match="campaign 1 measures drift against it"):
        bench.upkeep.delete_models([newest], "ann")
    Campaigns(bench).cancel(1, "ann")
    assert f"model {newest}" in named(prune(bench, "models")["deleted"])


def test_nothing_goes_that_a_dry_run_did_not_list(bench):
    listed, later = imported(bench), imported(bench)
    seen, unseen = model_of(bench, listed), model_of(bench, listed)
    assert f"source of model {unseen}" in refusal(bench, listed, with_models=[seen])
    report = prune(bench, "imports", "models", only={"runs": [listed], "models": [seen]})
    assert (named(report["deleted"]), named(report["kept"])) == ([f"model {seen}"], ["run 1"])
    assert [run["id"] for run in bench.runs()] == [later, listed]


@pytest.mark.parametrize(
    ("age", "days"), [("36h", 1.5), ("2w", 14), ("3 months", 91.3125), ("1y6mo", 547.875)]
)
def test_an_age_gives_its_cut_off_date(bench, age, days):
    cut_off = datetime.fromisoformat(prune(bench, "runs", older_than=age)["ended_before"])
    assert time.time() - cut_off.timestamp() == pytest.approx(days * 86400, abs=60)


@pytest.mark.parametrize("age", [90, "90", "90 ", "-1d", "soon", "", "3m", "3M", "1y 3m"])
def test_an_age_needs_a_unit_that_has_one_meaning(age):
    with pytest.raises(InputError, match=r"older_than: .* write it like"):
        validate(Pruning, {"kinds": ["runs"], "older_than": age}, "prune")


def test_a_name_is_one_short_line(bench):
    run = imported(bench)
    for name in ("a\nb", "\x1b[2J", "x" * 201):
        with pytest.raises(InputError, match="name"):
            bench.upkeep.name_run(run, name, "ann")
    assert bench.upkeep.log() == []


def test_a_fit_and_a_deletion_at_the_same_moment_never_both_succeed(either):
    store, gate = UpkeepStore(either.database), threading.Barrier(2)

    def attempt(work, *arguments):
        gate.wait(30)
        try:
            work(*arguments)
        except (ConflictError, NotFoundError):
            return False
        return True

    own = imported(either)
    with ThreadPoolExecutor(2) as pool:
        for _ in range(10):
            row = {"run_id": own, "run_ids": [own, run := imported(either)], "entry": {}}
            row |= {"status": "queued", "version": "0", "created_at": 0.0}
            fit = pool.submit(attempt, lambda row=row: either.database.create_identification(**row))
            deletion = pool.submit(attempt, store.delete, [run], [], "ann", "delete")
            assert fit.result() != deletion.result()
