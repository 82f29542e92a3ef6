"""The plant under guard. All waiting, reading and writing of a run goes through here."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from bumptest_common.durations import format_duration
from daq.clock import Clock, WallClock
from daq.driver import DeviceError, Reading
from daq.plant import HEARTBEAT
from experiments.engine.actuator import SHORTEST_RETRY_S, Actuator, Setting
from experiments.engine.control import Control, Note
from experiments.engine.frozen import FrozenOutputs
from experiments.engine.guards import Guards
from experiments.engine.states import AbortError, LongGapError, ReleaseError, TripError
from experiments.engine.write_gate import FRESH_S, WithheldError, WriteGate
from experiments.specification.limits import SAME_TIME_S, amount

Readings = dict[str, Reading]

READBACK_POLLS = 5
SHORTEST_GAP_S = 1.0
"""However short the grace time, a busy computer may be this late."""


class Supervisor:
    """Keeps the guards, the heartbeat and unfinished writes going, whatever the run waits for."""

    def __init__(self, gate: WriteGate, clock: Clock, control: Control, note: Note) -> None:
        self._gate = gate
        self._plant = plant = gate.plant
        self._safety = plant.safety
        self._ownership = ownership = gate.ownership
        self._clock = clock
        self._note = note
        self._wake, self._collect = control.wake, control.collect
        tested = [name for name in plant.inputs if ownership.commands[name].tested]
        evidence = [signal for name in tested for signal in ownership.evidence(name)]
        self.guards = Guards(plant, [*tested, *evidence], note)
        self.frozen = FrozenOutputs(plant, only_logs=not tested)
        self._moves = 0
        self._moves_plant = bool(tested)
        self.actuators: dict[str, Actuator] = {}
        self.steps = {name: Setting(plant, name) for name in plant.steps_for(tested)}
        self.returning = False
        """The inputs are on their way back, which a takeover does not interrupt."""
        self.latest: Readings = {}
        self.clamps: list[str] = []
        """Says what the device has clamped."""
        self._clamped_on_return: set[str] = set()
        self._told: set[str] = set()
        self._reached_s = -math.inf
        self._next_look_s = self._looked_s = self.now()
        self._look_took_s = 0.0
        self._next_beat_s = self.now() if self._safety.heartbeat and tested else math.inf
        self._beats = 0
        self._failing_since_s: dict[str, float] = {}
        self._rewrites_s: dict[str, float] = {}

    def now(self) -> float:
        # A served twin's clock is rounded, and may read just short of a deadline that it met.
        return max(self._clock.now(), self._reached_s)

    @property
    def _settings(self) -> list[Setting]:
        return [*self.steps.values(), *self.actuators.values()]

    def look(self, also: Sequence[str] = ()) -> Readings:
        """Read the vital signals and `also`, and raise whatever must end the run."""
        start_s = self.now()
        readings = self._gate.read(list(dict.fromkeys([*also, *self.guards.vital])))
        self.latest = readings = self.frozen.screen(readings, start_s, self._moves)
        gap_s, self._looked_s = self.now() - self._looked_s, self.now()
        self._look_took_s = self.now() - start_s
        self._next_look_s = start_s + self._safety.guard_interval_s
        if self._is_gap(gap_s):
            self._collect()
        self._heed()
        gap = self._gap(gap_s)
        self.guards.check(readings, start_s)
        if gap:
            raise gap
        self._heed_clamps()
        self._confirm()
        for name, actuator in self.actuators.items():
            if why := self._ownership.taken(name):
                self._let_go(actuator, why)
            elif actuator.apart:
                command = self._ownership.readbacks[name].held(actuator.commanded)
                actuator.follow(readings[name], command, start_s)
        for name, step in self.steps.items():
            if why := self._ownership.taken(name):
                self._let_go(step, why)
        return readings

    def _heed(self) -> None:
        if self._moves_plant and (why := self._gate.heed()):
            raise ReleaseError(why)

    def _real_s(self, plant_s: float) -> float:
        """A twin that outruns real time is judged in real time."""
        return plant_s / (max(self._clock.speed, 1) if isinstance(self._clock, WallClock) else 1)

    def _is_gap(self, between_looks_s: float, allowed_s: float = 0.0) -> bool:
        late_s = self._real_s(between_looks_s - self._safety.guard_interval_s)
        allowed_s = max(allowed_s, self._safety.grace_s, SHORTEST_GAP_S)
        return self._moves_plant and not late_s <= allowed_s

    def _gap(self, between_looks_s: float) -> TripError | None:
        if not self._is_gap(between_looks_s):
            return None
        reason = (
            f"the plant went unguarded for {format_duration(self._real_s(between_looks_s))}, "
            "longer than the grace time: bumptest was suspended, or its computer slept or stalled"
        )
        self._note("gap", reason)
        if self._is_gap(between_looks_s, self._safety.recover_within_s):
            raise LongGapError(reason)
        return TripError(reason)

    def _heed_clamps(self) -> None:
        """A clamp ends the test. One that keeps an input from its return trips the run."""
        told = len(self.clamps)
        for name, actuator in self.actuators.items():
            readback = self._ownership.readbacks[name]
            if why := readback.clamp:
                readback.clamp = None
                actuator.stop_at(self._ownership.commands[name].ours[-1])
                self._note("clamp", why, name, actuator.level)
                self.clamps.append(why)
                if name in self._clamped_on_return:
                    raise TripError(why, name, actuator.level)
                if self.returning:
                    # It may still have been the test's last move.
                    self._clamped_on_return.add(name)
        if self.clamps[told:] and not self.returning:
            raise AbortError(self.clamps[told])

    def _confirm(self) -> None:
        for setting in self._settings:
            command = self._ownership.commands.get(setting.name)
            if command is None or self._ownership.abandoned(setting.name):
                continue
            if setting.pending is not None and not command.pending:
                setting.confirm()
            elif command.pending and setting.pending is None and setting.attempts:
                setting.send_again(self.now())

    def _let_go(self, setting: Setting, why: str) -> None:
        setting.drop()
        if why not in self._told:
            self._told.add(why)
            reading = self._gate.latest.get(setting.name, Reading())
            self._note("takeover", why, setting.name, reading.value)
        if not self.returning:
            raise AbortError(why)

    def wait_until(self, deadline_s: float, attend: Callable[[], None] = lambda: None) -> None:
        """Wait under guard, calling `attend` whenever a request may have come.

        The caller looks at the plant next, so a look that would make it late is left out.
        """
        while True:
            self._wake.clear()
            self._heed()
            attend()
            self._keep_up()
            margin_s = min(1.5 * self._look_took_s, self._safety.guard_interval_s) + SAME_TIME_S
            look_s = min([self._next_look_s, *(each.due_s for each in self._settings)])
            look_s = look_s if look_s < deadline_s - margin_s else math.inf
            until_s = min(deadline_s, look_s, self._next_beat_s, *self._rewrites_s.values())
            self._clock.wait_until(until_s, self._wake)
            if not self._wake.is_set():
                self._reached_s = max(self._reached_s, until_s)
            if self.now() >= deadline_s:
                attend()
                return
            if self.now() >= look_s:
                self.look()
                attend()
                self._deliver()

    def _write(
        self, name: str, value: float, target: str = "", *, passing: bool = False
    ) -> DeviceError | None:
        """Return the device's objection, if it made one. Raises `WithheldError`."""
        self._gate.clear(name)
        if self.now() - self._looked_s > self._safety.guard_interval_s + FRESH_S:
            self.look()
        try:
            self._gate.write(name, value, target=target, passing=passing)
        except DeviceError as error:
            return error
        return None

    def _keep_up(self) -> None:
        """Write the heartbeat, and what a device would otherwise forget."""
        if (heartbeat := self._safety.heartbeat) and self.now() >= self._next_beat_s:
            self._next_beat_s = self.now() + heartbeat.period_s
            self._beats += 1
            self._repeat(HEARTBEAT, self._beats % heartbeat.modulus, "the heartbeat")
        for setting in self._settings:
            if self.now() >= self._rewrites_s.get(setting.name, math.inf):
                self._plan_rewrite(setting)
                # Once it is no longer watched, a rewrite could undo anyone's move.
                command = self._ownership.commands.get(setting.name)
                if setting.pending is None and (command is None or command.watched):
                    self._repeat(setting.name, setting.commanded, f"the rewrite of {setting.name}")

    def _plan_rewrite(self, setting: Setting) -> None:
        spec = self._plant.inputs.get(setting.name) or self._plant.take_over[setting.name]
        if spec.rewrite_every_s and not self._ownership.handing_back:
            self._rewrites_s[setting.name] = self.now() + spec.rewrite_every_s
        else:
            self._rewrites_s.pop(setting.name, None)

    def _repeat(self, name: str, value: float, what: str) -> None:
        now_s = self.now()
        try:
            error = self._write(name, value)
        except WithheldError:
            return
        if error is None:
            if self._failing_since_s.pop(name, None) is not None:
                self._note("good", f"{what} is being written again")
            return
        if name not in self._failing_since_s:
            self._failing_since_s[name] = now_s
            self._note("bad", f"{what} was not written: {error}")
        if not now_s - self._failing_since_s[name] < self._safety.grace_s:
            raise TripError(f"{what} failed for longer than the grace time: {error}")

    def move(self, targets: Mapping[str, float], elapsed_s: float, patience_s: float) -> int:
        """Move towards `targets` within the rate limits. Call it after a look.

        It waits up to `patience_s` for the inputs to arrive, and after that they are followed up
        between the ticks. Returns the most attempts that any took so far.
        """
        if self.guards.blind:
            return 0
        start_s, safety = self.now(), self._safety
        ours = [self.actuators[name] for name in targets if not self._ownership.taken(name)]
        for actuator in ours:
            level = actuator.next_level(target := targets[actuator.name], elapsed_s, start_s)
            actuator.aim(level, start_s, passing=level != target)
        moving = [actuator for actuator in ours if actuator.wanted is not None]
        until_s = start_s + min(patience_s, safety.write_attempts * safety.readback_wait_s)
        self._deliver()
        while not (all(each.arrived for each in moving) or self.guards.blind):
            if self.now() >= until_s:
                break
            self.wait_until(min(self.now() + safety.readback_wait_s / READBACK_POLLS, until_s))
            self.look()
            self._deliver()
        return max((actuator.attempts for actuator in moving), default=0)

    def reached(self, targets: Mapping[str, float]) -> bool:
        """True when each input that is still ours has arrived at its target."""
        return all(
            actuator.at(target) and actuator.arrived and not self._ownership.unsettled(name)
            for name, target in targets.items()
            if not self._ownership.taken(name)
            for actuator in [self.actuators[name]]
        )

    def set_step(
        self, name: str, value: float, target: str, attend: Callable[[], None] = lambda: None
    ) -> None:
        """Write a take-over step, and return once it is confirmed or is someone else's."""
        step = self.steps[name]
        if name in self._ownership.commands and self._ownership.shows(name, value):
            step.drop()
            step.level = step.commanded = value
            return
        # Even the value that it was last sent is sent again: a key cannot be read back.
        step.target, step.level, step.commanded = target, math.nan, math.nan
        wait_s = 0.0
        while not (step.at(value) or self._ownership.abandoned(name)):
            self.wait_until(self.now() + wait_s, attend)
            self.look()
            if not (step.at(value) or self.guards.blind):
                step.aim(value, self.now())
                self._deliver()
            wait_s = max(self._safety.readback_wait_s, SHORTEST_RETRY_S) / READBACK_POLLS

    def let_rest(self, name: str) -> None:
        """An input that has been handed back is neither rewritten nor expected to stay."""
        self._rewrites_s.pop(name, None)
        if name in self.actuators:
            self.actuators[name].apart = False

    def turn_back(self) -> None:
        """No write of the test is tried again: the next one is on the way back."""
        self.returning = True
        for setting in self._settings:
            setting.due_s = math.inf
            if setting.pending is None:
                setting.drop()

    def _deliver(self) -> None:
        """After a look, send each write that is due, and look again."""
        while [setting for setting in self._settings if self._send(setting)]:
            self._moves += 1
            self.look()

    def _send(self, setting: Setting) -> bool:
        """Say whether a look must follow: the write went out, or someone has stopped it."""
        name, level, now_s = setting.name, setting.wanted, self.now()
        if level is None or now_s < setting.due_s - SAME_TIME_S:
            return False
        value, command = setting.value_of(level), self._ownership.commands.get(name)
        with suppress(WithheldError):
            if not (self.guards.blind or self._ownership.unsettled(name)):
                reading = self._gate.latest[command.signal] if command else None
                if reading and setting.stalled and not self.returning:
                    self._ownership.readbacks[name].accept_clamp(reading.value)
                    return True
                setting.check_patience(reading, now_s)
                error = self._write(name, value, setting.target, passing=setting.passing)
                # The look that a stall forces may have confirmed the last attempt.
                setting.wanted = level
                self._sent(setting, error, confirmed=command is None and error is None)
                return True
        lost = bool(self._ownership.released or self._ownership.abandoned(name))
        if lost or setting.pending is None:
            setting.drop()
        else:
            setting.due_s = self.now() + min(self._safety.guard_interval_s, SHORTEST_RETRY_S)
        return lost

    def _sent(self, setting: Setting, error: DeviceError | None, *, confirmed: bool) -> None:
        setting.sent(self.now(), error)
        name, value, attempt = setting.name, setting.commanded, setting.attempts
        kind, again = (setting.kind, "") if attempt == 1 else ("retry", f", attempt {attempt}")
        failed = f" was not acknowledged ({error})" if error else ""
        if name in self._ownership.commands:
            self._note(kind, f"{name} = {amount(value, setting.unit)}{again}{failed}", name, value)
        else:
            # It may be a key, which is no business of everyone who can read the log.
            self._note(kind, f"{name} was sent{again}{failed and ' but' + failed}", name)
        self._plan_rewrite(setting)
        if confirmed:
            setting.confirm()
        if name not in self._ownership.commands and self._ownership.handing_back:
            # It may be a mode that cannot be read, in which the plant now moves these.
            self._ownership.unwatch(self._plant.take_over[name].inputs)
