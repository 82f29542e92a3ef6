"""Forced and limited values, and writes whose fate a server does not know."""

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from daq.driver import DeviceError, LateWriteError, Reading
from tests.daq.rigs import driver_of, opc_ua_at
from tests.devices.opcua import node, status_code, variables

INPUTS = {"valve": node("valve", readback=node("position")), "u": node("u")}
OUTPUTS = {
    "level": node("level", trip_low=10, trip_high=90),
    "depth": node("level", trip_low=-90, trip_high=-10, scale=-1),
    "logged": node("level"),
    "lenient": node("level", ignore_limit_bits=True),
    "enable": node("ready"),
    "permissive": node("flow"),
}
MODE = node("mode", name="mode", connection="ua", inputs=["u"], value=0)


@pytest.fixture(scope="module")
def driver():
    connections = opc_ua_at(variables().port, security="none")
    safety = {"enable": "enable", "permissive": "permissive"}
    with driver_of(connections, INPUTS, OUTPUTS, safety=safety, take_over=[MODE]) as driver:
        yield driver


def read(driver, signal, value, status):
    server = variables()
    server.values = dict.fromkeys(server.values, value)
    server.statuses = dict.fromkeys(server.values, status)
    return driver.read([signal])[signal]


@pytest.mark.parametrize("status", ["GoodLocalOverride", "Good Constant"])
def test_a_forced_value_is_no_measurement_and_a_forced_command_is_marked(driver, status):
    for signal in ("level", "logged", "valve", "enable", "permissive"):
        reading = read(driver, signal, 1, status)
        assert (reading.good, reading.forced) == (False, False) and "is forced" in reading.problem
    for command in ("u", "valve@command", "mode"):
        assert read(driver, command, 1, status) == Reading(1, forced=True)
    for switch in ("enable", "permissive"):
        assert read(driver, switch, 0, status) == Reading(0), "off is obeyed, forced or not"


@pytest.mark.parametrize(
    ("signal", "raw", "limit", "value"),
    [
        ("level", 50, "High", None),
        ("level", 50, "Low", None),
        ("logged", 50, "High", None),
        # The truth is further out still, so the trip is certain, and need not wait for `grace`.
        ("level", 95, "High", 95),
        ("level", 5, "Low", 5),
        ("depth", 95, "High", -95),
        ("level", 5, "High", None),
        ("depth", 95, "Low", None),
        ("u", 20, "High", 20),
        ("valve", 0, "Low", 0),
        ("valve@command", 0, "Low", 0),
        ("enable", 1, "High", 1),
        ("lenient", 50, "High", 50),
        ("lenient", 50, "Constant", 50),
    ],
)
def test_a_sensor_at_its_limit_is_out_of_range_and_a_valve_is_not(
    driver, signal, raw, limit, value
):
    reading = read(driver, signal, raw, f"Good {limit}")
    assert (reading.value if reading.good else None) == value


def test_limit_bits_hide_no_status(driver):
    assert "BadSensorFailure" in read(driver, "level", 50, "BadSensorFailure High").problem
    assert "is forced" in read(driver, "lenient", 50, "GoodLocalOverride Low").problem


def test_a_forced_command_is_not_written_until_it_has_been_seen_free(driver):
    for status in ("GoodLocalOverride", "BadCommunicationError"):
        read(driver, "u", 1, status)
        server = variables()
        with pytest.raises(DeviceError, match="is forced"):
            driver.write("u", 5)
        assert server.writes == []
    driver.read(["u"])
    driver.write("u", 5)
    assert server.values["u"] == 5


@pytest.mark.parametrize("whole_request", [False, True])
@pytest.mark.parametrize("status", ["BadTimeout", "BadCommunicationError"])
def test_a_write_that_timed_out_behind_the_server_may_still_land(driver, status, whole_request):
    async def write(*_):
        if whole_request:
            raise ServiceError(getattr(ua.StatusCodes, status))
        return [status_code(status)]

    read(driver, "u", 1, "Good")
    variables().hooks["write"] = write
    with pytest.raises(LateWriteError, match=status):
        driver.write("u", 5)


def test_a_refused_write_is_not_waited_for(driver):
    async def write(*_):
        return [status_code("BadOutOfRange High")]

    read(driver, "u", 1, "Good")
    variables().hooks["write"] = write
    with pytest.raises(DeviceError, match=r"refused .* BadOutOfRange") as caught:
        driver.write("u", 5)
    assert not isinstance(caught.value, LateWriteError)
