"""Write `export.csv`: eight hours of four simulated loops, as a historian would export them.

FIC100's valve sticks, and its flow upsets TIC101. PIC102 is tuned too slowly. TIC103 is sound.
"""

import numpy as np

ROWS, random = 2880, np.random.default_rng(0)


def loop(
    lag: float, kc: float, ti: float, load: np.ndarray, band: float = 0.0, step: float = 0.0
) -> dict[str, np.ndarray]:
    """A lag with a gain of 2 under PI control. Times are in rows of 10 s."""
    sp = 50 + step * (np.arange(ROWS) // 720 % 2)
    pv, op = np.full(ROWS, 50.0), np.full(ROWS, 50.0)
    state, valve, last_error = 50.0, 50.0, 0.0
    for row in range(2, ROWS):
        valve = op[row - 2] if abs(op[row - 2] - valve) > band else valve
        state += (50 + 2 * (valve - 50 + load[row]) - state) / lag
        pv[row] = state + 0.05 * random.standard_normal()
        error = sp[row] - pv[row]
        op[row], last_error = op[row - 1] + kc * (error - last_error + error / ti), error
    return {"PV": pv, "SP": sp, "OP": op}


def drift() -> np.ndarray:
    return 0.005 * random.standard_normal(ROWS).cumsum()


loops = {"FIC100": loop(2, 0.08, 3, drift() + 0.7, band=1.5)}
loops["TIC101"] = loop(20, 0.8, 20, drift() + 0.4 * (loops["FIC100"]["PV"] - 50))
loops["PIC102"] = loop(8, 0.08, 12, 3 * drift(), step=3)
loops["TIC103"] = loop(20, 1.2, 20, drift(), step=2)
tags = {f"{name}.{role}": tag for name, each in loops.items() for role, tag in each.items()}
table = np.column_stack([10 * np.arange(ROWS), *tags.values()])
np.savetxt("export.csv", table, "%.3f", ",", header=",".join(["time_s", *tags]), comments="")
