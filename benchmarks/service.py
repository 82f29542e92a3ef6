"""One server under load, or over many tests. BUMPTEST_DATABASE_URL may name an empty database.

    python benchmarks/service.py [SECONDS]
    python benchmarks/service.py --soak [TESTS]

The first has 50 twins at a 1 s real-time interval, with fits running and 20 clients polling. The
soak runs short tests one after another, and follows the server's resident memory. It needs Linux.
"""

import http.client
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

TWINS, CLIENTS, POLL_S = 50, 20, 0.5
PRBS = {"signal": "prbs", "length": 63, "periods": 5, "low": 3.5, "high": 4.5}
STORED = {"plant": "six-plate-published", "interval": 96, "excite": {"reflux": PRBS}}
LIVE = {"plant": "six-plate", "interval": 1, "excite": {"reflux": PRBS}, "twin": {"speed": 1}}
ENTRY = {"inputs": ["reflux"], "outputs": ["T6"], "method": "ml"}
SHORT = {"plant": "six-plate-published", "interval": 96, "duration": 288}
QUICK_FIT = STORED | {"identify": [ENTRY | {"method": "ls", "order": 1}]}
FIT_EVERY, MOST_KB_A_TEST = 100, 0.5


class Client(http.client.HTTPConnection):
    def call(self, path, body=None):
        method, headers = "GET" if body is None else "POST", {"Content-Type": "application/json"}
        self.request(method, f"/api/v1{path}", body and json.dumps(body), headers)
        response = self.getresponse()
        document = json.load(response)
        assert response.status < 300, document
        return document

    def wait(self, path, poll_s=0.2):
        while not self.call(path)["ended_at"]:
            time.sleep(poll_s)


def poll(port, runs, stop, seconds):
    client, rng = Client("127.0.0.1", port), random.Random(threading.get_ident())
    while not stop.wait(rng.uniform(0, 2 * POLL_S)):
        path, count = f"/runs/{rng.choice(runs)}", 0
        for part in ("", "/samples?offset={}"):
            began = time.perf_counter()
            count = client.call(path + part.format(max(count - 10, 0)))["samples"]
            seconds.append(time.perf_counter() - began)


def fit(port, stop, done):
    client = Client("127.0.0.1", port)
    while not stop.is_set():
        client.wait(f"/identifications/{client.call('/runs/1/identifications', ENTRY)['id']}")
        done.append(1)


def measure(port, duration_s):
    client, stop, seconds, fits = Client("127.0.0.1", port), threading.Event(), [], []
    client.wait(f"/runs/{client.call('/runs', STORED)['id']}")
    runs = [client.call("/runs", LIVE)["id"] for _ in range(TWINS)]
    work = [(poll, (port, runs, stop, seconds))] * CLIENTS + [(fit, (port, stop, fits))]
    threads = [threading.Thread(target=job, args=arguments) for job, arguments in work]
    for thread in threads:
        thread.start()
    time.sleep(duration_s)
    stop.set()
    for thread in threads:
        thread.join()
    client = Client("127.0.0.1", port)
    samples = [row for run in runs for row in client.call(f"/runs/{run}/samples")["samples"]]
    lost = sum("lost" in row["quality"] for row in samples)
    late = [row["actual_s"] - row["time_s"] for row in samples if row["actual_s"] is not None]
    print(f"{len(samples)} ticks, {lost} lost; lateness p99 {1e3 * np.percentile(late, 99):.0f} ms")
    median, p99 = 1e3 * np.percentile(seconds, [50, 99])
    print(f"{len(seconds)} reads: median {median:.0f} ms, p99 {p99:.0f} ms; {len(fits)} fits")
    return lost == 0 and p99 < 200


def resident_mb(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


def soak(port, pid, tests):
    """Memory must have levelled off: the second half of the tests may add next to nothing."""
    client, sizes = Client("127.0.0.1", port), []
    for number in range(1, tests + 1):
        run = client.call("/runs", QUICK_FIT if number % FIT_EVERY == 1 else SHORT)["id"]
        time.sleep(0.02)
        client.wait(f"/runs/{run}", 0.02)
        client.call(f"/runs/{run}/samples")
        sizes.append(resident_mb(pid))
        if number == 1 or number % (tests // 10) == 0:
            held = (len(list(Path(f"/proc/{pid}/{kind}").iterdir())) for kind in ("task", "fd"))
            print("{:6} tests: {:6.1f} MB, {} threads, {} files".format(number, sizes[-1], *held))
    late = sizes[tests // 2 :]
    kb_a_test = 1000 * np.polyfit(np.arange(len(late)), late, 1)[0]
    print(f"the second half adds {kb_a_test:.2f} kB a test")
    return kb_a_test < MOST_KB_A_TEST


def main():
    numbers = [int(word) for word in sys.argv[1:] if word != "--soak"]
    command = [sys.executable, "-m", "bumptest", "serve", "--port", "0"]
    with tempfile.TemporaryDirectory() as home:
        environment, began = os.environ | {"BUMPTEST_HOME": home}, time.perf_counter()
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                port = int(re.search(r":(\d+),", server.stdout.readline())[1])
                print(f"the server started in {time.perf_counter() - began:.1f} s")
                if "--soak" in sys.argv:
                    return soak(port, server.pid, *numbers or [5000])
                return measure(port, *numbers or [60])
            finally:
                server.terminate()


if __name__ == "__main__":
    sys.exit(not main())
