"""`auto` on public records: fitted to the first two thirds, scored on the last third.

python benchmarks/held_out.py [FOLDER]

The folder holds plants/ and records/ (by default ../shared/data). The peer is the best with
hindsight: of 31 subspace fits by SIPPY 1.0.1 for plants/, and of N4SID at seven orders, an
output-error fit and a kernel FIR for records/.
"""

import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from identification import Record, identify
from storage.files import read_file

# File, interval, input and output columns, and the peer's fit.
RECORDS = {
    "gas furnace": ("plants/gas-furnace.csv", 9, "1", "2", 45.6),
    "hair dryer": ("plants/hair-dryer.dat", 0.08, "1", "2", 83.7),
    "heat exchanger": ("plants/heat-exchanger.dat", 1, "2", "3", 39.0),
    "evaporator": ("plants/evaporator.dat", 1, "123", "456", 62.4),
    "TCLab PRBS": ("plants/tclab-prbs-estimation.mat", 0.99, "23", "45", 87.5),
    "cascaded tanks": ("records/cascaded-tanks.csv", 4, "1", "2", 67.0),
    "winding": ("records/winding.csv", 1, "12345", "67", 75.2),
    "heating plate": ("records/heating-plate.csv", 2, "1", "2", 67.5),
    "robot arm": ("records/robot-arm.csv", 1, "1", "2", 94.9),
    "furnace": ("records/furnace.csv", 10, "123", "45", 99.0),
    "CSTR": ("records/cstr.csv", 1, "1", "23", 87.5),
    "debutanizer": ("records/debutanizer.csv", 1, "1234567", "8", 34.3),
    "belt drive": ("records/belt-drive.csv", 0.02, "1", "2", 33.6),
}
DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def load(folder, name):
    file, dt, inputs, outputs, _ = RECORDS[name]
    opened = read_file(Path(folder) / file)
    return Record(dt, opened.rows(list(inputs))[1], opened.rows(list(outputs))[1])


def first(record, count):
    parts = ({k: v[:count] for k, v in own.items()} for own in (record.inputs, record.outputs))
    return Record(record.dt, *parts)


def held_out_fit(record):
    """Return 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖) on the last third, averaged over the outputs."""
    split = 2 * len(record) // 3
    simulated = identify(first(record, split)).simulate(record.inputs)
    ratios = [
        np.linalg.norm((y - simulated[name])[split:]) / np.linalg.norm(y[split:] - y[split:].mean())
        for name, y in record.outputs.items()
    ]
    return 100 * (1 - np.mean(ratios))


def main(folder=DEFAULT_FOLDER):
    print(f"{'record':16}{'bumptest':>9}{'peer':>7}{'seconds for the whole record':>30}")
    figures = []
    for name, (*_, peer) in RECORDS.items():
        record = load(folder, name)
        figures.append((held_out_fit(record), peer))
        start = time.process_time()
        identify(record).to_dict()
        print(f"{name:16}{figures[-1][0]:9.1f}{peer:7.1f}{time.process_time() - start:30.1f}")
    ours, peer = np.mean(figures, axis=0)
    print(f"{'mean':16}{ours:9.1f}{peer:7.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
