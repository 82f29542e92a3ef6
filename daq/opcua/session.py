"""A session with an OPC UA server, for callers that are not asynchronous.

asyncua's own synchronous client cannot reconnect, and keeps a process from ending. This one runs
its event loop in a daemon thread, and after any fault starts afresh with a new client.
"""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509

from daq.driver import CrowdedError, DeviceError, LinkError
from daq.opcua import certificates
from daq.opcua.namespaces import Namespaces
from daq.opcua.statuses import status_name
from daq.plant.connections import OpcUa

SESSION_TIMEOUT_S = 6.0
"""Short, so that the session of a crashed run is gone before a recovery gives up waiting for it."""
_CONNECT_ROUNDS = 4
"""Connecting takes several requests, and may take this many timeouts."""
_FAREWELL_S = 0.01
"""Long enough to send a request. The reply is not needed, and the server may be silent."""
_NEVER_S = 1e9
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt
_UNTRUSTED = ("BadSecurityChecksFailed", "BadCertificateUntrusted", "BadCertificateInvalid")
_LOGIN = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

T = TypeVar("T")

_log = logging.getLogger("bumptest.daq")


def quieten() -> None:
    """asyncua logs each lost connection with a traceback, and at lower levels a whole login."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class Session:
    def __init__(self, settings: OpcUa, home: Path) -> None:
        quieten()
        self.settings = settings
        self.store = certificates.Store(home)
        self.namespaces = Namespaces(settings.url)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread: threading.Thread | None = None
        self._client: Client | None = None
        self._securing = False
        self._keeper: asyncio.Task[None] | None = None
        self._working = False
        self._asked_s = 0.0

    def call(self, work: Callable[[Client], Awaitable[T]], rounds: int = 1) -> T:
        """Connect if need be, and do `work` once, within `rounds` timeouts."""
        return self._run(self._call(work, rounds))

    def server_certificate(self) -> x509.Certificate:
        return self._run(self._guarded(self._discover(), _CONNECT_ROUNDS))

    def close(self) -> None:
        if self._loop is not None and self._thread is not None:
            self._run(self._finish())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._loop = None

    def _run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        if self._loop is None:
            self._loop = asyncio.SelectorEventLoop()
            self._loop.set_exception_handler(lambda _, fault: _log.info("%s", fault["message"]))
            self._thread = threading.Thread(
                target=self._loop.run_forever, name="opc-ua", daemon=True
            )
            self._thread.start()
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _call(self, work: Callable[[Client], Awaitable[T]], rounds: int) -> T:
        if self._client is not None and not self._is_open(self._client):
            await self._drop()
        self._working = True
        try:
            if self._client is None:
                await self._guarded(self._connect(), _CONNECT_ROUNDS)
            elif self.namespaces.lacking:
                self.namespaces.update(await self._guarded(self._client.get_namespace_array(), 1))
            assert self._client is not None
            self._asked_s = time.monotonic()
            return await self._guarded(work(self._client), rounds)
        finally:
            self._working = False

    async def _keep_alive(self, client: Client) -> None:
        """Keep an idle session from expiring, and give up one whose server has gone silent.

        asyncua's own watchdog allows a reply only its interval, whatever the timeout.
        """
        period_s = SESSION_TIMEOUT_S / 3
        try:
            while True:
                idle_s = 0.0 if self._working else time.monotonic() - self._asked_s
                if idle_s < period_s:
                    await asyncio.sleep(period_s - idle_s)
                else:
                    self._asked_s = time.monotonic()
                    await client.nodes.server_state.read_data_value(raise_on_bad_status=False)
        except Exception:
            await _hang_up(client)

    @staticmethod
    def _is_open(client: Client) -> bool:
        transport = getattr(client.uaclient.protocol, "transport", None)
        connected = client.uaclient.state.value == "connected"
        return connected and transport is not None and not transport.is_closing()

    async def _guarded(self, work: Awaitable[T], rounds: int) -> T:
        """Word any fault. A request that timed out may yet be carried out, so its session ends."""
        url, timeout_s = self.settings.url, self.settings.timeout_s
        try:
            return await asyncio.wait_for(work, timeout_s * rounds)
        except DeviceError:
            raise
        except Exception as error:
            await self._drop()
            if isinstance(error, ua.UaStatusCodeError):
                raise self._refusal(status_name(error.code)) from None
            if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
                raise LinkError(f"no reply from {url} within {timeout_s:g} s") from None
            code = error.errno if isinstance(error, OSError) else None
            reason = os.strerror(code) if code and code > 0 else str(error)
            raise LinkError(
                f"cannot reach {url} ({reason or type(error).__name__}); check the url, and that "
                f"the server is on{self._trust_advice()}"
            ) from None

    def _trust_advice(self) -> str:
        """Many servers just hang up on a certificate that they do not know."""
        if not self._securing:
            return ""
        return f" and trusts our certificate, {self.store.identity().certificate}"

    def _refusal(self, status: str) -> DeviceError:
        refused = f"{self.settings.url} answered {status}"
        if status == "BadTooManySessions":
            return CrowdedError(f"{refused}; close another client, or wait for its session to end")
        if status in _UNTRUSTED:
            certificate = self.store.identity().certificate
            return LinkError(
                f"{refused}; have its administrator trust our certificate, {certificate}"
            )
        if status in _LOGIN:
            return LinkError(f"{refused}; check the username and the password")
        return LinkError(refused)

    def _new_client(self) -> Client:
        client = Client(self.settings.url, self.settings.timeout_s, watchdog_intervall=_NEVER_S)
        client.name = client.description = "bumptest"
        client.session_timeout = round(1000 * SESSION_TIMEOUT_S)
        return client

    async def _discover(self) -> x509.Certificate:
        endpoints = await self._new_client().connect_and_get_server_endpoints()
        wanted = self._policy().URI
        for endpoint in endpoints:
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (wanted, _ENCRYPTED):
                return certificates.parsed(endpoint.ServerCertificate or b"")
        offered = {
            str(each.SecurityPolicyUri).rpartition("#")[2].replace("_", "").replace("None", "none")
            for each in endpoints
            if each.SecurityMode != ua.MessageSecurityMode.Sign
        }
        raise LinkError(
            f"{self.settings.url} does not encrypt with {self.settings.security}; it offers "
            f"{', '.join(sorted(offered)) or 'nothing'}, so set security to one of those"
        )

    def _policy(self) -> Any:
        return getattr(security_policies, f"SecurityPolicy{self.settings.security}")

    async def _connect(self) -> None:
        settings, client = self.settings, self._new_client()
        self._securing = False
        if settings.security != "none":
            if not self.store.trusts(theirs := await self._discover()):
                raise LinkError(
                    f"the certificate of {settings.url} is not trusted; compare it with the "
                    f"server's own, and accept it, with `bumptest trust {settings.url}`"
                )
            identity = self.store.identity()
            client.application_uri = identity.uri
            pinned = CertProperties(certificates.der_of(theirs), "der")
            await client.set_security(
                self._policy(), identity.certificate, identity.key, None, pinned
            )
            self._securing = True
        if settings.username is not None:
            client.set_user(settings.username)
            client.set_password(self._password())
        self._client = client
        await client.connect()
        self.namespaces.update(await client.get_namespace_array())
        self._keeper = asyncio.create_task(self._keep_alive(client))
        self._securing = False
        _log.info("connected to %s, with security %s", settings.url, settings.security)

    def _password(self) -> str:
        variable, file = self.settings.password_env, self.settings.password_file
        if variable is not None:
            if variable not in os.environ:
                # Its name is not repeated, in case someone has put the password itself there.
                raise LinkError("the variable that password_env names is not set; set it")
            return os.environ[variable]
        try:
            return Path(str(file)).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "it is not UTF-8"
            raise LinkError(f"cannot read the password_file {file}: {reason}") from None

    async def _drop(self) -> None:
        """Let go of the client at once, without waiting for a server that may be silent."""
        client, self._client = self._client, None
        if client is not None:
            await _hang_up(client)
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()

    async def _finish(self) -> None:
        if self._client is not None:
            with suppress(Exception):
                await asyncio.wait_for(self._client.disconnect(), self.settings.timeout_s)
        await self._drop()
        await asyncio.gather(
            *asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True
        )


async def _hang_up(client: Client) -> None:
    """A session that is only abandoned takes up one of the server's few until it expires."""
    protocol = client.uaclient.protocol
    with suppress(Exception):
        await asyncio.wait_for(client.uaclient.close_session(True), _FAREWELL_S)
    # The client's own way leaves the socket open, once it holds the connection to be lost.
    if protocol is not None:
        protocol.disconnect_socket()
