import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

from bumptest_common import InputError

SPAN = {"low": 2.95, "high": 5.0}
MOVE = {"base": 4, "level": 6}
PRBS = {"signal": "prbs", "length": 63, "periods": 5, **SPAN}
THREE = {"signal": "three-level", "length": 80, "periods": 3, "levels": [5, 7, 10]}
GBN = {"signal": "gbn", "duration": "5min", "mean_hold": 8, **SPAN}
STEP = {"signal": "step", "duration": 20, **MOVE}
PULSE = {"signal": "pulse", "width": 2, "duration": 5, **MOVE}
RAMP = {"signal": "ramp", "duration": 4, **MOVE}
STAIRS = {"signal": "staircase", "levels": [4, 5, 3], "hold": 2}
SINE = {"signal": "sine", "period": 4, "periods": 2, "low": 3, "high": 5}
MULTI = {"signal": "multisine", "period": 200, **SPAN}


def test_the_reports_first_experiment(schedule):
    plan = schedule(96, reflux=PRBS)
    values = plan.values["reflux"]
    assert plan.ticks == len(values) == 315
    assert ((values == 5).sum(), (values == 2.95).sum()) == (5 * 32, 5 * 31)
    assert np.array_equal(values[63:], values[:-63])
    assert plan.base == {"reflux": 3.975}
    assert plan.warnings == ()
    assert not values.flags.writeable


def test_the_reports_fourth_experiment(schedule):
    plan = schedule(96, reflux=THREE)
    levels, counts = np.unique(plan.values["reflux"], return_counts=True)
    assert (levels.tolist(), counts.tolist()) == ([5, 7, 10], [81, 78, 81])
    assert plan.base == {"reflux": 7}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (STEP, [4] * 2 + [6] * 20),
        (STEP | {"lead_in": 2.5, "duration": 1.5}, [4, 4, 4, 6, 6]),
        (PULSE, [4, 6, 6, 4, 4, 4]),
        (RAMP, [4, 4.5, 5, 5.5, 6]),
        (RAMP | {"rise": 2, "level": 2}, [4, 3, 2, 2, 2]),
        (RAMP | {"hold": 2}, [4, 5, 5, 6, 6]),
        (STAIRS | {"lead_in": 1, "base": 9}, [9, 4, 4, 5, 5, 3, 3]),
        (SINE, [4, 5, 4, 3] * 2),
        (PRBS | {"length": 3, "periods": 1, "hold": 2}, [5, 5, 5, 5, 2.95, 2.95]),
    ],
)
def test_shapes(schedule, table, expected):
    assert schedule(u=table).values["u"] == pytest.approx(expected, abs=1e-14)  # rounding


def test_decimal_durations_are_multiples_despite_rounding(schedule):
    assert schedule(0.1, u=STAIRS | {"hold": 0.3, "lead_in": 0.7}).ticks == 16
    assert schedule(0.3, u=STAIRS | {"hold": 2.1, "lead_in": 2.1}).ticks == 28


def test_binary_noise_switches_at_its_mean_rate_and_follows_its_seed(schedule):
    table = GBN | {"duration": 200_000, "hold": 2}
    values = schedule(u=table).values["u"]
    switches = np.flatnonzero(np.diff(values)) + 1
    assert not (switches % 2).any()
    assert np.diff(switches).mean() == pytest.approx(8, rel=0.022)  # 4 sd of 25,000 waits
    assert np.array_equal(values, schedule(u=table).values["u"])
    assert not np.array_equal(values, schedule(u=table | {"seed": 1}).values["u"])


@pytest.mark.parametrize(("period", "lines"), [(200, 10), (400, 20), (1024, 100), (50_000, 31)])
def test_a_multisine_is_flat_with_a_low_crest_factor(schedule, period, lines):
    table = MULTI | {"period": period, "shortest_period": period / lines}
    wave = schedule(u=table).values["u"] - 3.975
    amplitudes = np.abs(np.fft.rfft(wave))
    expected = np.zeros_like(amplitudes)
    expected[1 : lines + 1] = 1
    assert amplitudes / amplitudes[1] == pytest.approx(expected, abs=1e-9)  # rounding
    assert np.abs(wave).max() == pytest.approx(1.025)
    # One sine has 1.41, Schroeder's phases about 1.7, and random phases about 3.
    assert np.abs(wave).max() / wave.std() < 1.55


@given(low=st.floats(-1e300, 1e300), high=st.floats(-1e300, 1e300))
def test_rounding_never_passes_a_level(schedule, low, high):
    low, high = min(low, high), np.nextafter(max(low, high), np.inf).item()
    plan = schedule(
        a=SINE | {"low": low, "high": high, "period": 12},
        b=RAMP | {"base": high, "level": low, "duration": 7},
    )
    assert all(low <= values.min() and values.max() <= high for values in plan.values.values())


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (PRBS, "63-bit PRBS between 2.95 and 5, 5 periods"),
        (THREE, "80-digit three-level sequence at 5, 7 and 10, 3 periods"),
        (GBN, "binary noise between 2.95 and 5 for 5 min, switching every 8 s on average (seed 0)"),
        (STEP, "step from 4 to 6 for 20 s, after 2 s at 4"),
        (PULSE, "pulse from 4 to 6, 2 s wide, watched for 5 s, after 0.5 s at 4"),
        (RAMP, "ramp from 4 to 6 in 4 s, after 0.4 s at 4"),
        (STAIRS, "staircase through 4, 5, 3, each level held for 2 s"),
        (SINE, "sine between 3 and 5, 2 periods of 4 s"),
        (MULTI, "multisine between 2.95 and 5, 1 period of 3.33 min"),
    ],
)
def test_a_signal_describes_itself_and_survives_storage(load, table, words):
    signal = load(u=table)["u"]
    assert signal.describe() == words
    assert load(u=signal.model_dump(mode="json"))["u"] == signal


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PRBS | {"signal": "prsb"}, "did you mean 'prbs'"),
        (PRBS | {"lenght": 63}, "did you mean 'length'"),
        (PRBS | {"length": 64}, "use 63 or 127"),
        (PRBS | {"periods": 0}, "periods: should be greater than or equal to 1"),
        (PRBS | {"low": 5}, "low 5 is not below high 5"),
        (PRBS | {"high": float("nan")}, "high: should be a finite number"),
        (
            PRBS | {"hold": "2.5s"},
            "hold 2.5s is not a multiple of the interval of 1s; use 2s or 3s",
        ),
        (PRBS | {"hold": "1ms"}, "use 1s$"),
        (THREE | {"length": 81}, "use 80 or 242"),
        (THREE | {"levels": [5, 10]}, "three rising numbers"),
        (THREE | {"levels": [5, 10, 7]}, "three rising numbers"),
        (GBN | {"hold": 5}, "mean_hold 8s is under 2 holds; use at least 10s"),
        (STEP | {"level": 4}, "nothing moves"),
        (PULSE | {"width": 1.5}, "width 1.5s is not a multiple"),
        (PULSE | {"width": 5}, "longer than width"),
        (RAMP | {"rise": 5}, "at least as long as rise"),
        (STAIRS | {"levels": []}, "two different numbers"),
        (STAIRS | {"levels": [4, 4]}, "two different numbers"),
        (SINE | {"period": 2}, "period 2s is under 4 intervals"),
        (MULTI | {"period": 200.5}, "period 200.5s is not a multiple"),
        (MULTI | {"shortest_period": 2}, "shortest_period 2s is under 3 intervals"),
        (MULTI | {"shortest_period": 201}, "no harmonic is left"),
        (MULTI | {"period": 9000, "shortest_period": 3}, "3,000 harmonics"),
    ],
)
def test_refusals_name_the_input_and_the_cause(schedule, table, message):
    with pytest.raises(InputError, match=rf"excite\.u\b.*{message}"):
        schedule(u=table)


@pytest.mark.parametrize("interval_s", [0, -1, float("nan"), float("inf")])
def test_a_bad_interval_is_refused(schedule, interval_s):
    with pytest.raises(InputError, match="interval must be above zero"):
        schedule(interval_s, u=PRBS)


@pytest.mark.parametrize(
    "table",
    [
        PRBS | {"periods": 10**9},
        PRBS | {"hold": "9h"},
        PRBS | {"lead_in": 10_000_000 - 314},
        STEP | {"duration": "1e308"},
        SINE | {"period": "1e308", "periods": 10},
        MULTI | {"periods": 50_001},
    ],
)
def test_too_many_ticks_are_refused_before_any_input_is_built(schedule, table):
    schedule(u=STEP)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"excite\.u: .* more than 10,000,000 samples"):
            schedule(first=STEP | {"duration": 9_000_000}, u=table)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000  # a tenth of one input's values
    finally:
        tracemalloc.stop()


def test_an_input_that_never_moves_is_named(schedule):
    (warning,) = schedule(u=STEP | {"lead_in": 0}).warnings
    assert warning.startswith("u stays at 6")
