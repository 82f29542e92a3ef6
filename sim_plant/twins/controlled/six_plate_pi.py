"""The `six-plate-pi` twin: the six-plate column, with its reflux under a temperature loop."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Any

from pydantic import Field

from bumptest_common.schema import Number, PositiveDuration
from sim_plant.control.pi import PiLoop
from sim_plant.twin import Twin, TwinInput
from sim_plant.twins.column_balances import PLATES, molar_flows, steady_compositions
from sim_plant.twins.controlled.closed_loop import ClosedLoop, Scan, logged_move
from sim_plant.twins.ethanol_water import boiling_point_c
from sim_plant.twins.six_plate import REFLUX, SixPlate

SET_POINT = TwinInput("T6_setpoint", "°C", "set point of T6", 80.0, 88.0, 83.0, 83.0, 0.01)
PASSED_ON = (*SixPlate.inputs[1:3], replace(SixPlate.inputs[3], start=2.5, safe=2.5))
"""The feed is leaner than in 1969, so that the reflux has room to hold the set point."""


def top_temperature_at_rest(reflux: float) -> float:
    """Return T6 at a constant reflux, with the other inputs at their start values."""
    flows = molar_flows(reflux, *(spec.start for spec in PASSED_ON))
    return boiling_point_c(steady_compositions(flows)[PLATES])


@cache
def _column_on_set_point() -> type[SixPlate]:
    """Find the reflux at which the loop has no error, and start the column there."""
    reflux = REFLUX.start
    for _ in range(10):
        here, there = (top_temperature_at_rest(reflux + step) for step in (0, 0.01))
        reflux += 0.01 * (SET_POINT.start - here) / (there - here)

    class OnSetPoint(SixPlate):
        inputs = (replace(REFLUX, start=reflux), *PASSED_ON)

    return OnSetPoint


class SixPlatePi(ClosedLoop):
    """A PI loop holds the top plate's temperature with the reflux ratio."""

    name = "six-plate-pi"
    description = "The six-plate column with a PI loop from the top temperature to the reflux"
    inputs = (SET_POINT, *PASSED_ON)
    outputs = (*SixPlate.outputs, logged_move(REFLUX))
    guard_interval_s = SixPlate.guard_interval_s

    class Options(Twin.Options):
        gain: Annotated[Number, Field(lt=0, ge=-20)] = -0.8
        """Reflux ratio for each °C of error. More reflux cools the top, so it is negative."""
        integral_time: PositiveDuration = 1800.0
        scan: Scan = 8.0

    options: Options

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        tuning, column = self.options, _column_on_set_point()(seed, noise)
        reflux = column.input_values[REFLUX.name]
        self._loop = PiLoop(
            tuning.gain, tuning.integral_time, tuning.scan, REFLUX.min, REFLUX.max, reflux
        )
        self.close_loop(column, tuning.scan)

    def control(
        self, commands: Mapping[str, float], measured: Mapping[str, float]
    ) -> dict[str, float]:
        return {REFLUX.name: self._loop.scan(commands[SET_POINT.name], measured["T6"])}
