"""Plant time to learn the smallest singular value: an adaptive run against the best fixed PRBS.

    python benchmarks/adaptive.py [--seeds 20] [--twin column-a] [--no-fixed] [--gains 0.1]

Both sides have the input limits, the output bands and the estimator of the twin's adaptive example.
The fixed test is given every advantage: of several hold times the best one counts, each has the
largest amplitude that keeps the noise-free twin in its bands, and it is judged against the truth,
which no real test knows.
Both are refitted at the same checkpoints. The headline is the time from which the median error over
the seeds is within 10 % and stays so while the time doubles. Also printed: the median of each
seed's own such time, which a lucky wander can meet, and when the adaptive run stops by itself.
"""

import argparse
import math
import time
import tomllib
from pathlib import Path

import numpy as np

from bumptest_common.errors import InputError
from excitation import Prbs, generate
from experiments.engine.control import Control
from experiments.engine.run import Engine
from experiments.loading import load_plan
from experiments.plants import Plants, connected
from identification import Record, identify
from sim_plant.twins import TWINS
from sim_plant.twins.ill_conditioned.column_a_balances import linearise

EXAMPLES = Path(__file__).parents[1] / "examples"
WITHIN = 0.1
CASES = {
    "heat-exchanger-2x2": {
        "file": "adaptive-heat-exchanger.toml",
        "gain": 89.243 * np.array([[-21, 20], [-20, 21]]),
        "holds": (1, 2, 4, 10),
        "unit": ("s", 1.0),
    },
    "column-a": {
        "file": "adaptive-column-a.toml",
        "gain": linearise()[0],
        "holds": (1, 3, 10),
        "unit": ("min", 60.0),
    },
}
FIRST_CHECKPOINT, CHECKPOINT_RATIO = 60, 1.4
STAYS_FOR = 3
"""An estimate has stayed once this many checkpoints in a row, a doubling of the time, are good."""
HORIZON = 4
"""A fixed test is given up after this many times the length of the adaptive run."""


class MemoryLog:
    problem = None

    def __init__(self, twin):
        self.twin, self.rows, self.truth, self.events = twin, [], [], []

    def sample(self, sample):
        self.rows.append(sample.measured)
        self.truth.append(self.twin.true_outputs)

    def event(self, kind, message, *_):
        self.events.append((kind, message))

    def change(self, **_):
        pass

    def catch_up(self):
        pass


def adaptive_run(document):
    plan = load_plan(document, Plants(EXAMPLES / "none"))
    twin = plan.make_twin()
    log = MemoryLog(twin)
    with connected(plan.plant, twin) as (driver, clock):
        outcome = Engine(plan, driver, clock, log, Control()).run()
    assert outcome.status == "completed", outcome
    return log, outcome.reason.startswith("the goal was met")


def fit(document, rows):
    u, y = np.split(np.array(rows).T, 2)
    names = document["adapt"]
    record = Record(
        document["interval"],
        dict(zip(names["inputs"], u, strict=True)),
        dict(zip(names["outputs"], y, strict=True)),
    )
    (entry,) = document["identify"]
    options = {key: entry[key] for key in entry.keys() - {"inputs", "outputs"}}
    return identify(record, feedback=False, outliers=False, **options)


def errors(case, document, rows):
    """Return the relative errors of the singular values, and the largest one of any gain."""
    try:
        gain = np.reshape([channel.gain for channel in fit(document, rows).channels], (2, 2))
    except InputError:
        return np.full(3, np.inf)
    ours, true = (np.linalg.svd(own, compute_uv=False) for own in (gain, case["gain"]))
    return np.abs([*(ours / true - 1), np.abs(gain / case["gain"] - 1).max()])


def streak_start(counts, good):
    starts = (c for i, c in enumerate(counts) if sum(good[i : i + STAYS_FOR]) == STAYS_FOR)
    return next(starts, math.inf)


def samples_needed(case, document, tests, most):
    """Return the samples by the median error, the median of the seeds' own, and the most tried.

    Each of `tests` gives its first so many rows. One that has stopped keeps its last estimate.
    """
    counts, table, known = [], [], {}
    while True:
        counts.append(round(FIRST_CHECKPOINT * CHECKPOINT_RATIO ** len(counts)))
        keys = [(test, len(test(counts[-1]))) for test in tests]
        known |= {k: errors(case, document, k[0](k[1]))[1] for k in keys if k not in known}
        table.append([known[key] for key in keys])
        typical = np.median(table, axis=1) <= WITHIN
        needed = streak_start(counts, typical)
        if needed < math.inf or (counts[-1] >= most and not typical[-1]):
            each = [streak_start(counts, own <= WITHIN) for own in np.transpose(table)]
            return needed, float(np.median(each)), counts[-1]


class FixedTest:
    def __init__(self, plan, hold, amplitude, seed, noise=1.0):
        signals = {
            name: Prbs(length=1023, low=own.base_level - amplitude, high=own.base_level + amplitude)
            for name, own in plan.course.settings.inputs.items()
        }
        levels = np.column_stack(list(generate(signals, 1.0).values.values()))
        # A sequence opens with its longest run, so each seed enters it somewhere else.
        self.levels = np.roll(levels, -47 * seed - 30, axis=0).repeat(hold, axis=0)
        self.twin, self.rows = TWINS[plan.plant.name](seed, noise), []
        self.interval_s = plan.experiment.interval

    def rows_until(self, count):
        for tick in range(len(self.rows), count):
            self.twin.advance_to(tick * self.interval_s)
            levels = self.levels[tick % len(self.levels)].tolist()
            self.rows.append([*levels, *self.twin.measure().values()])
            self.twin.input_values.update(zip(self.twin.input_values, levels, strict=True))
        return self.rows[:count]


def outside(plan, outputs):
    low, high = plan.course.bands
    return float(np.mean(((outputs < low) | (outputs > high)).any(axis=1)))


def largest_amplitude(plan, hold):
    """Scale the PRBS until the quiet twin just touches a band. It is nearly linear, so thrice."""
    (low, high), reach = plan.course.bands, plan.course.reach.min()
    amplitude = reach / 100
    for _ in range(3):
        rows = FixedTest(plan, hold, amplitude, 0, 0.0).rows_until(1023 * min(hold, 3))
        y = np.array(rows)[:, 2:]
        used = np.maximum((y - y[0]) / (high - y[0]), (y - y[0]) / (low - y[0])).max()
        amplitude = min(amplitude / used, reach)
    return amplitude


def compare(name, seeds, gains, fixed):
    case = CASES[name]
    document = tomllib.loads((EXAMPLES / case["file"]).read_text(encoding="utf-8"))
    if gains:
        document["adapt"]["goal"] = {"gains": gains}
    plan = load_plan(document, Plants(EXAMPLES / "none"))
    unit, size = case["unit"]
    per_sample = plan.experiment.interval / size
    print(f"\n{name}: medians over {seeds} seeds")

    def shown(samples, tried):
        return f"{'over ' * (samples > tried)}{min(samples, tried) * per_sample:.0f} {unit}"

    runs, stopped, claims, out = [], [], [], []
    for seed in range(seeds):
        own = document | {"twin": {"seed": seed}, "adapt": document["adapt"] | {"seed": seed}}
        log, met = adaptive_run(own)
        _, smallest, worst_gain = errors(case, document, log.rows)
        good = bool(worst_gain <= gains if gains else smallest <= WITHIN)
        claims += [good] * met
        stopped.append(len(log.rows) if met and good else math.inf)
        runs.append(lambda count, rows=log.rows: rows[:count])
        out.append(outside(plan, np.array(log.truth)))
    stop = float(np.median(stopped))
    print(f"  adaptive: stops by itself after {shown(stop, plan.course.ticks)}")
    print(f"  adaptive: said {len(claims)} times that the goal was met, {sum(claims)} rightly")
    print(f"  adaptive: out of band {100 * np.mean(out):.2f} % of the time")
    if not fixed:
        return
    most = min(HORIZON * stop, plan.course.ticks)
    ours, by_seed, tried = samples_needed(case, document, runs, most)
    print(f"  adaptive: within 10 % from {shown(ours, tried)}; by seed {shown(by_seed, tried)}")
    best, best_by_seed = (math.inf, True), (math.inf, True)
    for hold in case["holds"]:
        amplitude = largest_amplitude(plan, hold)
        tests = [FixedTest(plan, hold, amplitude, seed).rows_until for seed in range(seeds)]
        needed, each, tried = samples_needed(case, document, tests, most)
        # A streak that began at either of the last checkpoints could not be seen to its end.
        seen = round(tried / CHECKPOINT_RATIO ** (STAYS_FOR - 1)) + 1
        best = min(best, (min(needed, tried), needed > tried))
        best_by_seed = min(best_by_seed, (min(each, seen), each > seen))
        what = f"PRBS ±{amplitude:.3g} held {hold * per_sample:g} {unit}"
        print(f"  {what}: {shown(needed, tried)}; by seed {shown(each, seen)}", flush=True)
    for what, time_taken, (theirs, censored) in (
        ("adaptive / best PRBS (target: at most 0.33)", ours, best),
        ("the same by seed", by_seed, best_by_seed),
        ("until it stops by itself / best PRBS", stop, best),
    ):
        print(f"  {what}: {'under ' * censored}{time_taken / theirs:.2f}")


def simulation_speed():
    twin, start = TWINS["column-a"](), time.process_time()
    twin.advance_to(600_000)
    took = time.process_time() - start
    print(f"column-a: 10,000 min in {took:.1f} s, {600_000 / took:,.0f} times real time")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--twin", choices=CASES, action="append")
    parser.add_argument("--gains", type=float, help="aim at the gains instead; implies --no-fixed")
    parser.add_argument("--no-fixed", action="store_true", help="run the adaptive side alone")
    given = parser.parse_args()
    simulation_speed()
    for name in given.twin or CASES:
        compare(name, given.seeds, given.gains, not (given.no_fixed or given.gains))


if __name__ == "__main__":
    main()
