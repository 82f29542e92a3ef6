"""Does a set-point test on the six-plate column under PI control give the open-loop gain?

    python benchmarks/closed_loop.py [--seeds 20] [VARIANT ...]

Each seed is a whole run of examples/closed-loop/six-plate-pi.toml, stored and identified. The
truth is the slope of the column's steady state. The variants show what the timing of the logged
moves does; `all` runs every one.
"""

import argparse
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from experiments import Workbench
from sim_plant.twins.controlled.six_plate_pi import SixPlatePi, top_temperature_at_rest

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "closed-loop" / "six-plate-pi.toml"
SMOOTH = {
    "signal": "multisine",
    "low": 82.2,
    "high": 83.8,
    "period": "6h",
    "periods": 2,
    "shortest_period": "20min",
}
VARIANTS = {
    "example": {},
    "slow": {"interval": "96s"},
    "slow-quiet": {"interval": "96s", "twin": {"noise": 0.1}},
    "slow-averaged": {"interval": "96s", "oversample": 6},
    "slow-smooth": {"interval": "96s", "excite": {"T6_setpoint": SMOOTH}},
    "slow-in-step": {"interval": "96s", "twin": {"scan": "96s"}},
}


def true_gain():
    reflux = SixPlatePi(noise=0).measure()["reflux"]
    return (top_temperature_at_rest(reflux + 0.01) - top_temperature_at_rest(reflux - 0.01)) / 0.02


def measure(bench, variant, seeds, truth):
    experiment = tomllib.loads(EXAMPLE.read_text(encoding="utf-8")) | VARIANTS[variant]
    experiment["identify"] = experiment["identify"][:1]
    ratios, covered, found, grades = [], 0, 0, ""
    for seed in range(seeds):
        twin = experiment.get("twin", {}) | {"seed": seed}
        (model,) = bench.run(experiment | {"twin": twin})["models"]
        gain = model["channels"][0]["gain"]
        ratios.append(gain["value"] / truth)
        covered += (gain["low"] or -np.inf) <= truth <= (gain["high"] or np.inf)
        grades += model["channels"][0]["grade"]
        found += bool(model["outputs"][0]["feedback"])
    errors = 100 * np.abs(np.array(ratios) - 1)
    print(
        f"{variant:<15}{np.median(ratios):>12.2f}{np.median(errors):>14.1f} %"
        f"{errors.max():>13.0f} %{covered:>10}/{seeds}{found:>10}/{seeds}  "
        + "".join(sorted(grades)),
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("variants", nargs="*", metavar="VARIANT", help=", ".join(VARIANTS))
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    variants = list(VARIANTS) if "all" in arguments.variants else arguments.variants or ["example"]
    if arguments.seeds < 1 or not set(variants) <= set(VARIANTS):
        parser.error(f"give one seed or more, and variants from: all, {', '.join(VARIANTS)}")
    truth = true_gain()
    print(f"the true gain is {truth:.3f} °C for each unit of reflux")
    print(
        "variant         gain / truth   median error    worst error    covered     feedback  grades"
    )
    with tempfile.TemporaryDirectory() as home:
        database = f"sqlite:///{Path(home) / 'benchmark.db'}"
        with Workbench(home, database) as bench:
            for variant in variants:
                measure(bench, variant, arguments.seeds, truth)


if __name__ == "__main__":
    main()
