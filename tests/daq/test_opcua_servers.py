"""Servers that are slow, small or strict, and the forms in which they give their history."""

import asyncio
import math
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from cryptography import x509

from daq.driver import DeviceError
from daq.opcua import certificates, session
from daq.opcua.history import history
from experiments.service.connecting import opc_ua
from tests.daq.rigs import driver_of, once_good, opc_ua_at, plant_of
from tests.devices import on_tcp
from tests.devices.opcua import Relay, node, status_code, variables
from tests.waiting import eventually

START = datetime(2030, 1, 1, tzinfo=UTC)


def driver_at(server, **keys):
    return driver_of(opc_ua_at(server.port, security="none", **keys), {}, {"a": node("a")})


def test_a_slow_server_keeps_its_one_session_alive(monkeypatch):
    monkeypatch.setattr(session, "SESSION_TIMEOUT_S", 0.06)
    server, sessions, answered = variables(), [], threading.Semaphore(0)

    async def create(real, *given, **named):
        sessions.append(given)
        return await real(*given, **named)

    async def slowly(real, request):
        await asyncio.sleep(0.05)
        if request.NodesToRead[0].NodeId.NamespaceIndex == 0:
            answered.release()
        return await real(request)

    server.hooks = {"create_session": create}
    with driver_at(server, timeout=10) as driver:
        driver.open()
        server.hooks["read"] = slowly
        for _ in range(3):
            assert answered.acquire(timeout=10), "an idle session is kept from expiring"
            assert driver.read(["a"])["a"].good
    assert len(sessions) == 1


class Watched(Relay):
    closings = 0

    def respond(self, request, fault):
        # After the message's headers comes the node id of its type.
        kind = ua.FourByteNodeId(ua.ObjectIds.CloseSessionRequest_Encoding_DefaultBinary)
        self.closings += request[24:28] == kind.to_binary()
        return super().respond(request, fault)


def test_a_session_that_is_given_up_is_closed_and_not_left_to_expire():
    with on_tcp(relay := Watched(variables())) as wire, driver_at(wire, timeout=0.2) as driver:
        once_good(driver, ["a"])
        relay.closings, relay.always = 0, "mute"
        assert "no reply" in driver.read(["a"])["a"].problem
        eventually(lambda: relay.closings, 10)


def test_browsing_asks_for_no_more_nodes_than_the_server_allows(home):
    async def browse(real, request):
        if len(request.NodesToBrowse) > 3:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return await real(request)

    (server := variables()).hooks["browse"] = browse
    settings = opc_ua.server(f"opc.tcp://127.0.0.1:{server.port}", security="none")
    assert len(opc_ua.find_tags(home, settings, None, [])) == 2 * len(server.values)


def test_our_certificate_is_an_applications_and_suits_a_clock_that_lags(tmp_path):
    made = certificates.parsed(certificates.load_identity(tmp_path).certificate.read_bytes())
    assert made.subject.get_attributes_for_oid(x509.NameOID.ORGANIZATION_NAME)
    assert not made.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    usage = made.extensions.get_extension_for_class(x509.KeyUsage).value
    assert usage.key_cert_sign and usage.data_encipherment and not usage.crl_sign
    assert made.not_valid_before_utc < datetime.now(UTC) - timedelta(days=300)


def stored(second, status="Good"):
    stamp = START + timedelta(seconds=second)
    return ua.DataValue(ua.Variant(float(second)), status_code(status), SourceTimestamp=stamp)


def page(values, more=None, status="Good"):
    return [ua.HistoryReadResult(status_code(status), more, ua.HistoryData(list(values)))]


def history_of(home, answer, signal="a"):
    """Give each value by its second, from a server that has `answer` for a history request."""

    async def history_read(_, request):
        return answer(request)

    (server := variables()).hooks["history_read"] = history_read
    plant = plant_of(opc_ua_at(server.port, security="none"), {"u": node("u")}, {"a": node("a")})
    with closing(session.Session(plant.connections["ua"], home)) as opened:
        values = history(opened, plant, signal, START, START + timedelta(seconds=100))
        return {(at - START).total_seconds(): None if math.isnan(v) else v for at, v in values}


def test_an_empty_page_does_not_end_a_history(home):
    pages = [page([stored(0)], b"same"), page([], b"same"), page([], b"same"), page([stored(1)])]
    assert history_of(home, lambda _: pages.pop(0)) == {0: 0, 1: 1}
    with pytest.raises(DeviceError, match="makes no progress"):
        history_of(home, lambda _: page([stored(0)], b"same"))


@pytest.mark.parametrize("whole_request", [False, True])
def test_a_history_with_only_source_time_stamps_and_no_bounds(home, whole_request):
    def answer(request):
        if request.TimestampsToReturn != ua.TimestampsToReturn.Source:
            if whole_request:
                raise ServiceError(ua.StatusCodes.BadTimestampsToReturnInvalid)
            return page([], status="BadTimestampNotSupported")
        if request.HistoryReadDetails.ReturnBounds:
            return page([], status="BadBoundNotSupported")
        return page([stored(3)])

    assert history_of(home, answer) == {3: 3}


@pytest.mark.parametrize(
    ("bound", "held"), [(stored(-5000), {0: -5000}), (stored(0, "BadBoundNotFound"), {})]
)
def test_a_history_starts_with_the_value_that_held_then(home, bound, held):
    def answer(request):
        bounded = request.HistoryReadDetails.ReturnBounds
        return page([bound, stored(40), stored(900)] if bounded else [stored(40)])

    assert history_of(home, answer) == held | {40: 40}


def test_in_a_history_a_forced_measurement_is_a_gap_and_a_forced_command_is_what_acted(home):
    values = [stored(0), stored(1, "GoodLocalOverride"), stored(2, "Good High")]
    assert history_of(home, lambda _: page(values), "a") == {0: 0, 1: None, 2: None}
    assert history_of(home, lambda _: page(values), "u") == {0: 0, 1: 1, 2: 2}
