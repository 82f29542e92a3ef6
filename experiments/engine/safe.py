"""Driving a plant to its safe values, after a trip, a failure or a crash."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, suppress

from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from daq.clock import Clock
from daq.driver import Driver, Reading
from daq.plant import Plant
from experiments.engine.actuator import SHORTEST_RETRY_S
from experiments.engine.control import Control, Note
from experiments.engine.ownership import Ownership
from experiments.engine.states import PlantState
from experiments.engine.write_gate import Ledger, WithheldError, WriteGate
from experiments.specification.limits import amount, near, nearer, travel_s, why_bad

_POLLS = 5


def make_safe(
    gate: WriteGate,
    clock: Clock,
    note: Note,
    yields_to: Collection[str],
    last: Collection[str] = (),
) -> tuple[PlantState, str | None]:
    """Write the safe value of every input that is not someone else's, with no ramp.

    If anyone has moved one of `yields_to`, a person is at work on the plant, and all of it is
    left to them. An untested input that has moved since the run began is left too. With no
    `yields_to` the process itself has tripped, and the untested inputs go to their safe values
    from wherever they are. Each input is tried whatever became of the others, those in `last`
    (known to be out of reach) after the rest. Returns the plant's state, and what an operator
    should know of it. Never raises.
    """
    return _SafeWrite(gate, clock, note, yields_to, last).run()


def after_crash(
    plant: Plant,
    stored: Document,
    unasked_after_s: float | None,
    connect: Callable[[], AbstractContextManager[tuple[Driver, Clock, Ledger]]],
    note: Note,
    control: Control | None = None,
) -> tuple[PlantState, str | None]:
    """Go on from a dead run's `stored` ledger. Give its age, unless an operator has asked."""
    within_s = plant.safety.recover_within_s
    if unasked_after_s is not None and not unasked_after_s <= within_s:
        late = f"that was over {format_duration(within_s)} ago, too long to act on unasked"
        return PlantState.IN_TEST, late
    ownership = Ownership.from_dict(plant, stored)
    if unasked_after_s is None:
        ownership.trust_lost_writes()
    with connect() as (driver, clock, ledger):
        gate = WriteGate(plant, driver, clock.now, ownership, control or Control(), ledger)
        state, why = make_safe(gate, clock, note, ownership.tested)
    if state is PlantState.RELEASED:
        why = "; ".join(filter(None, [why, ownership.leavings()]))
    return state, why


class _SafeWrite:
    def __init__(
        self,
        gate: WriteGate,
        clock: Clock,
        note: Note,
        yields_to: Collection[str],
        last: Collection[str],
    ) -> None:
        self._gate, self._clock, self._note, self._yields_to = gate, clock, note, yields_to
        self._plant, self._ownership = gate.plant, gate.ownership
        self._names = sorted(self._plant.inputs, key=lambda name: name in last)
        self._round_s = max(self._plant.safety.readback_wait_s, SHORTEST_RETRY_S)
        self._patience_s = max(travel_s(self._plant.safety), self._round_s)
        self._start_s = self._now()
        self._until_s = self._start_s + self._patience_s
        self._attempts: Counter[str] = Counter()
        self._accepted: Counter[str] = Counter()
        self._due_s: dict[str, float] = {}
        self._positions: dict[str, float] = {}
        self._problems: dict[str, str] = {}

    def run(self) -> tuple[PlantState, str | None]:
        ownership, safety = self._ownership, self._plant.safety
        ownership.handing_back = False
        if self._yields_to:
            ownership.watch(ownership.commands)
            self._read()
        else:
            self._gate.claim([name for name in ownership.commands if name not in ownership.tested])
        wait_s, names = 0.0, self._names
        # Counted as well as timed, so that a broken clock cannot make this endless.
        rounds = math.ceil(self._patience_s / self._round_s) + safety.write_attempts
        for _ in range(3 * _POLLS * rounds):
            # After a stall here, as after any other, it is too late to write unasked.
            stalled = self._now() - self._until_s > max(safety.recover_within_s, self._patience_s)
            if stalled or self._stands_down():
                break
            if [name for name in names if self._try(name)]:
                wait_s = 0.0
            elif self._now() >= self._until_s or not (
                self._unsafe() or ownership.awaits_late_write
            ):
                break
            else:
                wait_s = min(max(2 * wait_s, self._round_s / _POLLS), self._round_s)
            with suppress(Exception):
                self._clock.wait_until(self._now() + wait_s)
            self._read()
            names = self._unsafe()
            self._allow_for_travel(names)
        return self._outcome()

    def _outcome(self) -> tuple[PlantState, str | None]:
        commands = self._ownership.commands
        lost = [name for name in self._attempts if name in commands and commands[name].unsure]
        if lost and not self._gate.heed():
            why = commands[lost[0]].taken
            return PlantState.NOT_SAFE, f"{', '.join(lost)} may not have been made safe: {why}"
        if why := self._stands_down():
            return PlantState.RELEASED, why
        if unsafe := self._unsafe():
            problem = self._problems.get(unsafe[0]) or self._wrong_with(unsafe[0])
            return PlantState.NOT_SAFE, f"{', '.join(unsafe)} could not be made safe: {problem}"
        self._hand_back()
        if why := self._ownership.first_taken(self._names):
            return PlantState.RELEASED, why
        return PlantState.SAFE, self._ownership.leavings(self._plant.take_over)

    def _stands_down(self) -> str | None:
        return self._gate.heed_afresh() or self._ownership.first_taken(self._yields_to)

    def _now(self) -> float:
        with suppress(Exception):
            return self._clock.now()
        return 0.0

    def _read(self) -> None:
        evidence = (signal for name in self._names for signal in self._ownership.evidence(name))
        try:
            self._gate.read(list(dict.fromkeys([*self._names, *evidence])))
        except Exception as error:
            self._problems |= dict.fromkeys(self._unsafe(), repr(error))
        self._watch_what_was_read()

    def _watch_what_was_read(self) -> None:
        """An untested input that has never been read is written all the same."""
        latest, commands = self._gate.latest, self._ownership.commands.items()
        self._ownership.watch(
            [
                name
                for name, command in commands
                if command.ours and latest.get(command.signal, Reading()).good
            ]
        )

    def _safe(self, name: str) -> float:
        return self._plant.rounded(name, self._plant.inputs[name].safe)

    def _unsafe(self) -> list[str]:
        return [n for n in self._names if not self._ownership.taken(n) and self._wrong_with(n)]

    def _wrong_with(self, name: str) -> str | None:
        spec, reading = self._plant.inputs[name], self._gate.latest.get(name, Reading())
        if not reading.good:
            return why_bad(reading)
        safe = self._ownership.readbacks[name].held(self._safe(name))
        if near(reading.value, safe, spec.tolerance) and self._commanded(name):
            return None
        return f"{name} reads {reading.value:.7g}, not {amount(spec.safe, spec.unit)}"

    def _commanded(self, name: str) -> bool:
        """True once an input is told to be safe. An earlier mode could move it away again."""
        return self._ownership.shows(name, self._safe(name)) and not self._ownership.led(name)

    def _try(self, name: str) -> bool:
        """Write what an input needs next, if that is due. Say whether anything was sent."""
        done = self._commanded(name) and self._attempts[name]
        if done or self._ownership.taken(name) or not self._due(name):
            return False
        if not self._cleared(name):
            return False
        for step in self._plant.steps_for([name]).values():
            if step.write_only:
                self._send(step.name, step.value, "mode")
            elif not self._ownership.shows(step.name, step.value):
                return self._due(step.name) and self._send(step.name, step.value, "mode")
        return self._send(name, self._safe(name), "safe")

    def _due(self, name: str) -> bool:
        spent = self._attempts[name] >= self._plant.safety.write_attempts
        if spent and self._now() >= self._start_s + self._patience_s:
            return False
        return self._now() >= self._due_s.get(name, -math.inf)

    def _cleared(self, name: str) -> bool:
        """Read afresh if need be, and say whether anything may be written for `name` now."""
        try:
            self._gate.clear(name)
        except Exception as error:
            self._problems[name] = repr(error)
            return False
        self._watch_what_was_read()
        if why := self._ownership.refusal(name):
            self._problems[name] = why
        doubts = any(map(self._ownership.in_doubt, self._yields_to))
        return not (why or doubts or self._stands_down())

    def _send(self, name: str, value: float, kind: str, target: str = "") -> bool:
        if not self._cleared(name):
            return False
        refusal = ""
        try:
            self._gate.write(name, value, target=target, urgent=True)
        except WithheldError as withheld:
            self._problems[name] = str(withheld)
            return False
        except Exception as error:
            refusal = str(error) or repr(error)
        self._problems[name] = refusal
        self._attempts[name] += 1
        self._accepted[name] += not refusal
        # A write that is accepted and has no effect is repeated ever less often: a controller
        # may be writing the old value back.
        now_s, pause_s = self._now(), self._round_s * 2 ** min(self._accepted[name] - 1, 30)
        self._due_s[name] = now_s + (self._round_s if refusal else pause_s)
        if name in self._ownership.commands:
            self._allow_for(name, now_s, accepted=not refusal)
        self._log(name, value, kind, refusal)
        return True

    def _allow_for(self, name: str, now_s: float, *, accepted: bool) -> None:
        """Give a write its time to show, and after the first, a valve its time to start."""
        until_s = now_s + self._round_s
        if self._attempts[name] < self._plant.safety.write_attempts:
            until_s = self._due_s[name] + self._round_s
        if accepted and self._accepted[name] == 1:
            until_s = max(until_s, now_s + self._patience_s)
        self._until_s = max(self._until_s, until_s)

    def _allow_for_travel(self, names: list[str]) -> None:
        """A valve that is making way towards its safe value is waited for."""
        for name in names:
            if (position := self._gate.latest.get(name, Reading())).good:
                was, spec = (
                    self._positions.setdefault(name, position.value),
                    self._plant.inputs[name],
                )
                if nearer(position.value, was, self._safe(name), spec.tolerance):
                    self._positions[name] = position.value
                    self._until_s = max(self._until_s, self._now() + self._patience_s)

    def _log(self, name: str, value: float, kind: str, refusal: str) -> None:
        spec, readable = self._plant.inputs.get(name), name in self._ownership.commands
        what = f"= {amount(value, spec.unit if spec else '')}" if readable else "was sent"
        again = f", attempt {self._attempts[name]}" if self._attempts[name] > 1 else ""
        failed = f", not acknowledged ({refusal})" if refusal else ""
        with suppress(Exception):
            self._note(kind, f"{name} {what}{again}{failed}", name, value if readable else None)

    def _hand_back(self) -> None:
        """Most steps stay as they are: a loop that is back in automatic would leave `safe`."""
        self._ownership.handing_back = True
        for name, step in reversed(list(self._plant.take_over.items())):
            value = self._ownership.hand_back_value(name)
            if not step.hand_back_after_trip or value is None:
                continue
            if step.write_only or not self._ownership.shows(name, value):
                self._send(name, value, "mode", self._plant.hand_back_of(name))
            self._ownership.unwatch(step.inputs)
