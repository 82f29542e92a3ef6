"""Does `bumptest loops` name the source of a plant's oscillation, and how long does it take?

python benchmarks/loop_plants.py sources [PLANTS] [SEED]
python benchmarks/loop_plants.py time [LOOPS]

Each plant has eight loops over eight hours. One cycles, from its valve or its tuning in turn, and
shakes four others. The timed export has a day of each loop at 10 s, in such plants.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from identification.control.controller.options import TuneOptions
from identification.control.survey.survey import Entry, survey
from tests.identification.control.loop.plantwide import plant, write_export

CAUSES = "stiction", "tuning"


def sources(plants=50, seed=500):
    counts = Counter()
    for index in range(plants):
        trends = plant(np.random.default_rng([seed, index]), cause := CAUSES[index % 2])
        result = survey([Entry(name, trend, TuneOptions()) for name, trend in trends.items()])
        named = {group.source for group in result.oscillations} - {None}
        outcome = "wrong" if named - {"L0"} else "named" if named else "open"
        counts[cause, outcome] += 1
        counts["sound valves to be repaired"] += sum(
            loop.remedy == "valve" and loop.name != "L0" for loop in result.loops
        )
        if outcome != "named":
            print(index, cause, result.oscillations, file=sys.stderr)
    print(dict(counts))


def timing(loops=1000):
    trends = {}
    for index in range(loops // 8):
        unit = plant(np.random.default_rng(index), CAUSES[index % 2], 8640)
        trends |= {f"U{index}{name}": trend for name, trend in unit.items()}
    with tempfile.TemporaryDirectory() as folder:
        write_export(trends, path := Path(folder, "day.csv"))
        began = time.monotonic()
        command = [sys.executable, "-m", "bumptest", "loops", str(path), "--json"]
        result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{len(result['loops'])} loops: {time.monotonic() - began:.0f} s on the clock")
    print(f"{used.ru_utime + used.ru_stime:.0f} s of processor time")
    print(f"{used.ru_maxrss / 1e3:.0f} MB in the largest process")
    print(Counter(str(group["source"])[-2:] for group in result["oscillations"]))


if __name__ == "__main__":
    {"sources": sources, "time": timing}[sys.argv[1]](*map(int, sys.argv[2:]))
