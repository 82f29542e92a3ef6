"""The `recycle-column-controlled` twin: the full column under the controller of its slow model.

Contou-Carrere and Daoutidis linearise three outputs: the holdup, x1D and x3B. Each has relative
order one, but their decoupling matrix has rank 2. With v₁ = dMCnom/dt, the level constraint gives

    dMC/dt = (F − D − B + v₁) / 2        dMR/dt = (F − D − B − v₁) / 2

The compositions feel only D + dMC/dt and B + dMR/dt, which are F/2 ± (D − B + v₁)/2: one handle for
two of them, at every state. MCnom does move x3B, by an effect of order ε = D / R that the slow
model lacks, since each mol less adds 10 mol/min of reflux. So it trims x3B slowly.

These depart from the paper too:

- It gives no feed. With (0.20, 0.21, 0.59), its two set-point changes nearly agree at rest.
- The tray constraints are yᵢ₊₁ = xᵢ, and VBnom / Rnom is 1: its own as ε → 0, recombined.
- It gives no tuning for the outer loop. Ours removes errors in 3 min.
- Its (9) drops the derivative of Ĉ(x) w, which is right only for a constant Ĉ, as the column's is.
- The controller is sampled, and its moves are limited, as in a PLC.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from bumptest_common.schema import Number
from sim_plant.control.linearising import Linearised, OutputFeedback, Trimmed
from sim_plant.twin import Twin, TwinInput, TwinOutput
from sim_plant.twins.controlled.closed_loop import ClosedLoop, Scan, logged_move
from sim_plant.twins.recycle.balances import CONDENSER_MOL, REBOILER_MOL
from sim_plant.twins.recycle.column import AT_REST, FEED_FRACTIONS, MOVES, NOMINAL, RecycleColumn
from sim_plant.twins.recycle.reach import purity_at_rest, purity_range
from sim_plant.twins.recycle.slow import MC, MR, NOMINAL_INPUTS, X1D, output_weights, slow_model

RESPONSE_MIN = 20.0
"""The paper's γ."""
# Six times the half minute by which the full model lags the slow one.
_RECOVERY_MIN = 3.0
# In mol/min of MCnom for each unit of purity. At the nominal point that closes x3B's loop with a
# time constant of about 7 h, ten times the column's own.
_TRIM_GAIN = -25.0
# The model's error in purity is averaged over this long, which outlasts a transient.
_BIAS_MIN = 240.0


def _set_point(name: str, unit: str, low: float, high: float, rest: float) -> TwinInput:
    return TwinInput(f"{name}_setpoint", unit, f"set point of {name}", low, high, rest, rest)


_CONTROLLED = ("holdup", "x1D", "x3B")
_SET_POINTS = (
    _set_point("holdup", "mol", 360.0, 400.0, CONDENSER_MOL + REBOILER_MOL),
    _set_point("x1D", "mol/mol", 0.23, 0.55, float(AT_REST[0, 0])),
    _set_point("x3B", "mol/mol", 0.8, 0.999, float(AT_REST[-1, 1])),
)


def linearised(name: str, span: float, *positions: int) -> Linearised:
    """Describe the sum of some states of the slow model as an output with the paper's tuning."""
    return Linearised(name, output_weights(*positions), RESPONSE_MIN, _RECOVERY_MIN, span)


HOLDUP_AND_TOP = (linearised("holdup", 40.0, MC, MR), linearised("x1D", 0.3, X1D))
LIMITS = [(spec.min, spec.max) for spec in MOVES]


class ControlledRecycleColumn(ClosedLoop):
    """D and B linearise the holdup and x1D, and the integrator on MCnom trims x3B.

    `x3B_margin` is how far x3B's set point lies inside the purities that a steady state can give
    with the other two set points. Below zero, the three cannot all be met. It answers at once from
    the model, and over some hours takes in the model's error, as from an unmeasured feed change.
    """

    name = "recycle-column-controlled"
    description = "The high-recycle column under nonlinear control of holdup and both products"
    inputs = (*_SET_POINTS, *FEED_FRACTIONS)
    outputs = (
        *RecycleColumn.outputs,
        *map(logged_move, MOVES),
        TwinOutput("x3B_margin", "mol/mol", "below 0, no steady state meets the set points"),
    )
    guard_interval_s = RecycleColumn.guard_interval_s

    class Options(Twin.Options):
        scan: Scan = 15.0
        volatility_error: Annotated[Number, Field(ge=-0.1, le=0.1)] = 0.0
        """The relative error of α₁ in the observer."""

    options: Options

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        first, second = NOMINAL.volatilities
        believed = (first * (1 + self.options.volatility_error), second)
        model = slow_model(replace(NOMINAL, volatilities=believed))
        self._scan_min = self.options.scan / 60
        trim = Trimmed("x3B", 0, _TRIM_GAIN)
        self._controller = OutputFeedback(
            model, HOLDUP_AND_TOP, LIMITS, NOMINAL_INPUTS, self._scan_min, [trim]
        )
        holdup, x1d, x3b = (spec.start for spec in _SET_POINTS)
        self._bias = x3b - purity_at_rest(holdup, x1d, CONDENSER_MOL)
        self.close_loop(RecycleColumn(seed, noise), self.options.scan)

    def control(
        self, commands: Mapping[str, float], measured: Mapping[str, float]
    ) -> dict[str, float]:
        holdup, x1d, x3b = set_points = [commands[spec.name] for spec in _SET_POINTS]
        moves = self._controller.scan(set_points, [measured[name] for name in _CONTROLLED]).tolist()
        error = measured["x3B"] - purity_at_rest(measured["holdup"], measured["x1D"], moves[0])
        self._bias += (error - self._bias) * self._scan_min / _BIAS_MIN
        least, most = purity_range(holdup, x1d)
        margin = min(x3b - self._bias - least, most + self._bias - x3b)
        return dict(zip((spec.name for spec in MOVES), moves, strict=True)) | {"x3B_margin": margin}
