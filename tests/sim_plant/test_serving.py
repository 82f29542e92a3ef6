import re
import socket
import struct
import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from daq.connect import make_clock, make_driver
from daq.driver import LinkError, Reading
from daq.plant import parse_plant
from sim_plant.in_process import in_process, twin_plant
from sim_plant.serving import serve_dcon, serve_modbus_rtu, serve_modbus_tcp
from sim_plant.serving.dcon import DconModules
from sim_plant.serving.registers import RegisterMap
from sim_plant.serving.served import LiveTwin
from sim_plant.twins import TWINS
from tests.devices import null_modem, on_tcp
from tests.devices.modbus import ModbusDevice
from tests.waiting import eventually

SixPlate = TWINS["six-plate"]
PLAIN_FILE = Path(__file__).parents[2] / "examples" / "plants" / "column.toml"


@contextmanager
def serving(protocol, twin, speed=None):
    with ExitStack() as stack:
        if protocol == "tcp":
            yield stack.enter_context(serve_modbus_tcp(twin, speed=speed))
        else:
            near, far = stack.enter_context(null_modem())
            serve = {"rtu": serve_modbus_rtu, "dcon": serve_dcon}[protocol]
            yield stack.enter_context(serve(twin, near, speed, client_port=far))


@contextmanager
def connected(text):
    plant = parse_plant(text, "served")
    with closing(make_driver(plant)) as driver:
        driver.open()
        yield plant, driver, make_clock(plant, driver)


def bump(plant, driver, clock):
    values = []
    for tick in range(8):
        clock.wait_until(tick * 6 * plant.safety.guard_interval_s)
        values += [reading.value for reading in driver.read(list(plant.outputs)).values()]
        for name, limits in plant.inputs.items():
            share = 0.3 + tick % 3 / 7
            driver.write(name, plant.rounded(name, limits.min + share * (limits.max - limits.min)))
        values += [reading.value for reading in driver.read(list(plant.inputs)).values()]
    return values


@pytest.mark.parametrize(
    "protocol, name", [*(("tcp", name) for name in TWINS), ("rtu", "six-plate")]
)
def test_over_the_wire_and_in_process_agree_to_register_rounding(protocol, name):
    twin = TWINS[name]
    with serving(protocol, twin(seed=5)) as served, connected(served.plant_text) as link:
        over_the_wire = bump(*link)
    # A float32 is within 2⁻²⁴ of its value, and its shortest decimal as near again.
    expected = bump(twin_plant(twin), *in_process(twin(seed=5)))
    assert over_the_wire == pytest.approx(expected, rel=2**-23)


def test_a_second_run_takes_the_clock_where_the_first_left_it():
    twin = SixPlate()
    with serve_modbus_tcp(twin) as served:
        for start_s in (0, 2000):
            with connected(served.plant_text) as (_, _, clock):
                assert (clock.lockstep, clock.now()) == (True, start_s)
                clock.wait_until(start_s + 2000)
    assert twin.time_s == 4000


def test_a_step_of_the_clock_that_was_lost_is_made_up_before_the_next_read():
    class Relay(ModbusDevice):
        def respond(self, request, fault):
            body = request[6:7] + registers.answer(request[7:])
            return request[:4] + len(body).to_bytes(2) + body

    twin, relay = SixPlate(), Relay()
    registers = RegisterMap(LiveTwin(twin, None))
    with serve_modbus_tcp(SixPlate()) as served, on_tcp(relay) as wire:
        text = served.plant_text.replace(f"port = {served.port}", f"port = {wire.port}")
        with connected(text) as (_, driver, clock):
            relay.faults += ["drop", "drop"]
            clock.wait_until(96)
            assert not driver.read(["T6"])["T6"].good
            assert driver.read(["T6"])["T6"].good
            assert twin.time_s == 96


def test_a_free_running_twin_gives_its_speed_to_its_own_file_only():
    twin = SixPlate()
    with serve_modbus_tcp(twin, speed=960) as served:
        with connected(served.plant_text) as (_, _, clock):
            assert (clock.lockstep, clock.speed) == (False, 960)
        plain = PLAIN_FILE.read_text(encoding="utf-8").replace("5020", str(served.port))
        with connected(plain) as (_, driver, clock):
            assert (clock.lockstep, clock.speed) == (False, 1)
            driver.write("reflux", 2.95)
            clock.wait_until(clock.now() + 0.1)
            readings = driver.read(["reflux", "T6"])
            assert twin.time_s >= 96
    assert readings["reflux"] == Reading(2.95)
    # Between the boiling points of the azeotrope and of water.
    assert 78 < readings["T6"].value < 100


def test_a_lockstep_twin_runs_in_real_time_for_a_client_that_ignores_its_clock():
    wall = [0.0]
    live = LiveTwin(SixPlate(), None, lambda: wall[0])

    def after(seconds):
        wall[0] += seconds
        live.catch_up()
        return live.twin.time_s

    assert after(50) == 0
    live.set_input("reflux", 5)
    assert after(30) == 30
    live.set_time(0)
    live.set_input("reflux", 4)
    assert after(60) == 30
    live.set_input("reflux", 5)
    assert after(5) == 35


def set_time(seconds):
    return "10 ea68 0004 08" + struct.pack(">d", seconds).hex()


@pytest.mark.parametrize(
    "request_, reply",
    [
        ("01 0000 0001", "81 01"),
        ("03 0004 0001", "83 02"),
        ("03 0003 0002", "83 02"),
        ("03 0000 007e", "83 03"),
        ("03 0000 0000", "83 03"),
        ("03 00", "83 03"),
        ("06 0000 8000", "86 03"),
        ("06 ea68 0001", "86 02"),
        ("10 0000 0002 04 01f4 8000", "90 03"),
        ("10 0000 0002 04 01f4", "90 03"),
        ("10 ea60 0004 08 0000 0000 0000 0000", "90 02"),
        (set_time(float("nan")), "90 03"),
        (set_time(1e12), "90 03"),
    ],
)
def test_a_bad_request_gets_an_exception_and_changes_nothing(request_, reply):
    twin = SixPlate()
    assert RegisterMap(LiveTwin(twin, None)).answer(bytes.fromhex(request_)).hex(" ") == reply
    assert (twin.time_s, twin.input_values) == (0, SixPlate().input_values)


def test_requests_in_pieces_are_answered_and_other_protocols_hung_up_on():
    request = bytes.fromhex("0007 0000 0006 01 03 0000 0001")
    with serve_modbus_tcp(SixPlate()) as served:
        with socket.create_connection(("127.0.0.1", served.port), 5) as client:
            client.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert client.recv(99) == b""
        with socket.create_connection(("127.0.0.1", served.port), 5) as client:
            for piece in (request + request[:9], request[9:]):
                client.sendall(piece)
                assert client.recv(99) == bytes.fromhex("0007 0000 0005 01 03 02 0190")


@pytest.mark.parametrize("protocol", ["tcp", "rtu"])
def test_mbpoll_reads_and_writes_the_twin(protocol, program):
    twin = SixPlate(noise=0)
    at_rest = twin.measure()["T6"]
    with serving(protocol, twin) as served:
        port = parse_plant(served.plant_text, "served").connections["twin"].port
        line = ["-p", str(port), "127.0.0.1"]
        if protocol == "rtu":
            line = ["-b", "9600", "-P", "none", port]

        def mbpoll(options, *values):
            command = [program("mbpoll"), "-m", protocol, "-1", "-o", "5", *options.split(), *line]
            done = subprocess.run([*command, *values], capture_output=True, text=True, timeout=30)
            assert done.returncode == 0, done.stderr
            return [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]

        assert mbpoll("-t 4 -r 1 -c 4") == [400, 1730, 9000, 4000]
        # mbpoll prints six digits.
        assert mbpoll("-t 3:float -0 -r 10") == pytest.approx([at_rest], abs=1e-4)
        mbpoll("-t 4 -r 1", "295")
        mbpoll("-t 4 -r 2", "2000", "8000")
    assert list(twin.input_values.values()) == [2.95, 2, 80, 4]


@pytest.mark.parametrize("name", TWINS)
def test_a_twin_as_dcon_modules(name):
    twin = TWINS[name](noise=0)
    at_rest = twin.measure()
    with serving("dcon", twin) as served, connected(served.plant_text) as (plant, driver, clock):
        assert (clock.lockstep, clock.speed) == (False, 1)
        values = {name: reading.value for name, reading in driver.read(list(at_rest)).items()}
        # Five digits.
        assert values == pytest.approx(at_rest, rel=1e-4, abs=1e-4)
        for spec in twin.inputs:
            value = plant.rounded(spec.name, spec.max)
            driver.write(spec.name, value)
            assert (
                driver.read([spec.name])[spec.name].value == twin.input_values[spec.name] == value
            )


def test_dcon_modules_are_silent_on_bad_syntax_checksums_and_addresses():
    hear = DconModules(LiveTwin(SixPlate(noise=0), None)).hear
    assert hear(b"#01Z\r#01000\r#770\r\xff\r") == b""
    assert hear(b"#01") + hear(b"8\r") == b"?01\r"
    assert hear(b"#41C0+02.950\r$416C0\r") == b">\r!41+02.950\r"
    assert re.fullmatch(rb">(\+\d\d\.\d{3}){7}\+[\d.]{6}\r", hear(b"#01\r"))


def test_a_server_whose_port_vanishes_says_so():
    with pytest.raises(LinkError, match="lost the link"), ExitStack() as cable:
        near, _ = cable.enter_context(null_modem())
        with serve_modbus_rtu(SixPlate(), near) as served:
            cable.close()
            eventually(lambda: served.failures)


def test_the_file_that_the_guide_builds_reads_the_twin():
    guide = (PLAIN_FILE.parents[2] / "docs" / "connect-a-plant.md").read_text(encoding="utf-8")
    *plant, _experiment = re.findall(r"```toml\n(.*?)```", guide, re.S)
    text = "\n".join(plant)
    twin = SixPlate()
    with (
        serve_modbus_tcp(twin) as served,
        connected(text.replace("5020", str(served.port))) as link,
    ):
        reflux, t6 = link[1].read(["reflux", "T6"]).values()
    assert (reflux.value, t6.value) == pytest.approx((4, twin.measure()["T6"]), rel=2**-23)
