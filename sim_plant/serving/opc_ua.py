"""Serves a twin over OPC UA, with and without encryption."""

import asyncio
import math
import queue
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from bumptest_common.errors import BumptestError
from daq import twin_clock
from daq.opcua import need_asyncua
from sim_plant.plant_file import CONNECTION, plant_text
from sim_plant.serving.served import POLL_S, LiveTwin, Served, running
from sim_plant.twin import Twin, TwinInput, TwinOutput

_LONGEST_STEP_S = 86400.0


@contextmanager
def serve_opc_ua(
    twin: Twin,
    host: str = "127.0.0.1",
    port: int = 0,
    speed: float | None = None,
    folder: Path | None = None,
) -> Iterator[Served]:
    """Serve `twin` from a thread, as `serve_modbus_tcp` does.

    `folder` keeps the server's certificate; without one it has a new certificate each time.
    """
    need_asyncua()
    live, started = LiveTwin(twin, speed), queue.SimpleQueue[int | Exception]()
    with ExitStack() as held:
        keys = folder or Path(held.enter_context(tempfile.TemporaryDirectory()))
        serve = partial(_serve, live, host, port, keys, started)
        threads = held.enter_context(
            running(Served("", port), lambda stop: asyncio.run(serve(stop)), live.keep_up)
        )
        if isinstance(bound := started.get(), Exception):
            reason = getattr(bound, "strerror", None) or bound
            raise BumptestError(
                f"cannot listen on {host}:{port} ({reason}); choose another host or port"
            )
        url = _url({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), bound)
        connection = {"protocol": "opc-ua", "url": url, "security": "none", "timeout": "5s"}
        points = {spec.name: _point(spec) for spec in _signals(twin)}
        text = plant_text(type(twin), {CONNECTION: connection}, points, shares_clock=True)
        yield Served(text, bound, threads.failures)


def _url(host: str, port: int) -> str:
    return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}"


def _signals(twin: Twin) -> list[TwinInput | TwinOutput]:
    return [*twin.inputs, *twin.outputs]


def _point(spec: Any) -> dict[str, str]:
    return {"connection": CONNECTION, "node": twin_clock.twin_node(spec.name)}


async def _serve(
    live: LiveTwin,
    host: str,
    port: int,
    folder: Path,
    started: "queue.SimpleQueue[int | Exception]",
    stop: threading.Event,
) -> None:
    try:
        server = await _make_server(live, _url(host, port), folder)
        await server.start()
    except Exception as error:
        started.put(error)
        return
    try:
        started.put(server.bserver.port)
        while not stop.is_set():
            await asyncio.sleep(POLL_S)
    finally:
        await server.stop()


async def _make_server(live: LiveTwin, url: str, folder: Path) -> Any:
    from asyncua import Server, ua

    from daq.opcua.certificates import load_identity
    from daq.opcua.session import quieten

    quieten()
    server, identity, twin = Server(), load_identity(folder, "bumptest-twin"), live.twin
    await server.init()
    server.set_endpoint(url)
    server.set_server_name(f"bumptest twin {twin.name}")
    await server.set_application_uri(identity.uri)
    await server.load_certificate(identity.certificate)
    await server.load_private_key(identity.key)
    policies = ua.SecurityPolicyType
    server.set_security_policy([policies.NoSecurity, policies.Basic256Sha256_SignAndEncrypt])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    space = await server.register_namespace("urn:bumptest:twin")
    signals = await server.nodes.objects.add_folder(space, twin.name)
    add = partial(_add_variable, server, live)
    for spec in _signals(twin):
        await _annotate(await add(signals, *_access(live, spec)), spec, space)
    # Below the server's own object, where a search for tags does not look.
    clock = partial(add, server.nodes.server)
    await clock(twin_clock.SIGNATURE, lambda: twin_clock.SIGNATURE_VALUE)
    await clock(twin_clock.SPEED, lambda: live.speed or 0.0)
    await clock(twin_clock.TIME, lambda: twin.time_s, partial(_set_time, live))
    return server


def _access(live: LiveTwin, spec: Any) -> tuple[Any, ...]:
    name, twin = spec.name, live.twin
    if isinstance(spec, TwinInput):
        return name, lambda: twin.input_values[name], partial(live.set_input, name)
    return name, lambda: twin.measure()[name]


def _set_time(live: LiveTwin, time_s: float) -> None:
    if live.speed is None:
        live.set_time(min(time_s, live.twin.time_s + _LONGEST_STEP_S))


async def _add_variable(
    server: Any,
    live: LiveTwin,
    parent: Any,
    name: str,
    get: Callable[[], float],
    put: Callable[[float], None] | None = None,
) -> Any:
    from asyncua import ua

    def read(*_: object) -> ua.DataValue:
        with live.lock:
            live.catch_up()
            value = float(get())
        status = "Good" if math.isfinite(value) else "BadSensorFailure"
        return ua.DataValue(ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, status)))

    def write(_node: object, _attribute: object, value: Any) -> None:
        number = value.Value.Value
        if put is not None and isinstance(number, float) and math.isfinite(number):
            with live.lock:
                live.catch_up()
                put(number)

    node_id = ua.NodeId.from_string(twin_clock.twin_node(name))
    node = await parent.add_variable(node_id, ua.QualifiedName(name, node_id.NamespaceIndex), 0.0)
    await node.set_writable(put is not None)
    server.set_attribute_value_callback(node_id, read)
    server.set_attribute_value_setter(node_id, write)
    return node


async def _annotate(node: Any, spec: Any, space: int) -> None:
    from asyncua import ua

    description = ua.DataValue(ua.Variant(ua.LocalizedText(spec.description)))
    await node.write_attribute(ua.AttributeIds.Description, description)
    properties: dict[str, Any] = {
        "EngineeringUnits": ua.EUInformation(DisplayName=ua.LocalizedText(spec.unit))
    }
    if isinstance(spec, TwinInput):
        properties["EURange"] = ua.Range(spec.min, spec.max)
    for name, value in properties.items():
        await node.add_property(
            ua.NodeId.from_string(f"ns={space};s={spec.name}.{name}"),
            ua.QualifiedName(name, 0),
            value,
        )
