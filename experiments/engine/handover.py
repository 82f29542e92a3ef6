"""The handover of a plant: taking its inputs over, and the ways of giving them back."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from bumptest_common.errors import reason_of
from daq.clock import Clock
from daq.plant import TakeOver
from experiments.engine.actuator import Actuator
from experiments.engine.control import Note
from experiments.engine.safe import make_safe
from experiments.engine.states import (
    AbortError,
    LongGapError,
    Outcome,
    PlantState,
    ProcessTripError,
    ReleaseError,
    Status,
    TripError,
)
from experiments.engine.supervisor import Supervisor
from experiments.engine.write_gate import WriteGate
from experiments.specification.limits import command_tolerance, outside_limits


class Handover:
    def __init__(
        self, gate: WriteGate, supervisor: Supervisor, clock: Clock, note: Note, interval_s: float
    ) -> None:
        self._gate, self._supervisor, self._clock, self._note = gate, supervisor, clock, note
        self._plant, self._ownership = gate.plant, gate.ownership
        self._step_s = min(interval_s, self._plant.safety.guard_interval_s)
        self._tested = self._ownership.tested
        self._begun: list[str] = []
        self.as_found: dict[str, float] = {}

    def take(self, attend: Callable[[], None]) -> None:
        """Write the take-over steps in order, and then note where each input stands."""
        plant, ownership, supervisor = self._plant, self._ownership, self._supervisor
        inputs = [name for name in self._tested if name in plant.inputs]
        # Nothing can tell when a mode that cannot be read stops moving its inputs.
        ownership.watch(set(self._tested) - {n for s in self._steps for n in s.inputs})
        for step in self._steps:
            self._begun.append(step.name)
            supervisor.set_step(step.name, step.value, step.name, attend)
        while self._steps:
            supervisor.look()
            if not supervisor.guards.blind:
                break
            supervisor.wait_until(supervisor.now() + self._step_s, attend)
        ownership.watch(inputs)
        for name in inputs:
            command = ownership.commands[name]
            assert command.found is not None
            slack = command_tolerance(plant, name, command.signal)
            if problem := outside_limits(name, plant.inputs[name], command.found, slack):
                raise AbortError(f"as found, {problem}")
            self.as_found[name] = command.found
            supervisor.actuators[name] = Actuator(
                plant,
                name,
                command.found,
                apart=command.signal != name,
                only_position=ownership.readbacks[name].only_position,
            )

    @property
    def _steps(self) -> list[TakeOver]:
        return [self._plant.take_over[name] for name in self._supervisor.steps]

    def ramp(
        self,
        targets: Mapping[str, float],
        wait_until: Callable[[float], None],
        may_move: Callable[[], bool] = lambda: True,
    ) -> None:
        """Bring the inputs that are ours to `targets`, within their rate limits."""
        supervisor, elapsed_s = self._supervisor, 0.0
        while True:
            wait_until(supervisor.now() + elapsed_s)
            supervisor.look()
            if may_move():
                supervisor.move(targets, elapsed_s, self._step_s)
            if supervisor.reached(targets) and not supervisor.guards.blind:
                return
            elapsed_s = self._step_s

    def give_back(self, status: Status, reason: str | None) -> Outcome:
        """Return the inputs to the values found, and then hand the steps back in reverse."""
        if not self._tested:
            return Outcome(status, reason, PlantState.UNTOUCHED)
        supervisor, ownership = self._supervisor, self._ownership
        supervisor.turn_back()
        with suppress(ReleaseError):
            if not self._gate.heed():
                self._note("restore", "returning the inputs to the values that were found")
            as_found = {name: actuator.as_found for name, actuator in supervisor.actuators.items()}
            self.ramp(as_found, supervisor.wait_until)
            while ownership.awaits_late_write:
                supervisor.wait_until(supervisor.now() + self._step_s)
                self.ramp(as_found, supervisor.wait_until)
            ownership.handing_back = True
            for name in reversed(self._begun):
                self._hand_back(name)
        if why := ownership.released or ownership.first_taken(self._tested):
            return Outcome(status, self._with_leavings(reason, why), PlantState.RELEASED)
        reasons = dict.fromkeys(filter(None, [reason, *supervisor.clamps]))
        return Outcome(status, "; ".join(reasons) or None, PlantState.RESTORED)

    def _hand_back(self, name: str) -> None:
        if (value := self._ownership.hand_back_value(name)) is not None:
            self._supervisor.set_step(name, value, self._plant.hand_back_of(name))
        for each in self._plant.take_over[name].inputs:
            self._supervisor.let_rest(each)

    def stop(self, error: BaseException) -> Outcome:
        """End a run that has tripped or failed."""
        reason = reason_of(error)
        status = Status.TRIPPED if isinstance(error, TripError) else Status.FAILED
        if not self._tested:
            return Outcome(status, reason, PlantState.UNTOUCHED)
        if isinstance(error, LongGapError):
            if why := self._ownership.first_taken(self._tested):
                return Outcome(status, self._with_leavings(reason, why), PlantState.RELEASED)
            return Outcome(status, reason, PlantState.IN_TEST)
        yields_to = () if isinstance(error, ProcessTripError) else self._tested
        out_of_reach = self._supervisor.guards.bad_since_s
        state, why = make_safe(self._gate, self._clock, self._note, yields_to, out_of_reach)
        if state is PlantState.RELEASED:
            return Outcome(status, self._with_leavings(reason, why), state)
        return Outcome(status, f"{reason}; then {why}" if why else reason, state)

    def _with_leavings(self, reason: str | None, why: str | None) -> str:
        parts = [reason, why, self._ownership.leavings()]
        return "; ".join(dict.fromkeys(filter(None, parts)))
