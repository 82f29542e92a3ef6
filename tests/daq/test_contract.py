"""What `daq.driver.Driver` promises, checked on every driver over sockets and pseudo-terminals."""

import math
import random
import struct
from contextlib import suppress

import pytest

from daq.driver import DeviceError, LateWriteError, LinkError, Reading
from tests.daq.rigs import BRIEF_S, KINDS, once_good, rig_of
from tests.waiting import eventually

FAULTS = ["silent", "mute", "late", "overtake", "cut", "noise", "corrupt", "drop", "exception"]


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def rig(kind, tmp_path):
    with rig_of(kind, tmp_path) as rig:
        yield rig


@pytest.fixture
def hasty(kind, tmp_path):
    """A rig that has made contact, and gives up on a reply quickly."""
    with rig_of(kind, tmp_path, BRIEF_S) as rig:
        once_good(rig.driver, ["a", "b", "u"])
        yield rig


def test_reads_writes_and_leaves_the_signals_as_they_are(rig):
    rig.driver.open()
    assert rig.held() == 0
    rig.driver.write("u", 12.34)
    assert rig.held() == 12.34
    readings = rig.driver.read(["b", "u", "a"])
    assert list(readings.items()) == [
        ("b", Reading(2.5)),
        ("u", Reading(12.34)),
        ("a", Reading(1.25)),
    ]
    rig.driver.close()
    rig.driver.close()
    assert rig.held() == 12.34


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e30])
def test_a_value_that_does_not_fit_is_refused_not_clipped(rig, value):
    with pytest.raises(DeviceError, match="does not fit"):
        rig.driver.write("u", value)
    assert not rig.device.requests


def test_an_output_cannot_be_written_and_an_unknown_name_reads_bad(rig):
    with pytest.raises(DeviceError, match="unknown input 'a'"):
        rig.driver.write("a", 1)
    assert "unknown signal" in rig.driver.read(["nope"])["nope"].problem


def test_an_absent_device_is_named_and_found_once_it_is_there(rig):
    rig.wire.unplug()
    with pytest.raises(LinkError, match=f"connection dev: .*{rig.wire.port}"):
        rig.driver.open()
    rig.wire.plug_in()
    assert rig.driver.read(["a"]) == {"a": Reading(1.25)}


def test_an_outage_gives_bad_readings_and_failed_writes_then_heals(rig):
    rig.driver.open()
    rig.wire.unplug()
    assert not any(reading.good for reading in rig.driver.read(["a", "b", "u"]).values())
    with pytest.raises(LinkError):
        rig.driver.write("u", 5)
    rig.wire.plug_in()
    rig.driver.write("u", 6)
    assert rig.driver.read(["a", "u"]) == {"a": Reading(1.25), "u": Reading(6)}


def test_a_link_that_was_dropped_while_idle_costs_no_sample(rig):
    rig.driver.read(["a"])
    rig.wire.unplug()
    rig.wire.plug_in()
    assert rig.driver.read(["a"]) == {"a": Reading(1.25)}


def test_a_silent_device_costs_one_timeout_for_the_call(hasty):
    hasty.device.always = "silent"
    for _ in range(2):
        hasty.device.requests.clear()
        readings = hasty.driver.read(["a", "b"])
        assert all("no reply" in reading.problem for reading in readings.values())
        assert len(hasty.device.requests) <= 1


@pytest.mark.parametrize("fault", FAULTS)
def test_a_spoilt_reply_never_passes_for_a_value(hasty, fault):
    hasty.device.faults.append(fault)
    first = hasty.driver.read(["a"])["a"]
    assert not first.good or (fault == "noise" and first.value == 1.25)
    hasty.show(3.75, 5.0)
    assert once_good(hasty.driver, ["b"]) == {"b": 5.0}
    assert once_good(hasty.driver, ["a"]) == {"a": 3.75}


@pytest.mark.parametrize("fault", ["late", "overtake"])
def test_a_late_reply_does_not_pass_for_a_fresh_one_of_the_same_signal(hasty, fault):
    hasty.device.faults.append(fault)
    assert not hasty.driver.read(["a"])["a"].good
    hasty.show(3.75, 5.0)
    assert once_good(hasty.driver, ["a"]) == {"a": 3.75}


def test_a_late_reading_does_not_acknowledge_a_write(hasty):
    hasty.device.always = "silent"
    hasty.device.faults.append("overtake")
    hasty.driver.read(["u"])
    with pytest.raises(DeviceError):
        hasty.driver.write("u", 7)
    assert hasty.held() == 0


def test_a_write_reaches_a_device_that_cannot_answer_and_goes_out_once(hasty):
    hasty.device.always = "mute"
    hasty.driver.read(["u"])
    with pytest.raises(LinkError):
        hasty.driver.write("u", 7.77)
    hasty.device.always = None
    assert once_good(hasty.driver, ["u"]) == {"u": 7.77}
    forms = (b"7.77", b"\x03\x09", b"0309", struct.pack("<d", 7.77))
    carrying = [each for each in hasty.device.requests if any(form in each for form in forms)]
    assert len(carrying) == 1


@pytest.mark.parametrize("kind", ["opc-ua"])
def test_a_server_that_does_not_answer_a_write_may_yet_carry_it_out(hasty):
    hasty.device.always = "mute"
    with pytest.raises(LateWriteError):
        eventually(lambda: once_sent(hasty.driver))


def once_sent(driver):
    """On a busy machine the connection may fail first, and then nothing was sent."""
    try:
        driver.write("u", 7)
    except LinkError as error:
        if isinstance(error, LateWriteError):
            raise


def test_a_refused_write_raises(rig):
    rig.driver.read(["u"])
    rig.device.always = "exception"
    with pytest.raises(DeviceError):
        rig.driver.write("u", 7)


def test_an_ignored_write_shows_in_the_read_back(rig):
    rig.device.always = "ignore_write"
    rig.driver.write("u", 7)
    assert rig.driver.read(["u"]) == {"u": Reading(0)}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("modbus-tcp", "opc-ua")])
class TestAnEchoingAdapter:
    def test_is_seen_through(self, rig):
        rig.device.echo = True
        rig.driver.write("u", 7)
        assert rig.driver.read(["a", "u"]) == {"a": Reading(1.25), "u": Reading(7)}

    def test_with_no_device_behind_it_acknowledges_nothing(self, kind, tmp_path):
        with rig_of(kind, tmp_path, 0.1) as rig:
            rig.device.echo, rig.device.always = True, "silent"
            with pytest.raises(LinkError):
                rig.driver.write("u", 7)


def test_no_wrong_value_is_good_under_a_storm_of_faults(hasty, kind):
    """The device shows new values for every call, so a stale reply is as wrong as a crossed one."""
    chance = random.Random(kind)
    # With no identity to ask for, a second late reply in a row cannot be told from a fresh one.
    spacing = [None] * 3 if kind == "line-anonymous" else []
    for _ in range(12):
        hasty.device.faults += [chance.choice(FAULTS), *spacing, *[None] * chance.randrange(4)]
    step = 0
    while hasty.device.faults:
        step += 1
        truth = {"a": step / 100, "b": 50 + step / 100}
        hasty.show(*truth.values())
        if chance.random() < 0.3:
            with suppress(DeviceError):
                hasty.driver.write("u", step / 100)
        for name, reading in hasty.driver.read(chance.sample(["a", "b"], 2)).items():
            assert not reading.good or reading.value == pytest.approx(truth[name], abs=1e-9)
    assert once_good(hasty.driver, ["a", "b"]) == pytest.approx(truth, abs=1e-9)
