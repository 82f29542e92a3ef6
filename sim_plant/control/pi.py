"""A PI loop as a PLC runs one, in the automatic-reset form.

    u = limit(K e + r),    Ti dr/dt = u − r

See Åström and Hägglund, PID Controllers, 1995.
"""

import math
from dataclasses import dataclass


@dataclass
class PiLoop:
    """move = `gain` × (e + ∫e dt / `integral_time_s`), with e = set point − measurement.

    The integral is a lagged copy of the limited move, as in a pneumatic controller. So it cannot
    wind up, and the move leaves a limit as soon as the error changes sign.
    """

    gain: float
    integral_time_s: float
    scan_s: float
    low: float
    high: float
    move: float

    def __post_init__(self) -> None:
        self._reset = self.move
        self._share = -math.expm1(-self.scan_s / self.integral_time_s)

    def scan(self, set_point: float, measured: float) -> float:
        """Return the move to hold until the next scan. A bad reading keeps the last one."""
        if math.isfinite(error := set_point - measured):
            self.move = min(max(self._reset + self.gain * error, self.low), self.high)
            self._reset += self._share * (self.move - self._reset)
        return self.move
