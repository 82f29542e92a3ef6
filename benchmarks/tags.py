"""Gain intervals on records with gaps of 1 to 500 samples, laboratory values and input glitches.

python benchmarks/tags.py [PLANTS] [SEED] [METHOD]
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bumptest_common import InputError
from identification import identify
from tests.identification.spoiled import spoiled_plant


def main(plants=200, first=9600, method="auto"):
    tally = Counter()
    for seed in range(int(first), int(first) + int(plants)):
        record, gains, glitches = spoiled_plant(seed)
        try:
            document = identify(record, method).to_dict()
        except InputError as error:
            print(f"seed {seed} is refused: {error}")
            continue
        tally["outputs not fitted"] += len(record.outputs) - len(document["outputs"])
        for channel in document["channels"]:
            gain, true = channel["gain"], gains[channel["input"], channel["output"]]
            holds = gain["low"] <= true <= gain["high"]
            for group in (
                "all",
                channel["output"],
                "A or B" if channel["grade"] in "AB" else "C or D",
            ):
                tally[group] += 1
                tally[group, "hold"] += holds
            if channel["grade"] in "AB" and abs(gain["value"] / true - 1) > 0.25:
                print(f"seed {seed}: grade {channel['grade']} for {gain}, and {true:.3g} is true")
        named = [
            own["start_s"] / 60 for own in document.get("slices", ()) if own["reason"] == "glitch"
        ]
        logged = [rows for rows in glitches if np.isfinite(record.inputs["dv"][rows]).any()]
        found = sum(any(row in rows for row in named) for rows in logged)
        tally.update(glitches=len(logged), named=found, false=max(len(named) - found, 0))
    for group in ("all", "pv", "lab", "A or B", "C or D"):
        share = tally[group, "hold"] / max(tally[group], 1)
        print(f"{group:7} {tally[group]:4} intervals, of which {100 * share:.1f} % hold the gain")
    print(f"{tally['named']} of {tally['glitches']} glitches named, and {tally['false']} falsely")
    print(f"{tally['outputs not fitted']} outputs not fitted")


if __name__ == "__main__":
    main(*sys.argv[1:])
