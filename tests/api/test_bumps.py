"""Bump tests, and the model so far, against a real server."""

import pytest

from api.examples import BUMP
from api.routes.bumps import BumpPreview
from experiments.service.interim import ModelSoFar
from experiments.service.views import RunView
from tests.api.servers import refusal, server
from tests.experiments.rigs import FOUND, ONE_PERIOD, QUICK, merged, wired
from tests.waiting import eventually


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server(home := tmp_path_factory.mktemp("home")) as client:
        client.home = home
        yield client


def test_a_bump_is_previewed_started_once_and_runs_as_previewed(api):
    bump = {"plant": "rig", "moves": {"valve": 5}, "outputs": ["level"], "budget": "1h"}
    with wired(api.home) as plc:
        preview = api.create("/bumps/preview", bump)
        (valve,) = BumpPreview.model_validate(preview).inputs
        assert (preview["duration_s"], valve.low, valve.high) == (3600, 35, 45)
        for change, cause in (
            ({"moves": {"valv": 5}}, "did you mean 'valve'"),
            ({"moves": {"valve": -5}}, "valve"),
            ({"outputs": ["levl"]}, "did you mean 'level'"),
            ({"bands": {"flow": 1}}, "flow"),
            ({"budjet": "1h"}, "did you mean 'budget'"),
        ):
            for path in ("/bumps", "/bumps/preview"):
                assert cause in refusal(api.post(path, json=bump | change), 422)
        assert api.read("/runs", plant="rig") == [] and not plc.device.writes

        once = {"headers": {"Idempotency-Key": "once"}}
        started = api.post("/bumps", json=bump, **once)
        path = started.headers["location"].removeprefix("/api/v1")
        assert (started.status_code, path) == (202, f"/runs/{started.json()['id']}")
        assert api.create("/bumps", bump, **once)["id"] == started.json()["id"]
        other = api.post("/bumps", json=bump | {"goal": "B"}, **once)
        assert "another request" in refusal(other, 422)
        run = api.read(path)
        assert RunView.model_validate(run).experiment == preview["experiment"]
        so_far = api.read(f"{path}/model-so-far")
        assert (so_far["status"], so_far["outputs"]) == ("too-few-samples", ["level"])
        api.create(f"{path}/abort")
        assert api.ended(path)["status"] == "aborted" and plc.inputs() == FOUND


def test_the_example_of_a_bump_passes_its_checks(api):
    assert api.create("/bumps/preview", BUMP)["warnings"] == []


def test_a_fixed_test_shows_its_model_so_far_and_stores_none(api):
    long = {"excite": {"reflux": {"periods": 400}}, "twin": {"speed": 4000}, "identify": [QUICK]}
    path = f"/runs/{api.create('/runs', merged(ONE_PERIOD, long))['id']}"
    found = eventually(lambda: (own := api.read(f"{path}/model-so-far"))["channels"] and own)
    (channel,) = ModelSoFar.model_validate(found).channels
    assert (channel.input, channel.output, found["status"]) == ("reflux", "T6", "ready")
    assert 30 <= found["samples"] <= api.read(path)["samples"]
    assert "unknown signal" in refusal(api.get(f"{path}/model-so-far?output=T9"), 422)
    api.create(f"{path}/abort")
    assert api.ended(path)["steering"] is None
    assert api.read(f"{path}/model-so-far")["status"] == "unavailable"
    assert api.read(f"{path}/identifications") == []
