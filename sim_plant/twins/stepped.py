"""Twins that are integrated numerically, from one knot in time to the next."""

from abc import abstractmethod
from typing import ClassVar, Generic, TypeVar

from sim_plant.twin import Twin
from sim_plant.twins.actuators import actuator_positions

State = TypeVar("State")


class SteppedTwin(Twin, Generic[State]):
    """The state is kept only at knots: the multiples of `step_s`, and the inputs' moves.

    A reading between knots is worked out from the last one, so reading never alters the path.
    """

    step_s: ClassVar[float]
    _acting: tuple[float, ...]
    _state: State
    _knot_s = 0.0
    _steps = 0

    def advance_to(self, time_s: float) -> None:
        if not time_s > self.time_s:
            return
        if (positions := actuator_positions(self)) != self._acting:
            self._add_knot(self.time_s)
            self._acting = positions
        while (next_s := (self._steps + 1) * self.step_s) <= time_s:
            self._add_knot(next_s)
            self._steps += 1
            self._disturb()
        self.time_s = time_s

    def _add_knot(self, time_s: float) -> None:
        self._state, self._knot_s = self._state_at(time_s), time_s

    def _state_at(self, time_s: float) -> State:
        return self._state if time_s == self._knot_s else self._stepped(time_s - self._knot_s)

    @abstractmethod
    def _stepped(self, seconds: float) -> State:
        """Return the state so long after the last knot, with `_acting` held."""

    @abstractmethod
    def _disturb(self) -> None:
        """Move the disturbances on by one step."""
