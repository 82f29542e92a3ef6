"""The commands against node-opcua, a server that shares no code with our client."""

import json
import re
import stat
import sys

import pytest
import tomli_w

from experiments import Workbench
from tests.children import forked
from tests.devices.opcua import node_opcua
from tests.waiting import eventually

PASSWORD = "s3cret wörd"
MOVES = {"signal": "prbs", "length": 15, "hold": "0.2s", "low": -5, "high": 5, "relative": True}
FIT = {"inputs": ["valve"], "outputs": ["temperature"], "method": "process"}
TEST = {"plant": "oven", "interval": "0.1s", "excite": {"valve": MOVES}, "identify": [FIT]}


@pytest.fixture(scope="module")
def oven(tmp_path_factory):
    with node_opcua(tmp_path_factory.mktemp("pki")) as server:
        yield server


def plant_from_browsing(call, oven, folder, *flags):
    file = folder / "oven.toml"
    call("browse", oven["url"], "--match", "Oven/[vt]*", "-u", "valve", "-o", file, *flags)
    assert "the key 'min' is missing" in call("plants", "add", file, status=2)
    text = file.read_text("utf-8")
    for key, value in {"min": 20, "max": 60, "safe": 30}.items():
        text = re.sub(f"# {key} =.*", f"{key} = {value}", text)
    file.write_text(text, "utf-8")
    call("plants", "add", file)
    (test := folder / "test.toml").write_text(tomli_w.dumps(TEST))
    return test


def check_model(run):
    assert (run["status"], run["plant_state"]) == ("completed", "restored")
    # The server's oven has a gain of 2. On a busy machine some ticks are lost, and blur that.
    assert run["models"][0]["channels"][0]["gain"]["value"] == pytest.approx(2, rel=0.2)


def test_without_encryption_and_its_tags_history_and_statuses(oven, call, cli, tmp_path):
    """One test, so that one worker starts the server."""
    plain = oven["url"], "--security", "none"
    tags = {tag["name"]: tag for tag in json.loads(call("browse", *plain, "--json"))}
    keys = ("unit", "low", "high", "writable")
    assert [tags["valve"][key] for key in keys] == ["%", 0, 100, True]
    assert [tags["temperature"][key] for key in keys] == ["°C", 0, 200, False]
    assert (len(tags), tags["t499"]["value"], tags["doubtful"]["value"]) == (507, 499, None)

    call("browse", *plain, "-o", everything := tmp_path / "all.toml")
    status, out, _ = cli("check", everything, "--json")
    problems = {
        each["name"]: each["problem"] for each in json.loads(out)["signals"] if each["problem"]
    }
    assert (status, set(problems)) == (1, {"broken", "doubtful", "forced", "saturated"})
    assert "BadSensorFailure" in problems["broken"] and "Uncertain" in problems["doubtful"]
    assert "is forced" in problems["forced"] and "limit bit High" in problems["saturated"]

    span = "--from", "2030-01-01T00:00:05Z", "--to", "2030-01-02T00:00Z"
    run = json.loads(call("import", everything, *span, "--signal", "logged", "--json"))
    assert (run["interval_s"], run["signals"][0]["name"]) == (1, "logged")
    with Workbench() as bench:
        stored = [row["values"]["logged"] for row in bench.samples(1, limit=9999)["samples"]]
    assert stored == [None if n == 10 else n for n in range(5, 2500)]
    assert "no history of" in call("import", everything, *span, "--signal", "valve", status=1)

    test = plant_from_browsing(call, oven, tmp_path, *plain[1:])
    check_model(json.loads(call("run", test, "--json")))


def test_with_encryption_a_login_and_a_crash(oven, call, cli, home, tmp_path, monkeypatch):
    url = oven["url"]
    assert f"`bumptest trust {url}`" in call("browse", url, status=1)
    assert "do not trust it" in call("trust", url, "--fingerprint", "0" * 64, status=2)
    assert oven["sha256"] in call("trust", url, status=2)
    assert "is not trusted" in call("browse", url, status=1)
    call("trust", url, "--fingerprint", oven["sha256"].upper())
    if sys.platform != "win32":
        assert stat.S_IMODE((home / "pki/own/bumptest.pem").stat().st_mode) == 0o600

    login = "--username", "ann", "--password-env", "OVEN"
    assert "is not set" in call("browse", url, *login, status=1)
    monkeypatch.setenv("OVEN", "wrong")
    assert "check the username and the password" in call("browse", url, *login, status=1)
    monkeypatch.setenv("OVEN", PASSWORD)
    test = plant_from_browsing(call, oven, tmp_path, *login)
    _, out, trace = cli("run", test, "--json", "--trace")
    check_model(json.loads(out))
    assert "with security Basic256Sha256" in trace
    assert re.search(r"> nsu=urn:[^;]+;s=Oven\.valve = 45", trace)
    kept = b"".join(path.read_bytes() for path in home.rglob("*") if path.is_file())
    assert b"s3cret" not in kept + (out + trace).encode()

    test.write_text(tomli_w.dumps(TEST | {"excite": {"valve": MOVES | {"periods": 100}}}))
    with Workbench() as bench:
        with forked(home, "run", test):
            eventually(lambda: len(bench.runs()) == 2 and bench.get_run(2)["samples"] > 3)
        assert bench.recover()[0]["plant_state"] == "safe"
    assert json.loads(call("check", "oven", "--json"))["signals"][0]["value"] == 30
