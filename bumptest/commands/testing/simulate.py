"""`bumptest simulate`: serve a twin as a device until Ctrl-C."""

import contextlib
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from bumptest.console import print_table, say, warn
from bumptest_common.errors import InputError
from bumptest_common.home import home_folder

_MARK = "# Written by bumptest simulate, which replaces this file while this line is here.\n"


def simulate(
    twin: Annotated[
        str, typer.Argument(metavar="TWIN", help="A twin's name, a twin file or a model file.")
    ],
    modbus_tcp: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Serve Modbus TCP here. Port 0 takes a free one."),
    ] = None,
    modbus_rtu: Annotated[
        str | None, typer.Option(metavar="PORT", help="Serve Modbus RTU on this serial port.")
    ] = None,
    dcon: Annotated[
        str | None, typer.Option(metavar="PORT", help="Serve DCON modules on this serial port.")
    ] = None,
    opc_ua: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve OPC UA here, by default on loopback."),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Run free at X times real time, instead of in lockstep."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the noise and disturbances.")] = 0,
    plant_file: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write a plant file that reaches the twin.")
    ] = None,
    baud: Annotated[int, typer.Option(metavar="N", help="The serial port's baud rate.")] = 9600,
    client_port: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="The serial cable's other end, for the plant file."),
    ] = None,
) -> None:
    """Serve a twin as a Modbus, OPC UA or DCON device."""
    from daq.plant import parse_plant
    from experiments.specification.plants import Plants
    from sim_plant import serving
    from sim_plant.in_process import TwinPlant

    if not isinstance(simulated := Plants(home_folder() / "plants").find(twin), TwinPlant):
        raise InputError(f"{twin} is a device's plant file; give a twin, a twin file or a model")
    if [modbus_tcp, modbus_rtu, dcon, opc_ua].count(None) != 3:
        raise InputError(
            "give one of --modbus-tcp HOST:PORT, --opc-ua PORT, --modbus-rtu PORT and --dcon PORT, "
            "such as --modbus-tcp 127.0.0.1:5020"
        )
    if plant_file is not None:
        _refuse_to_overwrite(plant_file)
    instance = simulated.twin_class(seed=seed)
    # A user's simulator starts at its first reading, which no client should have to wait for.
    instance.measure()
    if modbus_tcp is not None:
        host, port = _host_and_port(modbus_tcp)
        server = serving.serve_modbus_tcp(instance, host, port, speed)
        where = f"Modbus TCP on {modbus_tcp.rpartition(':')[0] or host}:"
    elif opc_ua is not None:
        host, port = _host_and_port(opc_ua)
        server = serving.serve_opc_ua(instance, host, port, speed, home_folder() / "pki" / "twin")
        where = f"OPC UA at opc.tcp://{opc_ua.rpartition(':')[0] or host}:"
    elif modbus_rtu is not None:
        server = serving.serve_modbus_rtu(instance, modbus_rtu, speed, baud, client_port)
        where = f"Modbus RTU, unit 1, {baud} baud 8N1, on "
    else:
        server = serving.serve_dcon(instance, str(dcon), speed, baud, client_port)
        where, speed = f"DCON, {baud} baud 8N1, on ", 1.0 if speed is None else speed

    with contextlib.suppress(KeyboardInterrupt), server as served:
        plant = parse_plant(served.plant_text, twin)
        if plant_file is not None:
            _write(plant_file, served.plant_text)
            if (modbus_rtu or dcon) and client_port is None:
                warn(f"In {plant_file}, set port to the cable's other end, or give --client-port.")
        pace = "in lockstep with a run" if speed is None else f"at {speed:g} times real time"
        say(f"Serving {twin} over {where}{served.port}, {pace}. Ctrl-C stops it.")
        units = {spec.name: spec.unit for spec in instance.inputs}
        units |= {spec.name: spec.unit for spec in instance.outputs}
        print_table(
            ("signal", "unit", "connection", "at", "scale"),
            (
                (name, units[name], point.connection, point.place, f"{point.scale:g}")
                for name, point in plant.sources.items()
            ),
            indent=2,
        )
        if modbus_tcp or modbus_rtu:
            say("Addresses count from 0. A float32 has its low word first (CDAB).")
        sys.stdout.flush()
        served.wait()


def _host_and_port(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(.+)\]:|([^:]*):)?([0-9]{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise InputError(f"{address!r:.60} is not HOST:PORT; write it like 127.0.0.1:5020")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def _refuse_to_overwrite(path: Path) -> None:
    """A plant file that someone wrote holds the limits of a real plant."""
    if path.is_file() and path.stat().st_size:
        with path.open(encoding="utf-8", errors="replace") as file:
            if file.readline(len(_MARK)) != _MARK:
                raise InputError(f"{path} exists and is not a twin's file; choose another path")


def _write(path: Path, text: str) -> None:
    """The file appears whole, so that a script can wait for it and then start a run."""
    partial = path.parent / f"{path.name}.partial"
    try:
        if path.exists() and not path.is_file():
            raise OSError(None, "it is not a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(_MARK + text, encoding="utf-8")
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
