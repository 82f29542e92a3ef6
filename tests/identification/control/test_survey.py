"""A plant's loops at once: their names, their ranking, and the source of an oscillation."""

from dataclasses import replace

import numpy as np
import pytest

from identification.control.controller.options import TuneOptions
from identification.control.survey.survey import Entry, survey
from identification.control.survey.tags import loops_among
from tests.identification.control.loop.plantwide import cascade, plant, sluggish_cascade
from tests.identification.control.loop.simulated import Rig, steps


def surveyed(trends):
    return survey([Entry(name, trend, TuneOptions()) for name, trend in trends.items()])


@pytest.mark.parametrize(
    ("name", "tags"),
    [
        ("FIC1", "FIC1.PV,FIC1.OP,FIC1.SP,FIC1.MODE"),
        ("24FIC1", "24FIC1.PV,24FIC1.MV,24FIC1.SV,24FIC1.MODE"),
        ("F1/PID1", "F1/PID1/PV.CV,F1/PID1/OUT.CV,F1/PID1/SP.CV,F1/PID1/MODE.ACTUAL"),
        ("Oven", "Oven.PV,Oven.CV,Oven.SP,Oven.Auto"),
        ("TC7", "TC7:MV,TC7:OUT,TC7:WSP"),
        ("CO_TIC2", "CO_TIC2_PV,CO_TIC2_OP"),
        ("LIC3", "PV_LIC3,OP_LIC3,SP_LIC3"),
        ("Top TIC", "Top TIC PV,Top TIC OUT"),
    ],
)
def test_a_loop_is_found_by_its_tags(name, tags):
    tags = tags.split(",")
    roles = dict(zip(["pv", "op", "sp", "mode"], tags, strict=False))
    assert loops_among([*reversed(tags), "TI9.PV", "Ambient"]) == {name: roles}


@pytest.mark.parametrize(("cause", "remedy"), [("stiction", "valve"), ("tuning", "tuning")])
def test_the_source_ranks_first_and_those_it_shakes_are_left_alone(cause, remedy):
    result = surveyed(plant(np.random.default_rng(1), cause, 1500, shaken=2, others=1))
    (group,) = result.oscillations
    assert (group.source, sorted(group.loops)) == ("L0", ["L0", "L1", "L2"])
    remedies = {loop.name: loop.remedy for loop in result.loops}
    assert result.loops[0].name == "L0"
    assert [remedies[name] for name in sorted(group.loops)] == [remedy, "upstream", "upstream"]


def test_a_cycle_from_outside_is_left_open():
    random, load = np.random.default_rng(0), np.sin(np.arange(900) / 9)
    rigs = {"A": Rig(), "B": Rig(lag=15, ti=15)}
    (group,) = surveyed(
        {k: rig.run(random, steps(900), load) for k, rig in rigs.items()}
    ).oscillations
    assert group.source is None and group.period_s == pytest.approx(180 * np.pi, rel=0.05)


def test_a_cascade_is_seen_and_a_bad_loop_stops_no_other():
    random = np.random.default_rng(0)
    outer, inner = cascade(random, *sluggish_cascade(random), steps(400))
    bad = {"blank": replace(outer, pv=outer.pv * np.nan), "torn": replace(outer, op=outer.op[1:])}
    loops = surveyed({"TIC": outer, "FIC": inner, **bad}).loops
    findings = {loop.name: {f.code: f.values for f in loop.findings} for loop in loops}
    assert findings["TIC"]["cascade"] == {"inner": "FIC"}
    assert {name for name, codes in findings.items() if "not-analysed" in codes} == {*bad}
