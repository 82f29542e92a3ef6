"""Devices that answer in order but as late as they like, in pieces, on a fake clock."""

import random
from collections import deque
from contextlib import suppress

import pytest

from daq import connect, links
from daq.driver import DeviceError
from daq.lines import bus
from daq.modbus import rtu, tcp
from tests.daq.rigs import KINDS, plant_of

SEEDS = 40


class SlowLink(links.Link):
    """Also stands in for the `time` module. A reply holds the values from when it was asked for."""

    address = "fake"
    is_open = True

    def __init__(self, settings, device, chance):
        super().__init__(settings)
        self.openings = 1
        self.device, self.chance = device, chance
        self.now_s, self.trouble, self.pieces = 0.0, 0.3, deque()

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds

    def close(self):
        """Like a gateway, it passes old replies on to a new connection."""

    def _connect(self):
        raise AssertionError("the link is always open")

    def _send(self, data):
        chance, delay_s = self.chance, 0.01
        if chance.random() < self.trouble:
            self.device.faults.append(chance.choice(["silent", "mute", "cut", "exception", None]))
            delay_s = chance.uniform(0, 6 * self.settings.timeout_s)
        if reply := self.device.hear(data):
            start_s = max(self.now_s, self.pieces[-1][0] if self.pieces else 0) + delay_s
            cut = chance.randrange(len(reply))
            self.pieces += [(start_s, reply[:cut]), (start_s + 0.001, reply[cut:])]

    def _receive(self, wait_s):
        while self.pieces and self.pieces[0][0] <= self.now_s + wait_s:
            due_s, piece = self.pieces.popleft()
            self.now_s = max(self.now_s, due_s)
            if piece:
                return piece
        self.now_s += wait_s + 1e-9
        return b""


@pytest.mark.parametrize(
    "kind", ["modbus-tcp", "modbus-rtu", "modbus-rtu-terse", "dcon", "scpi", "tclab", "line"]
)
def test_no_value_is_stale_or_crossed_and_the_driver_recovers(kind, monkeypatch):
    good = bad = 0
    for seed in range(SEEDS):
        chance, rig = random.Random(seed), KINDS[kind][1]()
        keys = {"host": "127.0.0.1", "port": 1, "timeout": 1, "quiet": 0.05}
        connections = {name: each | keys for name, each in rig.connections.items()}
        plant = plant_of(connections, {"u": rig.u}, {"a": rig.a, "b": rig.b})
        link = SlowLink(plant.connections["dev"], rig.device, chance)
        monkeypatch.setattr(connect, "make_link", lambda _, link=link: link)
        for module in (links, bus, rtu, tcp):
            monkeypatch.setattr(module, "time", link)
        driver = connect.make_driver(plant)
        for step in range(1, 41):
            truth = {"a": step / 4, "b": 50 + step / 4}
            rig.show(*truth.values())
            if step == 30:
                link.trouble = 0
                link.sleep(300)
            if chance.random() < 0.4:
                with suppress(DeviceError):
                    driver.write("u", step / 4 + 0.1)
            truth["u"] = pytest.approx(rig.held(), abs=1e-9)
            readings = driver.read(chance.sample(list(truth), 3))
            for name, reading in readings.items():
                assert not reading.good or reading.value == truth[name], (seed, step)
                good, bad = good + reading.good, bad + (not reading.good)
            link.sleep(chance.choice([0, 0, 1]))
        assert all(reading.good for reading in readings.values()), seed
    assert good > bad / 2 > SEEDS
