"""What is OPC UA's own: statuses, types and node ids. `test_contract.py` has the rest."""

import pytest

from bumptest_common.errors import InputError
from daq.driver import DeviceError, Reading
from tests.daq.rigs import driver_of, opc_ua_at, plant_of
from tests.devices.opcua import node, variables


def connected(server, inputs, outputs):
    return driver_of(opc_ua_at(server.port, security="none"), inputs, outputs)


@pytest.mark.parametrize(
    ("status", "good"),
    [("BadSensorFailure", False), ("UncertainLastUsableValue", False), ("GoodClamped", True)],
)
def test_only_a_good_status_gives_a_value(status, good):
    server = variables()
    server.values["a"], server.statuses["a"] = 81.5, status
    with connected(server, {}, {"a": node("a")}) as driver:
        reading = driver.read(["a"])["a"]
    assert reading == Reading(81.5) if good else (not reading.good and status in reading.problem)


def test_a_write_takes_the_nodes_own_type_and_carries_no_time():
    server, levels = variables(), {"valve": 2.95, "heater": 12.3, "ready": 1}
    inputs = {"valve": node("valve"), "heater": node("heater", scale=0.1), "ready": node("ready")}
    with connected(server, inputs, {"a": node("a")}) as driver:
        for name, level in levels.items():
            driver.write(name, level)
        assert {name: each.value for name, each in driver.read(list(levels)).items()} == levels
        with pytest.raises(DeviceError, match=r"2 does not fit .* which is a Boolean"):
            driver.write("ready", 2)
    assert [sent.Value.VariantType.name for _, sent in server.writes] == [
        "Float",
        "Int16",
        "Boolean",
    ]
    assert {sent.SourceTimestamp for _, sent in server.writes} == {None}


def test_a_wrong_node_costs_only_itself_and_a_namespace_may_be_given_by_name():
    (server := variables()).values["a"] = 3.0
    nodes = ["nsu=urn:tests;s=tag.a", "ns=2;s=tag.x;y", "nsu=urn:none;i=1", "i=2255"]
    with connected(server, {}, {f"y{n}": {"node": each} for n, each in enumerate(nodes)}) as driver:
        found, unknown, elsewhere, text = driver.read(["y0", "y1", "y2", "y3"]).values()
    assert found == Reading(3) and "BadNodeIdUnknown" in unknown.problem
    assert "no namespace" in elsewhere.problem and "no single number" in text.problem


def test_it_never_falls_back_to_no_encryption_by_itself():
    with (
        driver_of(opc_ua_at(variables().port), {}, {"a": node("a")}) as driver,
        pytest.raises(DeviceError, match="does not encrypt with Basic256Sha256; it offers none"),
    ):
        driver.open()


@pytest.mark.parametrize(
    ("keys", "point", "words"),
    [
        ({"url": "opc.tcp://ann:s3cret@plc"}, {}, "must hold no name or password"),
        ({"password": "s3cret"}, {}, "unknown key 'password'"),
        ({"username": "ann"}, {}, "goes with one of password_env and password_file"),
        ({"username": "ann", "password_env": "P", "security": "none"}, {}, "anyone could read"),
        ({"url": "http://plc"}, {}, "is no OPC UA address"),
        ({"url": "opc.tcp://plc:99999"}, {}, "out of range"),
        ({"security": "None"}, {}, "did you mean 'none'"),
        ({}, {"node": "TI101.PV"}, "is no node id"),
    ],
)
def test_a_mistake_is_refused_and_no_password_is_repeated(keys, point, words):
    with pytest.raises(InputError, match=words) as caught:
        plant_of(opc_ua_at(1, **keys), {}, {"a": node("a") | point})
    assert "s3cret" not in str(caught.value)
