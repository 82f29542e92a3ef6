"""The `stirred-tank` twin: hot oil in a vessel with a cooled wall, after Sims (1968).

In deviations from the steady state, with °F, lb/s and s, oil flow W and coolant flow Wc:

    dTf/dt  = −0.05871 Tf + 0.006883 Tw + 10.433 W − 1.110 W Tf
    dTw/dt  =  0.006927 Tf − 0.02725 Tw + 0.010164 Tco
    dTco/dt =  0.02685 Tw − 0.03342 Tco − 74.05 Wc − 2.998 Wc Tco

While the flows are held these are linear in the temperatures, so the matrix exponential solves
the nonlinear model as exactly as the linear one.

The coefficients are recomputed from the dissertation's Table 5-1. Its heat balances close only
roughly, so the twin is anchored at its tabulated steady state, and it follows those equations, not
the transfer function measured on the rig. The poles are −0.01291, −0.04574 and −0.06074 per second.
The wall's zero is −0.03342 for the oil, and −0.05871 for the coolant: so near the fastest pole that
noisy data cannot show it.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from bumptest_common.arrays import Array
from bumptest_common.schema import Duration, Number
from sim_plant.randomness import Drift
from sim_plant.twin import Twin, TwinInput, TwinOutput
from sim_plant.twins.actuators import actuator_positions

_OIL = TwinInput("oil_flow", "lb/s", "flow of hot oil", 0.01, 0.1, 0.03, 0.0467)
_COOLANT = TwinInput("coolant_flow", "lb/s", "flow of coolant", 0.002, 0.015, 0.01, 0.00667)
_STEADY_F = np.array([146.8, 73.5, 71.5])

_EXCHANGE = np.array(
    [[-0.05871, 0.006883, 0.0], [0.006927, -0.02725, 0.010164], [0.0, 0.02685, -0.03342]]
)
# The share of each stream's holdup that one pound displaces.
_OIL_PER_LB, _COOLANT_PER_LB = 1.110, 2.998
# Scaling the temperatures by these makes the equations' matrix symmetric, at any flows.
_BALANCE = np.sqrt(np.cumprod([1, *np.diag(_EXCHANGE, 1) / np.diag(_EXCHANGE, -1)]))

_SENSOR_SD_F = 0.01
_DRIFT_STEP_S = 2.0
_DRIFT_CORRELATION_S = 600.0


class StirredTank(Twin):
    """The dissertation's three heat balances, anchored at its steady state.

    The state is kept only at knots: the instants when a flow reaches the tank or the inlet
    temperatures move. A reading is worked out from the last knot, so it never alters the path.
    """

    name = "stirred-tank"
    description = "Stirred tank of hot oil with a cooled wall, from Sims (1968)"
    inputs = (_OIL, _COOLANT)
    outputs = (
        TwinOutput("Tf", "°F", "temperature of the oil", trip_high=160.0),
        TwinOutput("Tw", "°F", "temperature of the wall", trip_high=85.0),
        TwinOutput("Tco", "°F", "temperature of the coolant at the outlet", trip_high=100.0),
    )
    guard_interval_s = 2.0

    class Options(Twin.Options):
        """The keys of an experiment's ``[twin]`` table, besides `seed` and `noise`."""

        linear: StrictBool = False
        """Drop the products of flow and temperature."""
        delay: Duration = 0.0
        """The time that a change of either flow takes to reach the tank."""
        drift: Annotated[Number, Field(ge=0, le=20)] = 0.0
        """The standard deviation of each inlet temperature in °F, whatever `noise` is."""

    options: Options

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        self._inlets = Drift(
            seed, _DRIFT_STEP_S, [self.options.drift] * 2, [_DRIFT_CORRELATION_S] * 2
        )
        self._drift_steps = 0
        self._sent = actuator_positions(self)
        self._in_transit: deque[tuple[float, tuple[float, ...]]] = deque()
        self._balances = _Balances(self._sent, self.options.linear)
        self._knot_s, self._state = 0.0, np.zeros(3)

    def advance_to(self, time_s: float) -> None:
        if not time_s > self.time_s:
            return
        if (flows := actuator_positions(self)) != self._sent:
            self._in_transit.append((self.time_s + self.options.delay, flows))
            self._sent = flows
        while True:
            arrival_s = self._in_transit[0][0] if self._in_transit else math.inf
            drift_s = (self._drift_steps + 1) * _DRIFT_STEP_S if self.options.drift else math.inf
            if (knot_s := min(arrival_s, drift_s)) >= time_s:
                break
            self._knot_s, self._state = knot_s, self._state_at(knot_s)
            if knot_s == arrival_s:
                self._balances = _Balances(self._in_transit.popleft()[1], self.options.linear)
            else:
                self._drift_steps += 1
                self._inlets.step()
        self.time_s = time_s

    def measure(self) -> dict[str, float]:
        truth = _STEADY_F + self._state_at(self.time_s)
        return self._sensed(truth.tolist(), [_SENSOR_SD_F] * 3)

    def _state_at(self, time_s: float) -> Array:
        return self._balances.solve(self._state, self._inlets.values, time_s - self._knot_s)


class _Balances:
    """The equations at fixed flows, dT/dt = A T + f + G d, where d is the inlets' drift."""

    def __init__(self, flows: Sequence[float], linear: bool) -> None:
        oil, coolant = flows[0] - _OIL.start, flows[1] - _COOLANT.start
        self._forcing = np.array([10.433 * oil, 0.0, -74.05 * coolant])
        if linear:
            oil = coolant = 0.0
        matrix = _EXCHANGE - np.diag([_OIL_PER_LB * oil, 0.0, _COOLANT_PER_LB * coolant])
        # The wall exchanges heat with the mean of the coolant's inlet and outlet.
        self._inlet_gains = np.array(
            [
                [_OIL_PER_LB * (_OIL.start + oil), 0.0],
                [0.0, _EXCHANGE[1, 2]],
                [0.0, _COOLANT_PER_LB * (_COOLANT.start + coolant) - _EXCHANGE[2, 1] / 2],
            ]
        )
        self._poles, modes = np.linalg.eigh(matrix * _BALANCE[:, None] / _BALANCE)
        self._to_modes, self._from_modes = modes.T * _BALANCE, modes / _BALANCE[:, None]

    def solve(self, state: Array, inlets: Sequence[float], duration_s: float) -> Array:
        """Return the temperatures `duration_s` after `state`."""
        modes = self._to_modes @ state
        settled = self._to_modes @ (self._forcing + self._inlet_gains @ inlets) / -self._poles
        return state + self._from_modes @ (np.expm1(self._poles * duration_s) * (modes - settled))
