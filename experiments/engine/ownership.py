"""Whose each input is. Runs, safe writes and recoveries all go by this one rule:

    A watched command that reads as nothing that bumptest found there or sent there has been
    changed by someone else. It is theirs from then on, and is never written again.

`readback.py` judges each reading. A take-over step that can be read, such as a loop's mode, is
watched in the same way, and its inputs go with it. An untested input is anyone's to move, and once
it has moved only a process trip writes to it. The whole plant is the operator's once the enable
switch has read zero, or they have said hands off.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Self

from bumptest_common.schema import Document
from daq.driver import Reading
from daq.plant import Plant
from experiments.engine.readback import Command, ReadBack
from experiments.specification.limits import near, travel_s, why_bad
from experiments.specification.survey import Survey


class Ownership:
    def __init__(
        self,
        plant: Plant,
        commands: dict[str, Command],
        released: str | None = None,
        unlocked: Iterable[str] = (),
    ) -> None:
        self._plant = plant
        self.commands = commands
        self.readbacks = {name: ReadBack(plant, name, each) for name, each in commands.items()}
        self.released = released
        """Why the whole plant is the operator's, once it is."""
        self.unlocked = set(unlocked)
        """The steps that cannot be read, and have been sent but not handed back."""
        self._modes_of = {
            name: [step for step in plant.steps_for([name]) if step in commands]
            for name in plant.inputs
        }
        self._latest: dict[str, Reading] = {}
        self._adrift: set[str] = set()
        """The inputs that have not been read since their controller let go of them."""
        self.handing_back = False
        self._late_until_s = -math.inf
        """Until when a write that timed out is waited for."""

    @classmethod
    def at_start(cls, survey: Survey, tested: Collection[str]) -> Self:
        plant = survey.plant
        commands = {n: Command(survey.command_signal(n), n in tested) for n in plant.inputs}
        needed = plant.steps_for(tested)
        for name, step in plant.take_over.items():
            if not step.write_only:
                commands[name] = Command(name, name in needed)
        ownership = cls(plant, commands)
        ownership.observe(survey.readings, 0.0)
        return ownership

    @classmethod
    def from_dict(cls, plant: Plant, stored: Document) -> Self:
        commands = {name: Command(**each) for name, each in stored["commands"].items()}
        return cls(plant, commands, stored["released"], stored.get("unlocked", ()))

    def to_dict(self) -> Document:
        commands = {name: dict(vars(command)) for name, command in self.commands.items()}
        return {"commands": commands, "released": self.released, "unlocked": sorted(self.unlocked)}

    @property
    def tested(self) -> list[str]:
        """Name the inputs that the run sets, and their modes."""
        return [name for name, command in self.commands.items() if command.tested]

    def watch(self, names: Iterable[str]) -> None:
        """From now on, a change that we did not make gives these to whoever made it."""
        for name in self.commands.keys() & names:
            command = self.commands[name]
            command.watched = True
            if command.found is None and command.ours:
                command.found = command.ours[-1]
            self._leave_if_moved(name)

    def unwatch(self, names: Iterable[str]) -> None:
        for name in self.commands.keys() & names:
            self.commands[name].watched = False

    def claim(self, names: Iterable[str]) -> None:
        """Take wherever these are next read as their starting point, whoever put them there."""
        for name in self.commands.keys() & names:
            command = self.commands[name]
            command.watched, command.found, command.taken = False, None, None
            command.claimed, command.moved = True, False
            self.readbacks[name].reset()

    def trust_lost_writes(self) -> None:
        """A person asks for the safe values, so a write that may have been lost is sent again."""
        for command in self.commands.values():
            if command.unsure:
                command.taken, command.unsure = None, False

    def sending(self, name: str, value: float) -> None:
        """Call it before the write: one that fails may land all the same, now or later."""
        if name in self.readbacks:
            self.readbacks[name].sending(value)
        elif name in self._plant.take_over and not self.handing_back:
            self.unlocked.add(name)

    def may_land(self, name: str, value: float, now_s: float) -> None:
        if command := self.commands.get(name):
            command.late = [*command.late, value]
            self._late_until_s = now_s + travel_s(self._plant.safety)

    @property
    def awaits_late_write(self) -> bool:
        awaited = (each.late and not self.taken(name) for name, each in self.commands.items())
        return self._late_until_s > -math.inf and any(awaited)

    def lose_sight(self, but: str = "") -> None:
        """The link has failed, so even the commands that nobody asked for were out of sight."""
        for name in self.readbacks.keys() - {but}:
            self.readbacks[name].miss()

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
            for command in self.commands.values():
                command.late = []
        # The modes come first, since they say who may be moving an input.
        for name, command in reversed(self.commands.items()):
            reading, readback = readings.get(command.signal), self.readbacks[name]
            if reading is None or self.taken(name):
                continue
            if not reading.good:
                readback.miss()
                continue
            adrift = name in self._adrift or self.led(name)
            if name not in was_led:
                self._adrift.discard(name)
            if command.start is None:
                command.start = command.ours[0] if command.ours else reading.value
            if command.watched and reading.forced:
                command.taken = f"someone else has forced {name}: it reads {reading.value:.7g}"
            elif command.watched and command.ours and not (adrift or command.bystander):
                readback.judge(reading.value, now_s)
            else:
                self._note_move(name, reading.value, adrift=adrift)
                readback.follow(reading.value, now_s)
            self._leave_if_moved(name)

    def _note_move(self, name: str, value: float, *, adrift: bool) -> None:
        command = self.commands[name]
        assert command.start is not None
        # Once we have asked for its loop, its controller's last move is no reason to let go.
        taking = adrift and any(self.commands[m].sent is not None for m in self._modes(name))
        if command.bystander and not taking:
            command.moved |= not near(value, command.start, self.readbacks[name].tolerance)

    def _leave_if_moved(self, name: str) -> None:
        """An untested input that is someone's keeps its mode, even if other inputs share that."""
        command = self.commands[name]
        if command.watched and command.moved and not command.taken:
            command.taken = f"{name} was left alone, as it has moved since the run began"
        if command.taken and not (command.tested or command.claimed) and self.led(name):
            for mode in map(self.commands.__getitem__, self._modes(name)):
                if not mode.tested and mode.sent is None:
                    mode.taken = mode.taken or command.taken

    def _modes(self, name: str) -> list[str]:
        return self._modes_of.get(name, [])

    def led(self, name: str) -> bool:
        """True while an input's loop is known to be in a mode in which the plant moves it."""
        for mode in self._modes(name):
            reading, wanted = self._latest.get(mode, Reading()), self._plant.take_over[mode].value
            if reading.good and not near(reading.value, wanted, self.readbacks[mode].tolerance):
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
        return name in self.readbacks and self.readbacks[name].unsettled

    def in_doubt(self, name: str) -> bool:
        return name in self.readbacks and self.readbacks[name].in_doubt

    def shows(self, name: str, value: float) -> bool:
        return self.readbacks[name].shows(value)

    def leavings(self, among: Collection[str] | None = None) -> str | None:
        """Tell the operator who gets the plant what in it is not as it was found."""
        left = [
            f"{name} at {each.ours[-1]:.7g} (found at {each.found:.7g})"
            for name, each in self.commands.items()
            if among is None or name in among
            if each.found is not None and each.ours and not self.taken(name)
            if not near(each.ours[-1], each.found, self.readbacks[name].tolerance)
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
        if (command := self.commands.get(name)) and command.watched:
            needed.append(command.signal)
        for signal in filter(None, needed):
            if not (reading := self._latest.get(signal, Reading())).good:
                return why_bad(reading)
        return None
