"""A twin around any simulator that takes fixed steps."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import BumptestError
from sim_plant.twin import Twin
from sim_plant.twins.actuators import actuator_positions


class FixedStepTwin(Twin):
    """Each step gets the inputs' means over it, and a reading is that of the last whole step.

    The simulator starts at its first use. If it fails, that is raised once. The twin then has no
    values, but still takes writes, so that the run can end as it would at a plant.
    """

    step_s: ClassVar[float]

    def __init__(
        self, seed: int = 0, noise: float = 1.0, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(seed, noise, options)
        self._steps = 0
        self._mean = np.zeros(len(self.inputs))
        """Of the inputs, over the part of the present step that has passed."""
        self._truth: Sequence[float] | None = None
        self._failed = False

    @abstractmethod
    def _simulated(self, rows: Array) -> Sequence[float]:
        """Take a step for each row of inputs, of which there may be none. Return the outputs."""

    def advance_to(self, time_s: float) -> None:
        if not time_s > self.time_s:
            return
        positions = np.array(actuator_positions(self))
        passed, wanted = (at / self.step_s - self._steps for at in (self.time_s, time_s))
        # A tick that falls on a step must complete it, however the two times were rounded.
        whole = math.floor(wanted + 1e-6)
        if passed > 1e-6:
            self._mean = positions + (self._mean - positions) * passed / min(wanted, 1.0)
        else:
            self._mean = positions
        self.time_s, self._steps = time_s, self._steps + whole
        if whole:
            rows = np.tile(positions, (whole, 1))
            rows[0], self._mean = self._mean, positions
            self._step(rows)

    def _step(self, rows: Array) -> None:
        if self._failed:
            return
        try:
            self._truth = self._simulated(rows)
        except BumptestError as error:
            self._failed, self._truth = True, [math.nan] * len(self.outputs)
            raise type(error)(f"twin {self.name}: {error}") from None

    @property
    def true_outputs(self) -> Sequence[float]:
        """The outputs now, without noise."""
        if self._truth is None:
            self._step(np.zeros((0, len(self.inputs))))
        assert self._truth is not None
        return self._truth
