"""The `heat-exchanger-2x2` twin: the linear model of Jacobsen and Skogestad (1994)."""

import math
from collections.abc import Mapping
from typing import Any

from sim_plant.twin import Twin, TwinInput, TwinOutput
from sim_plant.twins.actuators import actuator_positions

HIGH_GAIN, SLOW_S = 41 * 89.243, 100.0
LOW_GAIN, FAST_S = 89.243, 2.439
SENSOR_SD = 50.0


class HeatExchanger(Twin):
    """Two streams that exchange heat, as deviations from rest in the units of Friman (2020).

    The published transfer matrix is

        89.243 / ((100 s + 1)(2.439 s + 1)) · [−21 (4.762 s + 1), 20; −20, 21 (4.762 s + 1)].

    It is two lags. The difference of the flows moves both temperatures together, slowly and far.
    Their sum moves the temperatures apart, quickly and 41 times less.
    """

    name = "heat-exchanger-2x2"
    description = "Linear heat exchanger with two inputs, two outputs and condition number 41"
    inputs = (
        TwinInput("cold_flow", "a.u.", "change in the cold stream's flow", -1.0, 1.0, 0.0, 0.0),
        TwinInput("hot_flow", "a.u.", "change in the hot stream's flow", -1.0, 1.0, 0.0, 0.0),
    )
    outputs = (
        TwinOutput("cold_outlet", "a.u.", "change in the cold outlet temperature", -4000, 4000),
        TwinOutput("hot_outlet", "a.u.", "change in the hot outlet temperature", -4000, 4000),
    )
    guard_interval_s = 1.0

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        self._together = 0.0
        self._apart = 0.0

    @property
    def true_outputs(self) -> tuple[float, float]:
        """The outputs now, without sensor noise."""
        return self._together - self._apart, self._together + self._apart

    def advance_to(self, time_s: float) -> None:
        if not time_s > self.time_s:
            return
        cold, hot = actuator_positions(self)
        elapsed_s = time_s - self.time_s
        together, apart = HIGH_GAIN * (hot - cold) / 2, LOW_GAIN * (hot + cold) / 2
        self._together = together + math.exp(-elapsed_s / SLOW_S) * (self._together - together)
        self._apart = apart + math.exp(-elapsed_s / FAST_S) * (self._apart - apart)
        self.time_s = time_s

    def measure(self) -> dict[str, float]:
        return self._sensed(self.true_outputs, [SENSOR_SD] * 2)
