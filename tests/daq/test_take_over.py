"""Take-over steps and commands in a plant file, and how they reach a device."""

import pytest

from bumptest_common.errors import InputError
from daq.plant import parse_plant
from tests.daq.rigs import driver_of, plant_of
from tests.devices import on_tcp
from tests.devices.wires import Device
from tests.experiments.control_room import MODE, POSITION, UNLOCK
from tests.experiments.rigs import plant_text


def rig(**changes):
    return parse_plant(plant_text(**changes), "rig")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"take_over": MODE}, r"start each with \[\[take_over\]\]"),
        ({"take_over": [MODE | {"inputs": ["valv"]}]}, "take_over.mode: inputs: unknown input"),
        ({"take_over": [MODE | {"name": "level"}]}, "has the same name"),
        ({"take_over": [MODE, MODE | {"name": "again"}]}, "also written by 'mode'"),
        ({"take_over": [UNLOCK | {"address": 0}]}, "also written by 'valve'"),
        ({"take_over": [MODE | {"table": "input"}]}, "is read-only"),
        ({"take_over": [MODE | {"value": 0.5}]}, "cannot hold 0.5"),
        ({"take_over": [MODE | {"value": -1}]}, "-1 does not fit"),
        ({"take_over": [MODE | {"hand_back": 1}]}, "goes back to the value found"),
        ({"take_over": [MODE | {"valeu": 1}]}, "did you mean 'value'"),
        ({"safety": {"enable": "redy"}}, "enable: unknown output 'redy'"),
        ({"outputs": {"flow": {"trip_delay": "5s"}}}, "has no limit to delay"),
    ],
)
def test_a_mistake_is_refused_in_one_line(changes, words):
    with pytest.raises(InputError, match=words) as caught:
        rig(**changes)
    assert "\n" not in str(caught.value)


def test_the_words_of_a_key_may_share_a_register():
    plant = rig(take_over=[UNLOCK, UNLOCK | {"name": "second word", "value": 85}])
    assert list(plant.steps_for(["heater"])) == ["unlock", "second word"]


def test_a_command_is_read_apart_from_its_position_unless_it_is_write_only():
    plant = rig(**POSITION)
    assert plant.sources[plant.command_of("valve")] == plant.targets["valve"]
    blind = {"valve": POSITION["inputs"]["valve"] | {"write_only": True}}
    assert (plant.command_of("heater"), rig(inputs=blind).command_of("valve")) == (
        "heater",
        "valve",
    )


class Instrument(Device):
    def split(self, buffer):
        line, end, rest = buffer.partition(b"\n")
        return (line, rest) if end else (None, buffer)

    def respond(self, request, fault):
        return {b"*IDN?": b"Acme,PS,1,1\n", b"SYST:ERR?": b'0,"No error"\n'}.get(request, b"")


def supply(port=1, protocol="scpi", **step):
    connections = {"dev": {"protocol": protocol, "host": "127.0.0.1", "port": port}}
    u = {"write": "VOLT {value}", "read": "VOLT?"} | ({"ack": ""} if protocol == "line" else {})
    remote = {"name": "remote", "connection": "dev", "inputs": ["u"], "command": "SYST:REM"}
    return (connections, {"u": u}, {"y": {"read": "MEAS?"}}), {"take_over": [remote | step]}


def test_an_instrument_is_taken_and_handed_back_with_bare_commands():
    with on_tcp(device := Instrument()) as wire:
        arguments, tables = supply(wire.port, hand_back="SYST:LOC")
        with driver_of(*arguments, **tables) as driver:
            driver.write("remote", 0)
            driver.write(plant_of(*arguments, **tables).hand_back_of("remote"), 0)
    sent = [line for line in device.requests if line in (b"SYST:REM", b"SYST:LOC")]
    assert sent == [b"SYST:REM", b"SYST:LOC"]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"command": "SYST:REM\nOUTP ON"}, "cannot be part of a device command"),
        ({"command": "OUTP {value}"}, "is sent as it stands"),
        ({"value": 1}, "either command or value"),
        ({"protocol": "line"}, "ack, the answer to the command"),
    ],
)
def test_a_wrong_bare_command_is_refused(step, words):
    arguments, tables = supply(**step)
    with pytest.raises(InputError, match=words):
        plant_of(*arguments, **tables)
