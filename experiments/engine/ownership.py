"""Whose each input is. Runs, safe writes and recoveries all go by this one rule:

    A watched command that reads as nothing that bumptest found there or sent there has been
    changed by someone else. It is theirs from then on, and is never written again.

A take-over step that can be read, such as a loop's mode, is watched in the same way, and its
inputs go with it. The whole plant is the operator's once the enable switch has read zero, or
they have said hands off.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from bumptest_common.schema import Document
from daq.driver import Reading
from daq.plant import Plant
from daq.plant.model import resolution
from experiments.limits import amount, command_tolerance, near, nearer, travel_s, why_bad
from experiments.survey import Survey


@dataclass
class Command:
    """What is known of one input, or of one take-over step that can be read."""

    signal: str
    """What is read to see it."""
    tested: bool
    watched: bool = False
    """Until it is, anyone may move it, and `ours` only follows."""
    found: float | None = None
    ours: list[float] = field(default_factory=list)
    """The values that it may show without anyone else having moved it, the newest last."""
    pending: bool = False
    """The newest was sent, and has not been read back."""
    late: list[float] = field(default_factory=list)
    """Values whose writes timed out, and that a server may still carry out."""
    taken: str | None = None
    """What showed that it is someone else's."""


class Ownership:
    def __init__(
        self, plant: Plant, commands: dict[str, Command], released: str | None = None
    ) -> None:
        self._plant = plant
        self.commands = commands
        self.released = released
        """Why the whole plant is the operator's, once it is."""
        self._modes_of = {
            name: [step for step in plant.steps_for([name]) if step in commands]
            for name in plant.inputs
        }
        self._latest: dict[str, Reading] = {}
        self._astray: dict[str, tuple[float, float]] = {}
        """Since when a reading has been at none of our values, and where it was then."""
        self._on_its_way: set[str] = set()
        self._adrift: set[str] = set()
        """The inputs that have not been read since their controller let go of them."""
        self.handing_back = False
        self._late_until_s = -math.inf
        """Until when a write that timed out is waited for."""

    @classmethod
    def at_start(cls, found: Survey, tested: Collection[str]) -> Self:
        plant = found.plant
        commands = {n: Command(found.command_signal(n), n in tested) for n in plant.inputs}
        needed = plant.steps_for(tested)
        for name, step in plant.take_over.items():
            if not step.write_only:
                commands[name] = Command(name, name in needed)
        ownership = cls(plant, commands)
        ownership.observe(found.readings, 0.0)
        return ownership

    @classmethod
    def from_dict(cls, plant: Plant, stored: Document) -> Self:
        commands = {name: Command(**own) for name, own in stored["commands"].items()}
        return cls(plant, commands, stored["released"])

    def to_dict(self) -> Document:
        commands = {name: dict(vars(own)) for name, own in self.commands.items()}
        return {"commands": commands, "released": self.released}

    def watch(self, names: Iterable[str]) -> None:
        """From now on, a change that we did not make gives these to whoever made it."""
        for name in self.commands.keys() & names:
            own = self.commands[name]
            own.watched = True
            if own.found is None and own.ours:
                own.found = own.ours[-1]

    def unwatch(self, names: Iterable[str]) -> None:
        for name in self.commands.keys() & names:
            self.commands[name].watched = False

    def forget(self, names: Iterable[str]) -> None:
        """Take wherever these are next read as their starting point, whoever put them there."""
        for name in self.commands.keys() & names:
            own = self.commands[name]
            self.commands[name] = Command(own.signal, own.tested, ours=own.ours)
            self._astray.pop(name, None)

    def sending(self, name: str, value: float) -> None:
        """Call it before the write: one that fails may land all the same, now or later."""
        if own := self.commands.get(name):
            own.ours, own.pending = [*(v for v in own.ours if v != value), value], True

    def may_land(self, name: str, value: float, now_s: float) -> None:
        if own := self.commands.get(name):
            own.late = [*own.late, value]
            self._late_until_s = now_s + travel_s(self._plant.safety)

    @property
    def awaits_late_write(self) -> bool:
        awaited = (own.late and not self.taken(name) for name, own in self.commands.items())
        return self._late_until_s > -math.inf and any(awaited)

    def observe(self, readings: Mapping[str, Reading], now_s: float) -> None:
        # A controller may move its input once more between the readings of input and mode.
        was_led = set(filter(self.led, self.commands))
        self._adrift |= was_led
        self._latest |= readings
        enable = self._plant.safety.enable
        if enable and (switch := readings.get(enable)) and switch.good and switch.value == 0:
            self.release(f"the operator switched {enable} off")
        if -math.inf < self._late_until_s <= now_s:
            self._late_until_s = -math.inf
            for own in self.commands.values():
                own.late = []
        # The modes come first, since they say who may be moving an input.
        for name, own in reversed(self.commands.items()):
            reading = readings.get(own.signal)
            if reading is None or not reading.good or self.taken(name):
                continue
            adrift = name in self._adrift or self.led(name)
            if name not in was_led:
                self._adrift.discard(name)
            if own.watched and reading.forced:
                own.taken = f"someone else has forced {name}: it reads {reading.value:.7g}"
            elif own.watched and own.ours and not adrift:
                self._judge(name, own, reading.value, now_s)
            elif own.pending and not near(reading.value, own.ours[-1], self._tolerance(name)):
                own.ours = [reading.value, own.ours[-1]]
            else:
                own.ours, own.pending = [reading.value], False

    def _judge(self, name: str, own: Command, value: float, now_s: float) -> None:
        sent, tolerance = own.ours[-1], self._tolerance(name)
        if near(value, sent, tolerance):
            own.ours, own.pending = [sent], False
        elif landed := [each for each in own.late if near(value, each, tolerance)]:
            # Our own earlier write has landed on top of the newest, which must be sent again.
            own.ours, own.pending = [landed[0], *own.ours], True
            own.late = [each for each in own.late if each not in landed]
        self._on_its_way.discard(name)
        if any(near(value, each, tolerance) for each in own.ours):
            self._astray.pop(name, None)
            return
        # A position may lag or overshoot, and a device may ramp to a new command. Either gets
        # its time to arrive, and until it has, nobody can say whose the input is.
        between = own.pending and min(own.ours) < value < max(own.ours)
        safety = self._plant.safety
        if self.only_position(name):
            patience_s = travel_s(safety)
            if between:
                self._on_its_way.add(name)
        else:
            patience_s = safety.write_attempts * safety.readback_wait_s if between else 0.0
        since_s, was = self._astray.setdefault(name, (now_s, value))
        if name in self._on_its_way and nearer(value, was, sent, tolerance):
            self._astray[name] = now_s, value
        elif not now_s - since_s < patience_s:
            del self._astray[name]
            unit = self._plant.inputs[name].unit if name in self._plant.inputs else ""
            own.taken = (
                f"someone else has moved {name}: it reads {amount(value, unit)} "
                f"where bumptest left it at {sent:.7g}"
            )

    def _tolerance(self, name: str) -> float:
        if name in self._plant.inputs:
            return command_tolerance(self._plant, name, self.commands[name].signal)
        return resolution(self._plant.targets[name], self._plant.take_over[name].value)

    def only_position(self, name: str) -> bool:
        spec = self._plant.inputs.get(name)
        unread = self.commands[name].signal != self._plant.command_of(name)
        return spec is not None and (spec.write_only or unread)

    def _modes(self, name: str) -> list[str]:
        return self._modes_of.get(name, [])

    def led(self, name: str) -> bool:
        """True while an input's loop is known to be in a mode in which the plant moves it."""
        for mode in self._modes(name):
            reading, wanted = self._latest.get(mode, Reading()), self._plant.take_over[mode].value
            if reading.good and not near(reading.value, wanted, self._tolerance(mode)):
                return True
        return False

    def release(self, why: str) -> None:
        self.released = self.released or why

    def taken(self, name: str) -> str | None:
        """Say why an input or a step is someone else's, if it is."""
        for mode in self._modes(name):
            if why := self.commands[mode].taken:
                return why
        return self.commands[name].taken if name in self.commands else None

    def first_taken(self, names: Iterable[str]) -> str | None:
        return next(filter(None, map(self.taken, names)), None)

    def abandoned(self, name: str) -> str | None:
        """As `taken`, and also for a step that would act on someone else's inputs.

        It is kept up while any of its inputs is ours, and handed back only if all are.
        """
        step = self._plant.take_over.get(name)
        if step and (any if self.handing_back else all)(map(self.taken, step.inputs)):
            return self.first_taken(step.inputs)
        return self.taken(name)

    def hand_back_value(self, name: str) -> float | None:
        step = self._plant.take_over[name]
        return step.hand_back if step.write_only else self.commands[name].found

    def unsettled(self, name: str) -> bool:
        """True while a reading is at none of our values, and has time left to reach one."""
        return name in self._astray

    def in_doubt(self, name: str) -> bool:
        """As `unsettled`, but for a position that is on its way to what was sent."""
        return name in self._astray and name not in self._on_its_way

    def shows(self, name: str, value: float) -> bool:
        """True if the command was at `value` when it was last read, with no write on its way."""
        own = self.commands[name]
        settled = bool(own.ours) and not own.pending and name not in self._astray
        return settled and near(own.ours[-1], value, self._tolerance(name))

    def leavings(self, among: Collection[str] | None = None) -> str | None:
        """Tell the operator who gets the plant what in it is not as it was found."""
        left = [
            f"{name} at {own.ours[-1]:.7g} (found at {own.found:.7g})"
            for name, own in self.commands.items()
            if among is None or name in among
            if own.found is not None and own.ours and not self.taken(name)
            if not near(own.ours[-1], own.found, self._tolerance(name))
        ]
        return f"bumptest left {', '.join(left)}" if left else None

    def evidence(self, name: str) -> list[str]:
        """Name the signals that say whether `name` may be written."""
        step = self._plant.take_over.get(name)
        inputs = step.inputs if step else [name] if name in self.commands else []
        names = [name, *inputs, *(mode for each in inputs for mode in self._modes(each))]
        signals = [self.commands[each].signal for each in names if each in self.commands]
        return list(dict.fromkeys(filter(None, [*signals, self._plant.safety.enable])))

    def refusal(self, name: str) -> str | None:
        """Say why `name` may not be written, going by the latest readings. None allows it."""
        if why := self.released or self.abandoned(name):
            return why
        if self.in_doubt(name):
            return f"{name} is not where it was sent, and may have been moved by someone else"
        needed = [self._plant.safety.enable, *self._modes(name)]
        if (own := self.commands.get(name)) and own.watched:
            needed.append(own.signal)
        for signal in filter(None, needed):
            if not (reading := self._latest.get(signal, Reading())).good:
                return why_bad(reading)
        return None
