"""What each line protocol does in the field, beyond the contract that all drivers share."""

import pytest

from daq import links
from daq.connect import make_driver
from daq.driver import DeviceError, LinkError, Reading
from daq.plant import parse_plant
from daq.plant.commands import reply_pattern
from tests.daq.rigs import BRIEF_S, driver_of, once_good, rig_of
from tests.devices import on_pty
from tests.devices.lines import DconBus


def read(rig, name="a"):
    return rig.driver.read([name])[name]


class TestDcon:
    def test_the_manuals_checksum_example(self, tmp_path):
        device = DconBus({"05": []}, {}, checksum=True)
        device.script["#0588"] = ">+3.56719D"
        with on_pty(device, tmp_path) as wire:
            module = {"protocol": "dcon", "address": 5, "checksum": True, **wire.keys}
            with driver_of({"module": module}, {}, {"y": {}}) as driver:
                assert driver.read(["y"]) == {"y": Reading(3.5671)}
                assert device.requests[-1] == b"#0588\r"
                device.script["#0588"] = ">+3.56819D"
                assert "fails its checksum" in driver.read(["y"])["y"].problem

    @pytest.mark.parametrize(
        "reply, problem",
        [
            (">+9999", "over range"),
            (">+9999.9", "over range"),
            (">-0000", "under range"),
            (">+3.567", "not a value"),
            (">+35671", "not a value"),
            (">7FFF", "not a value"),
            ("?05", "refused"),
        ],
    )
    def test_what_only_looks_like_a_value(self, reply, problem, tmp_path):
        with rig_of("dcon", tmp_path) as rig:
            rig.device.script["#050"] = reply
            readings = rig.driver.read(["a", "b"])
        assert problem in readings["a"].problem
        assert readings["b"] == Reading(2.5)

    @pytest.mark.parametrize(
        "keys, settings, lines",
        [
            ({"model": "7021"}, [0], ["#0A04.500", "$0A6"]),
            ({"model": "4021"}, [0], ["#0A04.500", "$0A6"]),
            ({"model": "4024", "channel": 2}, [0] * 4, ["#0AC2+04.500", "$0A6C2"]),
        ],
    )
    def test_writes_differ_by_model(self, keys, settings, lines, tmp_path):
        with rig_of("dcon", tmp_path, u=keys) as rig:
            rig.device.outputs["0A"] = settings
            rig.driver.write("u", 4.5)
            assert read(rig, "u") == Reading(4.5)
        assert rig.device.lines == ["$0A2", *lines]

    def test_a_clamped_or_ignored_write_is_an_error(self, tmp_path):
        with rig_of("dcon", tmp_path) as rig:
            with pytest.raises(DeviceError, match="went to its limit"):
                rig.driver.write("u", 25)
            rig.device.watchdog_tripped = True
            with pytest.raises(DeviceError, match="watchdog"):
                rig.driver.write("u", 5)

    def test_all_channels_at_once_are_not_taken_for_the_first(self, tmp_path):
        with rig_of("dcon", tmp_path) as rig:
            rig.driver.close()
            with driver_of({"m": rig.connections["dev"] | rig.wire.keys}, {}, {"y": {}}) as driver:
                assert "give the key 'channel'" in driver.read(["y"])["y"].problem

    def test_per_cent_of_span_is_refused(self, tmp_path):
        with rig_of("dcon", tmp_path) as rig:
            rig.device.data_format = "01"
            assert "not set to engineering units" in read(rig).problem

    def test_a_wrong_checksum_setting_gets_silence_and_advice(self, tmp_path):
        with rig_of("dcon-checksum", tmp_path, BRIEF_S, checksum=False) as rig:
            assert "check address, baud and checksum" in read(rig).problem

    def test_a_late_reply_has_no_address_but_is_not_taken_for_a_neighbours(self, tmp_path):
        device = DconBus({"01": ["+01.000"], "02": ["+02.000"]}, {})
        with on_pty(device, tmp_path) as wire:
            bus = {"protocol": "dcon", "timeout": BRIEF_S, **wire.keys}
            outputs = {"a": {}, "b": {"connection": "two"}}
            with driver_of({"one": bus, "two": bus | {"address": 2}}, {}, outputs) as driver:
                once_good(driver, ["a", "b"])
                device.faults += ["late", "late"]
                first, second = driver.read(["a", "b"]).values()
                assert not first.good
                assert second.value != 1
                del device.inputs["01"]
                assert once_good(driver, ["b"]) == {"b": 2}


class TestScpi:
    @pytest.mark.parametrize("reply", ["9.91E37", "+9.90000000E+37", "-9.9E37", "1.2,3.4", "OVLD"])
    def test_not_a_number_and_overload_are_bad(self, reply, tmp_path):
        with rig_of("scpi", tmp_path) as rig:
            rig.device.script["MEAS:VOLT?"] = reply
            assert not read(rig).good

    def test_the_error_queue_judges_this_write_and_no_earlier_one(self, tmp_path):
        with rig_of("scpi", tmp_path) as rig:
            rig.device.errors.append('-410,"Query interrupted"')
            rig.driver.write("u", 5)
            with pytest.raises(DeviceError, match=r"refused 'VOLT 31\.000'.*Data out of range"):
                rig.driver.write("u", 31)

    def test_crlf(self, tmp_path):
        with rig_of("scpi", tmp_path, terminator="CRLF") as rig:
            rig.device.ends = "\r\n"
            assert rig.driver.read(["a", "b"]) == {"a": Reading(1.25), "b": Reading(2.5)}
        assert rig.device.requests == [b"*IDN?\r\n", b"MEAS:VOLT?\r\n", b"MEAS:CURR?\r\n"]

    @pytest.mark.parametrize("maker", ["R&S", "B&K Precision", "HEWLETT-PACKARD"])
    def test_any_makers_identity_is_recognised(self, maker, tmp_path):
        with rig_of("scpi", tmp_path) as rig:
            rig.device.script["*IDN?"] = f"{maker},34401A,0,11-5-2"
            assert read(rig) == Reading(1.25)

    def test_another_instrument_is_not_written_to(self, tmp_path):
        with rig_of("scpi", tmp_path, identity="PS-60") as rig:
            with pytest.raises(DeviceError, match=r"ACME,PS-30.*not 'PS-60'"):
                rig.driver.write("u", 5)
            assert rig.device.lines == ["*IDN?"]


class TestTclab:
    def test_only_known_commands_are_sent(self, tmp_path):
        with rig_of("tclab", tmp_path) as rig:
            rig.driver.open()
            rig.driver.write("u", 12.5)
            rig.driver.read(["u", "a", "b"])
        sent = [b"VER\r\n", b"Q1 12.50\r\n", b"R1\r\n", b"T1\r\n", b"T2\r\n"]
        assert rig.device.requests == sent

    def test_a_clamped_write_is_an_error(self, tmp_path):
        with rig_of("tclab", tmp_path) as rig, pytest.raises(DeviceError, match="with 10"):
            rig.device.script["Q1 15.00"] = "10.000"
            rig.driver.write("u", 15)

    def test_the_board_gets_two_seconds_to_restart_whenever_its_port_opens(
        self, tmp_path, monkeypatch
    ):
        waits = []
        with rig_of("tclab", tmp_path) as rig:
            plant = parse_plant(
                f"connections.b = {{protocol = 'tclab', port = '{rig.wire.port}'}}\n"
                "outputs.T1 = {connection = 'b', channel = 'T1'}",
                "lab",
            )
            assert plant.connections["b"].baud == 115200
            monkeypatch.setattr(
                links.time, "sleep", lambda s: waits.append((s, rig.device.lines[:]))
            )
            driver = make_driver(plant)
            driver.open()
            rig.wire.unplug()
            rig.wire.plug_in()
            assert driver.read(["T1"])["T1"].good
            driver.close()
        assert waits == [(2, []), (2, ["VER"])]

    def test_a_port_with_something_else_on_it_is_not_written_to(self, tmp_path):
        with rig_of("tclab", tmp_path, 0.2) as rig:
            rig.device.script["VER"] = "3D printer ready"
            with pytest.raises(LinkError, match="right device"):
                rig.driver.write("u", 5)
            assert rig.device.lines == ["VER"]


class TestOwnProtocol:
    @pytest.mark.parametrize(
        "template, line, number",
        [
            ("{value}", "-1.5e2", "-1.5e2"),
            ("T={value} C", "T=  21.5 C", "21.5"),
            ("{*},{value},{*}", "1.5,-2.5,3.5", "-2.5"),
            ("{*}{value} kg", "ST GS -12.5 kg", "-12.5"),
            ("({value})+[x]", "(7)+[x]", "7"),
            ("a.{value}", "ab7", None),
            ("{value}", "21,5", None),
            ("{value}{*}", "21,5", None),
            ("{*},{value}", "1,2,3", None),
            ("{value}", "1_000", None),
            ("{value}", "inf", None),
        ],
    )
    def test_a_reply_is_literal_text_around_a_number(self, template, line, number):
        match = reply_pattern(template).fullmatch(line)
        assert (match and match[1]) == number

    def test_a_command_is_text_and_not_a_format(self, tmp_path):
        with rig_of("line", tmp_path, u={"write": "{0.real} %s {x} {value}"}) as rig:
            rig.device.script["{0.real} %s {x} 5.00"] = "OK"
            rig.driver.write("u", 5)
        assert rig.device.lines[-1] == "{0.real} %s {x} 5.00"

    def test_a_device_that_does_not_acknowledge_is_asked_instead(self, tmp_path):
        with rig_of("line", tmp_path, u={"ack": ""}) as rig:
            rig.device.ack = None
            rig.driver.write("u", 5)
        assert rig.device.lines == ["TYPE", "OUT_SP_00 5.00", "IN_SP_00"]

    @pytest.mark.parametrize("ack", ["SET {value}", "OUT_SP_00 {value}"])
    def test_an_acknowledgement_with_a_value_must_repeat_it(self, ack, tmp_path):
        with rig_of("line", tmp_path, u={"ack": ack}) as rig:
            rig.device.ack = ack.replace("{value}", "{:.2f}")
            rig.driver.write("u", 5)
            with pytest.raises(DeviceError, match=r"with '.*80\.00'"):
                rig.driver.write("u", 90)


@pytest.mark.parametrize("kind", ["modbus-rtu", "dcon", "scpi", "tclab", "line", "line-anonymous"])
class TestSerialPorts:
    @pytest.mark.parametrize("garbage", [b"\xfe\x00\x80boot v1\r\n99.9 C\r\n", b"9"])
    def test_garbage_at_power_up_is_not_part_of_a_reading(self, kind, garbage, tmp_path):
        with rig_of(kind, tmp_path) as rig:
            rig.driver.open()
            rig.wire.say(garbage)
            assert read(rig) == Reading(1.25)

    def test_a_port_cannot_be_opened_twice(self, kind, tmp_path):
        with rig_of(kind, tmp_path) as rig:
            rig.driver.open()
            again = {"dev": rig.connections["dev"] | rig.wire.keys}
            with driver_of(again, {}, {"a": rig.a}) as second:
                assert "another program has it open" in second.read(["a"])["a"].problem
            assert read(rig) == Reading(1.25)


def test_a_reply_without_its_terminator_is_not_read(tmp_path):
    with rig_of("scpi", tmp_path, 0.2) as rig:
        once_good(rig.driver, ["a"])
        rig.device.ends = ""
        assert "has no line ending" in read(rig).problem
