"""OPC UA servers: asyncua's in a thread, behind a relay that misbehaves, and node-opcua's."""

import asyncio
import json
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path

from asyncua import Server, ua

from daq.opcua.session import quieten
from tests.devices.wires import Device
from tests.needs import absent

NODE_FOLDER = Path(__file__).with_name("node-opcua")
TAG = b"tag."
OURS, NEIGHBOUR = "urn:tests", "urn:next door;100%"
_LIMIT_BITS = {"": 0, "Low": 0x500, "High": 0x600, "Constant": 0x700}


def status_code(text):
    """From a name, and perhaps a limit bit after it, as in `Good High`."""
    name, _, limit = text.partition(" ")
    return ua.StatusCode(getattr(ua.StatusCodes, name) | _LIMIT_BITS[limit])


class Variables:
    """A server whose variables `tag.NAME` in the namespace `OURS` are the items of `values`.

    `NEIGHBOUR` has the same tags, which read 7, and `strays` lists each read or write of them.
    `namespaces` says which of the two is number 2, and which 3. `statuses` go with the values.
    `hooks` has coroutines that take the place of a session's services, and get the real one first.
    """

    def __init__(self, **types):
        quieten()
        self._types = types
        self.reset()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self._start(types), self._loop).result()

    def reset(self):
        self.values, self.statuses, self.writes = dict.fromkeys(self._types, 0), {}, []
        self.namespaces, self.strays, self.hooks = [OURS, NEIGHBOUR], [], {}
        self.ignoring = False

    async def _start(self, types):
        def namespace_array(*_):
            array = ["http://opcfoundation.org/UA/", "urn:server", *self.namespaces]
            return ua.DataValue(ua.Variant(array, ua.VariantType.String))

        server = Server()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_attribute_value_callback(server.nodes.namespace_array.nodeid, namespace_array)
        for index in (2, 3):
            folder = await server.nodes.objects.add_folder(index, f"PLC{index}")
            for name, type_name in types.items():
                await self._add(server, folder, name, getattr(ua.VariantType, type_name))
        server.iserver.create_session = partial(self._session, server.iserver.create_session)
        await server.start()
        self.port = server.bserver.port

    def _session(self, create, *arguments, **keywords):
        def hooked(service, real, *given, **named):
            serve = partial(self.hooks[service], real) if service in self.hooks else real
            return serve(*given, **named)

        session = create(*arguments, **keywords)
        for service in (
            "create_session",
            "close_session",
            "read",
            "write",
            "browse",
            "history_read",
        ):
            setattr(session, service, partial(hooked, service, getattr(session, service)))
        return session

    async def _add(self, server, folder, name, variant):
        index = folder.nodeid.NamespaceIndex

        def is_stray(what):
            if stray := self.namespaces[index - 2 : index - 1] != [OURS]:
                self.strays.append((what, name))
            return stray

        def read(*_):
            value = ua.Variant(7 if is_stray("read") else self.values[name], variant)
            status = status_code(self.statuses.get(name, "Good"))
            # A value that has not changed keeps its source's time stamp, however old.
            return ua.DataValue(value, status, SourceTimestamp=datetime(2001, 1, 1, tzinfo=UTC))

        def write(_node, _attribute, value):
            if not (is_stray("write") or self.ignoring):
                self.values[name] = value.Value.Value
                self.writes.append((name, value))

        node_id = ua.NodeId(f"tag.{name}", index)
        node = await folder.add_variable(node_id, name, ua.Variant(0, variant))
        await node.set_writable()
        server.set_attribute_value_callback(node_id, read)
        server.set_attribute_value_setter(node_id, write)


@cache
def _shared():
    """Starting one takes a second, so the tests of a process share it."""
    doubles = dict.fromkeys(("u", "a", "b", "level", "flow", "position"), "Double")
    return Variables(**doubles, valve="Float", heater="Int16", ready="Boolean", mode="UInt16")


def variables():
    (server := _shared()).reset()
    return server


def node(name, /, **keys):
    return {"node": f"ns=2;s=tag.{name}", **keys}


class Relay(Device):
    """Passes messages on to a server. Only those about its tags count as requests, or go wrong."""

    def __init__(self, server):
        super().__init__()
        self.server, self._upstream, self._pending = server, None, b""

    def connected(self):
        super().connected()
        self.close()
        self._upstream = socket.create_connection(("127.0.0.1", self.server.port), 30)
        self._pending, self._sequence = b"", None

    def close(self):
        if self._upstream is not None:
            self._upstream.close()

    def split(self, buffer):
        size = int.from_bytes(buffer[4:8], "little")
        return (buffer[:size], buffer[size:]) if len(buffer) >= max(size, 8) else (None, buffer)

    def hear(self, data):
        out, self._pending = b"", self._pending + data
        while True:
            message, self._pending = self.split(self._pending)
            if message is None:
                return out
            out += super().hear(message) if TAG in message else self.respond(message, None)

    def respond(self, request, fault):
        if fault == "exception":
            return b"ERRF" + (16).to_bytes(4, "little") + b"\x00\x00\x02\x80\xff\xff\xff\xff"
        if request.startswith(b"MSG"):
            # A server answers nothing on a channel whose sequence numbers have a gap.
            number = int.from_bytes(request[16:20], "little")
            if self._sequence not in (None, number - 1):
                return b""
            self._sequence = number
        self.server.ignoring, reply = fault == "ignore_write", b""
        self._upstream.sendall(request)
        with suppress(OSError):
            while not request.startswith(b"CLO") and self.split(reply)[0] is None:
                if not (data := self._upstream.recv(65536)):
                    break
                reply += data
        return reply

    def corrupt(self, reply):
        """TCP itself protects the data, so it is the header that comes out wrong."""
        return b"X" + reply[1:]


def restart(wire, namespaces):
    """End the sessions that go through a relay, and come back with other namespaces."""
    wire.unplug()
    wire.device.server.namespaces = namespaces
    wire.plug_in()


@contextmanager
def node_opcua(folder):
    """Start the independent server. Yield what it prints: its `url`, and its `sha256`."""
    if not (shutil.which("node") and (NODE_FOLDER / "node_modules").is_dir()):
        absent(f"node-opcua is not installed; run npm ci in {NODE_FOLDER}")
    command = ["node", NODE_FOLDER / "server.js", folder]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield json.loads(next(line for line in process.stdout if line.startswith('{"url"')))
        finally:
            process.kill()
