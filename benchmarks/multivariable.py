"""`control` and `check-model` against simulated units, whose truth is known.

python benchmarks/multivariable.py stable|follow-up|check|speed [UNITS]

Each unit prints a line as it ends, and the totals follow.
"""

import sys
import time
import tomllib
from contextlib import suppress

import numpy as np
from scipy.signal import fftconvolve, lfilter

from bumptest_common.errors import InputError
from excitation.directions import generate_along
from experiments.specification.experiment import Experiment
from identification import Channel, Model, Record, identify
from identification.control.multivariable.closed_loop import is_stable
from identification.control.multivariable.results import ControlOptions
from identification.control.multivariable.study import design
from identification.control.multivariable.unit import Unit


def plant_of(random, mvs, cvs, condition):
    left, _, right = np.linalg.svd(random.normal(size=(cvs, mvs)), full_matrices=False)
    gains = left * np.append(np.ones(mvs - 1), 1 / condition) @ right
    plant = {}
    for (i, j), gain in np.ndenumerate(gains):
        names, lag, dead_time = (f"u{j}", f"y{i}"), random.uniform(5, 12), random.uniform(0, 3)
        plant[names] = Channel.exact(*names, "s", 1.0, [gain], [lag, 1], dead_time)
    return plant


def noise(random, shape):
    return 0.03 * lfilter([1], [1, -0.95], random.normal(size=shape)) + random.normal(
        0, 0.05, shape
    )


def tested(plant, random, u):
    rows = len(u["u0" if "u0" in u else next(iter(u))])
    u = {name: u.get(name, np.zeros(rows)) for name, _ in plant}
    y = {name: noise(random, rows) for _, name in plant}
    for (mv, cv), channel in plant.items():
        y[cv] += fftconvolve(u[mv], np.diff(channel.step_samples(1, 150), prepend=0))[:rows]
    return Record(1, u, y, before=dict.fromkeys(u, 0.0))


def plain_test(plant, random, rows):
    switches = {name: random.random(rows) < 0.07 for name in dict.fromkeys(u for u, _ in plant)}
    for each in switches.values():
        each[rows // 2] |= not each.any()
    return tested(plant, random, {u: (-1.0) ** np.cumsum(each) for u, each in switches.items()})


def model_of(plant, error):
    """The plant itself, with this standard deviation on each gain."""
    inputs, outputs = (dict.fromkeys(side) for side in zip(*plant, strict=True))
    channels = [
        c.transfer_function().to_dict()
        | {"input": c.input, "output": c.output, "grade": "A", "input_level": 0.0}
        | {"gain": {"value": c.gain, "low": c.gain - 2 * error, "high": c.gain + 2 * error}}
        | {"covariance": c.covariance.tolist()}
        for c in plant.values()
    ]
    rest = {"unit": "", "structure": "given", "offset": 0.0, "drift_per_s": None}
    return Model.from_dict(
        {"format": 1, "dt": 1.0, "record_dt": 1.0, "warnings": [], "channels": channels}
        | {"inputs": [{"name": name, "unit": ""} for name in inputs]}
        | {"outputs": [{"name": name, **rest} for name in outputs]}
    )


def stable(number, random):
    """Gives, for each controller: ample, the probability, stable on the model, and on the truth."""
    size, rows = 2 + number % 4, (80, 200, 1000)[number % 3]
    plant = plant_of(random, size, size, np.exp(random.uniform(np.log(2), np.log(60))))
    model = identify(plain_test(plant, random, rows))
    for kind in ("mpc", "pid"):
        result, options = model.control(kind, plants=40), ControlOptions(controller=kind)
        unit = Unit(model.plant, options)
        truth = is_stable(design(unit, options), unit.sampled(plant).transform)
        yield rows == 1000, result["probability_stable"], result["nominal_stable"], truth


def stable_totals(ample, probability, nominal, truth):
    trusted = probability >= 0.95
    print(f"given 95 %: {truth[trusted].sum():.0f} of {trusted.sum()} stable on the truth")
    print(f"ample tests given 95 %: {trusted[ample > 0].sum()} of {ample.sum():.0f}")
    print(f"stable on the model: {(nominal > truth).sum()} of {nominal.sum():.0f} not on the truth")


def follow_up(number, random, first=200, lengths=(50, 100, 200, 400, 800, 1600, 3200)):
    """Gives the further samples that reach 95 %, by the follow-up test and by more of the first."""
    size = 2 + number % 2
    plant = plant_of(random, size, size, random.uniform(20, 60))
    start = plain_test(plant, random, first)
    limits = {f"u{j}": (-3, 3) for j in range(size)}
    result = identify(start).control(plants=40, limit=limits)
    if result["probability_stable"] >= 0.95:
        return
    text = result["follow_up"]["text"].replace(
        f'"{result["follow_up"]["duration_s"]:.12g}s"', "3200"
    )
    test = Experiment.model_validate(tomllib.loads(text))
    moves = generate_along(test.excite, {}, test.along, 1.0).values

    def needed(whole):
        for rows in lengths:
            model = identify([start, whole.within((0, rows - 1))])
            # A model in which nothing moves some CV is refused.
            with suppress(InputError):
                if model.control(plants=40)["probability_stable"] >= 0.95:
                    return rows
        return 2 * lengths[-1]

    yield needed(tested(plant, random, moves)), needed(plain_test(plant, random, lengths[-1]))


def follow_up_totals(ours, repeated):
    print(f"{len(ours)} units; median share of the plant time: {np.median(ours / repeated):.2f}")


def check(number, random, rows=1500):
    """Gives, for each channel: under MPC, SPs moved, it changed, it was flagged, it is unknown."""
    size = 2 + number % 2
    plant = plant_of(random, size, size, random.uniform(1, 4))
    model = model_of(plant, 0.01)
    strong = [key for key, channel in plant.items() if abs(channel.gain) > 0.3]
    key = strong[random.integers(len(strong))]
    for kind, moved in (("pid", 1), ("mpc", 1), ("pid", 0), ("mpc", 0)):
        options = ControlOptions(controller=kind, interval=1, scale=dict.fromkeys(model.outputs, 1))
        unit = Unit(model.plant, options)
        now = plant | {key: plant[key].scaled(1 + moved * random.choice([-0.3, 0.3]))}
        pulses = np.diff(unit.sampled(now).steps, axis=0, prepend=0)[::-1]
        law = design(unit, options).start(setpoints := np.zeros((1, size)))
        y, u = noise(random, (size, rows)).T, np.zeros((rows + len(pulses), size))
        for k in range(rows):
            setpoints[0, random.random(size) < moved / 60] = random.choice([-1, 1])
            y[k] += np.einsum("tyu,tu->y", pulses, past := u[k : k + len(pulses)])
            u[k + len(pulses)] = past[-1] + law(y[k][None], past[-1:], np.zeros((1, 0)))[0]
        inputs = dict(zip(unit.mvs, u[len(pulses) :].T, strict=True))
        for c in model.check(Record(1, inputs, dict(zip(unit.cvs, y.T, strict=True))))["channels"]:
            changed = moved and (c["input"], c["output"]) == key
            yield (
                kind == "mpc",
                moved,
                changed,
                c["verdict"] == "changed",
                c["verdict"] == "unknown",
            )


def check_totals(mpc, moved, changed, flagged, unknown):
    for kind in (0, 1):
        for name, counted, among in (
            ("changes flagged", flagged, changed),
            ("unchanged flagged", flagged, moved - changed),
            ("no excitation, flagged", flagged, 1 - moved),
            ("no excitation, unknown", unknown, 1 - moved),
        ):
            among = among * (mpc == kind)
            print(("PID", "MPC")[kind], f"{name}: {counted @ among:.0f} of {among.sum():.0f}")


def speed(number, random):
    model, start = model_of(plant_of(random, 10, 15, 5), 0.01), time.process_time()
    model.control(plants=40, limit=dict.fromkeys(model.inputs, (-0.8, 0.8)), cvs=model.outputs)
    yield (time.process_time() - start,)


if __name__ == "__main__":
    part, results = sys.argv[1].replace("-", "_"), []
    for number in range(int(sys.argv[2]) if sys.argv[2:] else 1):
        results += (rows := list(globals()[part](number, np.random.default_rng(number))))
        print(number, rows if len(rows) < 3 else "", flush=True)
    globals().get(f"{part}_totals", print)(*np.array(results, dtype=float).T)
