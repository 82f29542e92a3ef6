"""Simulated plants of many loops, and loops that call for a cascade, a feedforward or averaging."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from tests.identification.control.loop.simulated import (
    DT,
    Rig,
    between,
    crossings,
    random_rig,
    steps,
    wandering,
)


def lagged(values, lag, dead=0):
    pole = np.exp(-1 / lag)
    return lfilter(np.r_[np.zeros(dead + 1), 1 - pole], [1, -pole], values)


def sound_loop(random, rows, load=0.0):
    rig = replace(random_rig(random), scans=1)
    at = random.integers(100, rows - 100, random.integers(3))
    sp = steps(rows, *((row, random.choice([-3, 3])) for row in at))
    return rig.run(random, sp, load + wandering(random, rows, between(random, 0.1, 0.5)))


def source_loop(random, rows, cause):
    """A loop that cycles from its valve or its tuning."""
    while True:
        rig = replace(random_rig(random), scans=1)
        load, sp = wandering(random, rows, 0.15) + 0.7, steps(rows)
        if cause == "stiction":
            band = between(random, 1, 4)
            rig = replace(rig, band=band, slip=band * random.uniform(0.3, 1), fickle=0.3)
        else:
            rig = replace(rig, dead=max(rig.dead, 3), limits=(40.0, 60.0))
            rig = replace(rig, kc=rig.kc * rig.ultimate()[0] * random.uniform(0.9, 1.02))
            sp = steps(rows, *[(rows // 2, 1.0)] * random.integers(2))
            load = load + wandering(random, rows, 0.3, 2)
        trend = rig.run(random, sp, load)
        if crossings(trend, rig) >= 16 and (trend.sp - trend.pv).std() > 4 * rig.noise:
            return trend


def plant(random, cause, rows=3000, shaken=4, others=3):
    """Return trends by name. L0 cycles, and shakes a tree of loops; the others are on their own."""
    trends = [source_loop(random, rows, cause)]
    for _ in range(shaken):
        upstream = trends[random.integers(len(trends))].error
        felt = lagged(upstream - upstream.mean(), between(random, 1, 6), random.integers(5))
        trends.append(sound_loop(random, rows, felt / felt.std() * between(random, 0.7, 2)))
    trends += [sound_loop(random, rows) for _ in range(others)]
    return {f"L{index}": trend for index, trend in enumerate(trends)}


def write_export(trends, path):
    rows = len(next(iter(trends.values())))
    names = [f"{name}.{role}" for name in trends for role in ("PV", "SP", "OP")]
    columns = [column for trend in trends.values() for column in (trend.pv, trend.sp, trend.op)]
    table, header = np.array([DT * np.arange(rows), *columns]).T, ",".join(["time_s", *names])
    np.savetxt(path, table, "%.7g", ",", header=header, comments="")


def tuned(rig, standard):
    return replace(rig, kc=standard.kc, ti=standard.ti_s / DT)


def surge_drum(random, rows=3000):
    """Return a level's rig, a function that gives inflows, and a trend."""
    rig = Rig(-between(random, 0.005, 0.03), None, 1, noise=0.05)
    rig = replace(rig, kc=0.03 / rig.gain, ti=130)

    def inflow():
        return lagged(wandering(random, rows, 3, 150), 5)

    return rig, inflow, rig.run(random, steps(rows, (500, 6), (1800, -6)), inflow())


def disturbed(random, rows=2500):
    """Return a trend with a measured disturbance, and a function that runs other settings.

    The disturbance reaches PV by a lag and a dead time of its own, which the plant's inverse
    turns into a load at the valve.
    """
    rig = Rig(between(random, 1, 3), between(random, 8, 20), 3)
    rig = replace(rig, kc=rig.lag / rig.gain / 14, ti=rig.lag)
    gain, lag, late = between(random, 0.5, 2), between(random, 6, 25), random.integers(4)
    pole, measured = np.exp(-1 / rig.lag), lagged(wandering(random, rows, 3, 100), 3)
    effect = gain * np.append(lagged(measured, lag, late), 0.0)
    load = (effect[1:] - pole * effect[:-1]) / (1 - pole) / rig.gain
    load[-1] = load[-2]
    load += wandering(random, rows, 0.3)

    def error_under(standard, design):
        added = 0.0
        if design:
            # The lead-lag, run at a tenth of the sample time.
            fine = np.repeat(measured, 10)
            slow = lagged(fine, 10 * design.lag_s / DT)
            both = design.gain * (slow + design.lead_s / design.lag_s * (fine - slow))
            delayed = np.append(np.zeros(round(10 * design.dead_time_s / DT)), both)[: len(fine)]
            added = delayed.reshape(-1, 10).mean(axis=1)
        return tuned(rig, standard).run(random, steps(rows), load + added).error.std()

    trend = rig.run(random, steps(rows, (400, 5), (1400, -5)), load)
    names = trend.names | {"disturbance": "FEED"}
    return replace(trend, disturbance=measured, names=names), error_under


def cascade(random, outer, inner, sp, noise=1.0):
    """Run two rigs, the outer one's OP as the inner one's SP. Return both trends."""
    rows, rigs = len(sp), (outer, inner)
    load = noise * wandering(random, rows, 0.2)
    pv, op, state = np.full((2, rows), 50.0), np.full((2, rows), 50.0), np.zeros((2, rows + 1))
    last = [0.0, 0.0]
    for row in range(rows):
        for index, rig in enumerate(rigs):
            pv[index, row] += state[index, row] + noise * rig.noise * random.standard_normal()
            error = (op[0, row] if index else sp[row]) - pv[index, row]
            move = rig.kc * (error - last[index] + (error + last[index]) / 2 / rig.ti)
            op[index, row], last[index] = op[index, max(row - 1, 0)] + move, error
        for index, rig in reversed([*enumerate(rigs)]):
            then, pole = max(row - round(rig.dead), 0), np.exp(-1 / rig.lag)
            felt = op[1, then] - 50 + load[row] if index else state[1, then : then + 2].mean()
            state[index, row + 1] = pole * state[index, row] + (1 - pole) * rig.gain * felt
    blank = outer.run(random, sp[:1])
    return [replace(blank, pv=pv[k], op=op[k], sp=(sp, op[0])[k], mode=None) for k in (0, 1)]


def sluggish_cascade(random):
    outer = Rig(between(random, 0.5, 2), between(random, 30, 60), random.integers(3, 8))
    inner = Rig(between(random, 0.5, 2), between(random, 1.5, 3), 1, noise=0.02)
    inner = replace(inner, kc=inner.lag / inner.gain / between(random, 12, 20), ti=inner.lag)
    return replace(outer, kc=outer.lag / outer.gain / 50, ti=outer.lag), inner
