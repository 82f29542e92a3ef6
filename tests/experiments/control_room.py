"""The rig with a PLC's habits and a person at its panel, and a process that can die.

It keeps its own account of what bumptest has been shown, by which the tests judge every write.
"""

import json
import math
from contextlib import contextmanager, suppress

from daq.driver import BusyError, DeviceError, Reading
from daq.plant import HEARTBEAT
from experiments.engine.run import Engine
from experiments.engine.safe import after_crash
from tests.experiments.rigs import FOUND, Rig, merged

AUTO, MANUAL, KEY = 1.0, 0.0, 4711.0
COMMAND = "valve@command"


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
        self.busy = self.dead = self.hides_command = False
        self.after_call = {}
        """What happens just after the driver's or the ledger's call of that number."""
        self.calls = 0
        self.stored, self.pulsed_s = None, 0.0
        self.seen_taken, self.wrongs = {}, []
        self._by_hand, self._could_be_ours = set(), {}
        self._read_s, self._stalled = {}, False
        self._reads_in_manual = 0 if "mode" in self.plant.take_over else 2
        self.recovering = self.sent_any = self.anyone_acted = False

    def run(self):
        with suppress(DiedError):
            return Engine(self.plan, self, self, self, self.control, lambda: self).run()
        return None, None, None

    def recover(self, *, asked):
        """Start a new process, which goes on from the ledger."""

        @contextmanager
        def connect():
            yield self, self, self

        self.dead, self.recovering, self.sent_any = False, True, False
        age_s = None if asked else self.time_s - self.pulsed_s
        with suppress(DiedError):
            return after_crash(self.plant, self.stored, age_s, connect, lambda *_: None)
        return None, None

    def operate(self, **values):
        """A person sets commands, the mode or the switch."""
        self._pass_time()
        self.values |= values
        # Until a loop is in manual and has been read so, a move may be its controller's last.
        self._by_hand |= values.keys() - ({"valve"} if self._reads_in_manual < 2 else set())
        self.anyone_acted = True

    def operate_at(self, time_s, **values):
        self.at(time_s, lambda: self.operate(**values))

    def stall(self, seconds):
        self._stalled = True
        Rig.wait_until(self, self.time_s + seconds)

    def _call(self):
        if self.dead:
            raise DiedError
        self.calls += 1
        return self.after_call.pop(self.calls, lambda: None)

    def wait_until(self, deadline_s, wake=None):
        if self.dead:
            raise DiedError
        super().wait_until(deadline_s, wake)

    def keep(self, ownership):
        if not self.dead and ownership != self.stored:
            afterwards = self._call()
            self.stored = json.loads(json.dumps(ownership))
            afterwards()

    def pulse(self):
        self.pulsed_s = self.pulsed_s if self.dead else self.time_s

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
        self._stalled = False
        self.values[COMMAND] = math.nan if self.hides_command else self.values["valve"]
        readings = super().read(names)
        if self.apart and readings.get("valve", Reading()).good:
            readings["valve"] = Reading(self.position + self.bias)
            self.reads[-1][1]["valve"] = readings["valve"].value
        account = dict(self.seen_taken), dict(self._could_be_ours)
        for signal, reading in readings.items():
            if reading.good and not (signal == "valve" and self.apart):
                self._shown("valve" if signal == COMMAND else signal, reading.value)
        afterwards()
        if self.dead:
            # It died before it could look at what it had read.
            self.seen_taken, self._could_be_ours = account
        return readings

    def _shown(self, name, value):
        self._read_s[name] = self.time_s
        if name == "mode":
            self._reads_in_manual = self._reads_in_manual + 1 if value == MANUAL else 0
        if name == "allowed" and value == 0:
            self.seen_taken.setdefault("plant", self.time_s)
        if name not in ("valve", "heater", "mode"):
            return
        ours = self._could_be_ours.get(name, [])
        known = any(abs(value - each) < 0.07 for each in ours)
        tested = name in self.plan.levels or (name == "mode" and "mode" in self.plant.take_over)
        given_back = bool(self.writes) and self.writes[-1][1:] == ("unlock", 0)
        in_auto = name == "valve" and self.values["mode"] == AUTO
        if not ours or known or name not in self._by_hand or in_auto:
            if not known or abs(value - ours[-1]) < 0.07:
                self._could_be_ours[name] = [value]
        elif self.recovering and not self.sent_any:
            self.seen_taken.setdefault("plant", self.time_s)
        elif tested and self.stored and self.stored["commands"][name]["watched"] and not given_back:
            for each in {name, "valve" if name == "mode" else name}:
                self.seen_taken.setdefault(each, self.time_s)
        else:
            self._could_be_ours[name] = [value]

    def write(self, name, value):
        self._could_be_ours[name] = [*self._could_be_ours.get(name, []), value]
        afterwards = self._call()
        self._pass_time()
        self._judge(name, value)
        self.sent_any = True
        before = self.values.get(name)
        locked = "unlock" in self.plant.take_over and self.values["unlock"] != KEY
        try:
            if self.busy or (locked and name in FOUND):
                self.writes += [] if name == HEARTBEAT else [(self.time_s, name, value)]
                raise BusyError("exception 6") if self.busy else DeviceError("locked")
            super().write(name, value)
        finally:
            if self.values.get(name) != before:
                self._by_hand.discard(name)
            afterwards()

    def _judge(self, name, value):
        wrong = None
        if {"plant", name} & self.seen_taken.keys():
            wrong = f"after a takeover that was seen at {self.seen_taken}"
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
