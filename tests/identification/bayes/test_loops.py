"""Records of control loops. benchmarks/loops.py runs the full count."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.historians import by_deadband, fixed_set_point, set_point_moves
from benchmarks.loops import random_loop
from identification import Record, identify
from tests.identification.plants import noisy, only, siso


@pytest.mark.parametrize("level", [False, True])
def test_set_point_moves_give_the_kind_and_the_gain(level):
    record, gain = random_loop(np.random.default_rng(0), level)
    output, channel = only(identify(record).to_dict())
    assert (output["feedback"], channel["integrating"], channel["grade"]) == (["OP"], level, "B")
    assert channel["gain"]["value"] == pytest.approx(gain, rel=0.25)


@pytest.mark.parametrize(
    ("options", "integral", "scans"),
    [({}, True, 5), ({"order": 1}, False, 1), ({"method": "subspace", "order": 1}, True, 1)],
)
@pytest.mark.usefixtures("no_second_opinion")
def test_a_fixed_set_point_gives_no_model_by_any_method(options, integral, scans):
    record, _ = random_loop(np.random.default_rng(1), False, 0, integral, scans)
    model = identify(record, **options)
    (channel,), (found,) = model.result.channels, model.result.findings
    assert (channel.grade, found.code, found.input) == ("D", "no-excitation", "OP")
    assert "set point" in found.remedy and model.tune()["loops"][0]["controllers"] == []


@pytest.mark.usefixtures("no_second_opinion")
def test_a_static_plant_looks_like_a_controller_until_feedback_is_denied():
    u = lfilter([1], [1, -0.9], np.random.default_rng(2).standard_normal(300))
    record = siso(u, 2 * u + 0.02 * np.random.default_rng(3).standard_normal(300))
    assert "--no-feedback" in identify(record, "ls", orders="na=1,nb=1,nk=0").warnings[0]
    _, channel = only(identify(record, feedback=False).to_dict())
    assert channel["grade"] == "A" and channel["gain"]["value"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.usefixtures("no_second_opinion")
def test_a_smooth_test_signal_is_no_controller(noise):
    u = np.sin(np.outer(np.arange(600), [0.03, 0.07, 0.15, 0.3])).sum(axis=1)
    _, channel = only(identify(siso(u, noisy(u, 2, 8, noise)), "ls", order=1).to_dict())
    assert not {"no-excitation", "feedback"} & set(channel["faults"])


def test_an_unstable_plant_is_named_with_its_pole():
    random, (u, y) = np.random.default_rng(4), np.zeros((2, 500))
    target, state, growth = np.repeat([0.0, 1, -1, 1, 0], 100), 0.0, np.exp(1 / 20)
    for k in range(1, 500):
        y[k] = state + 0.01 * random.standard_normal()
        u[k] = 2 * (target[k] - y[k])
        state = growth * state + 2 * (growth - 1) * u[k - 1]
    model = identify(record := Record(1, {"u": u}, {"y": y}))
    (found,) = (own for own in model.result.findings if own.code == "unstable")
    assert found.values["pole_per_s"] == pytest.approx(1 / 20, rel=0.03)
    assert model.result.channels[0].grade == "D"
    assert np.nanstd(model.predict(record)["y"] - y) < 0.015


@pytest.mark.parametrize(("ramped", "step"), [(True, 1e-6), (False, 0.5)])
def test_a_ramped_set_point_or_a_coarse_log_still_gives_the_gain(ramped, step):
    """The controller sees each true reading, so its output tells more of them than the log does."""
    random, count = np.random.default_rng(0), 700
    target = np.repeat([0.0, 4, -2, 1], count // 4)
    target = np.convolve(target, np.ones(60) / 60)[:count] if ramped else target
    load = np.cumsum(0.01 * random.standard_normal(count))
    u, y, state, total = np.zeros(count), 0.1 * random.standard_normal(count), 0.0, 0.0
    for k in range(count):
        y[k] += state
        total += (target[k] - y[k]) / 4
        u[k] = 0.3 * (target[k] - y[k] + total)
        state += 0.25 * (1.5 * (u[k] + load[k]) - state)
    _, channel = only(identify(siso(u, step * np.round(y / step)), feedback=True).to_dict())
    assert channel["gain"]["value"] == pytest.approx(1.5, rel=0.15)
    assert "nonlinear" not in channel["faults"]


@pytest.mark.usefixtures("no_second_opinion")
def test_a_fixed_set_point_under_a_filtered_derivative_gives_no_model():
    record, _ = random_loop(np.random.default_rng(1), True, 0, derivative=True)
    assert "no-excitation" in identify(record, order=1).result.channels[0].faults


@pytest.mark.usefixtures("no_second_opinion")
def test_a_set_point_step_in_a_logs_first_rows_is_excitation():
    record, _ = random_loop(np.random.default_rng(0), False, moves=1)
    u, y = record.inputs["OP"], record.outputs["PV"]
    first = np.abs(np.diff(u)).argmax() - 3
    (channel,) = identify(siso(u[first:], y[first:]), order=1).result.channels
    assert "no-excitation" not in channel.faults


@pytest.mark.parametrize("index", [23, 24, 29])
@pytest.mark.usefixtures("no_second_opinion")
def test_compression_does_not_hide_a_fixed_set_point(index):
    record, gain = fixed_set_point(np.random.default_rng([1, index]))
    (channel,) = identify(record, order=1).result.channels
    assert "no-excitation" in channel.faults
    assert not channel.gain.bounded and channel.gain.low < gain < channel.gain.high


@pytest.mark.usefixtures("no_second_opinion")
def test_a_wave_through_a_quick_plant_is_no_controller_though_its_log_is_compressed():
    u = np.sin(np.arange(800) / 40)
    y = by_deadband(noisy(u, 2, 1.5), 0.2)
    assert "no-excitation" not in identify(siso(u, y), order=1).result.channels[0].faults


@pytest.mark.parametrize("index", [47, 51])
def test_a_loops_pv_that_is_held_or_drawn_in_lines_still_gives_the_gain(index):
    """Taken as exact, these logs gave 0.63 and 1.43 times the gain, at grade B."""
    record, gain = set_point_moves(np.random.default_rng([9900, index]))
    (channel,) = identify(record).result.channels
    assert channel.gain.low < gain < channel.gain.high
    assert channel.gain.value == pytest.approx(gain, rel=0.1)
