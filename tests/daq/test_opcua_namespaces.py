"""A server that renumbers its namespaces at a restart, with the same tags in each of them."""

import json
from contextlib import closing

import pytest

from daq.connect import make_driver
from daq.driver import DeviceError
from daq.plant import parse_plant
from experiments.service.connecting import opc_ua
from tests.daq.rigs import driver_of, once_good, opc_ua_at
from tests.devices import on_tcp
from tests.devices.opcua import NEIGHBOUR, OURS, Relay, node, restart, variables


@pytest.fixture
def server():
    (server := variables()).values["a"] = 3.0
    return server


def driver_at(port):
    return driver_of(opc_ua_at(port, security="none"), {"u": node("u")}, {"a": node("a")})


@pytest.mark.parametrize("read_first", [True, False])
def test_a_driver_that_reconnects_follows_its_nodes(server, read_first):
    with on_tcp(Relay(server)) as wire, driver_at(wire.port) as driver:
        driver.open()
        if read_first:
            driver.read(["u", "a"])
        restart(wire, [NEIGHBOUR, OURS])
        assert once_good(driver, ["a"]) == {"a": 3}
        driver.write("u", 5)
    assert (server.values["u"], server.strays) == (5, [])


def test_a_namespace_that_has_gone_is_waited_for_and_its_number_left_alone(server):
    with on_tcp(Relay(server)) as wire, driver_at(wire.port) as driver:
        driver.open()
        restart(wire, [NEIGHBOUR])
        assert not driver.read(["a"])["a"].good
        with pytest.raises(DeviceError, match="has no namespace 'urn:tests'"):
            driver.write("u", 5)
        # A server that is still starting adds namespaces while sessions are open.
        server.namespaces = [NEIGHBOUR, OURS]
        assert once_good(driver, ["a"]) == {"a": 3}
    assert (server.writes, server.strays) == ([], [])


def test_a_number_that_meant_nothing_at_first_is_not_given_to_a_newcomer(server):
    server.namespaces = []
    with on_tcp(Relay(server)) as wire, driver_at(wire.port) as driver:
        driver.open()
        restart(wire, [NEIGHBOUR, OURS])
        assert not any(driver.read(["a"])["a"].good for _ in range(3))
    assert server.strays == []


def test_a_fresh_driver_reaches_the_nodes_that_an_earlier_one_did(server):
    with driver_at(server.port) as crashed:
        crashed.open()
        stored = json.dumps(crashed.bindings())
    server.namespaces = [NEIGHBOUR, OURS]
    with driver_at(server.port) as recovering:
        recovering.bind(json.loads(stored))
        recovering.open()
        recovering.write("u", 5)
        assert recovering.read(["a"])["a"].value == 3
        assert recovering.bindings() == json.loads(stored)
    assert (server.values["u"], server.strays) == (5, [])


def test_where_no_bindings_were_kept_only_a_namespaces_uri_is_trusted(server):
    server.namespaces = [NEIGHBOUR, OURS]
    outputs = {"a": {"node": f"nsu={OURS};s=tag.a"}}
    with driver_of(opc_ua_at(server.port, security="none"), {"u": node("u")}, outputs) as driver:
        driver.bind({})
        with pytest.raises(DeviceError, match="which namespace ns=2 meant"):
            driver.write("u", 5)
        assert driver.read(["a"])["a"].value == 3
    assert server.strays == []


def test_a_plant_file_from_browsing_outlives_a_renumbering(server, home):
    settings = opc_ua.server(f"opc.tcp://127.0.0.1:{server.port}", security="none")
    tags = opc_ua.find_tags(home, settings, None, ["ns=2;s=tag.a", "PLC3/a"])
    assert [tag.node for tag in tags] == [
        "nsu=urn:tests;s=tag.a",
        "nsu=urn:next door%3B100%25;s=tag.a",
    ]
    plant = parse_plant(opc_ua.plant_file_of(settings, tags, []), "found")
    server.namespaces = [NEIGHBOUR, OURS]
    with closing(make_driver(plant)) as driver:
        assert list(once_good(driver, list(plant.outputs)).values()) == [3, 7]
