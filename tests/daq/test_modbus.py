"""What Modbus devices do in the field, beyond the contract that all drivers share."""

import asyncio
import socket
import threading
from contextlib import closing, contextmanager

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from daq.connect import make_clock, make_driver
from daq.driver import DeviceError, LinkError, Reading
from daq.plant import HEARTBEAT
from tests.daq.rigs import BRIEF_S, driver_of, once_good, plant_of, rig_of
from tests.devices import ModbusDevice, on_pty, on_tcp
from tests.devices.modbus import Unit

MODBUS = ["modbus-tcp", "modbus-rtu", "modbus-rtu-gateway"]
WORD = {"table": "holding", "address": 0, "type": "int16"}


@contextmanager
def connected(device, inputs=None, outputs=None, safety=None, **settings):
    with on_tcp(device) as wire:
        plc = {"protocol": "modbus-rtu" if device.rtu else "modbus-tcp"} | wire.keys | settings
        with driver_of({"plc": plc}, inputs, outputs or {"y": WORD}, safety=safety or {}) as driver:
            yield driver


def holding(address, type_="uint16", **keys):
    return {"table": "holding", "address": address, "type": type_, **keys}


# 123456.0 as a float32 is 47 F1 20 00, and 1.5 as a float64 is 3F F8 and six zeros.
@pytest.mark.parametrize(
    "type_, order, value, words",
    [
        ("float32", "ABCD", 123456.0, [0x47F1, 0x2000]),
        ("float32", "CDAB", 123456.0, [0x2000, 0x47F1]),
        ("float32", "BADC", 123456.0, [0xF147, 0x0020]),
        ("float32", "DCBA", 123456.0, [0x0020, 0xF147]),
        ("float32", "ABCD", 0.1, [0x3DCC, 0xCCCD]),
        ("float64", "CDAB", 1.5, [0, 0, 0, 0x3FF8]),
        ("int16", "ABCD", -404, [65132]),
        ("int16", "ABCD", -1, [0xFFFF]),
        ("uint16", "ABCD", 65132, [65132]),
        ("uint16", "BADC", 0x1234, [0x3412]),
        ("int32", "CDAB", -2, [0xFFFE, 0xFFFF]),
        ("uint32", "ABCD", 0x80000001, [0x8000, 1]),
        ("int64", "ABCD", -2, [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE]),
        ("uint64", "DCBA", 0x0102, [0x0201, 0, 0, 0]),
    ],
)
def test_types_and_byte_orders_on_the_wire(type_, order, value, words):
    device = ModbusDevice(holding=dict.fromkeys(range(len(words)), 0))
    low, high = sorted([0, value])
    with connected(device, {"u": holding(0, type_, byte_order=order, min=low, max=high)}) as driver:
        driver.write("u", value)
        assert list(device.holding.values()) == words
        assert driver.read(["u"]) == {"u": Reading(value)}


@pytest.mark.parametrize("rtu", [False, True])
def test_all_four_tables_and_single_bits(rtu):
    coils = {n: int(n in (0, 9)) for n in range(11)}
    device = ModbusDevice(rtu, coil=coils, discrete={0: 0}, input={0: 0b100}, holding={0: 40})
    outputs = {f"c{n}": {"table": "coil", "address": n} for n in coils} | {
        "switch": {"reference": 10001},
        "bit1": {"reference": 30001, "type": "uint16", "bit": 1},
        "bit2": {"reference": 30001, "type": "uint16", "bit": 2},
        "scaled": {"reference": 40001, "type": "int16", "scale": 0.1, "offset": -10},
    }
    with connected(device, outputs=outputs) as driver:
        assert list(once_good(driver, list(outputs)).values()) == [*coils.values(), 0, 0, 1, -6]
    assert len(device.reads) == 4


@pytest.mark.parametrize(
    "point, words, good",
    [
        (holding(0, "int16"), [0x8000], False),
        (holding(0, "int32"), [0x8000, 0], False),
        (holding(0, "float32"), [0x7FC0, 0], False),
        (holding(0, "float32"), [0xFF80, 0], False),
        (holding(0, "uint16"), [0x8000], True),
        (holding(0, "int16", sentinels=[]), [0x8000], True),
        (holding(0, "int16", sentinels=[0xFFFF]), [0xFFFF], False),
        (holding(0, "uint32", sentinels=[0x80000000]), [0x8000, 0], False),
        (holding(0, "float32", sentinels=[-9999]), [0xC61C, 0x3C00], False),
    ],
)
def test_no_value_is_not_a_value(point, words, good):
    with connected(ModbusDevice(holding=enumerate(words)), outputs={"y": point}) as driver:
        assert driver.read(["y"])["y"].good == good


@pytest.mark.parametrize("rtu", [False, True])
@pytest.mark.parametrize("choice, functions", [("auto", [6, 5]), (6, [6, 5]), (16, [16, 15])])
def test_the_write_function_can_be_chosen(rtu, choice, functions):
    device = ModbusDevice(rtu, holding={0: 0}, coil={3: 0})
    inputs = {"u": WORD, "pump": {"reference": "00004", "max": 1}}
    with connected(device, inputs, write_function=choice) as driver:
        driver.write("u", 5)
        driver.write("pump", 1)
    assert device.writes == [(functions[0], 0, [5]), (functions[1], 3, [1])]


def test_a_missing_write_function_points_to_the_setting():
    device = ModbusDevice(holding={0: 0})
    device.functions.remove(6)
    with connected(device, {"u": WORD}) as driver, pytest.raises(DeviceError, match="write_func"):
        driver.write("u", 5)


def test_the_heartbeat_and_a_separate_read_back():
    device = ModbusDevice(holding={0: 0, 9: 0}, input={4: 48})
    u = WORD | {"scale": 0.1, "readback": {"reference": 30005}}
    safety = {"heartbeat": {"connection": "plc", "reference": 40010}}
    with connected(device, {"u": u}, safety=safety) as driver:
        driver.write("u", 5)
        driver.write(HEARTBEAT, 321)
        assert driver.read(["u"]) == {"u": Reading(4.8)}
    assert device.holding == {0: 50, 9: 321}


def test_no_read_spans_a_hole():
    device = ModbusDevice(holding={0: 10, 1: 11, 3: 13, 4: 14})
    device.skips_holes = True
    outputs = {f"y{n}": holding(n) for n in (4, 0, 3, 1)}
    with connected(device, outputs=outputs) as driver:
        assert once_good(driver, list(outputs)) == {"y4": 14, "y0": 10, "y3": 13, "y1": 11}
    assert device.reads == [(3, 0, 2), (3, 3, 2)]


@pytest.mark.parametrize("limit, counts", [({}, [124, 76]), ({"max_block": 81}, [80, 80, 40])])
def test_long_blocks_split_between_values(limit, counts):
    device = ModbusDevice(holding={n: n // 2 * (n % 2) for n in range(200)})
    outputs = {f"y{n}": holding(2 * n, "uint32") for n in range(100)}
    with connected(device, outputs=outputs, **limit) as driver:
        assert list(once_good(driver, list(outputs)).values()) == list(range(100))
    assert [count for _, _, count in device.reads] == counts


@pytest.mark.parametrize("rtu", [False, True])
def test_one_wrong_address_costs_only_its_own_signal(rtu):
    outputs = {"right": holding(0), "wrong": holding(1)}
    with connected(ModbusDevice(rtu, holding={0: 7}), outputs=outputs) as driver:
        readings = driver.read(list(outputs))
    assert readings["right"] == Reading(7)
    assert "holding register 1 (uint16) with exception 2" in readings["wrong"].problem


@pytest.mark.parametrize("rtu", [False, True])
def test_a_read_of_four_registers_answered_with_fewer_is_bad(rtu):
    device = ModbusDevice(rtu, holding={n: n + 1 for n in range(4)})
    outputs = {f"y{n}": holding(n) for n in range(4)}
    with connected(device, outputs=outputs) as driver:
        device.faults.append("short")
        assert not any(reading.good for reading in driver.read(list(outputs)).values())
        assert [reading.value for reading in driver.read(list(outputs)).values()] == [1, 2, 3, 4]


@pytest.mark.parametrize("kind", MODBUS)
@pytest.mark.parametrize("fault", ["wrong_unit", "wrong_ack"])
def test_an_acknowledgement_of_something_else_is_none(kind, fault, tmp_path):
    with rig_of(kind, tmp_path, BRIEF_S) as rig:
        once_good(rig.driver, ["u"])
        rig.device.always = fault
        with pytest.raises(DeviceError):
            rig.driver.write("u", 5)


def test_an_rtu_device_that_is_always_a_reply_behind_gives_no_wrong_value(tmp_path):
    with rig_of("modbus-rtu", tmp_path, BRIEF_S) as rig:
        rig.device.always = "late"
        for name in "abbaabab":
            assert not rig.driver.read([name])[name].good
        rig.device.always = None
        assert once_good(rig.driver, ["a", "b"]) == {"a": 1.25, "b": 2.5}


def test_a_late_reply_from_one_unit_is_not_taken_for_its_neighbours(tmp_path):
    device = ModbusDevice(rtu=True, holding={0: 1})
    device.units[2] = Unit(holding={0: 2})
    with on_pty(device, tmp_path) as wire:
        bus = {"protocol": "modbus-rtu", **wire.keys}
        connections = {"one": bus | {"timeout": BRIEF_S}, "two": bus | {"unit_id": 2}}
        with driver_of(connections, {}, {"a": WORD, "b": WORD | {"connection": "two"}}) as driver:
            device.faults.append("late")
            readings = driver.read(["a", "b"])
    assert not readings["a"].good
    assert readings["b"] == Reading(2)


def test_units_behind_one_address_share_its_only_connection():
    device = ModbusDevice(holding={0: 1})
    device.units[2] = Unit(holding={0: 2})
    with on_tcp(device, one_client=True) as wire:
        gateway = {"protocol": "modbus-tcp", **wire.keys}
        connections = {"one": gateway, "two": gateway | {"unit_id": 2}}
        outputs = {"a": WORD, "b": WORD | {"connection": "two"}}
        with driver_of(connections, {}, outputs) as driver:
            driver.open()
            assert driver.read(["a", "b"]) == {"a": Reading(1), "b": Reading(2)}
            assert wire.accepted == 1
            with driver_of(connections, {}, outputs) as second:
                assert "link" in second.read(["a"])["a"].problem


def test_what_is_reachable_works_when_the_rest_is_not():
    device = ModbusDevice(holding={0: 0})
    with on_tcp(ModbusDevice()) as dead, on_tcp(device) as alive:
        dead.unplug()
        connections = {
            name: {"protocol": "modbus-tcp", **wire.keys}
            for name, wire in (("dead", dead), ("alive", alive))
        }
        with driver_of(connections, {"u": WORD | {"connection": "alive"}}, {"y": WORD}) as driver:
            with pytest.raises(LinkError, match="connection dead: cannot reach"):
                driver.open()
            driver.write("u", 3)
            assert [reading.good for reading in driver.read(["y", "u"]).values()] == [False, True]


@pytest.mark.parametrize("registers", [{}, dict.fromkeys(range(60000, 60012), 0)])
def test_a_real_device_is_never_given_a_twins_clock(registers):
    device = ModbusDevice(holding={0: 0} | registers)
    with on_tcp(device) as wire:
        plc = {"plc": {"protocol": "modbus-tcp", **wire.keys}}
        claimed = plant_of(plc, {}, {"y": WORD}, twin={"connection": "plc"})
        with closing(make_driver(claimed)) as driver, pytest.raises(DeviceError, match="remove"):
            make_clock(claimed, driver)
    assert {request[7] for request in device.requests} == {3}


def test_against_the_server_of_pymodbus():
    async def serve():
        words = SimData(0, values=[0, 0x47F1, 0x2000], datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, simdata=[words]), address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        ready.set()
        await asyncio.to_thread(done.wait, 30)
        await server.shutdown()

    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    ready, done = threading.Event(), threading.Event()
    thread = threading.Thread(target=asyncio.run, args=[serve()], daemon=True)
    thread.start()
    try:
        assert ready.wait(10)
        plc = {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": port}}
        with driver_of(plc, {"u": WORD}, {"y": holding(1, "float32")}) as driver:
            driver.write("u", -7)
            assert driver.read(["u", "y"]) == {"u": Reading(-7), "y": Reading(123456)}
    finally:
        done.set()
        thread.join()
