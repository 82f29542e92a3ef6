"""Loops of real plants with their authors' labels, and records of what happens in the field."""

import pytest

from identification.control.controller.options import TuneOptions
from identification.control.loop.advice import advise
from identification.control.loop.diagnosis import diagnose
from identification.control.loop.findings import findings_of
from tests.identification.control.loop.real import read


def diagnosed(path, **signals):
    diagnosis = diagnose(read(path, **signals))
    return diagnosis, {finding.code: finding.values for finding in findings_of(diagnosis)}


@pytest.fixture
def real(data):
    return lambda name: diagnosed(next(data.glob(f"loops*/{name}*")))


@pytest.fixture
def field(data):
    return lambda name, **signals: diagnosed(data / f"field/{name}.csv", **signals)


@pytest.mark.parametrize(("name", "gain"), [("FIC46002-1102", 1.92), ("FIC11502-0628", 0.54)])
def test_a_moving_set_point_gives_the_gain(real, name, gain):
    diagnosis, findings = real(name)
    # The reference is read from steady levels, to about this much.
    assert diagnosis.model.channel().gain == pytest.approx(gain, rel=0.1) and not findings


@pytest.mark.parametrize(
    "name", ["FIC20102-0823", "FIC20102-1024", "FIC20102-1118", "FIC31102-0628", "FIC46005-0902"]
)
def test_a_sticking_valve_is_found_with_its_size(real, name):
    diagnosis, findings = real(name)
    low, high = (0.4, 0.8) if name.startswith("FIC46") else (1, 2.6)
    assert low < findings["stiction"]["band"] < high and diagnosis.model is None


def test_a_cycle_of_unknown_cause_gives_no_model(real):
    diagnosis, findings = real("CHEM11")
    assert diagnosis.model is None and findings["oscillation"]["cause"] == "unknown"


@pytest.mark.parametrize("name", ["LIC33102-1004", "LIC42502-0620", "PDIC10321-0606"])
def test_a_fixed_set_point_gives_no_model(real, name):
    diagnosis, findings = real(name)
    assert diagnosis.model is None and findings.keys() - {"compressed"} == {"no-excitation"}
    if name.startswith("PDIC"):
        assert (diagnosis.law.kc, diagnosis.law.ti) == (pytest.approx(-0.53, abs=0.01), None)


def test_an_oscillation_has_its_period(real):
    diagnosis, findings = real("LIC31102B-0824")
    assert findings["oscillation"]["period_s"] == pytest.approx(153, rel=0.02)
    assert diagnosis.law.kc == pytest.approx(1.9, rel=0.05) and "stiction" not in findings


def test_a_flow_that_stays_at_zero_does_not_respond(real):
    assert list(real("FIC10104-2025")[1]) == ["no-response"]


def test_a_level_gives_its_slope_and_controller_without_its_set_point(data):
    diagnosis, _ = diagnosed(data / "hard/level-pi.csv")
    channel, law = diagnosis.model.channel(), diagnosis.law
    assert channel.integrating and channel.gain == pytest.approx(-0.000973, rel=0.1)
    assert (law.kc, 10 * law.ti) == pytest.approx((-1.285, 4000), rel=0.03)


@pytest.mark.parametrize("name", ["healthy-loop", "held-values", "slow-log"])
def test_one_loop_gives_one_model_however_it_is_logged(field, name):
    diagnosis, findings = field(name, sp="SP")
    channel = diagnosis.model.channel()
    low, high = channel.dead_time_interval_s
    assert not findings and channel.gain == pytest.approx(1.5, rel=0.1) and low < 8 < high


@pytest.mark.parametrize(("name", "gain"), [("ramped-step", 1.1), ("on-off-cycle", 0.9)])
def test_a_ramp_or_a_relay_is_a_test_and_no_saturation(field, name, gain):
    diagnosis, findings = field(name, sp="SP")
    assert diagnosis.model.channel().gain == pytest.approx(gain, rel=0.1)
    assert "saturation" not in findings and diagnosis.law is None


def test_a_late_op_gives_the_controller(field):
    law = field("level-op-one-row-late")[0].law
    assert (law.kc, law.ti) == pytest.approx((-1, 7.7), rel=0.02)


def test_a_flow_that_follows_its_valve_is_not_taken_for_a_controller(field):
    diagnosis, findings = field("flow-follows-valve")
    assert diagnosis.law is None and findings["lockstep"]["gain"] == pytest.approx(2.2, rel=0.05)


@pytest.mark.parametrize(
    ("name", "code"), [("transmitter-return", "dropout"), ("sticky-smooth-cycle", "stiction")]
)
def test_a_fault_gives_no_settings(field, name, code):
    advice = advise(field(name)[0], TuneOptions())
    assert advice.tuning is None and any(code in finding.code for finding in advice.findings)
