"""A small plant for the engine's tests: in memory on a fake clock, or behind a real socket."""

import heapq
import itertools
import math
import os
import time
from contextlib import contextmanager
from types import SimpleNamespace

import tomli_w

from bumptest_common.schema import validate
from daq.driver import DeviceError, LinkError, Reading
from daq.plant import HEARTBEAT, parse_plant
from experiments.engine.control import Control
from experiments.engine.quality import quality_text
from experiments.engine.run import Engine
from experiments.specification.experiment import Experiment
from experiments.specification.plan import make_plan
from tests.children import forked
from tests.devices import ModbusDevice, on_tcp
from tests.waiting import eventually

FOUND = {"valve": 40.0, "heater": 20.0}
SAFE = {"valve": 10.0, "heater": 0.0}
STAIRS = [45.0, 50.0, 55.0, 50.0, 45.0, 50.0]
# Tests of a built-in twin: one that is over at once, and one in real time that no test waits out.
SHORT = {"plant": "six-plate-published", "interval": 96, "duration": 960}
LIVE = {"plant": "six-plate-published", "interval": 0.05, "duration": 600, "twin": {"speed": 1}}
_PRBS = {"signal": "prbs", "length": 63, "low": 2.95, "high": 5.0}
ONE_PERIOD = {"plant": "six-plate-published", "interval": 96, "excite": {"reflux": _PRBS}}
QUICK = {"inputs": ["reflux"], "outputs": ["T6"], "method": "ls", "order": 1}
"""With `ONE_PERIOD`, for where the model is not the point."""


def merged(base, changes):
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return {key: value for key, value in result.items() if value is not None}


def plant_text(port=1, **changes):
    def point(table, address, **more):
        place = {"connection": "plc", "table": table, "address": address}
        return {**place, "type": "int16", "scale": 0.1, **more}

    document = {
        "connections": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": port}},
        "inputs": {
            "valve": point("holding", 0, unit="%", min=5.0, max=90.0, safe=SAFE["valve"]),
            "heater": point("holding", 1, unit="kW", min=0.0, max=50.0, safe=SAFE["heater"]),
        },
        "outputs": {
            "level": point("input", 0, unit="cm", trip_low=0.0, trip_high=100.0),
            "flow": point("input", 1),
            "ready": point("input", 2, scale=1.0),
        },
        "safety": {"grace": "15s", "permissive": "ready"},
    }
    return tomli_w.dumps(merged(document, changes))


def experiment(interval=10.0, levels=STAIRS, **changes):
    stairs = {"signal": "staircase", "levels": list(levels), "hold": interval, "lead_in": 0}
    document = {"plant": "rig", "interval": interval, "excite": {"valve": stairs}}
    return merged(document | {"hold": {"heater": 25.0}}, changes)


def plan_of(document, **plant):
    checked = validate(Experiment, document, "test")
    return make_plan(checked, "", parse_plant(plant_text(**plant), "rig"))


class Rig:
    """Driver, clock and log in one. `at` schedules anything for a moment of its time."""

    lockstep = False

    def __init__(self, document=None, **plant):
        self.plan = plan_of(document or experiment(), **plant)
        self.control = Control()
        self.time_s = 0.0
        self.values = {**FOUND, "level": 50.0, "flow": 3.0, "ready": 1.0}
        self.sensors = {}
        self.down, self.deaf, self.refusing, self.mute = False, set(), set(), False
        self.timeout_s = self.write_delay_s = 0.0
        self.crashes = 0
        self.problem = None
        self.writes, self.beats, self.reads = [], [], []
        self.samples, self.events, self.columns, self.statuses = [], [], {}, []
        self.readings = {}
        self._agenda, self._order = [], itertools.count()

    def run(self):
        return Engine(self.plan, self, self, self, self.control).run()

    def at(self, time_s, action=None, **attributes):
        def act():
            vars(self).update(attributes)
            if action:
                action()

        heapq.heappush(self._agenda, (time_s, next(self._order), act))

    def set_at(self, time_s, **values):
        self.at(time_s, lambda: self.values.update(values))

    def ask_at(self, time_s, request):
        self.at(time_s, lambda: self.control.ask(request))

    def stall_at(self, time_s, seconds):
        self.at(time_s, lambda: self.wait_until(self.time_s + seconds))

    def outage(self, start_s, end_s=math.inf):
        self.at(start_s, down=True)
        self.at(end_s, down=False)

    @property
    def inputs(self):
        return {name: self.values[name] for name in FOUND}

    def writes_to(self, name):
        return [(time_s, value) for time_s, written, value in self.writes if written == name]

    def column(self, name):
        position = [*self.plan.plant.inputs, *self.plan.plant.outputs].index(name)
        return [sample.measured[position] for sample in self.samples]

    @property
    def qualities(self):
        return [quality_text(sample.quality) for sample in self.samples]

    def open(self):
        """It is always connected."""

    close = open

    def now(self):
        return self.time_s

    def wait_until(self, deadline_s, wake=None):
        assert deadline_s < 1e5, "the run does not end"
        while self._agenda and self._agenda[0][0] <= deadline_s and not (wake and wake.is_set()):
            time_s, _, act = heapq.heappop(self._agenda)
            self.time_s = max(self.time_s, time_s)
            act()
        if not (wake and wake.is_set()):
            self.time_s = max(self.time_s, deadline_s)

    def _reachable(self):
        if self.crashes:
            self.crashes -= 1
            raise RuntimeError("a bug in the driver")
        if self.down:
            self.wait_until(self.time_s + self.timeout_s)
            return False
        return True

    def read(self, names):
        if not self._reachable():
            return dict.fromkeys(names, Reading(problem="no reply"))
        self.values |= {name: sense(self.time_s) for name, sense in self.sensors.items()}
        self.reads.append((self.time_s, {name: self.values[name] for name in names}))
        return {name: Reading(self.values[name]) for name in names}

    def write(self, name, value, held=None):
        if name != HEARTBEAT:
            self.writes.append((self.time_s, name, value))
        value = value if held is None else held
        if not self._reachable():
            raise LinkError("no reply")
        if name in self.refusing:
            raise DeviceError("exception 4")
        if name == HEARTBEAT:
            self.beats.append((self.time_s, value))
        elif self.write_delay_s and name not in self.deaf:
            self.set_at(self.time_s + self.write_delay_s, **{name: value})
        elif name not in self.deaf:
            self.values[name] = value
        if self.mute:
            raise LinkError("the acknowledgement was lost")

    def sample(self, sample):
        self.samples.append(sample)

    def event(self, kind, message, time_s=None, signal=None, value=None):
        self.events.append((kind, message))
        self.readings[kind] = signal, value

    def change(self, **columns):
        self.columns |= columns
        self.statuses += [columns["status"]] if "status" in columns else []

    def catch_up(self):
        raise AssertionError("only a clock in lockstep may wait for the disk")


@contextmanager
def wired(home, name="rig", **changes):
    """Serve the same plant over Modbus TCP, and put its file in `home`.

    `moves(since)` lists the positions that the valve took, from that write of the device on.
    """
    device = ModbusDevice(holding={0: 400, 1: 200}, input={0: 500, 1: 30, 2: 1})
    quick = {
        "connections": {"plc": {"timeout": "2s", "quiet": "1ms"}},
        "safety": {"guard_interval": "20ms", "grace": "0.2s", "write_attempts": 2},
    }
    with on_tcp(device) as wire:
        path = home / "plants" / f"{name}.toml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(plant_text(wire.port, **merged(quick, changes)))
        yield SimpleNamespace(
            device=device,
            wire=wire,
            path=path,
            inputs=lambda: {"valve": device.holding[0] / 10, "heater": device.holding[1] / 10},
            moves=lambda since=0: [v[0] / 10 for _, at, v in device.writes[since:] if at == 0],
        )


def endless(interval=0.02, **changes):
    """An experiment that moves the valve at every tick, and that no test waits out."""
    return experiment(interval, [45.0, 55.0] * 1500, **changes)


def crash(home, plc, test_file, ago_s=0.0):
    """Kill a run in mid-test, as if `ago_s` ago."""
    since = len(plc.device.writes)
    with forked(home, "run", test_file):
        eventually(lambda: len(plc.moves(since)) >= 3)
    eventually(lambda: not plc.wire.connections)
    for marker in home.glob("live/*.json"):
        os.utime(marker, (time.time() - ago_s,) * 2)


def rows(bench, run_id):
    return bench.samples(run_id, limit=10**6)["samples"]
