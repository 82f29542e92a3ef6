"""The socket or pseudo-terminal that an emulated device listens on, and the faults all share."""

import os
import select
import socket
import threading
from collections import deque
from contextlib import contextmanager, suppress

import pytest


class HangUp(Exception):
    """Raised by a device to drop the link."""


class Device:
    """Splits what it hears into requests, and spoils the replies as `faults` and `always` say.

    silent    the request is never heard
    mute      the request is carried out, but not answered
    late      the reply is held back until the next request comes, and goes ahead of its reply
    overtake  like late, but the device is too busy to hear that next request
    cut       the last two bytes of the reply never come
    noise     garbage goes ahead of the reply
    corrupt   one bit of the reply's data is flipped
    drop      the link is dropped instead of a reply

    Holding a reply until the next request is the worst that lateness can do, and needs no sleep.
    With `echo`, every byte heard is sent back first, as some RS-485 adapters do.
    """

    def __init__(self):
        self.faults = deque()
        self.always = None
        self.echo = False
        self.requests = []
        self._buffer = self._held = b""
        self._deaf = False

    def split(self, buffer):
        """Return the first whole request and the rest, or None and the buffer."""
        raise NotImplementedError

    def respond(self, request, fault):
        """Return the reply's bytes."""
        raise NotImplementedError

    def corrupt(self, reply):
        return reply[:-3] + bytes([reply[-3] ^ 1]) + reply[-2:]

    def close(self):
        """Release whatever the device itself has opened."""

    def connected(self):
        self._buffer = b""

    def hear(self, data):
        out = data if self.echo else b""
        self._buffer += data
        while True:
            request, self._buffer = self.split(self._buffer)
            if request is None:
                return out
            self.requests.append(request)
            out, self._held = out + self._held, b""
            if self._deaf:
                self._deaf = False
            else:
                out += self._reply(request, self.faults.popleft() if self.faults else self.always)

    def _reply(self, request, fault):
        if fault == "drop":
            raise HangUp
        reply = b"" if fault == "silent" else self.respond(request, fault)
        if not reply or fault == "mute":
            return b""
        if fault in ("late", "overtake"):
            self._held, self._deaf = reply, fault == "overtake"
            return b""
        if fault == "cut":
            return reply[:-2]
        if fault == "corrupt":
            return self.corrupt(reply)
        return b"\xff\x00\xfe" + reply if fault == "noise" else reply


class _Wire:
    def __init__(self, device):
        self.device = device
        self._thread = None
        self._failure = None

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()
        self.device.close()
        if self._failure:
            raise self._failure

    def plug_in(self):
        """Make the device reachable, at the same address as before."""
        if self._thread is None:
            self._open()
            self._stop, self._stopper = socket.socketpair()
            self._thread = threading.Thread(target=self._run, daemon=True)
            self._thread.start()

    def unplug(self):
        """Make the device unreachable."""
        if self._thread is not None:
            self._stopper.close()
            self._thread.join()
            self._stop.close()
            self._close()
            self._thread = None

    def _run(self):
        try:
            while self._stop not in (
                ready := select.select([self._stop, *self._ends()], [], [])[0]
            ):
                self._serve(ready[0])
        except Exception as error:
            self._failure = error


class TcpWire(_Wire):
    """With `one_client`, a second connection is hung up on."""

    def __init__(self, device, one_client=False):
        super().__init__(device)
        self.port = 0
        self.one_client = one_client
        self.accepted = 0
        self._clients = []

    @property
    def connections(self):
        return len(self._clients)

    @property
    def keys(self):
        """The connection's keys for a plant file."""
        return {"host": "127.0.0.1", "port": self.port}

    def _open(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]

    def _close(self):
        for end in self._ends():
            end.close()
        self._clients.clear()

    def _ends(self):
        return [*self._clients, self._listener]

    def _serve(self, end):
        if end is self._listener:
            client, _ = end.accept()
            self.accepted += 1
            if self.one_client and self._clients:
                client.close()
            else:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._clients.append(client)
                self.device.connected()
            return
        with suppress(OSError, HangUp):
            if data := end.recv(4096):
                end.sendall(self.device.hear(data))
                return
        self._clients.remove(end)
        end.close()


class PtyWire(_Wire):
    """`port` is a link to the terminal, so that it can vanish and return like a USB adapter."""

    def __init__(self, device, folder):
        super().__init__(device)
        self._link = folder / "tty"
        self.port = str(self._link)

    @property
    def keys(self):
        """The connection's keys for a plant file."""
        return {"port": self.port}

    def say(self, data):
        """Send bytes that nobody asked for, and return once they can be read."""
        os.write(self._master, data)
        select.select([self._slave], [], [], 0.2)

    def _open(self):
        tty = pytest.importorskip("tty", reason="pseudo-terminals need POSIX")
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        fresh = self._link.with_suffix(".new")
        fresh.symlink_to(os.ttyname(self._slave))
        fresh.replace(self._link)
        self.device.connected()

    def _close(self):
        self._link.unlink()
        os.close(self._master)
        os.close(self._slave)

    def _ends(self):
        return [self._master]

    def _serve(self, end):
        try:
            os.write(end, self.device.hear(os.read(end, 4096)))
        except HangUp:
            old = self._master, self._slave
            self._open()
            for descriptor in old:
                os.close(descriptor)


on_tcp = TcpWire
on_pty = PtyWire


@contextmanager
def null_modem():
    """Yield the names of two pseudo-terminals that are joined like the ends of a cable."""
    tty = pytest.importorskip("tty", reason="pseudo-terminals need POSIX")
    (left, left_slave), (right, right_slave) = os.openpty(), os.openpty()
    tty.setraw(left_slave)
    tty.setraw(right_slave)
    stop, stopper = socket.socketpair()

    def carry():
        while stop not in (ready := select.select([stop, left, right], [], [])[0]):
            os.write(right if ready[0] == left else left, os.read(ready[0], 4096))

    thread = threading.Thread(target=carry, daemon=True)
    thread.start()
    try:
        yield os.ttyname(left_slave), os.ttyname(right_slave)
    finally:
        stopper.close()
        thread.join()
        stop.close()
        for descriptor in (left, left_slave, right, right_slave):
            os.close(descriptor)
