"""The queues of fits, and tidying up, over REST."""

from api.examples import ENTRY, PRUNING
from tests.api.servers import configure, refusal, server
from tests.experiments.rigs import LIVE, ONE_PERIOD, SHORT
from tests.waiting import eventually

LARGE_FROM_20 = {"experiments.analysis.fits.LARGE": 20}


def test_each_queue_has_its_limit_and_a_cancelled_fit_makes_room(home):
    configure(home, max_queued_fits=2)
    with server(home, "--no-fits", patches=LARGE_FROM_20) as api:
        api.ended(f"/runs/{api.create('/runs', SHORT)['id']}")
        path, key = "/runs/1/identifications", {"Idempotency-Key": "third"}
        large = ENTRY | {"outputs": ["T6", "T6_4A"]}
        assert [api.create(path, large)["large"] for _ in range(2)] == [True, True]
        full = api.post(path, json=large, headers=key)
        assert "max_queued_fits" in refusal(full, 429) and full.headers["retry-after"]
        assert not api.create(path, ENTRY)["large"]
        assert "cancel that first" in refusal(api.delete("/identifications/1"), 409)
        cancelled = api.create("/identifications/1/cancel")
        assert api.read("/identifications", status="cancelled") == [cancelled]
        assert "no model" in refusal(api.get("/identifications/1/report"), 409)
        assert api.create(path, large, headers=key)["id"] == 4

        campaign = api.create("/campaigns", {"experiments": [ONE_PERIOD | {"identify": [ENTRY]}]})
        (fit,) = eventually(lambda: api.read("/runs")[1:] and api.read("/runs/2/identifications"))
        api.create(f"/identifications/{fit['id']}/cancel")
        alert = eventually(lambda: api.read(f"/campaigns/{campaign['id']}")["alert"], 20)
        assert "anonymous cancelled it" in alert

        live = api.create("/runs", LIVE)["id"]
        assert "abort it" in refusal(api.delete(f"/runs/{live}"), 409)
        assert "dry_run" in refusal(api.delete("/identifications/1?dryrun=true"), 422)
        assert api.patch("/identifications/1", json={"name": "<b>"}).json()["name"] == "<b>"
        everything = {"kinds": ["runs", "models"], "older_than": "0s"}
        assert api.create("/prune", PRUNING)["deleted"] == []
        listed = api.create("/prune", everything)
        assert listed["dry_run"] and api.read(f"/identifications/{fit['id']}")
        done = api.create("/prune", everything | {"dry_run": False})
        assert done == listed | {"dry_run": False, "ended_before": done["ended_before"]}
        assert "deleted by anonymous" in refusal(api.get("/runs/2/stream"), 404)
        assert [run["id"] for run in api.read("/runs")] == [live, 1]
        assert api.read("/campaigns/1")["last_round"]["steps"][0]["run"] == 2
