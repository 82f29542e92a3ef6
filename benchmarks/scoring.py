"""How often a model's intervals hold a known plant, for the benchmarks of honesty."""

from collections import Counter, defaultdict

import numpy as np
from scipy.signal import lfilter

_HEADINGS = "gain", "slowest lag", "dead time", "step band"


class Score:
    def __init__(self):
        self._plants, self._close, self._held = Counter(), Counter(), defaultdict(list)

    def add(self, model, b, a, lags=True):
        """`b` and `a` are the true plant's, at a sample time of 1. Returns the channel's entry.

        Lags and dead times are not scored where `lags` is false: the model is then a reduced one.
        """
        (entry,), truth = model.to_dict()["channels"], b.sum() / a.sum()
        grade, gain = entry["grade"], entry["gain"]
        self._plants[grade] += 1
        self._close[grade] += abs(gain["value"] / truth - 1) <= 0.1
        self._held[grade, "gain"].append(gain["low"] <= truth <= gain["high"])
        if grade == "D" or entry["integrating"]:
            return entry
        slowest, first = -1 / np.log(np.abs(np.roots(a)).max()), np.flatnonzero(b)[0]
        count = int(first + 5 * len(a) * slowest / 2)
        band, step = model.channel().step_response(1.0, count), lfilter(b, a, np.ones(count))
        inside = (band.low - 1e-9 <= step) & (step <= band.high + 1e-9)
        self._held[grade, "step band"].append(inside[first:].mean())
        if lags:
            low, high = entry["time_constant_intervals_s"][0]
            self._held[grade, "slowest lag"].append(low <= slowest <= (high or np.inf))
            # Beside a continuous plant, each further discrete lag is half a sample early.
            latest = first - 1
            earliest = latest - (len(a) - 1 - len(np.trim_zeros(b))) / 2
            low, high = entry["dead_time_interval_s"]
            self._held[grade, "dead time"].append(low <= latest + 0.01 and earliest <= high)
        return entry

    def print(self):
        print("grade  plants  gain within 10 %   intervals hold:", "  ".join(_HEADINGS))
        for grades in [*sorted(self._plants), "ABCD"]:
            plants = sum(self._plants[own] for own in grades)
            line = f"{grades if len(grades) == 1 else 'all':5} {plants:7}"
            line += f"{sum(self._close[own] for own in grades) / plants:18.1%}{'':15}"
            for what in _HEADINGS:
                held = [each for own in grades for each in self._held[own, what]]
                line += f"{f'{np.mean(held):.1%}' if held else '':>{max(len(what) + 2, 8)}}"
            print(line)
