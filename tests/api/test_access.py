"""Tokens, TLS and the addresses that a server takes."""

import http.client
import json
import re
import socket
import ssl
import subprocess

import pytest
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from api.guards.hosts import Hosts
from api.server import check_host, check_tls, listen
from bumptest.main import run
from bumptest_common.errors import BumptestError, InputError
from experiments import Workbench
from tests.api.servers import refusal, server
from tests.daq.rigs import plant_of
from tests.devices import on_tcp
from tests.devices.lines import ScpiSupply, Tclab
from tests.experiments.rigs import LIVE, SHORT, endless, experiment, wired
from tests.waiting import eventually


def bearer(capsys, *arguments):
    assert run(["token", "create", *arguments]) == 0
    return {"Authorization": f"Bearer {capsys.readouterr().out.strip()}"}


def test_every_route_over_tls_with_no_token_and_with_a_viewers(home, tmp_path, program, capsys):
    files = certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    command = [program("openssl"), *request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    with pytest.raises(InputError, match="give a PEM certificate and its key"):
        check_tls(*files[::-1])
    trust = ssl.create_default_context(cafile=certificate)
    with server(home, "--tls-cert", certificate, "--tls-key", key, verify=trust) as api:
        assert api.address.startswith("https") and api.read("/me")["name"] == "anonymous"
        operator = bearer(capsys, "--role", "operator", "--name", "Ayşe")
        viewer = bearer(capsys, "--role", "viewer")
        paths = api.get(f"{api.address}/openapi.json").json()["paths"]
        routes = [(m, re.sub(r"{\w+}", "1", path)) for path in paths for m in paths[path]]
        assert len(routes) > 40 and {"delete", "patch"} < {method for method, _ in routes}
        for method, path in routes:
            address = api.address + path
            if path == "/api/v1/health":
                assert api.request(method, address).status_code == 200
                continue
            for wrong in ({}, {"Authorization": "Bearer bt_wrong"}):
                response = api.request(method, address, headers=wrong)
                assert "token" in refusal(response, 401)
                assert response.headers["www-authenticate"] == "Bearer"
            status = api.request(method, address, headers=viewer).status_code
            assert status in ((200, 404) if method == "get" else (403,)), path

        api.headers.update(operator)
        path = f"/runs/{api.create('/runs', LIVE)['id']}"
        api.create(f"{path}/abort")
        api.ended(path)
        asked = {e["message"]: e["actor"] for e in api.read(f"{path}/events") if e["actor"]}
        assert asked == {"Ayşe started the run": "Ayşe", "Ayşe asked to abort": "Ayşe"}

        api.patch(path, json={"name": "first"}).raise_for_status()
        api.delete(path).raise_for_status()
        log = api.get("/audit", headers=viewer).json()
        assert [(e["actor"], e["action"]) for e in log] == [("Ayşe", "delete"), ("Ayşe", "name")]

        secret = operator["Authorization"].split()[1].encode()
        assert not any(secret in file.read_bytes() for file in home.glob("*.db*"))
        for name in ("Ayşe", api.get("/me", headers=viewer).json()["name"]):
            assert run(["token", "revoke", name]) == 0
        refusal(api.get("/runs"), 401)
        del api.headers["Authorization"]
        refusal(api.get("/runs"), 401)
    assert run(["token", "create", "--role", "viewer", "--name", "Ayşe"]) == 2


def test_a_viewer_is_shown_no_address_by_any_route(home, capsys):
    viewer, operator = (bearer(capsys, "--role", role) for role in ("viewer", "operator"))
    with server(home, headers=operator) as api, wired(home, inputs={"heater": None}) as plc:
        (home / "plants/broken.toml").write_text(
            plc.path.read_text().replace("127.0.0.1", "127.0.0.1:1")
        )
        api.create("/campaigns", {"experiments": [endless(0.1, hold=None)]})
        eventually(plc.moves)
        plc.device.always = "exception"
        eventually(lambda: api.read("/campaigns/1")["alert"])
        paths = api.get(f"{api.address}/openapi.json").json()["paths"]
        reads = {
            path.format(id=1, name=name).removeprefix("/api/v1")
            for path in paths
            for name in ("rig", "broken")
            if "get" in paths[path]
        }

        def showing(headers):
            found = re.compile(rf"127\.0|:{plc.wire.port}|register \d|unit \d").search
            return {path for path in reads if found(api.get(path, headers=headers).text)}

        assert showing(viewer) == set()
        assert showing(operator) >= {
            *("/alerts", "/campaigns", "/campaigns/1", "/campaigns/1/rounds", "/plants"),
            *("/plants/broken", "/plants/broken/live", "/plants/rig", "/plants/rig/live"),
            *("/runs", "/runs/1", "/runs/1/events", "/runs/1/stream"),
        }
        assert "[hidden] refused" in api.get("/runs/1", headers=viewer).json()["reason"]


def test_only_an_operator_who_asks_opens_a_port_that_can_restart_a_board(home, capsys):
    viewer, operator = (bearer(capsys, "--role", role) for role in ("viewer", "operator"))
    with server(home, headers=operator) as api, on_tcp(Tclab()) as wire:
        board = {"protocol": "tclab", "startup_wait": "1ms", **wire.keys}
        plant = plant_of({"dev": board}, {"valve": {"channel": "Q1"}}, {"t": {"channel": "T1"}})
        (home / "plants").mkdir(exist_ok=True)
        (home / "plants/rig.toml").write_text(plant.text)
        # The console polls with whichever token it has, and previews as soon as a form opens.
        for headers in (viewer, operator):
            assert "restarts its device" in refusal(
                api.get("/plants/rig/live", headers=headers), 409
            )
        api.create("/previews", experiment(1.0, [5.0, 10.0], hold=None))
        refusal(api.post("/plants/rig/read", headers=viewer), 403)
        assert wire.accepted == 0
        assert [each["value"] for each in api.create("/plants/rig/read")["signals"]] == [0, 21]
        # A port that is not known to restart anything is still no viewer's to open.
        (home / "plants/rig.toml").write_text(plant.text.replace('"1ms"', '"0s"'))
        assert "may disturb" in refusal(api.get("/plants/rig/live", headers=viewer), 409)
        assert api.read("/plants/rig/live")["ok"]


def test_a_viewer_is_shown_no_unlock_code_and_no_machine(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("BUMPTEST_HOME", str(home := tmp_path / "control room"))
    viewer, operator = (bearer(capsys, "--role", role) for role in ("viewer", "operator"))
    with on_tcp(ScpiSupply()) as wire, Workbench() as bench:
        unlock = {
            "name": "unlock",
            "connection": "dev",
            "inputs": ["valve"],
            "command": "KEY swordfish",
        }
        plant = plant_of(
            {"dev": {"protocol": "scpi", **wire.keys}},
            {"valve": {"write": "VOLT {value}", "read": "VOLT?"}},
            {"y": {"read": "MEAS:VOLT?"}},
            take_over=[unlock],
            safety={"write_attempts": 1, "grace": 0, "readback_wait": 0},
        )
        (home / "plants").mkdir()
        (home / "plants/rig.toml").write_text(plant.text)
        run = bench.run(experiment(0.05, [5.0, 10.0], hold=None))
        assert "error -113" in run["reason"]
        assert "swordfish" not in json.dumps([run, bench.events(1), bench.alerts()])
        bench.custody.offer(plant, "worker-1", 0.0, [])
    with server(home, headers=operator) as api:
        paths = api.get(f"{api.address}/openapi.json").json()["paths"]
        reads = [api.address + p.format(id=1, name="rig") for p in paths if "get" in paths[p]]

        def showing(headers):
            found = re.compile(rf"swordfish|room|\b{re.escape(socket.gethostname())}:").search
            shown = (path for path in reads if found(api.get(path, headers=headers).text))
            return {path.partition("/api/v1")[2] for path in shown}

        assert showing(viewer) == set()
        assert showing(operator) == {"/workers", "/plants", "/plants/rig", "/plants/rig/live"}
        assert api.get("/workers", headers=viewer).json()[0]["home"] == "[hidden]"


def test_a_revoked_token_loses_its_stream_and_its_unfinished_requests(home, capsys):
    with server(home) as api:
        path = f"/runs/{api.create('/runs', LIVE)['id']}"
        with api.stream("GET", f"{path}/stream") as opened_without_a_token:
            api.headers.update(bearer(capsys, "--role", "operator", "--name", "ann"))
            assert b"event: end" not in opened_without_a_token.read()
        doomed, slow = bearer(capsys, "--role", "operator", "--name", "bo"), {}
        for route, body in (("runs", json.dumps(SHORT)), ("imports?dt=1", "u,y\n1,2\n2,3\n")):
            slow[body] = http.client.HTTPConnection(
                api.base_url.host, api.base_url.port, timeout=30
            )
            headers = {"Content-Length": str(len(body)), "Content-Type": "application/json"}
            slow[body].request("POST", f"/api/v1/{route}", body[:1], doomed | headers)
        with (
            api.stream("GET", f"{path}/stream", headers=doomed) as cut,
            api.stream("GET", f"{path}/stream") as kept,
        ):
            assert run(["token", "revoke", "bo"]) == 0
            stored = api.read(path)["samples"]
            assert cut.read().count(b"event: sample") <= stored
            api.create(f"{path}/abort")
            assert b"event: end" in kept.read()
        for body, connection in slow.items():
            connection.send(body[1:].encode())
            with connection.getresponse() as response:
                assert response.status == 401
            connection.close()
        assert len(api.read("/runs")) == 1


def test_without_a_token_only_loopback_is_allowed():
    # These functions only compare text: nothing here is bound or looked up.
    for host in ("127.0.0.1", "::1", "localhost"):
        check_host(host, tokens_exist=False)
    for host in ("0.0.0.0", "::", "", "localhost.example"):
        with pytest.raises(InputError, match="bumptest token create"):
            check_host(host, tokens_exist=False)
        check_host(host, tokens_exist=True)
    numeric = Headers({"host": "192.0.2.7:8000"})
    Hosts("0.0.0.0").check("POST", numeric)
    for hosts, headers in ((Hosts("::1"), numeric), (Hosts("::"), Headers({"host": "a.example"}))):
        with pytest.raises(HTTPException, match="does not answer to"):
            hosts.check("GET", headers)


def test_a_port_in_use_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(BumptestError, match=r"cannot listen on 127.0.0.1:\d+: .* choose another"),
    ):
        listen(*taken.getsockname())
