"""The rig with a PLC's habits and a person at its panel, and a process that can die.

It keeps its own account of what bumptest has been shown, by which the tests judge every write.
"""

import json
import math
import re
from contextlib import contextmanager, suppress

from daq.driver import BusyError, DeviceError, Reading
from daq.plant import HEARTBEAT
from experiments.engine.run import Engine
from experiments.engine.safe import after_crash
from tests.experiments.rigs import FOUND, Rig, merged

AUTO, MANUAL, KEY = 1.0, 0.0, 4711.0
COMMAND = "valve@command"
PROCESS_TRIP = re.compile("its trip limit|the permissive|^level has been frozen")


def word(address, table="holding", **more):
    return {"connection": "plc", "table": table, "address": address, "type": "uint16", **more}


POSITION = {"inputs": {"valve": {"readback": {"table": "input", "address": 5}, "tolerance": 2.0}}}
ENABLE = {"outputs": {"allowed": word(6, "input")}, "safety": {"enable": "allowed"}}
MODE = word(7, name="mode", inputs=["valve"], value=MANUAL)
UNLOCK = word(8, name="unlock", inputs=["valve", "heater"], value=KEY, write_only=True, hand_back=0)


class DiedError(BaseException):
    """What a dead process would do next."""


class ControlRoom(Rig):
    """`values` holds the commands. With a read-back, the valve's position follows its command."""

    def __init__(self, document=None, *parts, **plant):
        for part in parts:
            plant = merged(plant, part)
        super().__init__(document, **plant)
        self.plant = self.plan.plant
        self.values |= {"allowed": 1.0, "mode": AUTO if "mode" in self.plant.take_over else MANUAL}
        self.values["unlock"] = 0.0
        self.apart = self.plant.sources["valve"] != self.plant.targets["valve"]
        self.travel_per_s, self.bias = math.inf, 0.0
        self.position, self._moved_s = FOUND["valve"], 0.0
        self.pid_per_s = 0.0
        self.device_holds = lambda value: value
        """What the device makes of a write of the valve: it may round it, or clamp it."""
        self.engine = self.after_move = self.on_return = None
        self.out_of_sight = self._tripped = False
        """A failed read, a stall or a crash has followed some write."""
        self._answers, self._as_found = [], None
        self.busy = self.dead = self.hides_command = False
        self.after_call = {}
        """What happens just after the driver's or the ledger's call of that number."""
        self.calls = 0
        self.stored, self.pulsed_s = None, 0.0
        self.seen_taken, self.wrongs = {}, []
        self._by_hand, self._could_be_ours = set(), {}
        self._read_s, self._stalled = {}, False
        self._landed, self._undone = {}, set()
        """Each input's last write, until it has been read: when, and from which value to which."""
        self._sent_s, self._first, self._moved = {}, {}, set()
        self._unanswered, self._perhaps_lost = set(), set()
        self._process_upset, self._failed_s = False, -math.inf
        self._reads_in_manual = 0 if "mode" in self.plant.take_over else 2
        self.recovering = self.anyone_acted = False

    def run(self):
        with suppress(DiedError):
            self.engine = Engine(self.plan, self, self, self, self.control, lambda: self)
            return self.engine.run()
        return None, None, None

    def recover(self, *, asked):
        """Start a new process, which goes on from the ledger."""

        @contextmanager
        def connect():
            yield self, self, self

        self.dead, self.recovering = False, True
        for name in self._perhaps_lost if asked else ():
            # Told that a write was either undone or lost, a person has asked for it again.
            self.seen_taken.pop(name, None)
        age_s = None if asked else self.time_s - self.pulsed_s
        with suppress(DiedError):
            return after_crash(self.plant, self.stored, age_s, connect, lambda *_: None)
        return None, None

    @property
    def needs_a_person(self):
        """By the rig's own account: a person's act, a trip, a crash, or something left behind."""
        if self.seen_taken and self.statuses and self.plan.levels:
            return True
        acted = self.control.hands_off or self.control.abort_reason is not None
        if acted or self._tripped or self.dead or self.recovering:
            return True
        written = {name for _, name, _ in self.writes} - self._by_hand
        if self.values["mode"] == AUTO:
            written.discard("valve")
        found = (
            (self._as_found or {})
            | {"unlock": 0.0}
            | self.columns.get("details", {}).get("found", {})
        )
        return any(abs(self.values[name] - found[name]) > 0.86 for name in written)

    def operate(self, **values):
        """A person sets commands, the mode or the switch."""
        self._pass_time()
        self.values |= values
        # Until a loop is in manual and has been read so, a move may be its controller's last.
        self._by_hand |= values.keys() - ({"valve"} if self._reads_in_manual < 2 else set())
        self.anyone_acted = True

    def operate_at(self, time_s, **values):
        self.at(time_s, lambda: self.operate(**values))

    def restart_at(self, time_s, seconds, **values):
        """The device is away, and comes back with other values. Nothing tells it from a person."""
        self.outage(time_s, time_s + seconds)
        self.operate_at(time_s + seconds / 2, **values)

    def put_back_unseen(self, after_s, outage_s):
        """The link drops just after the valve's next write, and a person then undoes that."""

        def undo(old):
            self.operate(valve=old)
            if "valve" in self._landed and self.values["mode"] != AUTO:
                self._undone.add("valve")

        def drop(old):
            self.down = True
            self.at(self.time_s + after_s, lambda: undo(old))
            self.at(self.time_s + outage_s, down=False)

        self.after_move = drop

    def stall(self, seconds):
        self._stalled = True
        self.out_of_sight |= bool(self.writes)
        Rig.wait_until(self, self.time_s + seconds)

    def _call(self):
        if self.dead:
            raise DiedError
        self.calls += 1
        return self.after_call.pop(self.calls, lambda: None)

    def _reachable(self):
        self._failed_s = self.time_s if self.down else self._failed_s
        return super()._reachable()

    def wait_until(self, deadline_s, wake=None):
        if self.dead:
            raise DiedError
        super().wait_until(deadline_s, wake)

    def keep(self, ownership):
        if not self.dead and ownership != self.stored:
            afterwards = self._call()
            self.stored, told = json.loads(json.dumps(ownership)), self.control.hands_off
            afterwards()
            # The note is the last thing before a write, which a request can no longer stop.
            self._stalled |= self.control.hands_off and not told

    def pulse(self):
        self.pulsed_s = self.pulsed_s if self.dead else self.time_s

    def event(self, kind, message, *more):
        if kind == "trip":
            self._tripped, self._process_upset = True, bool(PROCESS_TRIP.search(message))
        if kind == "restore" and self.on_return:
            self.after_call[self.calls + 1 + self.calls % 7] = self.on_return
        super().event(kind, message, *more)

    def sample(self, sample):
        if not self.dead:
            super().sample(sample)

    def _pass_time(self):
        elapsed_s, self._moved_s = self.time_s - self._moved_s, self.time_s
        if self.values["mode"] == AUTO and self.pid_per_s and elapsed_s:
            self.values["valve"] = round(40 + 3 * math.sin(self.pid_per_s * self.time_s), 1)
        distance = self.values["valve"] - self.position
        reach = math.inf if self.travel_per_s == math.inf else self.travel_per_s * elapsed_s
        self.position += math.copysign(min(abs(distance), reach), distance)

    def read(self, names):
        afterwards = self._call()
        self._pass_time()
        self._as_found = self._as_found or dict(self.values)
        unread = self.down or self.crashes or self._stalled or self.recovering
        self.out_of_sight |= bool(self.writes and unread)
        self._stalled = False
        self.values[COMMAND] = math.nan if self.hides_command else self.values["valve"]
        readings = super().read(names)
        if self.apart and readings.get("valve", Reading()).good:
            readings["valve"] = Reading(self.position + self.bias)
            self.reads[-1][1]["valve"] = readings["valve"].value
        account = dict(self.seen_taken), dict(self._could_be_ours), set(self._moved)
        for signal, reading in readings.items():
            if reading.good and not (signal == "valve" and self.apart):
                self._shown("valve" if signal == COMMAND else signal, reading.value)
        afterwards()
        if self.dead:
            # It died before it could look at what it had read.
            self.seen_taken, self._could_be_ours, self._moved = account
        return readings

    def _shown(self, name, value):
        self._read_s[name] = self.time_s
        if name == "mode":
            self._reads_in_manual = self._reads_in_manual + 1 if value == MANUAL else 0
        if name == "allowed" and value == 0:
            self.seen_taken.setdefault("plant", self.time_s)
        if name not in ("valve", "heater", "mode"):
            return
        self._note_untested(name, value)
        if self._passes_for_the_device(name, value):
            self._by_hand.discard(name)
            self._could_be_ours[name] = [value, *self._could_be_ours[name]]
        undone = name in self._undone and self._landed.get(name) == value and not self.recovering
        # A stall of a few seconds, with no sign of an outage, is a gap that the manual admits.
        undone = undone and (
            self._failed_s >= self._sent_s[name][0] or self.time_s - self._sent_s[name][0] > 5
        )
        if undone and name in self._unanswered:
            self._perhaps_lost.add(name)
        self._landed.pop(name, None)
        self._undone.discard(name)
        ours = self._could_be_ours.get(name, [])
        known = not undone and any(abs(value - each) < 0.07 for each in ours)
        tested = name in self.plan.levels or (name == "mode" and "mode" in self.plant.take_over)
        given_back = bool(self.writes) and self.writes[-1][1:] == ("unlock", 0)
        in_auto = name == "valve" and self.values["mode"] == AUTO
        if not ours or known or name not in self._by_hand or in_auto:
            if not known or abs(value - ours[-1]) < 0.07:
                self._could_be_ours[name] = [value]
        elif self.recovering and tested:
            self.seen_taken.setdefault("plant", self.time_s)
        elif tested and self.stored and self.stored["commands"][name]["watched"] and not given_back:
            for each in {name, "valve" if name == "mode" else name}:
                self.seen_taken.setdefault(each, self.time_s)
        else:
            self._could_be_ours[name] = [value]

    def _note_untested(self, name, value):
        left_alone = name == "heater" and name not in (*self.plan.levels, *self._sent_s)
        if self.stored is None:
            # The checks before a run are no part of it.
            self._first.clear()
        if left_alone and value != self._first.setdefault(name, value):
            self._moved.add(name)

    def _passes_for_the_device(self, name, value):
        """The gaps that the manual admits: a move that looks like rounding, or like a clamp."""
        if name not in self._sent_s or name not in self._by_hand or name == "mode":
            return False
        (sent_s, sent, answered), spec = self._sent_s[name], self.plant.inputs[name]
        self._sent_s[name] = sent_s, sent, True
        ours = self._could_be_ours[name]
        soon = self.time_s - sent_s <= self.plant.safety.readback_wait_s + 1
        answers = [*self._answers, self.device_holds(sent)]
        first = not answered or any(min(e, sent) < value < max(e, sent) for e in answers)
        if soon and first and min(sent, *ours) < value < max(sent, *ours):
            self._answers = [value]
            return True
        return abs(value - sent) <= (spec.max - spec.min) / 100

    def write(self, name, value):
        held = self.device_holds(value) if name == "valve" else value
        self._could_be_ours[name] = [*self._could_be_ours.get(name, []), value, held]
        afterwards = self._call()
        self._pass_time()
        self._judge(name, value)
        self._sent_s[name] = self.time_s, value, False
        self._unanswered.add(name)
        before = self.values.get(name)
        locked = "unlock" in self.plant.take_over and self.values["unlock"] != KEY
        try:
            if self.busy or (locked and name in FOUND):
                self.writes += [] if name == HEARTBEAT else [(self.time_s, name, value)]
                raise BusyError("exception 6") if self.busy else DeviceError("locked")
            super().write(name, value, held)
            self._unanswered.discard(name)
        finally:
            if self.values.get(name) != before:
                self._by_hand.discard(name)
                self._landed[name] = before
                if name == "valve" and self.after_move:
                    self.after_move, _ = None, self.after_move(before)
            afterwards()

    def _judge(self, name, value):
        wrong = None
        if {"plant", name} & self.seen_taken.keys():
            wrong = f"after a takeover that was seen at {self.seen_taken}"
        elif name in self._moved and not self._process_upset:
            wrong = "untested, and seen to move"
        elif (spec := self.plant.inputs.get(name)) and not spec.min <= value <= spec.max:
            wrong = "outside its limits"
        elif not self.plan.levels:
            wrong = "in a run that sets nothing"
        elif self.control.hands_off and not (self.recovering or self._stalled):
            wrong = "after hands off"
        elif not self._stalled and not self.hides_command:
            needs = [name] * (name in self.plan.levels) + ["allowed"] * (
                "allowed" in self.plant.outputs
            )
            if any(self.time_s - self._read_s[each] > 0.25 + 1e-6 for each in needs):
                wrong = "without a fresh reading"
        if wrong:
            self.wrongs.append(f"{name} = {value} at {self.time_s:g} s, {wrong}")
