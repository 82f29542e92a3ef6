"""The `column-a` twin: Skogestad's high-purity column with its feed disturbances and analysers.

At rest the gain matrix is [0.8754, −0.8618; 1.0846, −1.0982], with singular values of 1.973 and
0.01356, and the slowest time constants are 194, 12.05 and 3.51 min, as published. The smallest
singular value is 0.0217 with both flows 0.2 lower, and 0.0090 with both 0.2 higher; a feed 0.5 %
off lowers it by 7 to 10 %. Boil-up reaches the bottom at once and reflux 2.5 min later, so a move
along the low gain also jolts the slow mode, and a good model has three or four modes.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from bumptest_common.schema import Number
from sim_plant.randomness import disturbance_generator
from sim_plant.twin import Twin, TwinInput, TwinOutput
from sim_plant.twins.actuators import actuator_positions
from sim_plant.twins.ill_conditioned.column_a_balances import (
    NOMINAL,
    Flows,
    State,
    advance,
    steady_state,
)
from sim_plant.twins.stepped import SteppedTwin

SENSOR_SD = 1e-4

_STEP_S = 30.0
_STEPS_PER_HOUR = 120
# The hourly steps of the feed's flow and of its light fraction.
_WALK_SD = (2e-4, 1e-4)
# Within the input limits both products stay above 0.1 kmol/min, less what the feed lacks.
_WALK_REACH = 0.08


def _flow(name: str, description: str, nominal: float) -> TwinInput:
    low, high = round(nominal - 0.2, 5), round(nominal + 0.2, 5)
    return TwinInput(name, "kmol/min", description, low, high, nominal, nominal)


class ColumnA(SteppedTwin[State]):
    """A 41-stage binary column whose products are 99 % pure, run on reflux and boil-up."""

    name = "column-a"
    description = "Skogestad's Column A: nonlinear, high purity, condition number 145"
    inputs = (
        _flow("reflux", "reflux flow L", NOMINAL.reflux),
        _flow("boilup", "boil-up flow V", NOMINAL.boilup),
    )
    outputs = (
        TwinOutput("top_composition", "mol/mol", "light fraction yD of the distillate", 0.9),
        TwinOutput("bottom_composition", "mol/mol", "light fraction xB of the bottoms", None, 0.1),
    )
    guard_interval_s = 120.0
    step_s = _STEP_S

    class Options(Twin.Options):
        drift: Annotated[Number, Field(ge=0)] = 1.0
        """Scales the feed's random walks alone, where `noise` scales the analysers' noise too."""

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        assert isinstance(self.options, self.Options)
        self._drift = noise * self.options.drift
        self._random = disturbance_generator(seed)
        self._walks = [0.0, 0.0]
        self._feed = (NOMINAL.feed, NOMINAL.feed_fraction)
        self._acting = actuator_positions(self)
        self._state = steady_state()

    @property
    def flows(self) -> Flows:
        """What enters the column now, disturbances included."""
        reflux, boilup = self._acting
        return Flows(reflux, boilup, *self._feed)

    @property
    def true_outputs(self) -> tuple[float, float]:
        """The outputs now, without sensor noise."""
        fractions = self._state_at(self.time_s).fractions
        return float(fractions[-1]), float(fractions[0])

    def measure(self) -> dict[str, float]:
        return self._sensed(self.true_outputs, [SENSOR_SD] * 2)

    def _disturb(self) -> None:
        if self._steps % _STEPS_PER_HOUR:
            return
        draws = self._random.standard_normal(2).tolist()
        self._walks = [w + sd * e for w, sd, e in zip(self._walks, _WALK_SD, draws, strict=True)]
        scale = self._drift / _WALK_REACH
        flow, fraction = (_WALK_REACH * math.tanh(scale * walk) for walk in self._walks)
        self._feed = (NOMINAL.feed + flow, NOMINAL.feed_fraction + fraction)

    def _stepped(self, seconds: float) -> State:
        return advance(self._state, self.flows, seconds / 60)
