"""Plants that are none of the estimator's shapes, and records that mislead its search."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from benchmarks.loops import random_loop
from identification import Model, Record, identify
from identification.bayes.adequacy import fed_back
from identification.data.segments import series_of
from identification.model.channel import Channel
from identification.model.ensemble import lag_intervals
from identification.report import html
from tests.identification.columns import Column


def switching(random, count, hold):
    return np.cumprod(np.where(random.random(count) < 1 / hold, -1.0, 1.0))


def fit_of(y, simulated):
    return 100 * (1 - np.linalg.norm(y - simulated) / np.linalg.norm(y - y.mean()))


def ringing(u):
    """Three lightly damped modes, with a gain of 3."""
    poles = 0.97 * np.exp(1j * np.array([0.25, 0.7, 1.3]))
    bottoms = [np.poly([pole, pole.conjugate()]).real for pole in poles]
    return sum(lfilter([0, bottom.sum()], bottom, u) for bottom in bottoms)


@pytest.fixture(scope="module")
def rung():
    random = np.random.default_rng(0)
    u = switching(random, 1500, 4)
    y = ringing(u) + random.normal(0, 0.2, 1500)
    return identify(Record(1, {"u": u[:1000]}, {"y": y[:1000]})), u, y


def test_a_plant_that_rings_in_three_modes_gets_a_model_that_simulates_it(rung):
    model, u, y = rung
    document = model.to_dict()
    (output,), (channel,) = document["outputs"], document["channels"]
    assert (output["method"], output["order"]) == ("oe", 6)
    assert fit_of(y[1000:], model.simulate({"u": u})["y"][1000:]) > 90
    assert channel["gain"]["low"] < 3 < channel["gain"]["high"]
    assert "model-error" in channel["faults"] and channel["grade"] != "A"


def test_such_a_model_is_stored_compared_and_reported_like_any_other(rung, tmp_path):
    model, u, y = rung
    (tmp_path / "model.json").write_text(json.dumps(model.to_dict()))
    loaded, record = (
        Model.load(tmp_path / "model.json"),
        Record(1, {"u": u[:1000]}, {"y": y[:1000]}),
    )
    fit = loaded.to_dict()["outputs"][0]["fit"]
    assert loaded.compare(record)["y"].simulation_fit == pytest.approx(fit["simulation"], abs=0.5)
    assert fit["simulation"] - 2 < fit["held_out"] < fit["simulation"]
    assert f"({fit['held_out']:.1f} % held out)" in html(loaded, record)


def test_a_wandering_load_does_not_pass_for_a_wrong_shape():
    for seed in range(4):
        random = np.random.default_rng(seed)
        u = switching(random, 600, 30)
        y = lfilter([0, 0.1], [1, -0.9], u) + np.cumsum(random.normal(0, 0.1, 600))
        assert (
            identify(Record(1, {"u": u}, {"y": y})).to_dict()["outputs"][0]["method"] == "process"
        )


@pytest.mark.parametrize(
    ("name", "options", "least"),
    [
        ("robot-arm", {}, 90),
        ("heating-plate", {}, 62.5),
        ("robot-arm", {"method": "subspace", "order": 6}, 90),
        ("furnace", {"method": "subspace", "order": 6}, 94),
    ],
)
def test_a_public_record_is_simulated_on_its_last_third(data, name, options, least):
    table = pd.read_csv(data / "records" / f"{name}.csv")
    inputs, outputs, split = table.filter(like="u"), table.filter(like="y"), 2 * len(table) // 3
    simulated = identify(Record(1, inputs[:split], outputs[:split]), **options).simulate(inputs)
    assert np.mean([fit_of(outputs[y][split:], simulated[y][split:]) for y in outputs]) > least


def test_a_fit_to_half_of_the_cascaded_tanks_simulates_the_other_half(data):
    table = pd.read_csv(data / "records" / "cascaded-tanks.csv")
    first, second = (Record(4, half[["u1"]], half[["y1"]]) for half in (table[:512], table[512:]))
    compared = identify(first).compare(second)["y1"]
    assert np.sqrt(np.mean((compared.simulated - compared.measured) ** 2)) < 0.5


def test_only_what_a_controller_makes_of_the_noise_counts_as_fed_back():
    record, _ = random_loop(np.random.default_rng(0), level=False)
    series = series_of(record, "PV")
    assert fed_back(series, lfilter([0.1], [1, -0.9], series.aligned(0))) < 0.2
    fixed, _ = random_loop(np.random.default_rng(0), level=False, moves=0)
    series = series_of(fixed, "PV")
    assert fed_back(series, np.diff(series.aligned(0), prepend=series.aligned(0)[0])) > 0.8


def test_the_offset_follows_a_load_that_has_wandered_off():
    random = np.random.default_rng(0)
    u = switching(random, 900, 10)
    load = np.clip(np.linspace(-1.5, 1.5, 900), 0, 0.5)
    y = lfilter([0, 0.2], [1, -0.8], u) + load + random.normal(0, 0.02, 900)
    simulated = identify(Record(1, {"u": u}, {"y": y})).simulate({"u": u})["y"]
    # The median load is 0, and the last third has 0.5.
    assert abs(np.mean((y - simulated)[-100:])) < 0.1


def test_a_clock_that_jitters_makes_no_exact_plant_nonlinear():
    for seed in range(4):
        random, rows = np.random.default_rng(seed), np.arange(150)
        times, u, y = rows + np.abs(random.normal(0, 0.05, 150)), 0.0, 0.0
        for row, size in zip((10, 40, 65, 95, 120), (0.5, 0.5, -1.5, -0.5, 1.3), strict=True):
            since = (times - times[row] - 1.2 - abs(random.normal(0, 0.05))).clip(0)
            u += size * (rows >= row)
            y += size * (1 - (6 * np.exp(-since / 6) - 2 * np.exp(-since / 2)) / 4)
        assert "nonlinear" not in identify(Record(1, {"u": u}, {"y": y})).result.channels[0].faults


@pytest.mark.parametrize("seed", [7, 9])
def test_a_slowly_unstable_plant_under_a_busy_input_is_no_integrator(seed):
    random = np.random.default_rng(seed)
    u = switching(random, 600, 20) * (np.arange(600) >= 20)
    y = lfilter([0, 0, 0.01], np.poly([np.exp(2 / 600), 0.7]), u) + random.normal(0, 0.05, 600)
    assert "unstable" in identify(Record(1, {"u": u}, {"y": y})).result.channels[0].faults


def test_a_quick_channel_does_not_claim_the_effect_of_its_inputs_shifted_copy():
    random = np.random.default_rng(0)
    first = np.resize(switching(random, 127, 2).repeat(4), 1200)
    second = np.roll(first, 254)
    y = (
        2 * np.roll(first, 1)
        + lfilter([0, 0, 0.1], [1, -0.9], second)
        + random.normal(0, 0.03, 1200)
    )
    channels = identify(Record(1, {"a": first, "b": second}, {"y": y})).result.channels
    assert [channel.gain.value for channel in channels] == pytest.approx([2, 1], rel=0.05)


def test_moves_that_cancel_each_other_under_an_mpc_are_not_called_absent():
    column = Column(1)
    record = column.under_mpc(0.2, 0.0)
    channels = identify(Record(1, record.inputs, {"y1": record.outputs["y1"]})).result.channels
    for channel, gain in zip(channels, column.gain[0], strict=True):
        assert not channel.absent and channel.gain.low < gain < channel.gain.high


@pytest.mark.parametrize(("growth", "unstable"), [(0, False), (1, True)])
def test_a_ramp_that_speeds_up_is_no_integrator(growth, unstable):
    u = np.repeat([0.0, 1, -1, 1, -1, 0], 100)
    y = lfilter([0, 0, 0.004], np.poly([np.exp(growth / 600), 0.8]), u)
    y += np.random.default_rng(0).normal(0, 0.01, 600)
    (channel,) = identify(Record(1, {"u": u}, {"y": y})).result.channels
    assert ("unstable" in channel.faults, channel.integrating) == (unstable, not unstable)


def test_a_possible_tail_does_not_stretch_the_main_lags_interval():
    def channel(top, bottom):
        return Channel("u", "y", "s", 1, np.array(top), np.array(bottom), 0, np.zeros((4, 4)))

    plain = [channel([1.0], [lag, 1]) for lag in np.linspace(18, 22, 30)]
    tailed = [channel([380, 1.0], np.convolve([400, 1], [19, 1]))] * 10
    slower = [channel([1.0], np.convolve([400, 1], [19, 1]))] * 10
    assert lag_intervals(plain[15], plain + tailed) == [pytest.approx((18, 22), abs=0.2)]
    assert lag_intervals(plain[15], plain + slower)[0][1] == pytest.approx(400)


def test_every_row_is_simulated_though_the_dead_time_is_long():
    random = np.random.default_rng(0)
    u = switching(random, 700, 10)
    y = lfilter([0] * 30 + [0.2], [1, -0.8], u)[100:] + random.normal(0, 0.02, 600)
    record = Record(1, {"u": u[100:]}, {"y": y})
    compared = identify(record).compare(record)["y"]
    assert np.isfinite([compared.simulated, compared.predicted]).all()
    assert compared.simulation_fit > 95
