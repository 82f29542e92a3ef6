"""What records from a plant hold beside the response, and what `auto` makes of it."""

import numpy as np
import pytest

from benchmarks.coupled import three_inputs
from identification import Record, identify
from tests.identification.plants import (
    coloured,
    continuous,
    covers,
    lag,
    noisy,
    only,
    siso,
    switching,
)


def test_a_jump_among_switching_inputs_is_an_upset():
    random = np.random.default_rng(0)
    u = switching(random, 500, 2)
    y = noisy(u, 1, 10, 0.01) + coloured(random, 500, 0.98, 0.1) + 1.5 * (np.arange(500) >= 300)
    output, channel = only(identify(siso(u, y)).to_dict())
    assert output["upsets_s"] == [300] and covers(channel, 1)


def test_a_step_in_load_ahead_of_the_lag_is_an_upset():
    u = np.repeat([0.0, 1, 0, -1], [50, 150, 150, 200])
    output, channel = only(identify(siso(u, noisy(u + (np.arange(550) >= 450), 2, 15))).to_dict())
    assert output["upsets_s"] == [pytest.approx(451, abs=3)]
    assert channel["grade"] == "A" and covers(channel, 2)


def test_a_held_analyser_gives_the_plant_and_half_its_cycle_as_dead_time():
    u = np.repeat([0.0, 1], [60, 280])
    held = noisy(u, -0.5, 30, 0.003)[np.arange(340) // 17 * 17]
    output, channel = only(document := identify(siso(u, held)).to_dict())
    (said,) = (own for own in document["findings"] if own["code"] == "held-readings")
    assert said["values"]["cycle_s"] == pytest.approx(17)
    assert covers(channel, -0.5) and channel["grade"] <= "C" and not output["upsets_s"]
    assert channel["time_constants_s"][0] == pytest.approx(30, rel=0.1)
    assert channel["dead_time_s"] == pytest.approx(8.5, abs=3)


def test_steps_of_an_exact_static_plant_are_no_analyser():
    u = np.repeat(np.arange(12.0), 10)
    _, channel = only(identify(siso(u, 2 * np.pad(u, (3, 0))[:120]), curves=False).to_dict())
    assert channel["grade"] == "A" and channel["dead_time_s"] == pytest.approx(2, abs=1)


def test_a_drum_level_that_shrinks_first_is_still_a_level():
    u = np.repeat([0.0, 1], [30, 150])
    y = continuous([-0.02 * 20, 0.02], [4, 1, 0], u, 1.0, 3)
    y += 0.03 * np.random.default_rng(0).standard_normal(180)
    _, channel = only(identify(siso(u, y)).to_dict())
    assert channel["integrating"] and covers(channel, 0.02) and channel["zeros"][0][0] > 0


def test_a_level_whose_input_starts_far_from_the_balance_is_a_level():
    random = np.random.default_rng(0)
    u = np.resize(np.repeat([1.0, -1], 18), 800)
    y = 0.1 * np.cumsum(np.pad(u, (5, 0))[:800] + coloured(random, 800, 0.99, 0.05))
    _, channel = only(identify(siso(u, y + 0.05 * random.standard_normal(800))).to_dict())
    assert channel["integrating"] and covers(channel, 0.1)


def test_a_misfit_that_no_plot_would_show_costs_no_grade():
    # Discrete lags in series are not quite any continuous plant.
    u = np.repeat([0.0, 1, 0], [47, 226, 330])
    _, channel = only(identify(siso(u, lag(lag(u, 1.1, 28, nk=13), 1, 6, nk=0))).to_dict())
    assert (channel["grade"], channel["faults"]) == ("A", [])


def test_an_unsteady_start_that_one_channel_shows_holds_for_the_others():
    record, gains = three_inputs(np.random.default_rng([1, 9, 4]))
    channels = identify(record).result.channels
    assert [own.gain.value for own in channels] == pytest.approx(gains, rel=0.25)


def test_an_output_beside_an_analyser_keeps_all_its_rows():
    u = np.repeat([0.0, 1, 0], [30, 120, 120])
    outputs = {"held": noisy(u, 1, 20)[np.arange(270) // 9 * 9], "quick": noisy(u, 2, 2)}
    _, quick = identify(Record(1, {"u": u}, outputs)).result.channels
    assert quick.time_constants_s[0] == pytest.approx(2, rel=0.1)
