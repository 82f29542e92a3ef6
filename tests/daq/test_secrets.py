"""An unlock code is in no message and no trace, whatever the device makes of it."""

import logging

import pytest

from bumptest_common.errors import InputError
from daq.driver import DeviceError
from tests.daq.rigs import BRIEF_S, KINDS, driver_of, once_good, plant_of, rig_of
from tests.devices import on_tcp
from tests.devices.lines import Bath, ScpiSupply

# 48.26 as text, and as the 4826 of a Modbus register: in RTU, and in ASCII.
FORMS = ("4826", "48.26", "12 da", "12DA")
UNLOCK = {"name": "unlock", "connection": "dev", "inputs": ["u"]}
NUMBER = {"value": 48.26, "write_only": True}
STEPS = {
    "modbus-tcp": NUMBER | {"reference": 40021, "scale": 0.01},
    "modbus-rtu-gateway": NUMBER | {"reference": 40021, "scale": 0.01},
    "modbus-ascii": NUMBER | {"reference": 40021, "scale": 0.01},
    "opc-ua": NUMBER | {"node": "ns=2;s=tag.mode"},
    "dcon-checksum": NUMBER | {"connection": "out", "model": "4024", "channel": 1},
    "tclab": NUMBER | {"channel": "Q2"},
    "scpi-socket": {"command": "SYST:PASS 4826", "hand_back": "SYST:LOCK 4826"},
    "line": {"command": "UNLOCK 4826", "ack": "UNLOCKED 4826"},
    "line-anonymous": NUMBER | {"write": "KEY {value}", "read": "KEY?", "ack": ""},
}


def told(caplog, port, said=()):
    """All that was logged or said, but for the port, whose number could be any."""
    text = "\n".join([*caplog.messages, *said]).replace(str(port), "PORT")
    return [form for form in FORMS if form in text]


@pytest.mark.parametrize("kind", STEPS)
def test_no_fault_shows_it(kind, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "bumptest")
    said = []
    with rig_of(kind, tmp_path, BRIEF_S, steps=[UNLOCK | STEPS[kind]]) as rig:
        for fault in (None, "exception", "corrupt", "cut", "late"):
            once_good(rig.driver, ["u"])
            rig.device.always = fault
            try:
                rig.driver.write("unlock", STEPS[kind].get("value", 0))
            except DeviceError as error:
                said.append(str(error))
            rig.device.always = None
            said += [each.problem or "" for each in rig.driver.read(["u", "a"]).values()]
    assert any("[withheld]" in text for text in [*caplog.messages, *said])
    assert told(caplog, rig.wire.port, said) == []


def test_a_refusal_that_repeats_it_keeps_only_its_code(caplog):
    caplog.set_level(logging.DEBUG, "bumptest")
    (device := ScpiSupply()).script["SYST:ERR?"] = '-203,"Command protected;4826"'
    kind, step = KINDS["scpi"][1](), UNLOCK | STEPS["scpi-socket"]
    with on_tcp(device) as wire:
        connections = {"dev": {"protocol": "scpi", **wire.keys}}
        with driver_of(connections, {"u": kind.u}, {"a": kind.a}, take_over=[step]) as driver:
            for target in ("unlock", "unlock@hand_back"):
                with pytest.raises(DeviceError, match=r"\[withheld\] with error -203") as caught:
                    driver.write(target, 0)
                assert told(caplog, wire.port, [str(caught.value)]) == []
            once_good(driver, ["a"])
            with pytest.raises(DeviceError, match=r"'VOLT 1\.000'.*Command protected"):
                driver.write("u", 1)


def test_a_device_that_goes_on_repeating_it_is_not_quoted():
    device, kind = Bath(), KINDS["line"][1]()
    device.script = dict.fromkeys(["UNLOCK 4826", "IN_PV_00"], "LOCKED, BAD KEY 4826")
    with on_tcp(device) as wire:
        connections, step = {"dev": kind.connections["dev"] | wire.keys}, UNLOCK | STEPS["line"]
        with driver_of(connections, {"u": kind.u}, {"a": kind.a}, take_over=[step]) as driver:
            with pytest.raises(DeviceError):
                driver.write("unlock", 0)
            assert "answered 'IN_PV_00' with [withheld]" in driver.read(["a"])["a"].problem


@pytest.mark.parametrize(
    ("kind", "wrong"),
    [
        ("scpi-socket", {"command": 4826}),
        ("scpi-socket", {"hand_back": "4826" * 60}),
        ("modbus-tcp", {"value": 4826}),
        ("modbus-tcp", {"value": 48.261}),
        ("modbus-tcp", {"value": "4826"}),
    ],
)
def test_a_complaint_about_the_plant_file_does_not_quote_it(kind, wrong):
    rig = KINDS[kind][1]()
    connections = {"dev": rig.connections["dev"] | {"host": "127.0.0.1", "port": 1}}
    with pytest.raises(InputError, match=r"take_over\.unlock") as caught:
        plant_of(connections, {"u": rig.u}, {"a": rig.a}, take_over=[UNLOCK | STEPS[kind] | wrong])
    assert not any(form in str(caught.value) for form in FORMS)
