"""Loops of a chemical plant, labelled by Xue, Shang, Huang and Huang, and some hard records."""

import pytest

from experiments.analysis.models.loops import LoopSignals, trend_of
from experiments.analysis.models.sources import Sources
from identification.control.loop.diagnosis import diagnose
from identification.control.loop.findings import findings_of
from storage.files import ReadOptions


def diagnosed(path, **signals):
    with Sources(ReadOptions()) as sources:
        found = diagnose(trend_of(sources, str(path), LoopSignals(**signals)))
    return found, {own.code: own.values for own in findings_of(found)}


@pytest.fixture
def real(data):
    return lambda name: diagnosed(data / f"loops/{name}.txt", op="2", pv="3", sp="4", mode="5")


@pytest.mark.parametrize(("name", "gain"), [("FIC46002-1102", 1.92), ("FIC11502-0628", 0.54)])
def test_a_moving_set_point_gives_the_gain(real, name, gain):
    found, findings = real(name)
    # The reference is read from steady levels, to about this much.
    assert found.model.channel().gain == pytest.approx(gain, rel=0.1) and not findings


@pytest.mark.parametrize(
    "name", ["FIC20102-0823", "FIC20102-1024", "FIC31102-0628", "FIC46005-0902"]
)
def test_a_sticking_valve_is_found_with_its_size(real, name):
    found, findings = real(name)
    low, high = (0.4, 0.8) if name.startswith("FIC46") else (1, 2.6)
    assert low < findings["stiction"]["band"] < high and found.model is None


@pytest.mark.parametrize("name", ["LIC33102-1004", "LIC42502-0620", "PDIC10321-0606"])
def test_a_fixed_set_point_gives_no_model(real, name):
    found, findings = real(name)
    assert found.model is None and findings.keys() - {"compressed"} == {"no-excitation"}
    if name.startswith("PDIC"):
        assert (found.law.kc, found.law.ti) == (pytest.approx(-0.53, abs=0.01), None)


def test_an_oscillation_has_its_period(real):
    found, findings = real("LIC31102B-0824")
    assert findings["oscillation"]["period_s"] == pytest.approx(153, rel=0.02)
    assert found.law.kc == pytest.approx(1.9, rel=0.05) and "stiction" not in findings


def test_a_flow_that_stays_at_zero_does_not_respond(real):
    assert list(real("FIC10104-2025")[1]) == ["no-response"]


def test_a_level_gives_its_slope_and_controller_without_its_set_point(data):
    found, _ = diagnosed(data / "hard/level-pi.csv", op="OP", pv="PV")
    channel = found.model.channel()
    assert channel.integrating and channel.gain == pytest.approx(-0.000973, rel=0.1)
    assert (found.law.kc, 10 * found.law.ti) == pytest.approx((-1.285, 4000), rel=0.03)
