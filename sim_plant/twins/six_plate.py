"""The `six-plate` twin: the column's balances with its heater, disturbances and instruments.

Gustavsson gives the number of plates, the signals and the operating points, and his feed's
percentage is read as mole percent. The holdups, the efficiency, the share of the heat that boils
and the analyser's dead time are fitted to his four models at once, by `benchmarks/six_plate.py`.
The sensors' noise is about his, beside the size of the responses. The twin starts at experiment 1's
operating point, so experiments 3 and 4 need a lead-in of some hours to begin at rest.

The column is slowest at the reflux at which the top product would just take all the ethanol that it
can. Both operating points lie a little past that, which gives them nearly the same time constant,
and gains that fall quickly as the reflux rises. The analyser's dead time gives a sampled model the
zero outside the unit circle that he found and could not explain.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from sim_plant.randomness import Drift
from sim_plant.twin import TwinInput, TwinOutput
from sim_plant.twins.actuators import actuator_positions
from sim_plant.twins.column_balances import (
    CONDENSER,
    PLATES,
    composition_rates,
    molar_flows,
    steady_compositions,
)
from sim_plant.twins.ethanol_water import boiling_point_c, molar_mass_g
from sim_plant.twins.stepped import SteppedTwin

REFLUX = TwinInput("reflux", "L/D", "reflux ratio", 2.0, 12.0, 4.0, 4.0, 0.01)

HEATER_LAG_S = 60.0
ANALYSER_DEAD_TIME_S = 160.0

# The fastest mode within the input limits decays at under 0.25/s; Runge-Kutta allows 2.78/step.
_STEP_S = 4.0
# Relative drifts of the heat that reaches the liquid and of the feed's ethanol.
_DRIFT_SD = (0.003, 0.005)
_DRIFT_CORRELATION_S = (600.0, 1200.0)
# In the outputs' order and units.
_SENSOR_SD = (*[0.005] * PLATES, 0.04, 0.05)


class SixPlate(SteppedTwin[list[float]]):
    """A pilot column that separates ethanol from water, after Gustavsson (1969).

    The state is the eight stage compositions and then the lagged heat.
    """

    name = "six-plate"
    description = "Nonlinear six-plate ethanol-water column, from mass balances"
    inputs = (
        REFLUX,
        TwinInput("heat", "kW", "reboiler heat", 1.0, 2.5, 1.5, 1.73, 0.001),
        TwinInput("feed_rate", "cc/min", "feed flow", 30.0, 150.0, 90.0, 90.0, 0.01),
        TwinInput("feed_composition", "mol %", "ethanol in the feed", 1.0, 10.0, 4.0, 4.0, 0.001),
    )
    outputs = (
        *(TwinOutput(f"T{n}", "°C", f"temperature of plate {n}") for n in range(1, PLATES)),
        TwinOutput("T6", "°C", "temperature of the top plate", trip_high=95.0),
        TwinOutput("top_composition", "mol %", "ethanol in the top product", trip_low=20.0),
        TwinOutput("top_flow", "g/min", "mass flow of the top product", trip_high=25.0),
    )
    guard_interval_s = 16.0
    step_s = _STEP_S

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        self._drift = Drift(seed, _STEP_S, _DRIFT_SD, _DRIFT_CORRELATION_S)
        self._acting = actuator_positions(self)
        self._state = [*steady_compositions(molar_flows(*self._acting)), self._acting[1]]
        self._top_history = deque([(0.0, self._state[CONDENSER])])

    @classmethod
    def at_rest(cls, inputs: Mapping[str, float]) -> dict[str, float]:
        """Return the steady state of T6 and the top composition. Other inputs are as at first."""
        x = steady_compositions(molar_flows(*(inputs.get(u.name, u.start) for u in cls.inputs)))
        return {"T6": boiling_point_c(x[PLATES]), "top_composition": 100 * x[CONDENSER]}

    @property
    def compositions(self) -> list[float]:
        """The true ethanol fraction of the liquid on each stage now, from the reboiler up."""
        return self._state_at(self.time_s)[:-1]

    def _disturb(self) -> None:
        self._drift.step()

    def measure(self) -> dict[str, float]:
        *x, heat_kw = self._state_at(self.time_s)
        reflux, _, feed_rate, feed_percent = self._acting
        product = molar_flows(reflux, heat_kw, feed_rate, feed_percent).product
        times_s, tops = zip(*self._top_history, strict=True)
        truth = (
            *(boiling_point_c(fraction) for fraction in x[1:CONDENSER]),
            100 * float(np.interp(self.time_s - ANALYSER_DEAD_TIME_S, times_s, tops)),
            60 * product * molar_mass_g(x[CONDENSER]),
        )
        return self._sensed(truth, _SENSOR_SD)

    def _add_knot(self, time_s: float) -> None:
        if time_s == self._knot_s:
            return
        super()._add_knot(time_s)
        self._top_history.append((time_s, self._state[CONDENSER]))
        while self._top_history[1][0] < time_s - ANALYSER_DEAD_TIME_S:
            self._top_history.popleft()

    def _stepped(self, seconds: float) -> list[float]:
        """Take one classical Runge-Kutta step from the last knot."""
        state, h = self._state, seconds
        reflux, heat_kw, feed_rate, feed_percent = self._acting
        # tanh keeps heat and feed physical however far `noise` is turned up.
        heat_drift, feed_drift = (math.tanh(self.noise * d) for d in self._drift.values)
        heat_kw *= 1 + heat_drift
        feed_percent *= 1 + feed_drift

        def rates(at: list[float]) -> list[float]:
            flows = molar_flows(reflux, at[-1], feed_rate, feed_percent)
            return [*composition_rates(at, flows), (heat_kw - at[-1]) / HEATER_LAG_S]

        k1 = rates(state)
        k2 = rates([s + h / 2 * k for s, k in zip(state, k1, strict=True)])
        k3 = rates([s + h / 2 * k for s, k in zip(state, k2, strict=True)])
        k4 = rates([s + h * k for s, k in zip(state, k3, strict=True)])
        return [
            s + h / 6 * (a + 2 * (b + c) + d)
            for s, a, b, c, d in zip(state, k1, k2, k3, k4, strict=True)
        ]
