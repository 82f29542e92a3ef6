"""Plant time to learn a twin: an adaptive run against the best fixed PRBS, and `bump` on a column.

    python benchmarks/adaptive.py [--seeds 20] [--first-seed 0] [--twin column-a] [--no-fixed]

The goal is the smallest singular value. Both sides have the input limits, the output bands and the
estimator of the twin's adaptive example. The adaptive run counts until it stops by itself, and as
endless if it is then over 10 % off.

The fixed test is given every advantage: of several hold times the best one counts, each has the
largest amplitude that keeps the noise-free twin in its bands, and it is judged against the truth,
which no real test knows. It counts until the median error over the seeds is within 10 %, and
stays so while the time doubles.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from bumptest_common.errors import InputError
from excitation import Prbs, generate
from experiments.analysis.rehearsal import MemoryRun
from experiments.specification.bump import Bump
from experiments.specification.experiment import as_written
from experiments.specification.loading import load_plan
from experiments.specification.plants import Plants
from identification import Record, identify
from sim_plant.twins import TWINS
from sim_plant.twins.ill_conditioned.column_a_balances import linearise
from sim_plant.twins.six_plate import SixPlate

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
HORIZON = 8
"""A fixed test is given up after this many times the length of the adaptive run."""


class TruthRun(MemoryRun):
    """It keeps the noise-free outputs too."""

    def __init__(self, plan):
        self.truth = []
        super().__init__(plan, plan.make_twin())

    def sample(self, sample):
        super().sample(sample)
        self.truth.append(getattr(self.twin, "true_outputs", None))


def planned(document):
    return load_plan(document, Plants(EXAMPLES / "none"))


def seeded(document, seed):
    return document | {"twin": {"seed": seed}, "adapt": document["adapt"] | {"seed": seed}}


def adaptive_run(document):
    log = TruthRun(planned(document))
    assert log.outcome.status == "completed", log.outcome
    return log, log.steering.goal_met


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
    ours, true = (np.linalg.svd(matrix, compute_uv=False) for matrix in (gain, case["gain"]))
    return np.abs([*(ours / true - 1), np.abs(gain / case["gain"] - 1).max()])


def streak_start(counts, good):
    starts = (c for i, c in enumerate(counts) if sum(good[i : i + STAYS_FOR]) == STAYS_FOR)
    return next(starts, math.inf)


def samples_needed(case, document, tests, most):
    """Return the samples needed, and the most tried. Each of `tests` gives its first so many."""
    counts, table = [], []
    while True:
        counts.append(round(FIRST_CHECKPOINT * CHECKPOINT_RATIO ** len(counts)))
        table.append([errors(case, document, test(counts[-1]))[1] for test in tests])
        typical = np.median(table, axis=1) <= WITHIN
        needed = streak_start(counts, typical)
        if needed < math.inf or (counts[-1] >= most and not typical[-1]):
            return needed, counts[-1]


class FixedTest:
    def __init__(self, plan, hold, amplitude, seed, noise=1.0):
        signals = {
            name: Prbs(length=1023, low=u.base_level - amplitude, high=u.base_level + amplitude)
            for name, u in plan.adaptive.settings.inputs.items()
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
    low, high = plan.adaptive.bands(np.zeros(2))
    return float(np.mean(((outputs < low) | (outputs > high)).any(axis=1)))


def largest_amplitude(plan, hold):
    """Scale the PRBS until the quiet twin just touches a band. It is nearly linear, so thrice."""
    (low, high), reach = plan.adaptive.bands(np.zeros(2)), plan.adaptive.reach.min()
    amplitude = reach / 100
    for _ in range(3):
        rows = FixedTest(plan, hold, amplitude, 0, 0.0).rows_until(1023 * min(hold, 3))
        y = np.array(rows)[:, 2:]
        used = np.maximum((y - y[0]) / (high - y[0]), (y - y[0]) / (low - y[0])).max()
        amplitude = min(amplitude / used, reach)
    return amplitude


def adaptive_trial(name, document, seed):
    """Return the rows, whether it said that the goal was met, whether it was, and the time out."""
    log, met = adaptive_run(seeded(document, seed))
    _, smallest, worst_gain = errors(CASES[name], document, log.rows)
    gains = document["adapt"]["goal"].get("gains")
    good = bool(worst_gain <= gains if gains else smallest <= WITHIN)
    return len(log.rows), met, good, outside(planned(document), np.array(log.truth))


def fixed_trial(name, document, seeds, most, hold):
    amplitude = largest_amplitude(plan := planned(document), hold)
    tests = [FixedTest(plan, hold, amplitude, seed).rows_until for seed in seeds]
    return amplitude, *samples_needed(CASES[name], document, tests, most)


def compare(pool, name, seeds, gains, fixed):
    case = CASES[name]
    document = tomllib.loads((EXAMPLES / case["file"]).read_text(encoding="utf-8"))
    if gains:
        document["adapt"]["goal"] = {"gains": gains}
    unit, size = case["unit"]
    per_sample = planned(document).experiment.interval / size
    took, met, good, out = np.transpose(
        list(pool.map(partial(adaptive_trial, name, document), seeds))
    )
    stop = float(np.median(np.where(met * good, took, np.inf)))
    print(f"{name}, medians over {len(seeds)} seeds")
    print(f"  adaptive: stops by itself, and rightly, after {stop * per_sample:.0f} {unit}")
    print(f"  adaptive: each took {np.sort(took * per_sample).round().astype(int).tolist()}")
    print(f"  adaptive: said {met.sum():.0f} times that the goal was met, {met @ good:.0f} rightly")
    print(f"  adaptive: out of band {out.mean():.2%} of the time", flush=True)
    if not fixed:
        return
    best = math.inf, True
    trials = pool.map(partial(fixed_trial, name, document, seeds, HORIZON * stop), case["holds"])
    for hold, (amplitude, needed, tried) in zip(case["holds"], trials, strict=True):
        best = min(best, (min(needed, tried), needed > tried))
        time_taken = f"{'over ' * (needed > tried)}{min(needed, tried) * per_sample:.0f} {unit}"
        print(
            f"  PRBS ±{amplitude:.3g} held {hold * per_sample:g} {unit}: {time_taken}", flush=True
        )
    print(f"  adaptive / best PRBS: {'under ' * best[1]}{stop / best[0]:.2f}")


def six_plate_trial(goal, budget, seed):
    bump = Bump(
        plant="six-plate",
        moves={"reflux": 0.5, "heat": 0.1},
        outputs=("T6", "top_composition"),
        budget=budget,
        goal=goal,
        interval=96,
    )
    log, met = adaptive_run(seeded(as_written(bump.experiment()), seed))
    channels = log.steering.channels
    point = dict(zip(bump.moves, np.mean(log.rows, axis=0).tolist(), strict=False))
    held = []
    for channel in channels:
        u, y = channel.input, channel.output
        low, high = (SixPlate.at_rest(point | {u: point[u] + d})[y] for d in (0, 1e-4))
        held.append(channel.gain.low <= (high - low) / 1e-4 <= channel.gain.high)
    return (
        met,
        len(log.rows) * 96 / 3600,
        "".join(channel.grade for channel in channels),
        sum(held),
    )


def six_plate(pool, seeds, goal, budget):
    met, took, grades, held = zip(
        *pool.map(partial(six_plate_trial, goal, budget), seeds), strict=True
    )
    print(f"six-plate: {sum(met)} of {len(seeds)} reached grade {goal} within {budget}")
    print(f"  median {np.median(took):.1f} h; grades {' '.join(grades)}")
    print(f"  {sum(held)} of {4 * len(seeds)} intervals hold the twin's gain at the mean inputs")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--twin", choices=[*CASES, "six-plate"], action="append")
    parser.add_argument("--gains", type=float, help="aim at the gains instead; implies --no-fixed")
    parser.add_argument("--no-fixed", action="store_true", help="run the adaptive side alone")
    parser.add_argument("--goal", default="B", help="for six-plate")
    parser.add_argument("--budget", default="17h", help="for six-plate")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    with ProcessPoolExecutor() as pool:
        for name in given.twin or [*CASES, "six-plate"]:
            if name in CASES:
                compare(pool, name, seeds, given.gains, not (given.no_fixed or given.gains))
            else:
                six_plate(pool, seeds, given.goal, given.budget)


if __name__ == "__main__":
    main()
