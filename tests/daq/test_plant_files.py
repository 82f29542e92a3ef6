import codecs
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import assume, given, strategies as st

from bumptest_common.errors import InputError
from daq.plant import HEARTBEAT, load_plant, parse_plant
from daq.plant.connections import PROTOCOLS
from tests.daq.rigs import plant_of

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples" / "plants"
PLC = {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1"}}
Y = {"y": {"reference": 30001, "type": "int16"}}


def example(name):
    return (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def test_the_smallest_file_gets_the_defaults():
    plant = load_plant(EXAMPLES / "column.toml")
    assert (plant.name, plant.text, plant.twin) == ("column", example("column"), None)
    reflux, t6, safety = plant.inputs["reflux"], plant.outputs["T6"], plant.safety
    assert (reflux.min, reflux.max, reflux.safe, reflux.max_rate_per_s) == (2, 12, 4, None)
    assert 0.005 < reflux.tolerance < 0.01
    assert (t6.unit, t6.trip_low, t6.trip_high, t6.frozen_after_s) == ("°C", None, 95, None)
    assert (safety.guard_interval_s, safety.grace_s, safety.readback_wait_s) == (1, 30, 0.2)
    assert (safety.write_attempts, safety.permissive, safety.heartbeat) == (3, None, None)


def test_every_safeguard_is_read():
    plant = load_plant(EXAMPLES / "heat-exchanger.toml")
    assert (plant.safety.grace_s, plant.safety.permissive) == (10, "test_allowed")
    assert plant.safety.heartbeat.period_s == 1
    assert plant.outputs["outlet_temperature"].frozen_after_s == 300
    assert plant.targets[HEARTBEAT].place == "holding register 199 (uint16)"
    assert plant.targets["steam_valve"].place == "holding register 100 (uint16)"
    assert plant.sources["steam_valve"].place == "input register 4 (uint16)"
    assert plant.sources["steam_valve"].scale == 0.1


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.parametrize("bom, encoding", [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16")])
def test_the_examples_load_as_notepad_saves_them(path, bom, encoding, tmp_path):
    saved = tmp_path / path.name
    saved.write_bytes(bom + example(path.stem).replace("\n", "\r\n").encode(encoding))
    assert load_plant(saved) == load_plant(path)


def test_reading_a_plant_file_imports_no_device_library():
    code = "import sys, daq.plant; sys.exit(bool({'pymodbus', 'serial'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


# fmt: off
MISTAKES = [
    ("column", "safe = 4.0", "safe = 14.0", "inputs.reflux: safe 14 is outside min 2 to max 12"),
    ("column", "safe = 4.0", "safe = nan", "safe: should be a finite number"),
    ("column", "safe = 4.0", "", "the key 'safe' is missing"),
    ("column", "min = 2.0", "min = 12.0", "min 12 must be below max 12"),
    ("column", "min = 2.0", 'min = "2"', "min: should be a valid number"),
    ("column", "max = 12.0", "max = 400.0", "max 400 does not fit .* -327.68 to 327.67"),
    ("column", "min = 2.0", "min = -327.68", "means no value"),
    ("column", "scale = 0.01", "scale = 100", "can hold no value between min and max"),
    ("column", "scale = 0.01", "scale = 10", "holds only one value"),
    ("column", "scale = 0.01", "scale = 0", "scale: must not be 0"),
    ("column", "safe = 4.0", "safe = 4.0\ntolerance = 10", "would pass any read-back"),
    ("column", "trip_high", "trip_hihg", "unknown key 'trip_hihg'; did you mean 'trip_high'"),
    ("column", "trip_high = 95.0", "trip_high = 95.0\ntrip_low = 96", "must be below trip_high"),
    ("column", "[inputs.", "[input.", "did you mean 'inputs'"),
    ("column", "[outputs.T6]", "[outputs.reflux]", "an input has the same name"),
    ("column", "[outputs.T6]", "[outputs.TI6.PV]", "a name with a dot needs quotes"),
    ("column", "[outputs.T6]", '[outputs."@heartbeat"]', "cannot be a name"),
    ("column", 'connection = "plc"', 'connection = "pcl"', "unknown connection 'pcl'"),
    ("column", '"holding"', '"input"', "input register 0 .* is read-only"),
    ("column", '"holding"', '"holdings"', "did you mean 'holding'"),
    ("column", 'type = "int16"', "", "the key 'type' is missing"),
    ("column", 'type = "int16"', 'type = "int16"\nbit = 3', "does not fit bit 3"),
    ("column", '"CDAB"', '"little"', "unknown byte order 'little'"),
    ("column", "address = 10", "address = 65535", "runs past address 65535"),
    ("column", "address = 10", "address = 10\nreference = 30011", "not both"),
    ("column", "address = 10", "reference = 40011", "is in the holding table, not 'input'"),
    ("column", "address = 10", "reference = 30000", "not a Modbus reference"),
    ("column", "address = 10", "reference = 11", "does not say which table"),
    ("column", "modbus-tcp\"", "modbus_tcp\"", "did you mean 'modbus-tcp'"),
    ("column", '"127.0.0.1"', '"127.0.0.1:502"', "with the port apart"),
    ("column", "port = 5020", "port = 70000", "1 to 65535"),
    ("column", "unit_id = 1", "timeout = 500", 'milliseconds are written "500ms"'),
    ("column", "unit_id = 1", "baud = 9600", "no effect over TCP"),
    ("column", "unit_id = 1", "unit_id = = 1", "not valid TOML.*line 8"),
    ("column", "unit_id = 1", "unit_id =\u00a01", "line 8.*no-break space"),
    ("column", "min = 2.0", "min = \u22122.0", "holds a minus sign"),
    ("column", "unit_id = 1", '[twin]\nconnection = "x"', "twin: unknown connection 'x'"),
    ("heat-exchanger", "40200", "40101", "heartbeat: holding register 100 is also written by"),
    ("heat-exchanger", 'period = "1s"', "modulus = 70000", "lower the modulus"),
    ("heat-exchanger", 'grace = "10s"', "grace_s = 10", "did you mean 'grace'"),
    ("heat-exchanger", '= "test_allowed"', '= "allowed"', "did you mean 'test_allowed'"),
    ("heat-exchanger", "{ reference = 30005 }", "30005", "readback should be a table"),
    ("heat-exchanger", "30005 }", "30005, scale = 0.001 }", "max 70 does not fit input register"),
    ("rs485-bus", "unit_id = 7", "unit_id = 0", "would write to every device"),
    ("rs485-bus", "unit_id = 7", "unit_id = 1", "the same device as 'drive'"),
    ("rs485-bus", '"even"\nunit_id = 7', '"odd"\nunit_id = 7', "parity must be the same"),
    ("rs485-bus", 'port = "COM3"', "port = 3", 'a serial port such as "COM3"'),
    ("rs485-bus", "min = 20.0", "min = -5.0", "min -5 does not fit"),
    ("rs485-bus", "[inputs.", '[twin]\nconnection = "drive"\n[inputs.', "keep only one"),
    ("adam", '"4021"', '"4024"', "a 4024 needs channel"),
    ("adam", "channel = 0", "address = 0", "unknown key 'address'"),
    ("power-supply", "VOLT {value}", "VOLT {value}\\nOUTP ON", "cannot be part of a device"),
    ("power-supply", '"VOLT?"', '"VOLT?\\u001b"', "cannot be part of a device command"),
    ("power-supply", "VOLT {value}", "VOLT {}", "needs {value} once"),
    ("power-supply", 'ack = "OK"', "", "the key 'ack' is missing"),
    ("power-supply", 'identity = "BATH"', "", "go together"),
    ("power-supply", 'identity = "BATH"', 'identity = "2.1"', "could be part of a reading"),
    ("tclab", "max = 80.0", "max = 120.0", "holds 0 to 100"),
    ("tclab", 'channel = "Q2"', 'channel = "Q1"', "Q1 is also written by 'Q1'"),
    ("tclab", 'channel = "Q2"', 'channel = "T2"', "unknown TCLab heater"),
    ("tclab", "[inputs.Q1]", '[twin]\nconnection = "board"\n[inputs.Q1]', "only over Modbus"),
]
# fmt: on


@pytest.mark.parametrize("name, right, wrong, message", MISTAKES, ids=[m[3] for m in MISTAKES])
def test_a_mistake_is_refused_in_one_line(name, right, wrong, message):
    assert right in example(name)
    with pytest.raises(InputError, match=f"^plant {name}.*{message}") as caught:
        parse_plant(example(name).replace(right, wrong), name)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("junk", ["true", "-1", "1e308", '""', "[1]", "{ a = 1 }", "9" * 400])
def test_any_value_in_any_place_loads_or_is_refused(junk):
    refused = 0
    for path in EXAMPLES.glob("*.toml"):
        lines = example(path.stem).splitlines()
        last_use = {line.partition(" = ")[0]: n for n, line in enumerate(lines) if " = " in line}
        for key, n in last_use.items():
            try:
                parse_plant("\n".join([*lines[:n], f"{key} = {junk}", *lines[n + 1 :]]), "p")
            except InputError:
                refused += 1
    assert refused > 50


def test_wide_registers_may_not_overlap_nor_be_written_in_halves():
    wide = {"reference": 40001, "type": "float32"}
    with pytest.raises(InputError, match="holding register 1 is also written by 'u'"):
        plant_of(PLC, {"u": wide, "v": {"reference": 40002, "type": "int16"}}, Y)
    with pytest.raises(InputError, match="half written"):
        plant_of({"plc": PLC["plc"] | {"write_function": 6}}, {"u": wide}, Y)


@pytest.mark.parametrize(
    "keys, place",
    [
        ({"reference": 40001, "type": "int16"}, ("holding", 0)),
        ({"reference": 49999, "type": "int16"}, ("holding", 9998)),
        ({"reference": 465536, "type": "int16"}, ("holding", 65535)),
        ({"reference": 300011, "type": "int16"}, ("input", 10)),
        ({"reference": 10001}, ("discrete", 0)),
        ({"reference": "00017"}, ("coil", 16)),
        ({"reference": 17, "table": "coil"}, ("coil", 16)),
    ],
)
def test_references_count_from_one(keys, place):
    point = plant_of(PLC, {}, {"y": keys}).sources["y"]
    assert (point.table, point.address) == place


def test_rounding_goes_to_the_nearest_count_but_never_past_a_limit():
    u = {
        "reference": 40001,
        "type": "int16",
        "scale": 0.01,
        "min": 2.004,
        "max": 2.956,
        "safe": 2.5,
    }
    plant = plant_of(PLC, {"u": u}, Y)
    asked = [2.344, 2.346, 2.004, 2.956, 99, -float("inf")]
    assert [plant.rounded("u", value) for value in asked] == [2.34, 2.35, 2.01, 2.95, 2.95, 2.01]
    with pytest.raises(InputError, match="not a number"):
        plant.rounded("u", float("nan"))


@given(
    type_=st.sampled_from(["int16", "int32", "float32", "float64"]),
    scale=st.sampled_from([1, 0.01, -0.1, 100 / 27648]),
    offset=st.sampled_from([0, -25, 0.3]),
    low=st.floats(-50, 40),
    span=st.floats(3, 40),
    share=st.floats(0, 1),
)
def test_a_rounded_value_is_what_the_register_gives_back(type_, scale, offset, low, span, share):
    high = low + span
    assume(low + share * span <= high)
    u = {"reference": 40001, "type": type_, "scale": scale, "offset": offset}
    plant = plant_of(PLC, {"u": u | {"min": low, "max": high, "safe": low}}, Y)
    point = plant.targets["u"]
    for asked in (low, high, low + share * span):
        held = plant.rounded("u", asked)
        back = point.to_value(point.unpack(point.pack(point.to_raw(held))))
        assert low <= held <= high
        assert low <= back <= high
        # A float64 may lose its last bit to the scale; every other type comes back exactly.
        assert back == (pytest.approx(held, abs=1e-13) if type_ == "float64" else held)
        # One count where a limit is in the way; a float32 under 128 is good to 4 × 2⁻¹⁷.
        assert abs(held - asked) <= (abs(scale) if "int" in type_ else 4e-5)


def test_two_files_for_one_device_make_the_same_claim(tmp_path):
    column = example("column")
    other = column.replace('"127.0.0.1"', '"LocalHost"').replace("unit_id = 1", "unit_id = 255")
    assert parse_plant(other, "b").claims() == parse_plant(column, "a").claims() != ()
    assert parse_plant(column.replace("5020", "5021"), "c").claims() == ("tcp:127.0.0.1:5021",)

    def on(port):
        return parse_plant(example("tclab").replace('"COM5"', f"'{port}'"), "t").claims()

    (tmp_path / "by-id").symlink_to(tmp_path / "ttyACM0")
    assert on(tmp_path / "by-id") == on(tmp_path / "ttyACM0")
    assert on(r"\\.\com12") == on("COM12") != on("COM1")


def test_a_device_that_is_only_read_is_not_claimed():
    assert plant_of(PLC, {}, Y).claims() == ()


@pytest.mark.parametrize(
    ("keys", "harmless"),
    [
        ({"protocol": "modbus-tcp", "host": "plc"}, True),
        ({"protocol": "opc-ua", "url": "opc.tcp://plc"}, True),
        ({"protocol": "modbus-tcp", "host": "plc", "startup_wait": 1}, False),
        ({"protocol": "modbus-rtu", "port": "COM3"}, False),
        ({"protocol": "line", "host": "gateway", "port": 4001}, False),
        ({"protocol": "tclab", "port": "COM3", "startup_wait": 0}, False),
    ],
)
def test_only_a_server_made_for_many_clients_is_harmless_to_open(keys, harmless):
    assert PROTOCOLS[keys["protocol"]].model_validate(keys).harmless_to_open is harmless
