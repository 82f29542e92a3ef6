"""The `recycle-column` twin: the full model with its two level loops, and no other control."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bumptest_common.arrays import Array
from sim_plant.randomness import Drift
from sim_plant.twin import TwinInput, TwinOutput
from sim_plant.twins.actuators import actuator_positions
from sim_plant.twins.recycle.balances import CONDENSER_MOL, PRODUCT, REBOILER_MOL, Column
from sim_plant.twins.recycle.drums import advance_drums, large_flows
from sim_plant.twins.stepped import SteppedTwin

NOMINAL = Column()
AT_REST = NOMINAL.at_rest(NOMINAL.reflux, PRODUCT)

MOVES = (
    TwinInput("MCnom", "mol", "condenser holdup set point", 100.0, 230.0, 180.0, CONDENSER_MOL),
    TwinInput("D", "mol/min", "distillate flow", 0.0, 150.0, PRODUCT, PRODUCT),
    TwinInput("B", "mol/min", "bottoms flow", 0.0, 150.0, PRODUCT, PRODUCT),
)
FEED_FRACTIONS = tuple(
    TwinInput(f"x{n}F", "mol/mol", f"component {n} in the feed", 0.15, 0.3, fraction, fraction)
    for n, fraction in enumerate(NOMINAL.feed, 1)
)

_STEP_S = 15.0
# Relative drifts of the feed's first two components.
_DRIFT_SD = (0.005, 0.005)
_DRIFT_CORRELATION_S = (3600.0, 3600.0)
# In the outputs' order and units.
_SENSOR_SD = (2e-4, 1e-4, 0.1, 0.1, 0.1, 1.0, 1.0)

_State = tuple[Array, tuple[float, float]]


class RecycleColumn(SteppedTwin[_State]):
    """Fifteen trays and three components, with a reflux of twenty times the distillate."""

    name = "recycle-column"
    description = "Stiff three-component column with a large recycle, under its two level loops"
    inputs = (*MOVES, *FEED_FRACTIONS)
    outputs = (
        TwinOutput("x1D", "mol/mol", "component 1 in the distillate"),
        TwinOutput("x3B", "mol/mol", "component 3 in the bottoms", trip_low=0.6),
        TwinOutput("holdup", "mol", "holdup of the condenser and the reboiler together"),
        TwinOutput("MC", "mol", "condenser holdup", trip_low=100.0, trip_high=260.0),
        TwinOutput("MR", "mol", "reboiler holdup", trip_low=155.0, trip_high=280.0),
        TwinOutput("R", "mol/min", "reflux"),
        TwinOutput("VB", "mol/min", "boilup"),
    )
    guard_interval_s = _STEP_S
    step_s = _STEP_S

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        self._drift = Drift(seed, _STEP_S, _DRIFT_SD, _DRIFT_CORRELATION_S)
        self._acting = actuator_positions(self)
        self._state = AT_REST, (CONDENSER_MOL, REBOILER_MOL)

    def _disturb(self) -> None:
        self._drift.step()

    def measure(self) -> dict[str, float]:
        x, holdups = self._state_at(self.time_s)
        flows = large_flows(NOMINAL, *holdups, self._acting[0])
        truth = (x[0, 0], x[-1, 1], sum(holdups), *holdups, *flows)
        return self._sensed(truth, _SENSOR_SD)

    def _stepped(self, seconds: float) -> _State:
        """The holdups do not depend on the compositions, so they are advanced first."""
        minutes = seconds / 60
        x, holdups = self._state
        set_point, distillate, bottoms, *feed = self._acting
        # tanh keeps the feed physical however far `noise` is turned up.
        first, second = (
            fraction * (1 + math.tanh(2 * self.noise * drift) / 2)
            for fraction, drift in zip(feed, self._drift.values, strict=True)
        )
        column = replace(NOMINAL, feed=(first, second))
        holdups, flows = advance_drums(column, holdups, (set_point, distillate, bottoms), minutes)
        return column.step(x, flows, minutes), holdups
