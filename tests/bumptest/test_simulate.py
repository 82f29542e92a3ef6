import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from bumptest.main import run
from daq.connect import make_clock, make_driver
from daq.plant import load_plant
from sim_plant.serving import Served
from sim_plant.twins import TWINS
from tests.devices import null_modem


def read_t6(path):
    plant = load_plant(path)
    with closing(make_driver(plant)) as driver:
        driver.open()
        return make_clock(plant, driver), driver.read(["T6"])["T6"].value


def test_serves_until_ctrl_c_and_writes_a_file_that_reaches_it(tmp_path):
    path = tmp_path / "plants" / "column.toml"
    arguments = ["six-plate", "--modbus-tcp", "127.0.0.1:0", "--seed", "7", "--plant-file", path]
    # A test runner in the background may have SIGINT ignored, which a child would inherit.
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from bumptest.main import main; main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, "simulate", *arguments],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as server:
        try:
            banner = server.stdout.readline()
            clock, t6 = read_t6(path)
        finally:
            server.send_signal(signal.SIGINT)
        assert (server.wait(30), server.stderr.read()) == (0, "")
    assert f"127.0.0.1:{load_plant(path).connections['twin'].port}, in lockstep" in banner
    assert clock.lockstep
    # A float32 near 83 is good to 8e-6; another seed's noise is 0.03.
    assert t6 == pytest.approx(TWINS["six-plate"](seed=7).measure()["T6"], abs=1e-5)


@pytest.mark.parametrize("option, speed", [("--modbus-rtu", 50), ("--dcon", 1)])
def test_serves_on_a_serial_port_and_replaces_its_own_file(option, speed, tmp_path, monkeypatch):
    path, seen = tmp_path / "column.toml", []

    def use_then_ctrl_c(_):
        seen.append(read_t6(path))
        raise KeyboardInterrupt

    monkeypatch.setattr(Served, "wait", use_then_ctrl_c)
    for _ in range(2):
        with null_modem() as (near, far):
            arguments = [option, near, "--client-port", far, "--speed", "50"]
            assert run(["simulate", "six-plate", *arguments, "--plant-file", str(path)]) == 0
    assert [(clock.speed, 78 < t6 < 100) for clock, t6 in seen] == [(speed, True)] * 2


@pytest.mark.parametrize(
    "arguments, status, message",
    [
        ("sixplate --modbus-tcp 127.0.0.1:0", 2, "did you mean 'six-plate'"),
        ("six-plate", 2, "give one of"),
        ("six-plate --modbus-tcp 127.0.0.1:0 --dcon {folder}/tty", 2, "give one of"),
        ("six-plate --modbus-tcp localhost", 2, "is not HOST:PORT"),
        ("six-plate --modbus-tcp 127.0.0.1:99999", 2, "is not HOST:PORT"),
        ("six-plate --modbus-tcp 127.0.0.1:0 --speed 0", 2, "speed 0 must be above 0"),
        ("six-plate --modbus-tcp 127.0.0.1:{taken}", 1, "cannot listen on 127.0.0.1:"),
        ("six-plate --modbus-rtu {folder}/tty", 1, "there is no such port"),
        ("six-plate --dcon {folder}/tty --baud 0", 2, "baud"),
        ("six-plate --modbus-tcp 127.0.0.1:0 --plant-file {folder}", 2, "cannot write"),
        ("six-plate --modbus-tcp 127.0.0.1:0 --plant-file {folder}/real.toml", 2, "not a twin's"),
    ],
)
def test_a_mistake_gets_one_line(arguments, status, message, tmp_path, capsys):
    (tmp_path / "real.toml").write_text("description = 'ours'")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        fill = {"folder": tmp_path, "taken": taken.getsockname()[1]}
        assert run(["simulate", *(each.format(**fill) for each in arguments.split())]) == status
    (line,) = capsys.readouterr().err.partition("\nPlant files go in")[0].splitlines()
    assert message in line
    assert (tmp_path / "real.toml").read_text() == "description = 'ours'"
