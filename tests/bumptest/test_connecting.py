"""A first connection: what `check` advises, tag lists, installing a plant, and the schemas."""

import json
import re
import struct
import tomllib
from pathlib import Path

import pytest
from jsonschema_rs import validator_for

from daq.plant import load_plant
from experiments import Workbench
from sim_plant.serving import serve_opc_ua
from sim_plant.twins import TWINS
from tests.experiments.rigs import wired

ROOT = Path(__file__).parents[2]
HIGH, LOW = struct.unpack(">HH", struct.pack(">f", 82.84554))
FLOAT = {"address": 10, "type": "float32", "scale": 1.0}


@pytest.mark.parametrize(
    ("keys", "words", "hint"),
    [
        (FLOAT, {10: LOW, 11: HIGH}, 'with byte_order = "CDAB" it reads 82.84554'),
        (
            FLOAT | {"address": 11},
            {10: HIGH, 11: LOW, 12: 0},
            "with address = 10 it reads 82.84554",
        ),
        (
            FLOAT | {"address": None, "table": None, "reference": 30010},
            {10: HIGH, 11: LOW},
            "with reference = 30011 it reads 82.84554",
        ),
    ],
)
def test_check_finds_the_byte_order_or_address_that_makes_sense(cli, home, keys, words, hint):
    with wired(home, outputs={"flow": keys}) as plc:
        plc.device.input.update(words)
        status, out, err = cli("check", "rig")
    assert (status, plc.device.writes) == (1, [])
    assert f"flow: {hint}" in out and "1 of 5 signals" in err


def test_a_tiny_value_passes_where_the_limits_are_tiny_too(call, home):
    with wired(home, outputs={"flow": FLOAT | {"trip_high": 1e-6}}) as plc:
        plc.device.input.update(enumerate(struct.unpack(">HH", struct.pack(">f", 2e-11)), 10))
        assert "2e-11" in call("check", "rig")


def test_check_suggests_a_pause_if_that_makes_every_signal_answer(cli, home, monkeypatch):
    from daq.links import Link

    paused, send = [], Link.send
    monkeypatch.setattr(
        Link, "send", lambda link, data: (paused.append(link.pause_s), send(link, data))
    )
    with wired(home, connections={"plc": {"timeout": 0.3}}) as plc:
        respond = plc.device.respond
        plc.device.respond = lambda *r: respond(*r) if paused[-1] or len(paused) == 1 else b""
        status, out, _ = cli("check", "rig")
    assert status == 1 and 'level: with pause = "100ms" on its connection' in out


def test_the_trace_shows_each_exchange_and_leaves_the_json_alone(cli, home):
    with wired(home) as plc:
        _, out, err = cli("check", "rig", "--trace", "--json")
        assert json.loads(out)["ok"] and cli("check", "rig")[2] == ""
    assert f":{plc.wire.port} > {plc.device.requests[0].hex(' ')}\n" in err
    assert re.search(r" < 00 01 .* 01 90 00 c8\n", err)


def test_a_plant_is_installed_only_if_it_can_be_read_and_replaces_none_unasked(
    call, home, tmp_path
):
    with wired(tmp_path) as plc:
        del plc.device.input[1]
        assert "Nothing was installed" in call("plants", "add", plc.path, status=1)
        plc.device.input.update({1: 30, 2: 0})
        assert 'plant = "rig"' in call("plants", "add", plc.path)
        assert "add --replace" in call("plants", "add", plc.path, "--name", "RIG", status=1)
    call("plants", "add", plc.path, "--replace", "--no-check")
    for name in ("../up", "six-plate"):
        assert "cannot name a plant" in call("plants", "add", plc.path, "--name", name, status=2)
    assert [path.read_text() for path in (home / "plants").iterdir()] == [plc.path.read_text()]


TAGS = """Tag export
Tag name;Role;Register;Data type;Scale;Units;Min;Max;Safe;Comment;Area

FIC101.OP;input;40001;INT;0,1;%;5;90;{safe};"a ""quoted""; valve";north
TI 101 [top];;30011;REAL;;°C;0;200;;;north
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_tag_list_starts_a_plant_file(cli, tmp_path, encoding):
    (tags := tmp_path / "tags.csv").write_text(TAGS.format(safe="10"), encoding)
    status, _, err = cli("plants", "new", tags, "--device", "127.0.0.1:5020")
    assert (status, err) == (0, "warning: the column 'Area' was not used\n")
    plant = load_plant(tmp_path / "tags.toml")
    valve, (name,) = plant.inputs["FIC101.OP"], plant.outputs
    assert (valve.max, valve.safe, valve.description) == (90, 10, 'a "quoted"; valve')
    assert (plant.targets["FIC101.OP"].scale, plant.outputs[name].unit) == (0.1, "°C")
    assert plant.sources[name].place == "input register 10 (float32)"
    assert cli("plants", "new", tags, "--device", "COM3")[0] == 2, "it overwrites nothing"


@pytest.mark.parametrize(
    ("safe", "status", "words"),
    [
        ("", 0, "it is not finished: inputs.FIC101.OP: the key 'safe' is missing"),
        ("1,000", 2, "line 4: safe 1,000 could have a decimal or a thousands mark"),
        ("1.000", 2, "line 4: safe 1.000 could have a decimal or a thousands mark"),
        ("low", 2, "line 4: safe 'low' is not a number"),
    ],
)
def test_no_limit_is_guessed(cli, tmp_path, safe, status, words):
    (tags := tmp_path / "tags.csv").write_text(TAGS.format(safe=safe), "utf-8")
    ended, _, err = cli("plants", "new", tags, "--device", "plc")
    assert ended == status and words in err


def kind_of(content):
    kinds = {"connections": "plant", "experiments": "campaign", "simulator": "twin"}
    return next((kind for key, kind in kinds.items() if key in content), "experiment")


def test_the_schemas_take_every_example_and_refuse_a_misspelt_key(call):
    kinds = ("plant", "twin", "experiment", "campaign", "service")
    schemas = {kind: validator_for(json.loads(call("schema", kind))) for kind in kinds}
    files = [*ROOT.glob("examples/**/*.toml"), *ROOT.glob("tests/releases/*/*.toml")]
    for content in (tomllib.loads(path.read_text("utf-8")) for path in files):
        schemas[kind_of(content)].validate(content)
        assert not schemas[kind_of(content)].is_valid(content | {"intervall": 1})
    plant = tomllib.loads((ROOT / "examples/plants/column.toml").read_text("utf-8"))
    plant["outputs"]["T6"]["trip_hihg"] = 90
    assert not schemas["plant"].is_valid(plant) and schemas["service"].is_valid({"max_runs": 5})


def test_a_twin_over_opc_ua_gives_the_samples_that_it_gives_in_process(call, home, tmp_path):
    prbs = {"signal": "prbs", "length": 7, "low": 3.0, "high": 5.0}
    test = {"interval": "96s", "excite": {"reflux": prbs}}
    with Workbench() as bench, serve_opc_ua(TWINS["six-plate"]()) as served:
        (file := tmp_path / "column.toml").write_text(served.plant_text, "utf-8")
        call("plants", "add", file)
        runs = [bench.run(test | {"plant": plant})["id"] for plant in ("six-plate", "column")]
        ours, theirs = (bench.table(run, ["reflux"], ["T6"]).columns["T6"].tolist() for run in runs)
        url = f"opc.tcp://127.0.0.1:{served.port}"
        fingerprint = re.search(r"sha1 +(\w+)", call("trust", url, status=2))[1]
        call("trust", url, "--fingerprint", fingerprint)
        listed = call("browse", url)
    assert ours == theirs and len(set(ours)) == 7
    assert re.search(r"reflux +4 +L/D +2 to 12 +write +nsu=urn:bumptest:twin;s=reflux", listed)
    assert "@" not in listed
