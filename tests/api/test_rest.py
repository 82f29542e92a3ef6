"""The routes, against a real server process on each kind of database."""

import csv
import http.client
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from api.examples import CAMPAIGN, ENTRY, EXPERIMENT
from tests.api.servers import configure, refusal, server
from tests.experiments.rigs import FOUND, LIVE, ONE_PERIOD, QUICK, SHORT, endless, wired
from tests.waiting import eventually

FILE = "t;вход;=out\n" + "".join(f"{2 * k};{k // 5 % 2};{k},5\n" for k in range(30))


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def api(request, tmp_path_factory, new_postgres):
    home = tmp_path_factory.mktemp("home")
    configure(home, hosts=["bumptest.example"], max_fast_twins=1)
    with server(home, url=new_postgres() if request.param == "postgresql" else None) as client:
        client.home = home
        yield client


def test_the_whole_job_over_rest(api):
    assert api.read("/health")["status"] == "ok"
    assert "six-plate" in [plant["name"] for plant in api.read("/plants")]
    experiment = ONE_PERIOD | {"twin": {"noise": 0.002}, "identify": [QUICK]}
    preview = api.create("/previews", experiment)
    started = api.post("/runs", json=experiment)
    assert started.status_code == 202
    path = started.headers["location"].removeprefix("/api/v1")
    assert api.ended(path)["status"] == "completed"
    samples = api.read(f"{path}/samples")["samples"]
    assert [sample["values"]["reflux"] for sample in samples] == preview["inputs"][0]["preview"]
    fit = api.create(f"{path}/identifications", ENTRY | {"outputs": ["top_composition"]})
    (channel,) = api.ended(f"/identifications/{fit['id']}")["result"]["channels"]
    # Model 1B's gain is -0.702 / 0.026; so little of its noise leaves well under 1 %.
    assert channel["gain"]["value"] == pytest.approx(-27.0, rel=0.01)

    own, asked = api.read(f"{path}/identifications")
    assert api.ended(f"/identifications/{own['id']}")["status"] == "completed"
    assert api.read("/identifications", status="completed", limit=1) == [asked]
    (model,) = api.read("/plants/six-plate-published/models", output="top_composition")
    assert (model["identification"], model["gain"]) == (fit["id"], channel["gain"])

    rows = list(csv.DictReader(io.StringIO(api.get(f"{path}/samples?format=csv").text)))
    values = [sample["values"]["T6"] for sample in samples]
    assert [float(row["T6"]) for row in rows] == values
    (series,) = api.read(f"{path}/plot", points=30, signal="T6")["signals"]
    assert len(series["values"]) <= 30 and {min(values), max(values)} <= set(series["values"])
    assert [values[round(t / 96)] for t in series["time_s"]] == series["values"]

    ticks, link = [], f"/api/v1{path}/samples?limit=20"
    while link:
        page = api.get(api.address + link)
        ticks += [sample["tick"] for sample in page.json()["samples"]]
        link = page.links.get("next", {}).get("url")
    assert ticks == list(range(63))


def test_an_upload_is_inspected_and_imported_once(api):
    query = {"name": "журнал.csv", "time": "t", "time_unit": "s"}
    seen = api.create("/inspections", content=FILE.encode(), params=query)
    assert (seen["dt"], [s["name"] for s in seen["signals"]]) == (2, ["вход", "=out"])
    upload = {"content": FILE.encode(), "params": query, "headers": {"Idempotency-Key": "file"}}
    run = api.create("/imports", **upload)
    assert (run["status"], run["samples"], run["name"]) == ("completed", 30, "журнал.csv")
    assert api.create("/imports", **upload)["id"] == run["id"]
    header = api.get(f"/runs/{run['id']}/samples?format=csv").text.splitlines()[0].split(",")
    assert "'=out" in header
    assert "did you mean 'time'" in refusal(api.post("/imports?tme=t", content=b"1"), 422)
    assert "PDF" in refusal(api.post("/imports", content=b"%PDF-1.4"), 422)
    assert "not a form" in refusal(api.post("/imports", files={"file": b"1"}), 422)


def test_a_wrong_plant_file_is_named_without_the_servers_path(api):
    (broken := api.home / "plants" / "broken.toml").parent.mkdir(exist_ok=True)
    broken.write_text("[outputs")
    try:
        said = api.read("/plants/broken")["error"] + refusal(api.get("/plants/absent"), 404)
    finally:
        broken.unlink()
    assert "broken.toml is not valid TOML" in said and "unknown plant 'absent'" in said
    assert str(api.home) not in said


def test_every_error_is_a_problem_document_that_names_its_cause(api):
    def post(**changes):
        return api.post("/runs", json=EXPERIMENT | changes)

    def raw(body, kind="application/json"):
        return api.post("/runs", content=body, headers={"Content-Type": kind})

    before = api.read("/runs")
    for response, status, words in [
        (api.get("/runs/999"), 404, "no run 999"),
        (api.get("/plants/six-plat"), 404, "did you mean 'six-plate'"),
        (api.get("/plants/%00"), 404, "unknown plant"),
        (api.get("/nothing"), 404, "no route"),
        (api.delete("/runs"), 405, "DELETE"),
        (api.get("/runs?limit=1001"), 422, "query limit"),
        (post(intervall=1), 422, "did you mean 'interval'"),
        (post(host="127.0.0.1"), 422, "unknown key 'host'"),
        (post(plant="../plants/rig.toml"), 422, "unknown plant"),
        (post(excite={}, identify=[], duration=96, hold={"reflux": 14}), 422, "maximum of 12"),
        (post(duration="32d"), 422, "limit of 31 days"),
        (post(identify=[ENTRY | {"order": 31}]), 422, "limit of 30"),
        (raw(b"{"), 400, "not valid JSON"),
        (raw(b'{"plant": "a", "plant": "b"}'), 400, "stands twice"),
        (raw(b'{"plant": "\\ud800"}'), 400, "surrogate"),
        (raw(b"[" * 100_000), 400, "nested"),
        (raw(json.dumps(EXPERIMENT), "text/plain"), 415, "application/json"),
        (raw(iter([b" " * 500_001] * 2)), 413, "1,000,000 bytes"),
        (api.post("/campaigns", json=CAMPAIGN | {"cron": "0 0 30 2 *"}), 422, "cron line"),
    ]:
        assert words in refusal(response, status)
    assert api.read("/runs") == before


def test_an_upload_declared_too_long_is_refused_before_it_is_sent(api):
    connection = http.client.HTTPConnection(api.base_url.host, api.base_url.port, timeout=30)
    connection.request("POST", "/api/v1/imports", headers={"Content-Length": str(10**9)})
    with connection.getresponse() as response:
        assert (response.status, b"500,000,000" in response.read()) == (413, True)
    connection.close()


def test_a_foreign_page_cannot_start_a_run(api):
    before = api.read("/runs")
    for headers, status in [
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "page.example", "Origin": "http://page.example"}, 400),
        ({"Host": "127.0.0.1.page.example"}, 400),
    ]:
        refusal(api.post("/runs", json=SHORT, headers=headers), status)
    assert api.read("/runs") == before
    for headers in ({"Origin": api.address}, {"Host": "bumptest.example:8000"}):
        assert api.post("/previews", json=SHORT, headers=headers).status_code == 200


def test_a_request_sent_many_times_with_one_key_starts_one_run(api):
    def send(key, body=SHORT):
        return api.post("/runs", json=body, headers={"Idempotency-Key": key})

    before = len(api.read("/runs"))
    with ThreadPoolExecutor(6) as pool:
        (number,) = {reply.json()["id"] for reply in pool.map(send, ["once"] * 6)}
    api.ended(f"/runs/{number}")
    assert len(api.read("/runs")) == before + 1
    assert "another request" in refusal(send("once", SHORT | {"name": "other"}), 422)
    refusal(send("mended", SHORT | {"plant": "none"}), 422)
    assert api.ended(f"/runs/{send('mended').json()['id']}")["id"] > number
    page = api.get("/runs?limit=1")
    assert api.get(api.address + page.links["next"]["url"]).json()[0]["id"] == number


def messages(response):
    fields = {}
    for line in response.iter_lines():
        if line:
            key, _, fields[key] = line.partition(": ")
        elif "event" in fields:
            yield fields["id"], fields.pop("event"), json.loads(fields["data"])


def test_a_stream_follows_a_run_and_resumes_where_it_broke(api):
    path, ticks = f"/runs/{api.create('/runs', LIVE)['id']}", []
    with api.stream("GET", f"{path}/stream") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        for last, kind, data in messages(response):
            ticks += [data["tick"]] if kind == "sample" else []
            if len(ticks) == 8:
                resume = {"Last-Event-ID": last}
                break
    with api.stream("GET", f"{path}/stream", headers=resume) as response:
        api.create(f"{path}/abort")
        rest = list(messages(response))
    _, kind, run = rest[-1]
    assert (kind, run["status"]) == ("end", "aborted")
    ticks += [data["tick"] for _, kind, data in rest if kind == "sample"]
    assert ticks == list(range(run["samples"]))


def test_of_simultaneous_requests_one_drives_the_plant_and_can_be_steered(api):
    with wired(api.home) as plc, ThreadPoolExecutor(4) as pool:
        idle = api.read("/plants/rig/live")
        assert {s["name"]: s["value"] for s in idle["signals"]}.items() >= FOUND.items()
        assert not plc.device.writes and str(plc.wire.port) not in api.get("/plants/rig").text
        replies = list(pool.map(lambda _: api.post("/runs", json=endless(0.1)), range(4)))
        assert sorted(reply.status_code for reply in replies) == [202, 409, 409, 409]
        (number,) = api.read("/plants/rig")["runs"]
        eventually(lambda: api.read("/plants/rig/live")["ok"])
        assert api.read("/plants/rig/live")["run"] == number
        for action, status in (("pause", "paused"), ("resume", "running"), ("abort", "aborted")):
            api.create(f"/runs/{number}/{action}")
            eventually(lambda status=status: api.read(f"/runs/{number}")["status"] == status)
        assert plc.inputs() == FOUND
    assert "aborted" in refusal(api.post(f"/runs/{number}/pause"), 409)
    assert not api.create(f"/runs/{number}/acknowledge")["needs_attention"]
    assert "no alert" in refusal(api.post(f"/runs/{number}/acknowledge"), 409)


def test_fast_twins_are_limited_and_a_cancelled_campaign_aborts_its_run(api):
    fast = LIVE | {"twin": {"speed": 2}}
    path = f"/campaigns/{api.create('/campaigns', {'experiments': [fast] * 2})['id']}"
    eventually(lambda: api.read("/plants/six-plate-published")["runs"])
    assert "max_fast_twins" in refusal(api.post("/runs", json=SHORT), 409)
    assert api.create(f"{path}/pause")["status"] == "paused"
    assert api.create(f"{path}/resume")["status"] == "running"
    assert api.create(f"{path}/cancel")["status"] == "cancelled"
    eventually(lambda: api.read(path)["last_round"]["steps"][0]["status"] == "aborted")
    assert "cancelled" in refusal(api.post(f"{path}/resume"), 409)
    assert [len(each["steps"]) for each in api.read(f"{path}/rounds")] == [1]


def test_metrics_count_runs_and_requests(api):
    api.ended(f"/runs/{api.create('/runs', SHORT)['id']}")
    families = {f.name: f for f in text_string_to_metric_families(api.get("/metrics").text)}
    counts = {s.labels["status"]: s.value for s in families["bumptest_runs"].samples}
    assert counts["completed"] == len(api.read("/runs", status="completed"))
    routes = {s.labels["route"] for s in families["bumptest_request_seconds"].samples}
    assert "start_run" in routes


def test_the_docs_load_nothing_from_elsewhere(api):
    page = api.get(f"{api.address}/docs").text
    assert "//" not in page and "swagger-ui-bundle.js" in page
    assert api.get(f"{api.address}/static-offline-docs/swagger-ui-bundle.js").is_success
