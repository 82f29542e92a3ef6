"""Devices that bend the standard, or stretch it. Those on a fake clock never sleep."""

import struct

import pytest

from bumptest_common.errors import InputError
from daq import links
from daq.connect import make_driver
from daq.driver import Reading
from daq.modbus import tcp
from tests.daq.rigs import BRIEF_S, driver_of, once_good, plant_of, rig_of
from tests.devices import ModbusDevice, on_tcp

WORD = {"reference": 40001, "type": "uint16"}


class Time:
    """The real clock, which a test or a sleep can put forward."""

    def __init__(self, monkeypatch):
        self.ahead_s, self._real = 0.0, links.time.monotonic
        for module in (links, tcp):
            monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self._real() + self.ahead_s

    def sleep(self, seconds):
        self.ahead_s += seconds


def plc(wire, **keys):
    return {"plc": {"protocol": "modbus-tcp", **wire.keys, **keys}}


def test_a_device_gets_its_pause_between_requests(monkeypatch):
    clock, heard = Time(monkeypatch), []
    device = ModbusDevice(holding={0: 1, 5: 2, 9: 3})
    respond = device.respond
    device.respond = lambda *request: (heard.append(clock.monotonic()), respond(*request))[1]
    outputs = {
        name: WORD | {"reference": 40001 + n} for name, n in zip("abc", (0, 5, 9), strict=True)
    }
    with on_tcp(device) as wire, driver_of(plc(wire, pause="20s"), {}, outputs) as driver:
        assert once_good(driver, "abc") == {"a": 1, "b": 2, "c": 3}
    assert min(heard[1] - heard[0], heard[2] - heard[1]) >= 20


@pytest.mark.parametrize("kind", ["modbus-rtu", "modbus-rtu-terse"])
def test_getting_back_into_step_touches_no_register_that_is_not_named(kind, tmp_path):
    with rig_of(kind, tmp_path, BRIEF_S) as rig:
        for _ in range(3):
            rig.device.faults.append("mute")
            assert not rig.driver.read(["a"])["a"].good
            assert once_good(rig.driver, ["b", "a"]) == {"a": 1.25, "b": 2.5}
        assert set(rig.device.reads) == {(3, 10, 1), (3, 20, 1)}


def test_an_idle_socket_that_is_dropped_without_a_word_costs_no_sample(monkeypatch):
    clock, device = Time(monkeypatch), ModbusDevice(holding={0: 7})
    connected, respond, unanswered = device.connected, device.respond, []
    device.connected = lambda: (connected(), setattr(device, "dropped", False))
    device.respond = lambda *r: unanswered.append(r) or b"" if device.dropped else respond(*r)
    with on_tcp(device) as wire, driver_of(plc(wire, timeout=0.3), {}, {"y": WORD}) as driver:
        for _ in range(6):
            assert driver.read(["y"]) == {"y": Reading(7)}
            clock.sleep(60)
            device.dropped = True
    assert len(unanswered) == 2, "from then on it connects afresh, and waits out no timeout"


def test_a_scale_factor_register_scales_an_output_and_checks_an_input():
    device = ModbusDevice(holding={0: 2305, 1: 0xFFFF, 2: 150})
    factor = {"scale_factor": {"reference": 40002}}
    u = WORD | factor | {"reference": 40003, "scale": 0.1}
    with on_tcp(device) as wire, driver_of(plc(wire), {"u": u}, {"y": WORD | factor}) as driver:
        assert driver.read(["y", "u"]) == {"y": Reading(230.5), "u": Reading(15)}
        assert device.reads == [(3, 0, 3)]
        device.holding[1] = 2
        y, u = driver.read(["y", "u"]).values()
        assert y == Reading(230500) and "does not give the input's scale of 0.1" in u.problem
        device.holding[1] = 0x8000
        assert not driver.read(["y"])["y"].good


@pytest.mark.parametrize(("type_", "words"), [("bcd16", [0x1234]), ("bcd32", [0, 0x1234])])
def test_bcd(type_, words):
    device, u = ModbusDevice(holding={0: 0, 1: 0}), WORD | {"type": type_, "scale": 0.01}
    with on_tcp(device) as wire, driver_of(plc(wire), {"u": u}, {"y": WORD}) as driver:
        driver.write("u", 12.34)
        assert (device.writes[0][2], driver.read(["u"])) == (words, {"u": Reading(12.34)})
        device.holding[0] = 0x12A4
        assert not driver.read(["u"])["u"].good


@pytest.mark.parametrize("has_mask", [True, False])
@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
def test_a_bit_is_written_and_its_neighbours_are_kept(protocol, has_mask):
    device = ModbusDevice(rtu=protocol == "modbus-rtu", holding={0: 0b1000_0001})
    device.functions -= set() if has_mask else {22}
    bits = {name: WORD | {"bit": bit, "max": 1} for name, bit in (("run", 3), ("stop", 0))}
    with (
        on_tcp(device) as wire,
        driver_of(plc(wire, protocol=protocol), bits, {"y": WORD}) as driver,
    ):
        driver.write("run", 1)
        driver.write("stop", 0)
        assert driver.read(["run", "stop"]) == {"run": Reading(1), "stop": Reading(0)}
    assert device.holding[0] == 0b1000_1000
    assert {function for function, *_ in device.writes} == {22 if has_mask else 6}
    with pytest.raises(InputError, match="bit 3 of holding register 0 is also written"):
        plant_of(plc(wire), {"run": bits["run"], "word": WORD}, {"y": WORD})


class FlowComputer(ModbusDevice):
    """Registers from 7001 hold a float each, and a request counts them singly."""

    def __init__(self, rtu):
        super().__init__(rtu, holding={7000: 5})
        self.floats = {7001: 1.5, 7002: 250.25}

    def _execute(self, unit, pdu, fault):
        function, address, count = struct.unpack_from(">BHH", pdu)
        if address not in self.floats:
            return super()._execute(unit, pdu, fault)
        if function == 16 and (count, pdu[5]) == (1, 4):
            (self.floats[address],) = struct.unpack(">f", pdu[6:])
            return pdu[:5]
        values = [self.floats[address + n] for n in range(count)]
        return struct.pack(f">BB{count}f", function, 4 * count, *values)


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
def test_enron_registers(protocol):
    u, y = (
        {"table": "holding", "address": n, "type": "float32", "enron": True} for n in (7001, 7002)
    )
    outputs = {"y": y, "short": {"table": "holding", "address": 7000, "type": "uint16"}}
    with (
        on_tcp(FlowComputer(protocol == "modbus-rtu")) as wire,
        driver_of(plc(wire, protocol=protocol), {"u": u}, outputs) as driver,
    ):
        driver.write("u", 12.5)
        assert once_good(driver, ["u", "y", "short"]) == {"u": 12.5, "y": 250.25, "short": 5}


def test_a_shared_port_waits_as_long_as_any_of_its_devices_needs():
    bus = {"protocol": "modbus-rtu", "port": "COM9"}
    connections = {
        "slow": bus | {"timeout": 5, "quiet": 0.5},
        "board": bus | {"unit_id": 2, "timeout": 1, "startup_wait": 2, "pause": 0.05},
    }
    (link,) = set(make_driver(plant_of(connections, {}, {"y": WORD}))._links.values())
    assert (link.settings.quiet_s, link.settings.startup_wait_s, link.pause_s) == (0.5, 2, 0.05)


@pytest.mark.parametrize("kind", ["scpi", "scpi-socket"])
def test_a_reply_of_several_fields_is_not_taken_for_the_identity(kind, tmp_path):
    u = {"read": "APPL?", "reply": "{*},{*},{value},{*}"}
    with rig_of(kind, tmp_path, BRIEF_S, u) as rig:
        for volts, fault in ((5.0, None), (6.0, "late"), (7.0, None)):
            rig.device.script["APPL?"] = f"CH,P25V,{volts},1.0"
            rig.device.faults.append(fault)
            assert once_good(rig.driver, ["u", "a"]) == {"u": volts, "a": 1.25}
