"""How well the `six-plate` twin matches the four models that Gustavsson (1969) published.

    python benchmarks/six_plate.py [--seeds 20] [--first-seed 0] [--demo] [--fit]

It runs his four experiments and fits each output by `ml`. `--demo` runs the demo's test.

`--fit` finds the twin's free parameters instead. The noise-free balances are driven by his
sequences, and a second-order model is fitted to each output. Least squares brings those models'
step responses, each over its gain, to his. One ratio of gains, from which his unstated units
cancel, and a weak pull towards usual values for a pilot column count as well.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.runs.demo import EXPERIMENT, true_gains
from experiments.specification.loading import load_plan
from experiments.specification.plants import Plants
from identification import Record, identify
from sim_plant.twins import column_balances as balances
from sim_plant.twins.ethanol_water import boiling_point_c
from sim_plant.twins.published import MODELS

EXAMPLES = Path(__file__).parents[1] / "examples"
OUTPUTS = {"A": "T6", "B": "top_composition"}
PUBLISHED_MIN = {"1A": 34.9, "1B": 45.8, "2A": 41, "2B": 41}
PUBLISHED_MIN |= {"3A": 39.1, "3B": 39.1, "4A": 45.5, "4B": 45.5}
"""Where he gives a model of one output only, it stands for both; experiment 2 has none."""
USUAL = {
    "Murphree efficiency": (0.55, 0.3),
    "share of the heat that boils": (0.65, 0.25),
    "reboiler, mol": (30.0, 0.7),
    "plate, mol": (3.0, 0.7),
    "condenser, mol": (3.0, 0.7),
    "analyser's dead time, s": (90.0, 0.7),
}
"""With the standard deviation of each one's logarithm."""
COMPARED = np.array([1, 2, 3, 5, 8, 12, 20, 30, 50, 80])
"""The samples of the step responses."""
_STEP_ERROR = 0.03


def plan_of(number):
    return load_plan(EXAMPLES / f"experiment-{number}.toml", Plants(EXAMPLES / "none"))


def quiet_outputs(plan, dead_time_s):
    reflux, dt = plan.levels["reflux"], plan.experiment.interval
    held = [plan.experiment.hold[name] for name in ("heat", "feed_rate", "feed_composition")]
    states = [balances.steady_compositions(balances.molar_flows(plan.base["reflux"], *held))]
    for run in np.split(reflux, np.flatnonzero(np.diff(reflux)) + 1):
        flows = balances.molar_flows(run[0], *held)
        path = odeint(
            lambda x, _, flows=flows: balances.composition_rates(x.tolist(), flows),
            states[-1],
            dt / 4 * np.arange(4 * len(run) + 1),
            rtol=1e-6,
        )
        states += list(path[1:])
    x, times = np.array(states), dt * np.arange(len(reflux))
    top = np.interp(times - dead_time_s, dt / 4 * np.arange(len(x)), x[:, -1])
    return {"A": np.array([boiling_point_c(v) for v in x[:-1:4, -2]]), "B": top}


def second_order(u, y):
    """Return the poles, and the step response of the output-error fit with a free start."""

    def solved(log_lags):
        poles = np.exp(-np.exp(-log_lags))
        lags = [lfilter([0, 1 - pole], [1, -pole], u - u.mean()) for pole in poles]
        columns = np.column_stack([*lags, *(p ** np.arange(len(u)) for p in poles), u**0])
        weights = np.linalg.lstsq(columns, y)[0]
        return poles, weights[:2], columns @ weights - y

    best = least_squares(lambda point: solved(point)[2] / y.std(), np.log([25, 1.5]), xtol=1e-10)
    poles, gains, _ = solved(best.x)
    return poles, gains @ (1 - poles[:, None] ** COMPARED) / gains.sum(), gains


def fit():
    plans, (usual, spread) = {n: plan_of(n) for n in "134"}, np.array(list(USUAL.values())).T

    def misfits(logs, show=False):
        efficiency, boiling, reboiler, plate, condenser, dead_time_s = np.exp(logs)
        balances.MURPHREE_EFFICIENCY, balances.BOILING_SHARE = efficiency, boiling
        balances.HOLDUPS_MOL = reboiler, *[plate] * balances.PLATES, condenser
        outputs = {number: quiet_outputs(plan, dead_time_s) for number, plan in plans.items()}
        rows, ratios = list((logs - np.log(usual)) / spread), {}
        for key, model in MODELS.items():
            u, y = plans[key[0]].levels["reflux"], outputs[key[0]][key[1]]
            poles, ours, gains = second_order(u, y)
            gain = sum(model.b) / sum(model.a)
            his = lfilter(model.b, model.a, np.ones(100))[COMPARED] / gain
            rows += list((ours - his) / _STEP_ERROR)
            ratios[key] = abs(gains.sum() / gain)
            if show:
                zero = (gains * (1 - poles)) @ poles[::-1] / (gains @ (1 - poles))
                print(f"{key}: {(-1.6 / np.log(poles)).round(1)} min, zero {zero:.2f}")
        ratio = ratios["4A"] / ratios["1A"] / (ratios["3B"] / ratios["1B"])
        if show:
            print(f"(4A / 1A) / (3B / 1B) is {ratio:.2f} times his")
        return [*rows, np.log(ratio) / 0.2]

    best = least_squares(misfits, np.log(usual), diff_step=1e-2, ftol=1e-3, max_nfev=15)
    misfits(best.x, show=True)
    rms = _STEP_ERROR * np.sqrt(np.mean(best.fun[len(USUAL) : -1] ** 2))
    print(f"the step responses differ by {rms:.1%} of their gains, as RMS")
    for name, value in zip(USUAL, np.exp(best.x), strict=True):
        print(f"{name}: {value:.3g}")


def record_of(plan, seed):
    twin, dt, rows = plan.plant.twin_class(seed), plan.experiment.interval, []
    twin.input_values.update(plan.base)
    for tick in range(plan.ticks):
        twin.advance_to(plan.experiment.settle + tick * dt)
        rows.append(twin.measure())
        twin.input_values.update({name: float(u[tick]) for name, u in plan.levels.items()})
    inputs = {name: plan.levels[name] for name in plan.experiment.excite}
    return Record(dt, inputs, {y: [row[y] for row in rows] for y in OUTPUTS.values()})


def experiments(seeds):
    for number in "1234":
        models = [identify(record_of(plan_of(number), seed), "ml") for seed in seeds]
        for letter, name in OUTPUTS.items():
            channels = [model.plant.channel(output=name) for model in models]
            lags = np.median([[*c.time_constants_s, np.inf, np.inf][:2] for c in channels], 0) / 60
            print(
                f"{number}{letter}: {lags[0]:.1f} and {lags[1]:.1f} min, against "
                f"{PUBLISHED_MIN[number + letter]}; "
                f"grades {sorted(Counter(c.grade for c in channels).items())}",
                flush=True,
            )


def demo(seeds):
    plan = load_plan(tomllib.loads(EXPERIMENT), Plants(EXAMPLES / "none"))
    rows = true_gains([identify(record_of(plan, seed)).to_dict() for seed in seeds])
    held = sum(row.gain.low <= row.true_gain <= row.gain.high for row in rows)
    error = np.median([abs(row.gain.value / row.true_gain - 1) for row in rows])
    print(f"grades {sorted(Counter(row.grade for row in rows).items())}")
    print(f"{held} of {len(rows)} intervals hold the true gain; the median error is {error:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--demo", action="store_true")
    parser.add_argument("--fit", action="store_true")
    given = parser.parse_args()
    if given.fit:
        fit()
    else:
        (demo if given.demo else experiments)(
            range(given.first_seed, given.first_seed + given.seeds)
        )
