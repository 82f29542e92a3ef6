"""OPC UA servers: asyncua's in a thread, behind a relay that misbehaves, and node-opcua's."""

import asyncio
import json
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from asyncua import Server, ua

from daq.opcua.session import quieten
from tests.devices.wires import Device
from tests.needs import absent

NODE_FOLDER = Path(__file__).with_name("node-opcua")
TAG = b"tag."


class Variables:
    """A server whose variables `ns=2;s=tag.NAME` are the items of `values`, and `statuses`."""

    def __init__(self, **types):
        quieten()
        self.values, self.statuses, self.writes = dict.fromkeys(types, 0), {}, []
        self.ignoring = False
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self._start(types), self._loop).result()

    async def _start(self, types):
        server = Server()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await server.register_namespace("urn:tests")
        for name, type_name in types.items():
            await self._add(server, name, getattr(ua.VariantType, type_name))
        await server.start()
        self.port = server.bserver.port

    async def _add(self, server, name, variant):
        def read(*_):
            status = ua.StatusCode(getattr(ua.StatusCodes, self.statuses.get(name, "Good")))
            return ua.DataValue(ua.Variant(self.values[name], variant), status)

        def write(_node, _attribute, value):
            if not self.ignoring:
                self.values[name] = value.Value.Value
                self.writes.append((name, value))

        node_id = ua.NodeId(f"tag.{name}", 2)
        node = await server.nodes.objects.add_variable(node_id, name, ua.Variant(0, variant))
        await node.set_writable()
        server.set_attribute_value_callback(node_id, read)
        server.set_attribute_value_setter(node_id, write)


@cache
def _shared():
    """Starting one takes a second, so the tests of a process share it."""
    doubles = dict.fromkeys(("u", "a", "b", "level", "flow", "position"), "Double")
    return Variables(**doubles, valve="Float", heater="Int16", ready="Boolean", mode="UInt16")


def variables():
    server = _shared()
    server.values.update(dict.fromkeys(server.values, 0))
    server.statuses, server.writes, server.ignoring = {}, [], False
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
        self._pending = b""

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
