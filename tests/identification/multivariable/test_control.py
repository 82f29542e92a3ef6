import json
import tomllib

import numpy as np
import pytest

from bumptest.main import run
from experiments import Workbench
from experiments.specification.experiment import Experiment
from identification import Model, Record
from identification.control.multivariable.closed_loop import Steps, is_stable, simulate
from identification.control.multivariable.mpc import Mpc
from identification.control.multivariable.results import ControlOptions
from identification.control.multivariable.study import design, steps_of
from identification.control.multivariable.unit import Unit
from identification.model.likely import likely_plants
from tests.identification.control.conftest import control as control
from tests.identification.control.plants import WOOD_BERRY, lags, model_of
from tests.identification.multivariable import drum


def sampled(unit, model, factor=1.0):
    return unit.sampled({(c.input, c.output): c.scaled(factor) for c in model.channels})


@pytest.mark.parametrize("kind", ["mpc", "pid"])
def test_the_stability_test_agrees_with_simulation(kind):
    options = ControlOptions(controller=kind)
    unit, verdicts = Unit(drum.fitted().plant, options), []
    controller = design(unit, options)
    for factor in (-0.3, 0.6, 1, 1.4, 30):
        steps, transform = sampled(unit, drum.true_model(), factor)
        y = simulate(unit, controller, steps[None], steps_of(unit, unit.cvs))[0, 0, :, :2]
        verdicts.append(is_stable(controller, transform))
        assert verdicts[-1] == (np.abs(y[-1] - y[-9]).max() < 0.05)
    assert verdicts == [False, True, True, True, False]


def test_the_mpcs_moves_match_python_controls(control):
    model = model_of([[lags(3, gain=2), lags(4, gain=1)], [lags(2, gain=-1), lags(3, gain=1.5)]], 1)
    options = ControlOptions(limit={"u1": (-0.3, 0.3)}, scale={"y1": 1, "y2": 1})
    unit, ahead, target = Unit(model.plant, options), 6, np.array([1.0, -0.2])
    mpc = Mpc(unit, 1.0, np.arange(1, ahead + 1), np.arange(ahead))
    steps = Steps(target[None], np.zeros((1, 0)), np.zeros((1, 2)))
    ours = simulate(unit, mpc, unit.nominal.steps[None], steps)[0, 0, :3, 2:]
    plant = model.to_control()
    # The state holds the last input too, and the input is the move.
    a = np.block([[plant.A, plant.B], [np.zeros((2, plant.nstates)), np.eye(2)]])
    system = control.ss(a, np.vstack([plant.B, np.eye(2)]), np.eye(len(a)), 0, 1)

    def miss(x, move):
        return np.sum((plant.C @ x[:-2] - target) ** 2) / 20

    problem = control.optimal.OptimalControlProblem(
        system,
        np.arange(ahead + 1),
        lambda x, move: miss(x, move) + mpc.suppression * move @ move / 20,
        [
            control.optimal.state_poly_constraint(
                system, np.outer([1, -1], np.eye(len(a))[-2]), [0.3, 0.3]
            )
        ],
        terminal_cost=miss,
        minimize_options={"ftol": 1e-10},
        trajectory_method="shooting",
    )
    x = np.zeros(len(a))
    for u in ours:
        x = a @ x + system.B @ problem.compute_trajectory(x, print_summary=False).inputs[:, 0]
        # It stops when the cost is within 1e-10, so a move is within about the root of that.
        np.testing.assert_allclose(u, x[-2:], atol=1e-3)
        # It constrains the given state too, which rounding may leave just outside.
        x[-2] = min(x[-2], 0.3 - 1e-7)
    assert ours[-1, 0] == pytest.approx(0.3)


def test_likely_plants_keep_the_low_gain():
    model = model_of([[lags(9), lags(9)], [lags(9), lags(9, gain=1.02)]], 1).edit(gain={"u1:y1": 1})
    together = model.plant.directions.model_copy(update={"gain_covariance": [[0.01] * 4] * 4})
    plant = model.plant.model_copy(update={"directions": together})
    drawn = likely_plants(plant, 200, np.random.default_rng(0))
    gains = np.reshape([[c.gain for c in each.values()] for each in drawn], (-1, 2, 2))
    assert gains.std(axis=0) == pytest.approx(0.1, rel=0.2) and (np.linalg.det(gains) > 0).all()


def test_an_unsure_low_gain_lowers_the_probability_and_is_tested_next():
    document = model_of([[lags(9), lags(9)], [lags(9), lags(9, gain=1.05)]], 1).to_dict()
    for gain in (channel["gain"] for channel in document["channels"]):
        gain.update(low=gain["value"] - 0.1, high=gain["value"] + 0.1)
    result = Model.from_dict(document).control()
    # The determinant is 0.05 ± 0.104, so it keeps its sign in 68 %; 100 draws err by 5 %.
    assert result["nominal_stable"] and result["probability_stable"] == pytest.approx(
        0.68, abs=0.14
    )
    (moves,) = result["follow_up"]["directions"]
    assert moves["u1"] / moves["u2"] == pytest.approx(-1, abs=0.1)
    assert Experiment.model_validate(tomllib.loads(result["follow_up"]["text"])).along


def test_the_follow_up_test_runs_on_a_twin(home):
    rows = [[lags(900, gain=k) for k in row] for row in ((-4, 3), (2, -1.6))]
    model = model_of(rows, 96, inputs=["reflux", "heat"], deviations={0: 0.1}).to_dict()
    model["ranges"] = {"reflux": [3.9, 4.1], "heat": [3.9, 4.1]}
    for gain in (channel["gain"] for channel in model["channels"]):
        gain.update(low=gain["value"] - 0.2, high=gain["value"] + 0.2)
    test = Model.from_dict(model).control(plants=20, plant="six-plate")["follow_up"]
    with Workbench() as bench:
        assert bench.run(tomllib.loads(test["text"]))["status"] == "completed"


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.json").write_text(json.dumps(drum.fitted().to_dict()))
    assert (
        run(
            [
                "control",
                "m.json",
                "--with",
                "pid",
                "--plants",
                "20",
                "--json",
                "--follow-up",
                "t.toml",
            ]
        )
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert (result["pairing"], result["probability_stable"]) == ({"T": "steam", "level": "draw"}, 1)
    assert "feed" not in (tmp_path / "t.toml").read_text()
    assert (
        run(
            [
                "control",
                "m.json",
                "--plants",
                "20",
                "--limit",
                "draw=-0.3..0.3",
                "--report",
                "r.html",
            ]
        )
        == 0
    )
    assert "draw 100 %" in capsys.readouterr().out
    for bad in ("-u feed", "--with lqg", "--limit T=0..1", "--pair T=steam", "-y flow"):
        assert run(f"control m.json {bad}".split()) == 2


def history(gain, setpoint_size):
    """Wood and Berry's column under two PI loops, with wandering loads."""
    random, rows = np.random.default_rng(0), 2500
    steps = np.array([c.step_samples(1, 200)[1:] for c in model_of(WOOD_BERRY, 1).channels])
    pulses = np.diff(steps, prepend=0).reshape(2, 2, -1)[..., ::-1] * [[[gain], [1]], [[1], [1]]]
    setpoints = setpoint_size * np.repeat(random.choice([-1, 1], (2, rows // 50)), 50, axis=1)
    y = random.normal(0, 0.02, (2, rows)).cumsum(axis=1) + random.normal(0, 0.05, (2, rows))
    u, total = np.zeros((2, rows + 199)), np.zeros(2)
    for k in range(rows):
        y[:, k] += np.tensordot(pulses, u[:, k : k + 199])
        total += (error := setpoints[:, k] - y[:, k])
        u[:, k + 199] = [0.375, -0.075] * (error + total / [8.3, 23.6])
    return Record(1, {"u1": u[0, 199:], "u2": u[1, 199:]}, {"y1": y[0], "y2": y[1]})


@pytest.mark.parametrize(
    ("gain", "size", "verdicts"),
    [
        (1, 1, ["same"] * 4),
        (1.3, 1, ["changed", "same|unknown", "same", "same"]),
        (1, 0, ["unknown"] * 4),
    ],
)
def test_a_model_is_checked_in_closed_loop(gain, size, verdicts):
    checked = model_of(WOOD_BERRY, 1).check(history(gain, size))["channels"]
    for channel, allowed in zip(checked, verdicts, strict=True):
        assert channel["verdict"] in allowed.split("|")
