"""Log 500 tags of node-opcua at 1 s, encrypted, while moving one, and count the lost ticks.

python benchmarks/opcua_tags.py [SECONDS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from experiments import Workbench
from experiments.service.connecting import opc_ua
from experiments.service.connecting.skeleton import skeleton
from tests.devices.opcua import node_opcua


def main(seconds=120):
    with tempfile.TemporaryDirectory() as folder, node_opcua(folder) as server:
        home = Path(folder)
        opc_ua.trust(home, opc_ua.server(server["url"]), lambda _: True)
        valve = {"node": "ns=1;s=Oven.valve", "min": 0, "max": 100, "safe": 0}
        tags = {f"t{n}": {"node": f"ns=1;s=t{n}", "trip_high": 1000} for n in range(500)}
        connection = {"protocol": "opc-ua", "url": server["url"]}
        (home / "plants").mkdir()
        (home / "plants/many.toml").write_text(skeleton(connection, {"valve": valve}, tags))
        moves = {"signal": "gbn", "low": 35, "high": 45, "duration": seconds, "mean_hold": 2}
        with Workbench(home) as bench:
            began = time.process_time()
            run = bench.run({"plant": "many", "interval": 1, "excite": {"valve": moves}})
            used = time.process_time() - began
            rows = bench.samples(run["id"], limit=seconds)["samples"]
    late_ms = [
        1000 * (row["actual_s"] - row["time_s"]) for row in rows if row["actual_s"] is not None
    ]
    good = sum(row["quality"] == "good" and row["values"]["t499"] == 499 for row in rows)
    print(f"{run['status']}: {len(rows) - len(late_ms)} of {len(rows)} ticks lost, {good} good")
    print(f"lateness: median {np.median(late_ms):.1f} ms, worst {max(late_ms):.1f} ms")
    print(f"processor: {100 * used / seconds:.0f} % of a core")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
