from pathlib import Path

import pytest
import tomli_w

from bumptest_common.errors import InputError
from tests.experiments.rigs import experiment, plan_of, plant_text

EXAMPLES = Path(__file__).parents[3] / "examples"
SLOW_VALVE = {"valve": {"max_rate_per_s": 0.5}}


def fit(inputs, outputs):
    return {"identify": [{"inputs": inputs, "outputs": outputs}]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"intervall": 1}, "unknown key 'intervall'; did you mean 'interval'"),
        ({"levels": [45, 91]}, "valve 91 is above the plant's maximum of 90"),
        ({"levels": [45, 90.00000001]}, "valve 90.00000001 is above"),
        ({"hold": {"heater": -1}}, "heater -1 is below the plant's minimum of 0"),
        ({"hold": {"heater": float("nan")}}, "hold.heater: should be a finite number"),
        ({"hold": {"heatr": 1}}, "unknown input 'heatr'; did you mean 'heater'"),
        ({"hold": {"level": 1}}, "level is an output of rig"),
        ({"hold": {"valve": 40}}, "valve is both excited and held"),
        ({"excite": None}, "nothing is excited"),
        ({"duration": "30s"}, "the signals take 60 s"),
        ({"duration": "300d", "interval": 0.01}, "more than the limit"),
        ({"levels": [45.0, 45.01]}, "valve would never move"),
        ({"settle": 5, "excite": {"valve": {"base": 95}}}, "valve 95 is above"),
        ({"twin": {"seed": 1}}, "rig is not a twin"),
        (fit(["valve"], ["levl"]), r"identify\[1\]: unknown signal 'levl'; did you mean 'level'"),
        (fit(["heater"], ["level"]), "heater never moves in this experiment"),
    ],
)
def test_a_wrong_experiment_is_refused_in_one_line(changes, words):
    with pytest.raises(InputError, match=words) as caught:
        plan_of(experiment(**changes))
    assert "\n" not in str(caught.value)


def test_moves_are_checked_against_the_rate_limit():
    plan_of(experiment(levels=[45.1, 50.1]), inputs=SLOW_VALVE)
    with pytest.raises(InputError, match=r"valve moves by 5.1 at once.*allows 5 in an interval"):
        plan_of(experiment(levels=[45.1, 50.2]), inputs=SLOW_VALVE)
    with pytest.raises(InputError, match="valve moves by 25"):
        plan_of(experiment(settle=5, excite={"valve": {"base": 20}}), inputs=SLOW_VALVE)


def test_a_duration_logs_on_at_the_base_level_or_with_nothing_moved():
    plan = plan_of(experiment(levels=[45, 50], duration=35, excite={"valve": {"base": 40}}))
    assert plan.levels["valve"].tolist() == [45, 50, 40, 40]
    assert plan_of(experiment(excite=None, hold=None, duration="1min")).ticks == 6


def test_coarse_registers_and_missing_trips_are_warned_of():
    unguarded = {"level": {"trip_low": None, "trip_high": None}}
    plan = plan_of(experiment(levels=[45.04, 45.16]), outputs=unguarded, safety=None)
    assert "rounds 45.04 to 45, and 45.16 to 45.2" in plan.warnings[0]
    assert "no output of rig has a trip limit" in plan.warnings[1]
    assert plan_of(experiment()).warnings == ()


@pytest.mark.parametrize(
    ("number", "samples", "interval_s", "low", "high"),
    [(1, 315, 96, 2.95, 5), (2, 254, 64, 2.95, 5), (3, 254, 96, 5, 10), (4, 240, 96, 5, 10)],
)
def test_the_examples_are_the_reports_experiments(bench, number, samples, interval_s, low, high):
    plan = bench.plan(EXAMPLES / f"experiment-{number}.toml")
    reflux = plan["inputs"][0]
    assert (plan["samples"], plan["interval_s"]) == (samples, interval_s)
    assert (reflux["name"], reflux["low"], reflux["high"]) == ("reflux", low, high)


@pytest.mark.parametrize(
    ("twin", "words"),
    [({"sed": 1}, "did you mean 'seed'"), ({"speed": 0}, "speed 0 must be above 0")],
)
def test_twin_settings_are_checked_before_the_run(bench, twin, words):
    with pytest.raises(InputError, match=words):
        bench.plan({"plant": "six-plate", "interval": 1, "duration": 1, "twin": twin})


def test_only_a_file_may_give_its_plant_as_a_path(bench, tmp_path):
    (tmp_path / "mine.toml").write_text(plant_text())
    (tmp_path / "test.toml").write_text(tomli_w.dumps(experiment(plant="mine.toml")))
    assert bench.plan(tmp_path / "test.toml")["plant"] == "mine"
    for name in (str(tmp_path / "mine.toml"), "../../mine"):
        with pytest.raises(InputError, match="unknown plant"):
            bench.plan(experiment(plant=name))


def test_a_plant_file_cannot_pass_for_a_twin(bench, home):
    (home / "plants").mkdir(parents=True)
    (home / "plants" / "six-plate.toml").write_text(plant_text())
    with pytest.raises(InputError, match="has the name of a built-in twin"):
        bench.plan(experiment(plant="six-plate"))
    assert "rename the file" in bench.plants()[0]["error"]
