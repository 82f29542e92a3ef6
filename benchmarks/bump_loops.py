"""How long `bump` takes on random single loops, and whether it is right when it stops.

    python benchmarks/bump_loops.py [--loops 100] [--seed 1] [--again]

A loop settles in 20 to 2,000 samples: one to three lags, and a dead time of up to twice their sum.
A fifth are levels, whose settling time is that of their slope. The allowed move shifts the output
by 10 to 100 standard deviations of the noise (a level: within a settling time). The noise is white,
and in two loops of three part of it wanders. The band is 0.5 to 2 times the move's effect, and at
least 8 times the noise. The budget is 30 settling times, unless `--budget` says otherwise.

`--again` starts two more tests from each model: of the same plant, and of one whose gain is 20 %
higher or lower.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.specification.adaptive_plan import EarlierModel
from experiments.specification.bump import Bump
from experiments.specification.experiment import as_written
from identification import Record, identify
from tests.experiments.loops import Loop, looped


def random_loop(random, level):
    """Return a loop whose allowed move is 1, its settling time and its band."""
    lags = np.r_[1.0, random.uniform(0.1, 0.7, random.integers(3))]
    dead_time = lags.sum() * random.choice([0.1, 0.5, 2.0]) * random.random()
    step = np.ones(4000)
    for lag in lags:
        step = lfilter([0, -np.expm1(-0.005 / lag)], [1, -np.exp(-0.005 / lag)], step)
    settling = np.exp(random.uniform(np.log(20), np.log(2000)))
    scale = settling / (dead_time + 0.005 * np.argmax(step > 0.95))
    effect = random.choice([-1, 1]) * np.exp(random.uniform(-2, 1))
    ratio = np.exp(random.uniform(np.log(10), np.log(100)))
    loop = Loop(
        effect / settling if level else effect,
        tuple(scale * lags),
        round(scale * dead_time),
        level,
        noise=abs(effect) / ratio,
        wandering=random.choice([0.0, 0.3, 0.7]),
        memory=settling * np.exp(random.uniform(np.log(0.03), 0)),
    )
    return loop, settling, abs(effect) * max(np.exp(random.uniform(-0.7, 0.7)), 8 / ratio)


def bumped(loop, budget, band, seed, earlier=None):
    bump = Bump(
        plant="rig",
        moves={"valve": 1},
        outputs=("level",),
        bands={"level": band},
        budget=budget,
        interval=1,
    )
    rig = looped(as_written(bump.experiment()), loop, seed)
    rig.plan = replace(rig.plan, adaptive=replace(rig.plan.adaptive, earlier=earlier))
    rig.advised = []
    rig.event = lambda kind, *_: rig.advised.extend([len(rig.samples)] * (kind == "outlook"))
    assert rig.run().status == "completed"
    return rig


def trial(seed, again, settlings, index):
    loop, settling, band = random_loop(np.random.default_rng([seed, index]), index % 5 == 4)
    budget = max(round(settlings * settling), 56)
    rig = bumped(loop, budget, band, [seed, index, 0])
    steering, y = rig.columns["details"]["steering"], np.array(rig.column("level"))
    record = Record(1, {"valve": rig.column("valve")}, {"level": y})
    fitted = identify(record, feedback=False)
    (channel,) = fitted.to_dict()["channels"]
    row = {
        "index": index,
        "level": loop.level,
        "settling": settling,
        "took": len(y) / settling,
        "met": steering["goal_met"],
        "grade": channel["grade"],
        "right": channel["integrating"] == loop.level
        and abs(channel["gain"]["value"] / loop.gain - 1) <= 0.1,
        "outside": np.mean(np.abs(y - 50) > band),
        "advised": min(rig.advised, default=budget) / budget,
    }
    if again and row["met"]:
        for name, factor in (("same", 1.0), ("other", (1.2, 0.8)[index % 2])):
            changed = loop._replace(gain=factor * loop.gain)
            rig = bumped(
                changed,
                budget,
                band,
                [seed, index, 1 + (factor != 1)],
                EarlierModel(1, fitted.plant),
            )
            row[name] = rig.columns["details"]["steering"]["earlier"]["verdict"] == "changed"
            row[f"{name} took"] = len(rig.samples) / len(y)
    return row


def report(rows):
    def column(key, among=rows):
        return np.array([row[key] for row in among if key in row])

    for name, among in (
        ("all", rows),
        ("levels", [row for row in rows if row["level"]]),
        ("settling under 100 samples", [row for row in rows if row["settling"] < 100]),
    ):
        met = column("met", among).astype(bool)
        took = np.where(met, column("took", among), np.inf)
        low, median, high = np.quantile(took, [0.1, 0.5, 0.9], method="nearest")
        print(
            f"{name}: {met.sum()} of {len(among)} met the goal, in a median of {median:.1f} "
            f"settling times (10 to 90 %: {low:.1f} to {high:.1f}); "
            f"{column('right', among)[met].sum()} of those were right; "
            f"out of band {column('outside', among).mean():.2%} of the time"
        )
    met, advised = column("met"), column("advised")
    print(
        f"warned: {np.sum(advised[met] < 1)} of the {met.sum()} that met the goal; "
        f"by half of the budget, {np.sum(advised[~met] <= 0.5)} of the {np.sum(~met)} that did not"
    )
    if len(same := column("same")):
        print(
            f"unchanged: took a median of {np.median(column('same took')):.2f} of the first test; "
            f"{same.sum()} of {len(same)} flagged. Gain 20 % off: {column('other').sum()} flagged"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--loops", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--budget", type=float, default=30, help="in settling times")
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--each", action="store_true", help="print a line for each loop")
    given, rows = parser.parse_args(), []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(
            partial(trial, given.seed, given.again, given.budget), range(given.loops)
        ):
            rows.append(row)
            if given.each:
                shown = (
                    f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items()
                )
                print(", ".join(shown), flush=True)
    report(rows)


if __name__ == "__main__":
    main()
