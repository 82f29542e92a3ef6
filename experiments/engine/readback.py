"""What a command's read-back says: our write has arrived, the device has made something else of
it, or someone else has been at it.

A device may round a write, or clamp it at a limit of its own. Only its first answer can be a
clamp, and only if that stops short of the value sent. Any other change is a person's.
"""

import math
from dataclasses import dataclass, field

from daq.driver import DeviceError, LinkError
from daq.plant import Plant
from daq.plant.model import resolution
from experiments.specification.limits import (
    SAME_TIME_S,
    amount,
    command_tolerance,
    near,
    nearer,
    travel_s,
)

ROUNDING = 0.01
"""The share of an input's range by which a device's first answer may miss a write."""
FINE_ROUNDING = 0.0005
"""The same for a later answer, as after a PLC's next scan. Nobody makes so small a move."""
PROMPT_S = 1.0
"""An answer that comes later than this, after `readback_wait`, may be a person's."""
UNSEEN_S = 5.0
"""Long enough to notice a move and put it back. A lost request's timeout is shorter."""


@dataclass
class Command:
    """What is known of one input, or of one take-over step that can be read. The ledger has it."""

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
    unsure: bool = False
    """It counts as taken only because a write that was never acknowledged may have been undone."""
    start: float | None = None
    """Where it was when the run began."""
    moved: bool = False
    """It is untested, and has left its `start`."""
    claimed: bool = False
    """It is untested, and a process trip sends it to its safe value whoever has moved it."""
    sent: float | None = None
    answer: float | None = None
    """Where the device has stopped, so far, on its way to the value sent."""
    rounded: list[float] | None = None
    """The last value that the device has rounded, and what it made of it."""
    rounding: float = 0.0
    """The most by which it has rounded any."""

    @property
    def bystander(self) -> bool:
        """True for an untested command that bumptest has neither claimed nor written."""
        return not (self.tested or self.claimed) and self.sent is None


@dataclass
class _Write:
    """The last write, and how closely its command has been seen since."""

    sent_s: float
    at_s: float
    """When the call returned."""
    acknowledged: bool
    passing: bool
    """It is one step of a ramp, which goes on."""
    seen_s: float | None = None
    missed: bool = False
    """A reading has failed since it was last seen."""
    confirmed: bool = False


class ReadBack:
    def __init__(self, plant: Plant, name: str, command: Command) -> None:
        self._name, self._command, self._safety = name, command, plant.safety
        spec = plant.inputs.get(name)
        if spec is None:
            self.tolerance = resolution(plant.targets[name], plant.take_over[name].value)
        else:
            self.tolerance = command_tolerance(plant, name, command.signal)
        unread = command.signal != plant.command_of(name)
        self.only_position = spec is not None and (spec.write_only or unread)
        self._range = 0.0 if spec is None or self.only_position else spec.max - spec.min
        """Zero for what no device rounds: a mode, or a position, which has its own tolerance."""
        self._unit = spec.unit if spec else ""
        self._write: _Write | None = None
        self._astray: tuple[float, float] | None = None
        """Since when the reading has been at none of our values, and where it was then."""
        self._on_its_way = self._stood = False
        self._away = False
        """The last reading failed."""
        self.clamp: str | None = None
        """Says that the device has clamped a write, until the run has taken note."""

    @property
    def unsettled(self) -> bool:
        """True while a reading is at none of our values, and has time left to reach one."""
        return self._astray is not None

    @property
    def in_doubt(self) -> bool:
        """As `unsettled`, but for a reading that is on its way to what was sent."""
        return self.unsettled and not self._on_its_way

    def held(self, value: float) -> float:
        """Return what the device has made of a value that was sent."""
        rounded = self._command.rounded
        return rounded[1] if rounded and rounded[0] == value else value

    def _is_at(self, reading: float, value: float) -> bool:
        tolerance = self.tolerance
        return near(reading, value, tolerance) or near(reading, self.held(value), tolerance)

    def shows(self, value: float) -> bool:
        """True if the command was at `value` when it was last read, with no write on its way."""
        command = self._command
        settled = bool(command.ours) and not command.pending and not self.unsettled
        return settled and near(command.ours[-1], value, self.tolerance)

    def reset(self) -> None:
        self._write = self._astray = None

    def sending(self, value: float) -> None:
        """Call it before the write: one that fails may land all the same, now or later."""
        command = self._command
        earlier = command.ours if command.answer is None else [*command.ours, command.answer]
        command.ours = [*(each for each in earlier if each != value), value]
        command.pending, command.sent, command.answer = True, value, None

    def written(self, sent_s: float, at_s: float, error: DeviceError | None, passing: bool) -> None:
        """A write that the device has refused cannot be undone, nor be answered."""
        refused = error is not None and not isinstance(error, LinkError)
        self._write = None if refused else _Write(sent_s, at_s, error is None, passing)

    def miss(self) -> None:
        self._away = True
        if self._write:
            self._write.missed = True

    def follow(self, value: float, now_s: float) -> None:
        """Take a reading of a command that anyone may move."""
        command = self._command
        if command.pending and not self._has_arrived(value, now_s):
            command.ours = [value, command.ours[-1]]
        elif not command.pending:
            command.ours = [value]
        self._seen(now_s)

    def judge(self, value: float, now_s: float) -> None:
        """Take a reading of a command that is ours, unless this shows otherwise."""
        command = self._command
        if not self._has_arrived(value, now_s):
            self._take_late_write(value)
        self._on_its_way = False
        if any(self._is_at(value, each) for each in command.ours):
            self._astray = command.answer = None
            self._check_undone(value, now_s)
        else:
            self._judge_stranger(value, now_s)
        self._seen(now_s)

    def _seen(self, now_s: float) -> None:
        self._away = False
        if write := self._write:
            write.seen_s, write.missed = now_s, False
            write.confirmed = write.confirmed or not self._command.pending

    def _has_arrived(self, value: float, now_s: float) -> bool:
        """Confirm the newest write if `value` is that, or the device's rounding of it."""
        command = self._command
        sent = command.ours[-1]
        if not self._is_at(value, sent):
            unchanged = any(self._is_at(value, each) for each in command.ours)
            if not abs(value - sent) <= self._rounding_allowed(value, now_s, unchanged=unchanged):
                return False
            command.rounded = [sent, value]
            if not unchanged:
                command.rounding = max(command.rounding, abs(value - sent))
        command.ours, command.pending = [sent], False
        return True

    def _rounding_allowed(self, value: float, now_s: float, *, unchanged: bool) -> float:
        command, write, wait_s = self._command, self._write, self._safety.readback_wait_s
        most = ROUNDING * self._range
        known = min(2 * command.rounding, most)
        if unchanged:
            # It may be an ignored write. If a ramp's step is, its later steps will show that.
            if write and write.acknowledged and now_s - write.at_s >= wait_s - SAME_TIME_S:
                return most if write.passing else known
            return 0.0
        fine = max(known, FINE_ROUNDING * self._range)
        if not command.pending:
            settling = write and (write.seen_s is None or write.seen_s - write.at_s <= wait_s)
            return fine if settling else 0.0
        old = self.held(command.ours[0])
        follows = (value - old) * (command.ours[-1] - old) > 0
        return most if follows and self._is_prompt(now_s) else fine

    def _is_prompt(self, now_s: float) -> bool:
        if (write := self._write) is None:
            return False
        stalled = write.at_s - write.sent_s > UNSEEN_S
        return not stalled and now_s - write.at_s <= self._safety.readback_wait_s + PROMPT_S

    def _take_late_write(self, value: float) -> None:
        """If our own earlier write has landed on top of the newest, that must be sent again."""
        command = self._command
        slack = max(self.tolerance, 2 * command.rounding, FINE_ROUNDING * self._range)
        if landed := [each for each in command.late if near(value, each, slack)]:
            command.ours, command.pending = [value, *command.ours], True
            command.late = [each for each in command.late if each not in landed]
            self._write = None

    def _check_undone(self, value: float, now_s: float) -> None:
        """A write that is not there after an outage may have been put back by a person."""
        command, write = self._command, self._write
        if not command.pending or write is None or write.confirmed:
            return
        unseen_s = now_s - (write.sent_s if write.seen_s is None else write.seen_s)
        if write.missed:
            allowed_s = max(self._safety.readback_wait_s, 0.0 if write.acknowledged else PROMPT_S)
        else:
            allowed_s = UNSEEN_S if write.seen_s is None else math.inf
        if not unseen_s <= allowed_s:
            command.unsure = not write.acknowledged
            lost = ", or the write was lost" * command.unsure
            command.taken = (
                f"{self._name} was out of sight after a write of {command.ours[-1]:.7g}, and reads "
                f"{amount(value, self._unit)} again: someone has put it back{lost}"
            )

    def _judge_stranger(self, value: float, now_s: float) -> None:
        """A position may lag or overshoot, and a device may ramp to a new command. Either gets
        its time to arrive, and until it has, nobody can say whose the input is."""
        command, safety = self._command, self._safety
        sent = command.ours[-1]
        between = command.pending and min(command.ours) < value < max(command.ours)
        command.answer = value if between and self._is_devices_answer(value, now_s) else None
        self._on_its_way = between and (self.only_position or command.answer is not None)
        if self.only_position:
            patience_s = travel_s(safety)
        else:
            patience_s = safety.write_attempts * safety.readback_wait_s if between else 0.0
        since_s, was = self._astray = self._astray or (now_s, value)
        if self._on_its_way and nearer(value, was, sent, self.tolerance):
            self._astray = now_s, value
        elif now_s - since_s < patience_s:
            return
        elif command.answer is not None:
            self.accept_clamp(value)
        else:
            self._astray = None
            restart = ", or its device has restarted" * self._away
            command.taken = (
                f"someone else has moved {self._name}{restart}: it reads "
                f"{amount(value, self._unit)} where bumptest left it at {sent:.7g}"
            )

    def _is_devices_answer(self, value: float, now_s: float) -> bool:
        """A device that ramps to a command does not stop on the way, and then go on."""
        command, write, wait_s = self._command, self._write, self._safety.readback_wait_s
        if command.answer is None:
            self._stood = False
            first = write is not None and write.seen_s is None
            return bool(self._range) and first and self._is_prompt(now_s)
        goes_on = (value - command.answer) * (command.ours[-1] - value) > 0
        stopped = self._stood and self._astray and now_s - self._astray[0] > wait_s
        self._stood = near(value, command.answer, self.tolerance)
        return self._stood or (goes_on and not (self._away or stopped))

    def accept_clamp(self, value: float) -> None:
        """The device goes no further than `value`, which is ours from now on."""
        command = self._command
        self.clamp = (
            f"the device clamps {self._name} at {amount(value, self._unit)}, short of the "
            f"{command.ours[-1]:.7g} that was sent; keep its min and max within the device's limits"
        )
        command.ours, command.pending, command.answer = [value], False, None
        self._astray = self._write = None
