"""`bump` on a real clock, over Modbus TCP at a sample time of 0.1 s: does a fit cost any tick?

python benchmarks/bump_live.py [SEED]

The twin is the heat exchanger, served at 20 times real time. So its slow lag is 5 s.
"""

import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import tomli_w

from experiments import Workbench
from experiments.specification.bump import Bump
from sim_plant.serving import serve_modbus_tcp
from sim_plant.twins import TWINS


def main(seed=0):
    bump = Bump(
        plant="rig",
        moves={"hot_flow": 0.8},
        outputs=("hot_outlet",),
        bands={"hot_outlet": 1000},
        budget="5min",
        interval=0.1,
    )
    twin = TWINS["heat-exchanger-2x2"](seed)
    with (
        tempfile.TemporaryDirectory() as home,
        serve_modbus_tcp(twin, "127.0.0.1", speed=20.0) as served,
        Workbench(home) as bench,
    ):
        (plants := Path(home) / "plants").mkdir(exist_ok=True)
        # Without its [twin] table the run keeps its own clock, as on a real plant.
        plant = {k: v for k, v in tomllib.loads(served.plant_text).items() if k != "twin"}
        (plants / "rig.toml").write_text(tomli_w.dumps(plant), encoding="utf-8")
        run = bench.run(bump.experiment())
        rows = bench.samples(run["id"], limit=10_000)["samples"]
        fits = sum(event["kind"] == "steer" for event in bench.events(run["id"]))
    late = [row["actual_s"] - row["time_s"] for row in rows if row["actual_s"] is not None]
    (channel,) = run["models"][0]["channels"]
    print(run["reason"])
    print(f"grade {channel['grade']}, gain {channel['gain']['value']:.0f}; the twin's is 1874")
    print(f"{fits} fits; ticks by quality: {dict(Counter(row['quality'] for row in rows))}")
    print(f"late by a median of {1e3 * np.median(late):.2f} ms, at worst {1e3 * max(late):.1f} ms")
    outside = np.mean([abs(row["values"]["hot_outlet"] or 0) > 1000 for row in rows])
    print(f"out of band {outside:.1%} of the time")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
