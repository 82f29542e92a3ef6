"""What passes between a run and the fit that steers it. Reading either loads no estimator."""

from collections.abc import Sequence
from typing import NamedTuple

from bumptest_common.arrays import Array
from experiments.engine.adaptive.interim import ChannelSoFar, Earlier
from experiments.specification.adaptive_plan import AdaptivePlan

AVERAGED = 4
"""An output has strayed when the mean of this many samples has: one may be mere noise."""


class FitSummary(NamedTuple):
    """What one fit said."""

    samples: int
    intervals: dict[str, tuple[float, float]]
    """Each of the goal's quantities, with the larger half-width of its confidence interval."""
    met: bool = False
    end: float | None = None
    """The tick at which it had the goal met, if it could tell."""


class RefitRequest(NamedTuple):
    """The run so far, with a row for each signal and NaN where there is no usable sample."""

    adaptive: AdaptivePlan
    inputs: Array
    outputs: Array
    before: dict[str, float]
    baseline: Array
    """Where the outputs lay before the first move."""
    meanwhile: Array
    """The moves that will be made while the answer is awaited, a row for each tick."""
    changed: bool = False
    """The plant has already been seen to differ from the earlier model."""
    history: tuple[FitSummary, ...] = ()
    paused: int = 0
    """The samples that spent none of the budget."""
    strayed: int = 0
    """How many plans have let an output out of its band, against their forecast."""

    @property
    def budget_left(self) -> int:
        """In samples. Where none is left, the run is only judged."""
        return self.adaptive.ticks - int(self.inputs.shape[1]) + self.paused


class MovePlan(NamedTuple):
    moves: Array
    """From the base levels, with a row for each tick from the request's."""
    lasts: int
    """The ticks after which to plan again."""
    envelope: Array
    """The lows and the highs that the outputs are expected to keep within until then."""


class Advice(NamedTuple):
    """What would reach the goal, where the budget or the allowed moves will not."""

    cause: str
    """A code. Each is logged once."""
    text: str


class Decision(NamedTuple):
    status: str
    """How far the model is from the goal; or, where the run is `done`, its result."""
    plan: MovePlan | None = None
    """None keeps the present one."""
    why: str = ""
    """What the plan does, and what limits it."""
    done: bool = False
    met: bool = False
    time_left_s: float | None = None
    advice: Advice | None = None
    summary: FitSummary | None = None
    """None where the fit failed."""
    channels: Sequence[ChannelSoFar] = ()
    earlier: Earlier | None = None
    """The comparison with the earlier model."""

    @property
    def reason(self) -> str:
        return "; ".join(filter(None, (self.status, self.why)))
