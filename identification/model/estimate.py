"""What an estimator hands over for one output."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bumptest_common.arrays import Array
from identification.model.channel import Channel
from identification.model.curved import Curved
from identification.model.gain import Ratio
from identification.model.schema import Finding
from identification.numerics.series import Series


@dataclass
class Note:
    """What a method knows of one channel besides its covariance. Gains are in the user's units."""

    significant: bool = True
    """Whether the data show any effect of the input."""
    gains: list[Ratio] = field(default_factory=list)
    """Other gains, whose own intervals the channel's must hold."""
    mixture: list[tuple[float, Ratio]] = field(default_factory=list)
    """Weighted gains, whose mixture it must hold."""
    faults: list[Finding] = field(default_factory=list)
    remarks: list[Finding] = field(default_factory=list)
    entries: dict[str, Any] = field(default_factory=dict)
    """The channel's keys in the result that only this method has."""


@dataclass
class Estimate:
    """`errors` are in the series' scaled units; the rest is in the user's."""

    series: Series
    method: str
    channels: list[Channel]
    errors: Array
    """The one-step prediction errors on the series' rows, NaN where there is none."""
    counted: Array
    freedom: int
    drift: bool
    noise_parameters: int | None
    """None for a model that makes no claim about the noise."""
    coefficients: dict[str, Any]
    """The output's entries in the document that only this kind of model has."""
    parameters: float = 0
    searched: bool = False
    """The structure was not the user's, so its covariance leaves out structure uncertainty."""
    remarks: list[Finding] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    """One for each input."""
    opinion: Callable[[], list[Channel]] | None = None
    """Gives the channels of `auto` on the same data, with their ensembles."""
    probabilities: dict[str, dict[str, float]] = field(default_factory=dict)
    """From `auto`, by input: that the channel is absent, and that it integrates."""
    upset_effect: Array | None = None
    """From `auto`: what its upsets have added on the series' rows, in scaled units."""
    upsets: list[int] | None = None
    """The series' rows at which the fit itself allowed for a jump."""
    drift_assumed: bool = False
    """A drift was fitted where the record cannot tell one from a slow lag."""
    curved: Curved | None = None
    """The whole model, of which `channels` are the tangent at an operating point."""
    left_out: Array | None = None
    """What is added to each error in simulation by a fit without that tenth of the record."""

    def __post_init__(self) -> None:
        self.notes = self.notes or [Note() for _ in self.channels]


def loss_entries(series: Series, loss: float) -> dict[str, float]:
    """Return V = ½ Σ ε² and λ = √(2V/N) in the output's unit."""
    total = loss * series.y_scale**2
    return {"loss": total / 2, "noise_sd": math.sqrt(total / series.count)}
