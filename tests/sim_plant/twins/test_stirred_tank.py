import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sim_plant.twins import TWINS

STEADY_F = np.array([146.8, 73.5, 71.5])


def respond(times_s, oil=0.0, coolant=0.0, noise=0, **options):
    """Return the temperatures' deviations after a step at time zero."""
    twin, rows = TWINS["stirred-tank"](noise=noise, options=options), []
    twin.input_values.update(oil_flow=0.0467 + oil, coolant_flow=0.00667 + coolant)
    for time_s in times_s:
        twin.advance_to(float(time_s))
        reading = twin.measure()
        rows.append([reading["Tf"], reading["Tw"], reading["Tco"]])
    return np.array(rows) - STEADY_F


@pytest.mark.parametrize(
    ("step", "leading", "zero", "gain_per_lb_min"),
    [({"oil": 0.01}, 0.0723, -0.0334, 1.12), ({"coolant": 0.001}, -0.7527, -0.0587, -20.5)],
)
def test_the_linear_tank_has_the_checked_poles_zeros_and_gains(
    step, leading, zero, gain_per_lb_min
):
    times_s = np.arange(0, 300, 10.0)
    *wall, gain = respond([*times_s, 1e4], linear=True, **step)[:, 1] / sum(step.values())
    # Prony's method: three exponentials obey a recurrence of order three.
    decay = np.array(wall) - gain
    windows = np.lib.stride_tricks.sliding_window_view(decay, 4)
    recurrence = np.linalg.lstsq(windows[:, :3], -windows[:, 3])[0]
    poles = np.sort(np.log(np.roots([1, *recurrence[::-1]])) / 10)
    residues = poles * np.linalg.lstsq(np.exp(np.outer(times_s, poles)), decay)[0]
    numerator = sum(r * np.poly(np.delete(poles, i)) for i, r in enumerate(residues))
    # The checked figures are rounded, to four digits for the poles and three for the rest.
    assert poles == pytest.approx([-0.06074, -0.04574, -0.01291], abs=1e-5)
    assert numerator[0] == pytest.approx(0, abs=1e-6)
    assert numerator[1] == pytest.approx(leading, rel=1e-3)
    assert -numerator[2] / numerator[1] == pytest.approx(zero, abs=5e-5)
    assert gain / 60 == pytest.approx(gain_per_lb_min, rel=5e-3)


@pytest.mark.parametrize(
    ("step", "change_f"),
    [
        ({"oil": 0.0125}, 0.675),
        ({"oil": -0.0125}, -1.118),
        ({"coolant": 0.001}, -1.091),
        ({"coolant": -0.001}, 1.416),
    ],
)
def test_the_nonlinear_tank_has_the_checked_final_changes(step, change_f):
    assert respond([1e4], **step)[0, 1] == pytest.approx(change_f, abs=1e-3)  # the last digit


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(
    ("w", "wc"), list(itertools.product([-0.0367, 0.0533], [-0.00467, 0.00833]))
)
def test_every_corner_of_the_inputs_agrees_with_an_adaptive_solver(w, wc, linear):
    def rates(_, temperatures):
        tf, tw, tco = temperatures
        return [
            -0.05871 * tf + 0.006883 * tw + 10.433 * w - (not linear) * 1.110 * w * tf,
            0.006927 * tf - 0.02725 * tw + 0.010164 * tco,
            0.02685 * tw - 0.03342 * tco - 74.05 * wc - (not linear) * 2.998 * wc * tco,
        ]

    times_s = [0.1, 15, 100, 400]
    truth = solve_ivp(rates, (0, 400), [0, 0, 0], t_eval=times_s, rtol=1e-11, atol=1e-12).y.T
    # A hundred times the solver's own tolerance.
    assert respond(times_s, w, wc, linear=linear) == pytest.approx(truth, rel=1e-9, abs=1e-10)


def test_a_delay_shifts_the_response_to_many_moves_in_transit():
    prompt, late = (TWINS["stirred-tank"](noise=0, options={"delay": d}) for d in (0, "7.25s"))
    flows = np.random.default_rng(0).uniform(0.03, 0.06, 40)
    logs = [], []
    for twin, log in zip((prompt, late), logs, strict=True):
        for quarter, flow in enumerate(np.repeat(flows, 4)):
            twin.advance_to(quarter / 4)
            log.append(twin.measure()["Tf"])
            twin.input_values["oil_flow"] = flow
    assert np.ptp(logs[0]) > 0.1
    assert logs[1] == pytest.approx([146.8] * 29 + logs[0][:-29], abs=1e-12)  # rounding


def test_sensor_noise_has_its_stated_size():
    # Four standard errors of 1,500 values.
    assert respond(range(500), noise=3).std() == pytest.approx(0.03, rel=4 / np.sqrt(3000))


@pytest.mark.parametrize("linear", [False, True])
def test_warming_both_inlets_warms_everything_equally(monkeypatch, linear):
    def warm(drift):
        drift.values = [1.0, 1.0]

    monkeypatch.setattr("sim_plant.randomness.Drift.step", warm)
    settings = {"oil": 0.02, "coolant": -0.002, "linear": linear}
    rise = respond([2000], drift=1, **settings) - respond([2000], **settings)
    assert rise == pytest.approx(np.ones((1, 3)), abs=1e-3)  # the coefficients have four digits


def test_drift_has_its_stated_size():
    oil = respond(range(0, 60_000, 300), drift=0.5)[:, 0]
    # The oil follows 0.92 of its inlet. Over 100 correlation times, four standard errors are 28 %.
    assert oil.std() == pytest.approx(0.92 * 0.5, rel=0.28)
