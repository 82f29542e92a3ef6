import io
import sys

import numpy as np
import pytest
from scipy import signal
from scipy.io import loadmat

from bumptest_common.errors import BumptestError, InputError
from identification import Model, Record, identify
from identification.model import exports
from tests.identification.control.plants import COLUMN_1B, WOOD_BERRY, lags, model_of

pytestmark = pytest.mark.usefixtures("no_second_opinion")

MIXED = [
    [lags(30, 8, gain=-2, dead_time=7.3, zero=-5), lags(4, gain=0.01, integrator=True)],
    [lags(12, zero=20), lags(gain=0.2, dead_time=11, integrator=True)],
    [lags(9, dead_time=4), lags(9, gain=3, dead_time=0.4)],
]
DISCRETE = [
    [("z", [0, 1, 0.5], [1, -1.2, 0.5], 6), ("z", [0.3, 0.2], [1, -1.2, 0.5], 0)],
    [("z", [0, 0.1, 0.4, 0.2, 0.1], [1], 10), ("z", [0.0], [1], 0)],
]


def our_steps(model, dt, count):
    steps = [channel.step_response(dt, count).value for channel in model.channels]
    return np.reshape(steps, (len(model.outputs), len(model.inputs), count))


@pytest.mark.parametrize(
    ("rows", "own_dt", "dt"),
    [
        (COLUMN_1B, 96, None),
        (COLUMN_1B, 96, 288),
        (DISCRETE, 2, None),
        (WOOD_BERRY, 1, None),
        (WOOD_BERRY, 1, 0.3),
        (MIXED, 2, None),
        (MIXED, 2, 5),
    ],
)
def test_the_step_response_in_python_control_equals_ours(control, rows, own_dt, dt):
    model = model_of(rows, own_dt)
    system = model.to_control(dt)
    assert system.dt == (dt or own_dt)
    theirs = control.step_response(system, system.dt * np.arange(80), squeeze=False).outputs
    # Both are exact, so only rounding parts them.
    np.testing.assert_allclose(theirs, our_steps(model, system.dt, 80), atol=1e-9)


def test_a_fraction_of_a_sample_of_dead_time_is_kept():
    system = model_of(lags(10, gain=3, dead_time=4.7), 2).to_scipy()
    times, (found,) = signal.dstep(system, n=30)
    exact = 3 * (1 - np.exp(-np.maximum(times - 4.7, 0) / 10))
    np.testing.assert_allclose(found[:, 0], exact, atol=1e-12)


def test_a_second_order_model_takes_two_states():
    assert model_of(COLUMN_1B, 96).to_scipy().A.shape == (2, 2)


def test_a_subspace_model_keeps_its_shared_states(control):
    rng = np.random.default_rng(0)
    u = {name: np.repeat(rng.choice([-1.0, 1.0], 100), 4) for name in ("u1", "u2")}
    y = model_of(WOOD_BERRY, 1).simulate(u)
    y = {name: values + rng.normal(0, 0.05, 400) for name, values in y.items()}
    model = identify(Record(1, u, y), "subspace", order=4, orders="nk=2/4")
    system = model.to_control()
    assert system.nstates == 4 + 1 + 3
    theirs = control.step_response(system, np.arange(60.0)).outputs
    # The channels pass through polynomials of the fourth order, which costs some digits.
    np.testing.assert_allclose(theirs, our_steps(model, 1, 60), atol=1e-6)
    damaged = model.to_dict()
    damaged["state_space"]["B"].pop()
    with pytest.raises(InputError, match="damaged"):
        Model.from_dict(damaged).to_scipy()
    edited = model.to_dict()
    edited["state_space"]["C"][0][0] += 0.1
    with pytest.raises(InputError, match="do not give its channels"):
        Model.from_dict(edited)


def test_continuous_time(control):
    model = model_of([[lags(30, 8, gain=-2, zero=-5), lags(4, gain=0.01, integrator=True)]], 2)
    system = model.to_control(dt=0)
    assert system.isctime(strict=True)
    theirs = control.step_response(system, 2.0 * np.arange(50), squeeze=False).outputs
    np.testing.assert_allclose(theirs, our_steps(model, 2, 50), atol=1e-9)


def test_pade_agrees_with_python_control(control):
    ours = model_of(lags(10, gain=2, dead_time=3), 1).to_control(dt=0, pade=4)
    theirs = control.tf([2], [10, 1]) * control.tf(*control.pade(3, 4))
    at = 1j * np.geomspace(0.01, 10, 20)
    np.testing.assert_allclose(ours(at), theirs(at), rtol=1e-9)


def test_tags_with_dots_name_the_signals(control):
    names = {"inputs": ["FC1.OP", "FC1_OP"], "outputs": ["Sıcaklık", "温度.PV"]}
    system = model_of(WOOD_BERRY, 1, **names).to_control()
    assert system.input_labels == ["FC1_OP_", "FC1_OP"]
    assert system.output_labels == ["Sıcaklık", "温度_PV"]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (WOOD_BERRY, {"dt": 0}, "cannot hold dead time"),
        (COLUMN_1B, {"dt": 0}, "the model is discrete"),
        (WOOD_BERRY, {"pade": 2}, "pade goes with dt=0"),
        (WOOD_BERRY, {"dt": 0, "pade": 99}, "from 1 to 10"),
        (WOOD_BERRY, {"dt": float("nan")}, "must be in seconds"),
        (WOOD_BERRY, {"dt": 1e-9}, "more than 3000 states"),
        (COLUMN_1B, {"dt": 1e-9}, "more than 3000 states"),
    ],
)
def test_what_cannot_be_exported_is_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        model_of(rows, 1).to_scipy(**options)


def test_without_python_control(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(BumptestError, match="pip install control"):
        model_of(COLUMN_1B, 96).to_control()


def test_the_mat_file():
    model = model_of(WOOD_BERRY, 0.8, inputs=["Расход", "蒸汽"])
    found = loadmat(io.BytesIO(exports.mat_file(model.plant)))
    _, steps = signal.dstep((*(found[key] for key in "ABCD"), found["Ts"].item()), n=50)
    np.testing.assert_allclose(np.transpose(steps, (2, 0, 1)), our_steps(model, 0.8, 50), atol=1e-9)
    assert [cell.item() for cell in found["InputName"][:, 0]] == ["Расход", "蒸汽"]
    assert found["dead_time_s"].tolist() == [[1, 3], [7, 3]]
    assert found["denominator"][1, 0].tolist() == [[10.9, 1]]


def test_the_step_table_settles_and_has_its_band():
    model = model_of(lags(10, gain=2, dead_time=3), 1, deviations={0: 0.1})
    document = model.to_dict()
    document["channels"][0]["gain"] |= {"low": 2 - 0.1959964, "high": 2 + 0.1959964}
    columns, units = exports.step_table(model := Model.from_dict(document).plant)
    rise = 1 - np.exp(-np.maximum(columns["time_s"] - 3, 0) / 10)
    assert rise[-1] > 0.995
    for name, gain in (("y1 / u1", 2), ("y1 / u1 low", 1.804), ("y1 / u1 high", 2.196)):
        # 1.96 is the normal quantile to three digits.
        np.testing.assert_allclose(columns[name], gain * rise, atol=1e-4)
    assert units["y1 / u1"] == "°C per %"
    assert exports.step_table(model, 5, 3)[0]["time_s"].tolist() == [0, 5, 10, 15]


def test_the_frequency_table():
    columns, _ = exports.frequency_table(model_of(lags(10, gain=-2, dead_time=3), 1).plant)
    at = columns["frequency_rad_s"]
    assert at[-1] == pytest.approx(np.pi)
    np.testing.assert_allclose(columns["y1 / u1 amplitude"], 2 / np.hypot(1, 10 * at))
    lag = np.degrees(np.arctan(10 * at) + 3 * at)
    np.testing.assert_allclose(columns["y1 / u1 phase"], -180 - lag)


@pytest.mark.parametrize("dt", [2, 0])
def test_a_level_has_one_integrator_so_an_observer_exists(control, dt):
    level = [lags(4, gain=0.01, integrator=True), lags(15, gain=-0.02, integrator=True)]
    system = model_of([level], 2).to_control(dt)
    assert np.isclose(system.poles(), 1 if dt else 0, atol=1e-9).sum() == 1
    noise = np.eye(system.nstates)
    *_, poles = (control.dlqe if dt else control.lqe)(system.A, noise, system.C, noise, 1)
    assert (np.abs(poles) < 1 if dt else poles.real < 0).all()


FIFTH_ORDER = ("z", [0, 0.3, -0.5, 0.4, 0.1], np.poly([0.9, -0.8, 0.02, 0.6j, -0.6j]).real, 3)


@pytest.mark.parametrize("dt", [0.5, 0.7, 3, 6])
def test_a_discrete_model_follows_its_step_table_at_any_sample_time(control, dt):
    model = model_of(FIFTH_ORDER, 2)
    theirs = control.step_response(model.to_control(dt), dt * np.arange(600)).outputs
    # A finite impulse response stops after twelve time constants, and e⁻¹² is 6e-6.
    np.testing.assert_allclose(
        theirs, exports.step_table(model.plant, dt, 599)[0]["y1 / u1"], atol=2e-5
    )


def test_the_mat_files_polynomials_read_as_powers_of_z():
    model = model_of(("z", [0, 0.5], [1, -1.2, 0.4, -0.1], 0), 2)
    file = loadmat(io.BytesIO(exports.mat_file(model.plant)))
    top, bottom = (file[key][0, 0][0] for key in ("numerator", "denominator"))
    _, (steps,) = signal.dstep((np.trim_zeros(top, "f"), bottom, 2), n=20)
    np.testing.assert_allclose(steps[:, 0], our_steps(model, 2, 20)[0, 0], atol=1e-12)
