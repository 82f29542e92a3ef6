"""Sims's whole procedure on the stirred-tank twin: relaxed tests, forced tests, poles, zeros.

    python examples/stirred-tank/procedure.py [--linear] [--noise 0] [--save model.json]
    python examples/stirred-tank/procedure.py --url http://127.0.0.1:8000

Six relaxed tests push the tank and let it return. Seven forced tests then move each input: two
steps, two ramps and three sines. All twenty are stored as runs in BUMPTEST_HOME, or with --url in
a running `bumptest serve`, whose token is read from BUMPTEST_TOKEN.
"""

import argparse
import json
import math
import os
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bumptest_common import BumptestError
from experiments import Workbench

Document = dict[str, Any]

STEADY = {"oil_flow": 0.0467, "coolant_flow": 0.00667}
STEP = {"oil_flow": 0.0125, "coolant_flow": 0.001}
RAD_PER_S = {"oil_flow": (0.091, 0.05, 0.01), "coolant_flow": (0.091, 0.05, 0.015)}
"""Steps and frequencies follow the dissertation's Table 5-7; periods are rounded to 10 s."""
PUSHES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))
"""Table 5-5: which way each relaxed test pushes the oil and the coolant."""


def relaxed_tests() -> Iterator[tuple[str, Document]]:
    for signs in PUSHES:
        moves = {name: sign for name, sign in zip(STEADY, signs, strict=True) if sign}
        words = [f"{name} {'up' if sign > 0 else 'down'}" for name, sign in moves.items()]
        pulse = {"signal": "pulse", "lead_in": 40, "width": 80, "duration": 600}
        excite = {
            name: pulse | {"base": STEADY[name], "level": STEADY[name] + 2 * sign * STEP[name]}
            for name, sign in moves.items()
        }
        yield "relaxed, after " + " and ".join(words), excite


def forced_tests() -> Iterator[tuple[str, Document]]:
    for name, base in STEADY.items():
        for signal, duration_s in (("step", 600), ("ramp", 250)):
            for sign, way in ((1, "up"), (-1, "down")):
                level = base + sign * STEP[name]
                move = {"base": base, "level": level, "lead_in": 40, "duration": duration_s}
                yield f"{name} {signal} {way}", {name: {"signal": signal, **move}}
        for frequency in RAD_PER_S[name]:
            period_s = 10 * round(0.2 * math.pi / frequency)
            swing = {"low": base - STEP[name], "high": base + STEP[name], "lead_in": 40}
            cycles = {"period": period_s, "periods": max(math.ceil(600 / period_s), 2)}
            yield f"{name} sine of {period_s} s", {name: {"signal": "sine", **swing, **cycles}}


class InProcess:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench

    def run(self, experiment: Document) -> Document:
        return self._bench.run(experiment)

    def identify(self, run: int, entry: Document) -> Document:
        return self._bench.run_identification(self._bench.create_identification(run, entry)["id"])


class OverRest:
    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/") + "/api/v1/"

    def _call(self, path: str, body: Document | None = None) -> Document:
        headers = {"Content-Type": "application/json"}
        if token := os.environ.get("BUMPTEST_TOKEN"):
            headers["Authorization"] = f"Bearer {token}"
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self._url + path, data, headers)
        try:
            with urllib.request.urlopen(request) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            sys.exit(f"{path}: {error.read().decode()}")
        except OSError as error:
            sys.exit(f"cannot reach {self._url} ({error}); start `bumptest serve`")

    def _finished(self, path: str) -> Document:
        while (found := self._call(path))["status"] in ("queued", "running"):
            time.sleep(0.1)
        return found

    def run(self, experiment: Document) -> Document:
        return self._finished(f"runs/{self._call('runs', experiment)['id']}")

    def identify(self, run: int, entry: Document) -> Document:
        queued = self._call(f"runs/{run}/identifications", entry)
        return self._finished(f"identifications/{queued['id']}")


def procedure(
    service: InProcess | OverRest, twin: Document, outputs: list[str], interval: str = "2s"
) -> Document:
    """Run the twenty tests, and return the model's document."""
    ids = []
    for seed, (name, excite) in enumerate([*relaxed_tests(), *forced_tests()]):
        hold = {key: level for key, level in STEADY.items() if key not in excite}
        test = {"plant": "stirred-tank", "name": name, "interval": interval, "excite": excite}
        run = service.run(test | {"hold": hold, "twin": twin | {"seed": seed}})
        if run["status"] != "completed":
            sys.exit(f"run {run['id']} ({name}) ended as {run['status']}")
        print(f"run {run['id']}: {name}, {run['samples']} samples")
        ids.append(run["id"])
    relaxed, (first, *forced) = ids[: len(PUSHES)], ids[len(PUSHES) :]
    signals = {"inputs": list(STEADY), "outputs": outputs}
    entry = signals | {"method": "zeros", "runs": forced, "relaxed": relaxed}
    print(f"\nIdentifying run {first} with {json.dumps(entry)}\n")
    fitted = service.identify(first, entry)
    if fitted["status"] != "completed":
        sys.exit(f"the fit failed: {fitted['error']}")
    return fitted["result"]


def listed(roots: list[list[float]]) -> str:
    """A root is [real, imaginary]."""
    texts = [f"{complex(*root):.4g}" if root[1] else f"{root[0]:.4g}" for root in roots]
    return f"{', '.join(texts)} per s" if texts else "none"


def summarise(model: Document) -> None:
    for channel in model["channels"]:
        print(f"{channel['input']} to {channel['output']}: grade {channel['grade']}")
        print(f"  gain   {channel['gain']['value']:.4g} °F per lb/s")
        print(f"  poles  {listed(channel['poles'])}")
        print(f"  zeros  {listed(channel['zeros'])}")
        for pair in channel["opposite_tests"]:
            gains = " and ".join(f"{gain:.4g}" for gain in pair["gains"])
            print(f"  {' and '.join(pair['tests'])} give gains of {gains}")
    for warning in model["warnings"]:
        print(f"warning: {warning}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--linear", action="store_true", help="use the linearised twin")
    parser.add_argument("--noise", type=float, default=1.0, help="1 is 0.01 °F; 0 is none")
    parser.add_argument("--output", "-y", action="append", help="Tf, Tw (the default) or Tco")
    parser.add_argument("--url", help="work through this service instead")
    parser.add_argument("--save", type=Path, metavar="MODEL.json")
    given = parser.parse_args()
    twin, outputs = {"linear": given.linear, "noise": given.noise}, given.output or ["Tw"]
    try:
        if given.url:
            model = procedure(OverRest(given.url), twin, outputs)
        else:
            with Workbench() as bench:
                model = procedure(InProcess(bench), twin, outputs)
    except BumptestError as error:
        sys.exit(str(error))
    summarise(model)
    if given.save:
        given.save.write_text(json.dumps(model, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
