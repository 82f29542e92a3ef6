"""What every twin offers: named signals, and a state that moves when time is advanced."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from bumptest_common.errors import InputError
from bumptest_common.schema import Schema, validate
from bumptest_common.words import unknown
from sim_plant.randomness import sensor_noise


@dataclass(frozen=True)
class TwinInput:
    """An input and its limits. It is served as an int16 of `resolution`, or else as a float32."""

    name: str
    unit: str
    description: str
    min: float
    max: float
    safe: float
    start: float
    resolution: float | None = None
    max_rate_per_s: float | None = None


@dataclass(frozen=True)
class TwinOutput:
    """A measured output, served as a float32."""

    name: str
    unit: str
    description: str
    trip_low: float | None = None
    trip_high: float | None = None


class Twin(ABC):
    """A simulated plant. It starts at time zero, at rest at its inputs' `start` values.

    The seed fixes the disturbances and the noise. Both depend on plant time alone, so how often
    a twin is read, or in what pieces time is advanced, does not change them.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    inputs: ClassVar[tuple[TwinInput, ...]]
    outputs: ClassVar[tuple[TwinOutput, ...]]
    guard_interval_s: ClassVar[float]
    """How often a run checks the trip limits: short beside the twin's fastest lag."""

    class Options(Schema):
        """The settings that a twin takes besides `seed` and `noise`. By default there are none."""

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        """`noise` scales the sensor noise and the built-in disturbances; 0 turns both off."""
        if not 0 <= noise < math.inf:
            raise InputError(f"twin {self.name}: noise must be 0 or more, not {noise!r}")
        known = ("seed", "noise", *self.Options.model_fields)
        for key in options or {}:
            if key not in known:
                raise InputError(f"twin {self.name}: {unknown('key', key, known)}")
        self.options = validate(self.Options, dict(options or {}), f"twin {self.name}")
        self.seed = seed
        self.noise = noise
        self.time_s = 0.0
        self.input_values = {spec.name: spec.start for spec in self.inputs}

    @abstractmethod
    def advance_to(self, time_s: float) -> None:
        """Move on to `time_s` with `input_values` held. An earlier time changes nothing."""

    @abstractmethod
    def measure(self) -> dict[str, float]:
        """Return every output as its sensor shows it now."""

    def _sensed(self, truth: Sequence[float], sds: Sequence[float]) -> dict[str, float]:
        """Name the outputs' true values, with this instant's sensor noise added."""
        draws = sensor_noise(self.seed, self.time_s, len(truth))
        each = zip(self.outputs, truth, sds, draws, strict=True)
        return {spec.name: float(value + self.noise * sd * draw) for spec, value, sd, draw in each}
