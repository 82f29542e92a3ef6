"""Tokens, TLS and the addresses that a server takes."""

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
from tests.api.servers import refusal, server
from tests.experiments.rigs import LIVE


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
        assert len(routes) > 30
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

        secret = operator["Authorization"].split()[1].encode()
        assert not any(secret in file.read_bytes() for file in home.glob("*.db*"))
        for name in ("Ayşe", api.get("/me", headers=viewer).json()["name"]):
            assert run(["token", "revoke", name]) == 0
        refusal(api.get("/runs"), 401)
        del api.headers["Authorization"]
        refusal(api.get("/runs"), 401)
    assert run(["token", "create", "--role", "viewer", "--name", "Ayşe"]) == 2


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
