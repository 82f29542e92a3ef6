"""Each driver wired to an emulated device, with the same three signals: u, and outputs a and b."""

from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import tomli_w

from daq.connect import make_driver
from daq.plant import parse_plant
from tests.devices import ModbusDevice, on_pty, on_tcp
from tests.devices.lines import Bath, DconBus, ScpiSupply, Tclab
from tests.devices.modbus import AsciiDevice
from tests.devices.opcua import Relay, node, variables

LIMITS = {"min": 0, "max": 20, "safe": 0}
# For a request that must be answered, on however busy a machine; and for one that will not be.
PATIENT_S, BRIEF_S = 2.0, 0.02


def plant_of(connections, inputs=None, outputs=None, **tables):
    """Signals belong to the first connection unless they say otherwise."""
    first = {"connection": next(iter(connections))}
    wired = {"quiet": 0.002, "startup_wait": 0}
    document = {
        "connections": {
            name: {"timeout": PATIENT_S} | ({} if "url" in keys else wired) | keys
            for name, keys in connections.items()
        },
        "inputs": {name: first | LIMITS | keys for name, keys in (inputs or {}).items()},
        "outputs": {name: first | keys for name, keys in (outputs or {}).items()},
    }
    return parse_plant(tomli_w.dumps(document | tables), "rig")


def driver_of(*arguments, **keywords):
    return closing(make_driver(plant_of(*arguments, **keywords)))


def opc_ua_at(port, **keys):
    return {"ua": {"protocol": "opc-ua", "url": f"opc.tcp://127.0.0.1:{port}", **keys}}


def once_good(driver, names):
    """Read until all is good. A brief timeout may expire on a busy machine, so allow for some."""
    for _ in range(100):
        readings = driver.read(names)
        if all(reading.good for reading in readings.values()):
            return {name: reading.value for name, reading in readings.items()}
    raise AssertionError(f"the driver did not recover: {readings}")


@dataclass
class Kind:
    """`show(a, b)` sets what the device measures, and `held()` is the u that it holds."""

    device: Any
    connections: dict
    u: dict
    a: dict
    b: dict
    show: Any
    held: Any


def _modbus(protocol, ignores=()):
    kinds = {"modbus-rtu": partial(ModbusDevice, rtu=True), "modbus-ascii": AsciiDevice}
    device = kinds.get(protocol, ModbusDevice)(holding={0: 0, 10: 0, 20: 0})
    device.ignores = set(ignores)
    u, a, b = ({"reference": n, "type": "int16", "scale": 0.01} for n in (40001, 40011, 40021))

    def show(a, b):
        device.holding.update({10: round(a * 100), 20: round(b * 100)})

    connections = {"dev": {"protocol": protocol}}
    return Kind(device, connections, u, a, b, show, lambda: device.holding[0] / 100)


def _dcon(checksum):
    device = DconBus({"05": ["+00.000"] * 2}, {"0A": [0.0]}, checksum)
    module = {"protocol": "dcon", "checksum": checksum}
    return Kind(
        device,
        {"dev": module | {"address": 5}, "out": module | {"address": 10}},
        {"connection": "out", "model": "7021"},
        {"channel": 0},
        {"channel": 1},
        lambda *values: device.inputs.update({"05": [f"{each:+07.3f}" for each in values]}),
        lambda: device.outputs["0A"][0],
    )


def _scpi():
    device = ScpiSupply()
    return Kind(
        device,
        {"dev": {"protocol": "scpi"}},
        {"write": "VOLT {value}", "read": "VOLT?"},
        {"read": "MEAS:VOLT?"},
        {"read": "MEAS:CURR?"},
        lambda a, b: device.measured.update({"MEAS:VOLT?": a, "MEAS:CURR?": b}),
        lambda: device.volts,
    )


def _tclab():
    device = Tclab()
    return Kind(
        device,
        {"dev": {"protocol": "tclab"}},
        *({"channel": channel} for channel in ("Q1", "T1", "T2")),
        lambda a, b: device.temperatures.update(T1=a, T2=b),
        lambda: device.heaters["1"],
    )


def _line(**identity):
    device = Bath()
    device.values["IN_SP_00"] = 0.0
    u, a, b = ({"read": f"IN_{tag}", "reply": "{value} C"} for tag in ("SP_00", "PV_00", "PV_01"))
    return Kind(
        device,
        {"dev": {"protocol": "line", "terminator": "CR", **identity}},
        u | {"write": "OUT_SP_00 {value}", "ack": "OK", "decimals": 2},
        a,
        b,
        lambda a, b: device.values.update(IN_PV_00=a, IN_PV_01=b),
        lambda: device.values["IN_SP_00"],
    )


def _opc_ua():
    server = variables()
    return Kind(
        Relay(server),
        {"dev": {"protocol": "opc-ua", "security": "none"}},
        *map(node, "uab"),
        lambda a, b: server.values.update(a=a, b=b),
        lambda: server.values["u"],
    )


KINDS = {
    "modbus-tcp": ("tcp", lambda: _modbus("modbus-tcp")),
    "modbus-rtu": ("pty", lambda: _modbus("modbus-rtu")),
    "modbus-rtu-gateway": ("tcp", lambda: _modbus("modbus-rtu")),
    "modbus-rtu-terse": ("pty", lambda: _modbus("modbus-rtu", ignores=(1, 2))),
    "modbus-ascii": ("pty", lambda: _modbus("modbus-ascii")),
    "opc-ua": ("tcp", _opc_ua),
    "dcon": ("pty", lambda: _dcon(False)),
    "dcon-checksum": ("pty", lambda: _dcon(True)),
    "scpi": ("pty", _scpi),
    "scpi-socket": ("tcp", _scpi),
    "tclab": ("pty", _tclab),
    "line": ("pty", lambda: _line(identify="TYPE", identity="BATH")),
    "line-anonymous": ("pty", _line),
}


@contextmanager
def rig_of(name, folder, timeout_s=PATIENT_S, u=None, steps=(), **settings):
    """Yield a `Kind` with `.wire`, and a `.driver` that is not yet open."""
    medium, make = KINDS[name]
    rig = make()
    rig.show(1.25, 2.5)
    with on_tcp(rig.device) if medium == "tcp" else on_pty(rig.device, folder) as rig.wire:
        shared = rig.wire.keys | {"timeout": timeout_s} | settings
        if name == "opc-ua":
            # Connecting takes several requests through two threads, all within the timeout.
            shared = {"url": f"opc.tcp://127.0.0.1:{rig.wire.port}", "timeout": max(timeout_s, 0.1)}
        connections = {key: keys | shared for key, keys in rig.connections.items()}
        inputs = {"u": rig.u | (u or {})}
        outputs = {"a": rig.a, "b": rig.b}
        with driver_of(connections, inputs, outputs, take_over=list(steps)) as rig.driver:
            yield rig
