import tomllib
from pathlib import Path

import pytest

from experiments import Workbench
from identification import Record, identify
from sim_plant.twins.controlled.six_plate_pi import SixPlatePi
from sim_plant.twins.recycle.balances import Column
from sim_plant.twins.six_plate import SixPlate

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "closed-loop"


def example(name):
    return tomllib.loads((EXAMPLES / name).read_text(encoding="utf-8"))


def open_loop_gain():
    """Step the reflux of the column itself, with no controller, and wait six time constants."""
    ends = []
    for change in (0.05, -0.05):
        twin = SixPlate(noise=0)
        twin.input_values["feed_composition"] = SixPlatePi().input_values["feed_composition"]
        twin.input_values["reflux"] = SixPlatePi(noise=0).measure()["reflux"] + change
        twin.advance_to(5 * 3300)
        ends.append(twin.measure()["T6"])
    return (ends[0] - ends[1]) / 0.1


def test_a_set_point_test_under_pi_control_gives_the_open_loop_gain_and_finds_feedback():
    with Workbench() as bench:
        plan = bench.plan(EXAMPLES / "six-plate-pi.toml")
    twin, rows = SixPlatePi(), []
    for tick, set_point in enumerate(plan["inputs"][0]["preview"]):
        twin.advance_to(tick * plan["interval_s"])
        rows.append(twin.measure())
        twin.input_values["T6_setpoint"] = set_point
    assert len(rows) == plan["samples"]
    move, temperature = ({name: [row[name] for row in rows]} for name in ("reflux", "T6"))
    model = identify(Record(plan["interval_s"], move, temperature)).to_dict()
    # The worst of the 20 seeds in benchmarks/closed_loop.py is 21 % off. The controller's inverse,
    # to which a careless fit is drawn, has a gain of zero.
    assert model["channels"][0]["gain"]["value"] == pytest.approx(open_loop_gain(), rel=0.25)
    assert model["outputs"][0]["feedback"] == ["reflux"]
    assert any("feedback" in warning for warning in model["warnings"])


def test_a_set_point_test_on_the_recycle_column_is_stored_and_identified():
    experiment = example("recycle-column.toml")
    experiment["excite"]["x1D_setpoint"]["length"] = 15
    experiment |= {"interval": "60s", "twin": {"scan": "60s"}}
    with Workbench() as bench:
        run = bench.run(experiment)
        columns, _ = bench.export(run["id"])
    assert (run["status"], run["samples"]) == ("completed", 300)
    assert len(columns["D"]) == len(columns["MCnom"]) == 300
    plant, loop = (model["channels"][0] for model in run["models"])
    more, less = (Column().at_rest(1025 - d / 2, d)[0, 0] for d in (51, 49))
    # Five hours fix the gain to about a fifth.
    assert plant["gain"]["value"] == pytest.approx((more - less) / 2, rel=0.25)
    assert run["models"][0]["outputs"][0]["feedback"] == ["D"]
    # The loop was designed for these, and is within a few per cent of that response throughout.
    assert loop["gain"]["value"] == pytest.approx(1, rel=0.05)
    assert loop["time_constants_s"] == pytest.approx([1200], rel=0.1)


def test_the_plc_example_writes_only_its_set_point():
    with Workbench() as bench:
        plan = bench.plan(EXAMPLES / "plc-test.toml")
    assert [each["name"] for each in plan["inputs"]] == ["T6_setpoint"]
    assert plan["warnings"] == []
