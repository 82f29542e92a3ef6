"""The one typed model, which a fit, a file and an edit all give.

Nothing in it can be changed. To edit it, make another: `dataclasses.replace` on a channel, and
`model_copy` on the model. Gains, time constants and the like are computed from the transfer
functions, so they follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ConfigDict, SkipValidation

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.words import per, unknown
from identification.data.transforms import Transform
from identification.model.channel import Channel
from identification.model.details import ChannelDetails
from identification.model.entry import Grade
from identification.model.gain import Interval
from identification.model.schema import ModelFacts
from identification.numerics.parallel import one_thread


@dataclass(frozen=True, eq=False, kw_only=True)
class GradedChannel(Channel):
    """A channel of a model: its dynamics, and how far to trust them."""

    grade: Grade
    input_level: float
    """Where the input is when the output rests at its offset."""
    faults: tuple[str, ...] = ()
    """The codes of the findings that concern it."""
    rival: Channel | None = None
    """A model that is about as likely, and has a longer dead time."""
    details: ChannelDetails = field(default_factory=ChannelDetails)

    def __post_init__(self) -> None:
        for name in ("numerator", "denominator"):
            coefficients = np.array(getattr(self, name), dtype=float)
            coefficients.flags.writeable = False
            object.__setattr__(self, name, coefficients)

    @property
    def name(self) -> str:
        return f"{self.input} → {self.output}"

    @property
    def gain_interval(self) -> Interval:
        ends = self.gain, *(self.gain_range or ())
        return Interval(self.gain, min(ends), max(ends), self.gain_bounded)

    @property
    def dead_time_interval_s(self) -> tuple[float, float]:
        low, high = super().dead_time_interval_s
        return low, max(high, self.rival.dead_time_s) if self.rival and not self.members else high

    @property
    def shown_absent(self) -> bool:
        """It was stated to be absent, or the record could have shown an effect and shows none."""
        return self.absent and (
            "stated-absent" in self.faults or "no-excitation" not in self.faults
        )

    @property
    def shows_plant(self) -> bool:
        """False where the figures describe only chance, or a controller."""
        return {"no-effect", "no-excitation"}.isdisjoint(self.faults)

    @property
    def only_nonlinear(self) -> bool:
        """True for grade C where the model has the plant's curves, and would else have A or B."""
        faults = {*self.faults} - {"feedback", "integrating", "residuals-not-white"}
        modelled = self.grade == "C" and self.details.operating_point is not None
        return modelled and faults == {"nonlinear"} and self.gain_interval.relative <= 0.25


class PlantModel(ModelFacts):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    channels: SkipValidation[list[GradedChannel]]
    """Output by output, and within each in the order of the inputs."""

    @property
    def input_names(self) -> list[str]:
        return [signal.name for signal in self.inputs]

    @property
    def output_names(self) -> list[str]:
        return [signal.name for signal in self.outputs]

    @property
    def mvs(self) -> list[str]:
        return [signal.name for signal in self.inputs if not signal.role]

    @property
    def dvs(self) -> list[str]:
        return [signal.name for signal in self.inputs if signal.role]

    def typical_move(self, input: str) -> float:
        """Return half of an input's tested range, or 1 where the model does not have that."""
        low, high = self.ranges.get(input, (0.0, 0.0))
        return (high - low) / 2 or 1.0

    @property
    def units(self) -> dict[str, str]:
        """By signal, after any transform."""
        return {signal.name: signal.unit for signal in (*self.inputs, *self.outputs)}

    @property
    def transforms(self) -> dict[str, Transform]:
        """By signal. Gains and all other figures are those of the transformed signals."""
        return {
            signal.name: Transform(stored.kind, stored.unit, stored.full_scale)
            for signal in (*self.inputs, *self.outputs)
            if (stored := signal.transform)
        }

    def as_logged(self, name: str, values: Array) -> Array:
        """Undo a signal's transform, if it has one."""
        transform = self.transforms.get(name)
        return transform.undone(values) if transform else values

    def gain_unit(self, channel: Channel) -> str:
        """Return the unit of a step response. An integrator's gain is in that per second."""
        units = self.units
        return per(units[channel.output], units[channel.input])

    def select(self, input: str | None = None, output: str | None = None) -> list[GradedChannel]:
        """Return the channels from an input, to an output, or both."""
        sides = ("input", input, self.input_names), ("output", output, self.output_names)
        for kind, name, known in sides:
            if name is not None and name not in known:
                raise InputError(unknown(kind, name, known))
        return [c for c in self.channels if input in (None, c.input) and output in (None, c.output)]

    def matrix(self, inputs: Sequence[str], outputs: Sequence[str]) -> list[list[GradedChannel]]:
        """Return a row for each of these outputs, with a channel for each of these inputs."""
        rows = ({c.input: c for c in self.select(output=name)} for name in outputs)
        return [[row.get(u) or self.channel(u) for u in inputs] for row in rows]

    def channel(self, input: str | None = None, output: str | None = None) -> GradedChannel:
        """Pick a channel. A name may be left out where the model has only one."""
        first, *others = self.select(input, output)
        if any(channel.input != first.input for channel in others):
            raise InputError(f"name the input: the model has {', '.join(self.input_names)}")
        if others:
            raise InputError(f"name the output: the model has {', '.join(self.output_names)}")
        return first


@dataclass(eq=False, repr=False)
class LazyModel:
    """What an estimator returns. Residual tests, intervals and grades wait for `plant`."""

    build: Callable[[], PlantModel]
    coefficients: list[dict[str, Any]]
    """For each output: its name, order, loss, polynomials and standard errors."""
    joint_covariance: Array | None = None
    """Of the channels' coefficients end to end, from a new fit of all outputs at once. No model
    file holds it."""

    @cached_property
    def plant(self) -> PlantModel:
        with one_thread():
            return self.build()
