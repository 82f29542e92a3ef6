"""Control loops with known plants, controllers and valves, for tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from identification.control.loop.trend import Trend

DT = 10.0


@dataclass(frozen=True)
class Rig:
    """Times are in rows of the log. Without a `lag` it is a level, whose gain is per row."""

    gain: float = 2.0
    lag: float | None = 8.0
    dead: float = 2.0
    second_lag: float = 0.0
    kc: float = 0.5
    ti: float = 8.0
    td: float = 0.0
    weight: float = 1.0
    scans: int = 1
    noise: float = 0.03
    band: float = 0.0
    slip: float = 0.0
    keeps_moving: bool = False
    """After a slip the valve follows until OP turns, as in Kano's model. Else it sticks at once."""
    limits: tuple[float, float] = (0.0, 100.0)
    fickle: float = 0.0
    """How much the friction varies from one slip to the next, as a share of it."""
    curve: float = 0.0
    """The share by which the valve's gain grows for each 1 % that it opens."""

    def ultimate(self):
        """Return the factor on Kc at which the loop cycles, and the period of that cycle."""
        s = 1j * np.geomspace(1e-3, 3, 4000)
        plant = self.gain / (s if self.lag is None else self.lag * s + 1)
        loop = (
            np.sign(self.kc * self.gain)
            * plant
            * self.kc
            * (1 + 1 / (self.ti * s))
            / (self.second_lag * s + 1)
        )
        phase = np.unwrap(np.angle(loop)) - s.imag * (self.dead + 0.5 / self.scans)
        at = np.flatnonzero(phase > -np.pi)[-1]
        return 1 / abs(loop[at]), 2 * np.pi / s[at].imag

    def run(self, random, sp, load=0.0, manual=None):
        """`load` adds to the valve's position. `manual` is NaN, or the change from OP's last."""
        scans, rows = self.scans, len(sp)
        load = np.broadcast_to(load, rows).tolist()
        manual = np.full(rows, np.nan) if manual is None else manual
        noise = iter((self.noise * random.standard_normal(rows * scans)).tolist())
        pole = 1.0 if self.lag is None else float(np.exp(-1 / self.lag / scans))
        step = self.gain / scans if self.lag is None else self.gain * (1 - pole)
        second = float(np.exp(-1 / self.second_lag / scans)) if self.second_lag else 0.0
        line, turn = [0.0] * (round(self.dead * scans) + 1), 0
        static, moving = (self.band + self.slip) / 2, (self.band - self.slip) / 2
        (low, high), kc, filter_scans = self.limits, self.kc, self.td * scans / 10
        u = valve = left = last_pv = 50.0
        last_p, first, state, slope, way = self.weight * sp[0] - 50.0, 0.0, 0.0, 0.0, 0
        pv, op = [], []
        for target, upset, hand in zip(sp.tolist(), load, manual.tolist(), strict=True):
            for scan in range(scans):
                y = 50 + state + next(noise)
                slope = (filter_scans * slope + y - last_pv) / (filter_scans + 1)
                p = self.weight * target - y - self.td * scans * slope
                before = u
                if hand == hand:
                    u = left + hand
                else:
                    u += kc * (p - last_p + (target - y) / self.ti / scans)
                    left = u = low if u < low else high if u > high else u
                last_p, last_pv = p, y
                if abs(u - valve) > static or (self.keeps_moving and way * (u - before) > 0):
                    way = 1 if u > valve else -1
                    valve = u - way * moving
                    if self.fickle:
                        static = moving + self.slip * (1 + self.fickle * random.uniform(-1, 1))
                else:
                    way = 0
                line[turn] = (valve - 50) * (1 + self.curve * (valve - 50) / 2) + upset
                turn = (turn + 1) % len(line)
                first = pole * first + step * line[turn]
                state = second * state + (1 - second) * first
                if not scan:
                    pv.append(y)
                    op.append(u)
        return Trend(DT, np.round(pv, 4), np.round(op, 4), sp.copy(), np.isnan(manual) * 1.0)


def steps(rows, *moves):
    """A set point of 50, and then each (row, change)."""
    sp = np.full(rows, 50.0)
    for row, change in moves:
        sp[row:] += change
    return sp


def wandering(random, rows, size, memory=200):
    pole = 1 - 1 / memory
    return size * lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.standard_normal(rows))


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_rig(random):
    """A flow, a temperature or a level, under SIMC at one to three times its tightest time."""
    kind, gain = random.integers(3), random.choice([-1, 1]) * between(random, 0.5, 3)
    lag = between(random, 0.5, 3) if kind == 0 else between(random, 6, 30)
    dead = int(random.integers(0, 2) if kind == 0 else random.integers(1, 7))
    second = lag * random.uniform(0, 0.25) * random.integers(2)
    span = (dead + 1 + second) * random.uniform(2, 4) + lag * random.uniform(0, 0.3)
    rig = Rig(gain, lag, dead, second, lag / gain / span, max(min(lag, 4 * span), 2.0))
    if kind == 2:
        rig = replace(rig, gain=gain / lag, lag=None, ti=4 * span)
    return replace(rig, scans=int(random.choice([1, 1, 5])), noise=between(random, 0.01, 0.1))


def troubled(random, cause, rows=1080):
    """Return a rig and three hours of it, cycling from `stiction`, `tuning` or a `load`."""
    rig, sp = random_rig(random), steps(rows + 200)
    load = wandering(random, len(sp), between(random, 0.02, 0.15)) + random.uniform(-1, 1)
    if cause == "stiction":
        band = between(random, 1, 5)
        slip, follows = band * random.uniform(0.2, 1), bool(random.integers(2))
        rig = replace(rig, band=band, slip=slip, keeps_moving=follows)
    elif cause == "tuning":
        # With less dead time the cycle would be too fast for the log to show.
        rig = replace(rig, dead=max(rig.dead, 2))
        rig = replace(rig, kc=rig.kc * rig.ultimate()[0] * random.uniform(0.85, 1.03))
        rig = replace(rig, limits=(42.0, 58.0))
        load = load + wandering(random, len(sp), 0.2, 2)
    else:
        phase = 2 * np.pi * np.arange(len(sp)) / between(random, 12, 150)
        phase += np.cumsum(random.standard_normal(len(sp))) * random.choice([0, 0.02])
        shapes = np.sin(phase), np.sin(phase), np.tanh(4 * np.sin(phase))
        load = load + between(random, 0.7, 4) * shapes[random.integers(3)]
    return rig, rig.run(random, sp, load).rows(200, len(sp))


def crossings(trend, rig):
    """How often OP crosses most of the dead band."""
    away = trend.op - np.median(trend.op)
    return np.count_nonzero(np.diff(np.sign(away[np.abs(away) > rig.band / 4])))


def history(random, days=30):
    """Return a rig and its history, with a few moves and all that spoils a historian's data."""
    rig, rows = random_rig(random), days * 8640
    rig = replace(rig, scans=1, weight=float(random.random() < 0.8))
    slots = iter(random.permutation(np.arange(1, 23)) * (rows // 24))
    size = 1.0 if rig.lag is None else abs(rig.gain)
    moves = [
        (next(slots), random.choice([-1, 1]) * random.uniform(1.5, 4) * size)
        for _ in range(random.integers(3, 7))
    ]
    sp, manual = steps(rows, *moves), np.full(rows, np.nan)
    load = wandering(random, rows, between(random, 0.1, 0.6), random.choice([300, 3000]))
    for bumped in (random.random() < 0.5, False):
        start = next(slots)
        manual[start : start + 300] = 0.0
        manual[start + 60 : start + 180] = bumped * (0.7 if rig.lag is None else 3)
    for start in (next(slots), next(slots)):
        load[start : start + 500] += np.interp(range(500), [0, 100, 400, 499], [0, 24, 24, 0])
    rig = replace(rig, limits=(27.0, 100.0))
    trend = rig.run(random, sp, load, manual)
    for start in (next(slots), next(slots)):
        trend.pv[start : start + 400] = trend.op[start : start + 400] = np.nan
    start = next(slots)
    trend.pv[start : start + 300] = trend.pv[start]
    # One compressed day lies anywhere, and another over a move of the set point.
    for start in (next(slots), moves[0][0] - rows // 60):
        day = np.arange(start, start + rows // 30)
        for signal in (trend.pv, trend.op):
            signal[day] = np.interp(day, day[::30], signal[day[::30]]).round(4)
    return rig, trend


def sound(random, rows=750):
    """Return a rig and two hours of it, with a wandering load and up to two moves of SP."""
    rig = random_rig(random)
    moves = [(random.integers(50, rows - 50), random.normal()) for _ in range(random.integers(3))]
    load = wandering(random, rows, between(random, 0.1, 2), random.choice([30, 300]))
    if random.integers(2):
        load = lfilter([0.02], [1, -0.98], load)
    load[random.integers(100, rows - 100) :] += 2 * (random.random() < 0.2)
    return rig, rig.run(random, steps(rows, *moves), load)


def compressed(values, deadband, drawn):
    """Keep a value if it is a dead band from the last one kept; hold it, or draw lines between."""
    kept, last = [0], values[0]
    for row, value in enumerate(values.tolist()):
        if abs(value - last) > deadband:
            kept.append(row)
            last = value
    rows = np.arange(len(values))
    if drawn:
        return np.interp(rows, kept, values[kept]).round(4)
    return values[kept][np.searchsorted(kept, rows, "right") - 1]


def as_logged(random, rig, trend):
    """Return the trend with a historian's habits, each by chance, and the names of those it got."""
    pv, op, rows = trend.pv.copy(), trend.op.copy(), np.arange(len(trend))
    chances = {"read-back": 0.2, "late": 0.15, "rounded": 0.15, "compressed": 0.2, "held": 0.2}
    chances |= {"dropout": 0.15, "no SP": 0.2, "no mode": 0.5}
    habits = [habit for habit, chance in chances.items() if random.random() < chance]
    if "read-back" in habits:
        op += between(random, 0.01, 0.1) * random.standard_normal(len(op))
    if "late" in habits:
        op = np.r_[op[0], op[:-1]]
    if "rounded" in habits:
        pv, op = pv.round(1), op.round(1)
    if "compressed" in habits:
        deadband, drawn = rig.noise * between(random, 1, 5), random.integers(2)
        pv = compressed(pv, deadband, drawn)
        op = compressed(op, deadband * abs(rig.kc), drawn) if random.integers(2) else op
    if "held" in habits:
        pace = random.choice([2, 3.5, 5])
        pv, op = (signal[np.ceil(rows // pace * pace).astype(int)] for signal in (pv, op))
    if "dropout" in habits:
        lost = rows[random.integers(len(rows) - 100) :][: random.integers(5, 100)]
        pv[lost] *= (1 - np.exp(-np.arange(len(lost)) / 15)) * random.choice([0, 1, np.nan])
    sp, mode = (None if f"no {name}" in habits else kept for name, kept in _extras(trend))
    return replace(trend, pv=pv, op=op, sp=sp, mode=mode), habits


def _extras(trend):
    return ("SP", trend.sp), ("mode", trend.mode)


def in_service(random, rows, sticks=False):
    """Return a rig, its trend as logged, and what happened to it.

    SP stands, steps, ramps or wanders, or OP is stepped in manual. The load wanders, and may also
    step, ramp or cycle. The tuning runs from sluggish to ringing, and the valve may be curved.
    """
    rig, time = random_rig(random), np.arange(rows)
    slower = random.choice([1, 1, 3])
    rig = replace(rig, dead=rig.dead * slower, ti=rig.ti * slower, scans=random.choice([1, 2, 5]))
    rig = (
        replace(rig, gain=rig.gain / slower)
        if rig.lag is None
        else replace(rig, lag=rig.lag * slower)
    )
    tuning = random.choice(["sound", "sound", "sound", "sluggish", "ringing"])
    if tuning == "sluggish":
        rig = replace(rig, kc=rig.kc / between(random, 2, 8))
    elif tuning == "ringing" and rig.dead and not sticks:
        rig = replace(rig, kc=rig.kc * rig.ultimate()[0] * random.uniform(0.5, 0.9))
    rig = replace(rig, ti=rig.ti * (random.choice([1, 1, 5]) if rig.lag is None else 1))
    rig = replace(rig, curve=random.choice([0, 0, 0.02]))
    size = between(random, 0.5, 4) * (1.0 if rig.lag is None else abs(rig.gain))
    moved = random.choice(["still", "still", "steps", "steps", "ramps", "wanders", "manual"])
    at = np.sort(random.integers(30, rows - 60, random.integers(1, 5) + rows // 4000))
    levels = np.r_[0, random.uniform(-1, 1, len(at))][np.searchsorted(at, time)]
    sp, manual = steps(rows), None
    if moved == "manual":
        manual = np.where(time < 10, np.nan, levels * (0.5 if rig.lag is None else 5))
    elif moved == "wanders":
        sp += lfilter([0.1], [1, -0.9], wandering(random, rows, size / 2, between(random, 20, 300)))
    elif moved != "still":
        width = 1 if moved == "steps" else 40
        sp += size * lfilter(np.ones(width) / width, [1], levels)
    load = wandering(
        random, rows, between(random, 0.03, 0.4 if sticks else 1.5), between(random, 30, 3000)
    )
    upset = random.choice(["none"] * (12 if sticks else 3) + ["step", "ramp", "cycle"])
    if upset == "cycle":
        phase = 2 * np.pi * time / between(random, 15, 250)
        phase += np.cumsum(random.standard_normal(rows)) * random.choice([0, 0.02, 0.05])
        load += between(random, 0.5, 3) * np.tanh(random.choice([0.7, 0.7, 5]) * np.sin(phase))
    elif upset != "none":
        start, width = random.integers(rows), 1 if upset == "step" else between(random, 50, 500)
        load += random.uniform(-4, 4) * np.clip((time - start) / width, 0, 1)
    if moved == "manual" and rig.lag is None:
        load /= 10
    if sticks:
        band = between(random, 0.2, 5)
        rig = replace(rig, band=band, slip=band * random.choice([0, 0.2, 0.5, 1]))
        rig = replace(rig, keeps_moving=bool(random.integers(2)), fickle=random.choice([0, 0.4]))
        load += random.uniform(-1, 1) * (moved != "manual")
    trend, habits = as_logged(random, rig, rig.run(random, sp, load, manual))
    return rig, trend, [str(word) for word in (tuning, moved, upset, *habits)]


def write(trend, path, start="2025-03-01T06:00:00", modes=("0", "1")):
    """Write a trend as a historian would. `modes` are the cells for manual and automatic."""
    times = np.datetime64(start) + (trend.dt * np.arange(len(trend))).astype("timedelta64[s]")
    columns = times.astype(str), trend.pv, trend.op, trend.sp.round(4), trend.mode.astype(int)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    lines = (f"{at},{pv},{op},{sp},{modes[mode]}\n" for at, pv, op, sp, mode in rows)
    text = "time,PV [°C],OP [%],SP [°C],MODE\n" + "".join(lines).replace("nan", "Bad")
    path.write_text(text, "utf-8")
