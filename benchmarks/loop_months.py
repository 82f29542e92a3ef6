"""Does `bumptest loop` find the plant in a month of history, and in what time?

python benchmarks/loop_months.py [MONTHS] [SEED]

Each month, at 10 s, has three to six moves of the set point, and manual periods, saturation, gaps,
a frozen PV and compression. Every other one is given without its mode.
"""

import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from experiments.analysis.models.loops import LoopSignals, trend_from
from experiments.analysis.models.sources import Sources
from identification.control.controller.options import TuneOptions
from identification.control.loop.advice import advise
from identification.control.loop.diagnosis import diagnose
from storage.files import ReadOptions
from tests.identification.control.loop.simulated import DT, history, write


def accuracy(months, seed):
    errors, margins, wrong = [], [], 0
    for index in range(months):
        rig, trend = history(np.random.default_rng([seed, index]))
        advice = advise(
            diagnose(replace(trend, mode=None) if index % 2 else trend), TuneOptions()
        ).to_dict()
        error = np.inf
        if advice["model"]:
            (channel,) = advice["model"]["channels"]
            if channel["integrating"] == (rig.lag is None):
                error = channel["gain"]["value"] * (DT if rig.lag is None else 1) / rig.gain - 1
        errors.append(abs(error))
        if advice["tuning"]:
            new = advice["tuning"]["loops"][0]["comparison"]["proposed"]["standard"]
            tried = replace(rig, kc=new["kc"], ti=new["ti_s"] / DT)
            margins.append(tried.ultimate()[0] * np.sign(new["kc"] * rig.gain))
        codes = {finding["code"] for finding in advice["findings"]} - {
            "saturation",
            "possible-stiction",
        }
        wrong += bool(codes)
        if abs(error) > 0.15 or codes:
            print(f"{index}: {error:+.2f} {codes} {rig}", file=sys.stderr)
    print(f"gain within 15 %: {np.sum(np.array(errors) <= 0.15)} of {months}")
    print(f"median error: {np.median(errors):.1%}")
    print(f"settings for {len(margins)}; least gain margin on the true plant: {min(margins):.2f}")
    print(f"with a finding of a fault that is not there: {wrong}")


def timing(seed):
    """From the file to the settings, in processor time."""
    for days in (30, 30, 120):
        with tempfile.TemporaryDirectory() as folder:
            write(history(np.random.default_rng(seed), days)[1], path := Path(folder, "loop.csv"))
            began = time.process_time()
            with Sources(ReadOptions()) as sources:
                signals = LoopSignals(pv="PV", op="OP", sp="SP", mode="MODE")
                trend = trend_from(sources.signals(str(path)).table, signals)
                advise(diagnose(trend), TuneOptions())
            print(f"{days} days: {time.process_time() - began:.1f} s")


def main(months=50, seed=2000):
    accuracy(months, seed)
    timing(seed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
