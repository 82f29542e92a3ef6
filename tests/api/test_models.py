"""The report, exports and tuning of a stored identification."""

import io

import numpy as np
import pytest
from scipy.io import loadmat

from experiments import Workbench
from experiments.service.jobs.model_tasks import Rows, simulation
from identification import Model
from storage.files import ReadOptions, read_bytes
from tests.api.servers import refusal, server
from tests.identification.plants import first_order
from tests.identification.report.pages import words

ENTRY = {"inputs": ["Расход"], "outputs": ["<script>"], "method": "oe", "order": 1}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Identification 1 is completed, and 2 has failed."""
    home = tmp_path_factory.mktemp("home")
    rows = "".join(f"{k},{u},{y}\n" for k, (u, y) in enumerate(zip(*first_order(100), strict=True)))
    file = read_bytes(f"time,Расход,<script>\n{rows}".encode(), "test.csv", ReadOptions())
    with Workbench(home, f"sqlite:///{home / 'bumptest.db'}") as bench:
        run = bench.import_file(file)["id"]
        for entry in (ENTRY, ENTRY | {"order": 30}):
            bench.run_identification(bench.create_identification(run, entry)["id"])
    with server(home) as opened:
        yield opened


def test_the_report(client):
    response = client.get("/identifications/1/report").raise_for_status()
    assert response.headers["content-type"] == "text/html; charset=utf-8"
    assert response.headers["content-security-policy"].startswith("sandbox allow-scripts")
    assert "Расход → <script>: grade A" in words(response.text)


def test_exports_and_tuning_are_those_of_the_model(client):
    model = Model.from_dict(client.read("/identifications/1"))
    response = client.get("/identifications/1/export?format=mat").raise_for_status()
    assert response.headers["content-disposition"] == 'attachment; filename="model-1.mat"'
    assert loadmat(io.BytesIO(response.content))["A"].tolist() == model.to_scipy().A.tolist()
    assert len(client.get("/identifications/1/export?steps=4").text.splitlines()) == 6
    assert client.read("/identifications/1/tuning", closed_loop_s=9) == model.tune(closed_loop_s=9)


def test_an_edit_is_stored_as_a_new_model(client):
    edits = {"take": {"Расход:<script>": "1"}, "gain": {"Расход:<script>": 99}}
    new = client.post("/identifications/1/edits", json=edits).raise_for_status().json()
    assert (new["name"], new["result"]["channels"][0]["grade"]) == ("model 1, edited", "D")
    assert client.read("/identifications/1")["result"]["channels"][0]["grade"] == "A"
    edits = {"take": {"Расход:<script>": "model.json"}}
    assert "by its number" in refusal(client.post("/identifications/1/edits", json=edits), 422)


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("9/report", 404, "9"),
        ("2/report", 409, "failed"),
        ("2/tuning", 409, "failed"),
        ("1/export?form=state-space", 422, ".mat"),
        ("1/export?format=pdf", 422, "format"),
        ("1/tuning?input=flow", 422, "unknown input"),
        ("1/tuning?interval_s=nan", 422, "interval_s"),
    ],
)
def test_refusals(client, path, status, message):
    assert message in refusal(client.get(f"/identifications/{path}"), status)


def test_a_model_is_scored_on_each_of_its_runs_as_it_was_fitted(home):
    def imported(seed, day):
        u, y = first_order(noise=0.02, seed=seed)
        ppm, valve = np.exp((y - 50) / 2), np.where(np.arange(300) // 50 == 4, 100, 60)
        ppm[200:250] *= 5
        stamps = np.datetime64(f"2031-03-0{day}T00:00") + np.arange(300)
        rows = (",".join(map(str, row)) for row in zip(stamps, u, ppm, valve, strict=True))
        content = "\n".join(["time,u,ppm,valve", *rows]).encode()
        return bench.import_file(read_bytes(content, "test.csv"))["id"]

    entry = ENTRY | {"inputs": ["u"], "outputs": ["ppm"], "transform": {"ppm": "log"}}
    entry |= {"where": {"valve": "..99"}, "exclude": ["2031-03-02T01:00..2031-03-02T02:00"]}
    with Workbench(home) as bench:
        first, second = imported(0, 1), imported(1, 2)
        bench.run_identification(bench.create_identification(first, entry | {"runs": [2]})["id"])
        (one,), (two,) = (simulation(bench, 1, Rows(run=run)) for run in (first, second))
        (held_out,) = simulation(bench, 1, Rows(run=second, from_s=3600, to_s=7200))
    assert one.left_out_s == [(12000, 15000)]
    assert two.left_out_s == [(3600, 7260), (12000, 15000)]
    # The noise is under 2 % of the output's standard deviation.
    assert min(one.fit, two.fit, held_out.fit) > 97
    assert (one.fitted, two.fitted, held_out.fitted) == (True, True, False)
