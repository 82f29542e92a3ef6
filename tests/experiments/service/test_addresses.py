"""Hiding addresses, in messages that the drivers really give. Nothing leaves loopback."""

import socket

import pytest
import tomli_w

from bumptest_common.errors import BumptestError
from bumptest_common.messages import Message, with_parts
from experiments.service.addresses import Addresses
from storage.sql import Database
from tests.daq.rigs import plant_of
from tests.experiments.rigs import endless, plant_text

OUTPUTS = {
    "modbus-tcp": {"table": "input", "address": 10, "type": "int16"},
    "modbus-rtu": {"table": "input", "address": 10, "type": "int16"},
    "scpi": {"read": "MEAS?"},
    "opc-ua": {"node": "ns=2;s=TI101"},
}


def shown(bench, sentence):
    return Addresses(bench).hidden_in([{"reason": sentence}])[0]["reason"]


@pytest.mark.parametrize(
    ("connection", "secret"),
    [
        ({"protocol": "modbus-tcp", "host": "127.0.0.1", "port": "PORT"}, "127"),
        ({"protocol": "scpi", "host": "127.0.0.1", "port": "PORT"}, "127"),
        ({"protocol": "opc-ua", "url": "opc.tcp://127.0.0.1:PORT/Unit7"}, "Unit7"),
        ({"protocol": "modbus-rtu", "port": "no such adapter"}, "adapter"),
        ({"protocol": "modbus-tcp", "host": "plc seven"}, "seven"),
    ],
)
def test_a_device_that_is_out_of_reach_or_wrongly_given(bench, connection, secret):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = str(closed.getsockname()[1])
        output = {"connection": "c"} | OUTPUTS[connection["protocol"]]
        text = tomli_w.dumps({"connections": {"c": connection}, "outputs": {"y": output}})
        (path := bench.home / "plants/far.toml").parent.mkdir(parents=True)
        path.write_text(text.replace('"PORT"', port).replace("PORT", port))
        with pytest.raises(BumptestError, match=secret) as error:
            bench.check("far")
        with pytest.raises(BumptestError, match=port) as outage:
            Database(f"postgresql://me@127.0.0.1:{port}/runs").runs()
    said = shown(bench, str(error.value)) + shown(bench, str(outage.value))
    assert secret not in said and port not in said


def test_a_run_keeps_its_address_hidden_when_its_plant_file_has_gone(bench):
    serial = {"protocol": "modbus-rtu", "host": None, "port": "old adapter"}
    (path := bench.home / "plants/rig.toml").parent.mkdir(parents=True)
    path.write_text(plant_text(connections={"plc": serial}))
    reason = bench.run(endless())["reason"]
    path.unlink()
    assert shown(bench, reason) == reason.replace("old adapter", "[hidden]") != reason


@pytest.mark.parametrize(
    "marked",
    [
        "unit <7> at <plc-7.example:502> refused the read of holding register <40> (int16): busy",
        "no reply to '$<0A>2' from module <0A> at <COM12> within 1 s",
        r"cannot open <\\.\COM12>: another program has it open",
        "lost the link to </dev/serial/by-id/usb-FTDI_A50285BI-if00>: no such device",
        "<[fe80::1%eth0]:502> sends without being asked; see <192.0.2.7>.",
        "cannot reach <[2001:db8::9]:502> (timed out); <plc9.example> is its gateway",
        "Connect call failed <('2001:db8::7', 4840, 0, 0)>",
        "<nsu=urn:unit7;s=TI101.PV> has the status Bad",
        "the worker at <lab-pc:/srv/bumptest> is silent; so is that at <PC7:C:\\bumptest>",
        "<opc.tcp://dcs:4840> has no namespace '<urn:dcs7:unit>'",
        "step 1 failed: run 5: cannot reach <7plc:502> (timed out)",
    ],
)
def test_an_address_is_known_by_its_shape_or_from_a_file(bench, marked):
    # Only text: nothing here is connected to.
    (path := bench.home / "plants/far.toml").parent.mkdir(parents=True)
    path.write_text('a.host = "2001:db8::9"\nb.host = "plc9.example"')
    parts = marked.replace(">", "<").split("<")
    assert shown(bench, "".join(parts)) == "[hidden]".join(parts[::2])


def test_an_unlock_code_in_a_stored_sentence_is_hidden_with_the_reply_to_it(bench):
    on = {"connection": "dev", "inputs": ["u"]}
    steps = [
        on | {"name": "remote", "command": "PASS it's me", "hand_back": "LOCK 77"},
        on
        | {"name": "key", "write": "KEY {value}", "read": "KEY?", "value": 42, "write_only": True},
    ]
    connections = {"dev": {"protocol": "scpi", "host": "127.0.0.1", "port": 1}}
    u = {"write": "VOLT {value}", "read": "VOLT?"}
    plant = plant_of(connections, {"u": u}, {"y": {"read": "MEAS?"}}, take_over=steps)
    (path := bench.home / "plants/far.toml").parent.mkdir(parents=True)
    path.write_text(plant.text)
    for command in ("PASS it's me", "LOCK 77", "KEY 42.000"):
        assert shown(bench, f"it refused {command!r}: 'wrong code {command[4:]}'") == (
            "it refused [hidden]"
        )


def test_a_sentence_that_loses_an_address_loses_its_parts_too(bench):
    both = [with_parts("detail", Message("{}; give {dt}", own)) for own in ("no", "10.1.2.3")]
    assert Addresses(bench).hidden_in(both) == [both[0], {"detail": "[hidden]; give --dt"}]


def test_names_numbers_and_times_are_left_alone(bench):
    sentences = [
        "reflux = 4.25 L/D, at 0.5 lb/s; COM1 is 3 above its limit, and TI/101 is good",
        "so were all further starts until 2031-01-06T12:00:00.000+00:00, or 22:30",
        "there is no route /api/v1/nothing; /docs lists them",
        "wait, cancel some, or raise max_queued_fits in service.toml",
    ]
    document = {"warnings": sentences, "name": "10.1.2.3", "signal": "FIC101:1", "reason": None}
    assert Addresses(bench).hidden_in(document) == document
