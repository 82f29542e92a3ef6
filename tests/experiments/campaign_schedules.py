"""The fault schedules through the whole product: campaign, custody, markers, recovery and database.

Only the device and its clock are the rig's. A death is a run's thread that stops recording.
"""

import random
from contextlib import ExitStack, contextmanager, suppress
from unittest import mock

from bumptest_common.errors import ConflictError
from bumptest_common.schema import validate
from experiments import Workbench
from experiments.runs.live.ledger import LedgerFile
from experiments.runs.live.recorder import Recorder
from experiments.runs.live.session import Session
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.scheduler import Scheduler
from experiments.service.campaigns.store import Campaigns
from experiments.service.config import Config
from experiments.service.plants import KnownPlants
from tests.experiments.control_room import ControlRoom, DiedError
from tests.experiments.fault_schedules import random_experiment, random_plant, random_rig

STEPS = 3


class Shift:
    """One plant, with a campaign on it and a person who sometimes starts a run or acknowledges."""

    def __init__(self, bench, rng):
        self.bench, self.rng, self.plant = bench, rng, random_plant(rng)
        self.rig, self.left, self.owed, self.endings = None, None, False, []
        self._broken = None

    def start(self, experiment, key=None, actor="ann"):
        rig = self.rig = random_rig(self.rng, experiment, self.plant, self.left)
        origin = {"actor": actor} | ({"key": key} if key else {})
        try:
            number = self.bench.start(experiment, fit=False, **origin)["id"]
        except ConflictError:
            self.endings.append(("held", "unattended" if key else "latched"))
            raise
        for thread in list(self.bench.runner._threads):
            thread.join()
        assert not (key and self.owed), "a campaign has started after an act or a trip"
        self.left, self.owed = rig, self.owed or rig.needs_a_person
        assert not self.owed or self.bench.alerts(), "the plant needs a person, and has no alert"
        while rig.dead:
            rig.dead, rig.recovering = False, True
            with suppress(DiedError):
                self.bench.recover(retry_latched=False)
        alerts = self.bench.alerts()
        assert rig.wrongs == [] and len(alerts) <= 1
        assert alerts or not self.owed, "a recovery has taken the alert down"
        self.owed = bool(alerts)
        run = self.bench.get_run(number)
        self.endings.append((run["status"], run["plant_state"]))

    def acknowledge(self):
        self.bench.acknowledge("rig")
        self.left, self.owed = None, False
        assert self.bench.alerts() == []

    def work(self):
        bench, rng, campaigns = self.bench, self.rng, Campaigns(self.bench)
        (bench.home / "plants").mkdir(exist_ok=True)
        (bench.home / "plants/rig.toml").write_text(ControlRoom(None, *self.plant).plant.text)
        steps = [random_experiment(rng) for _ in range(STEPS)]
        campaign = validate(Campaign, {"experiments": steps, "on_failure": "continue"}, "campaign")
        number = campaigns.create(campaign, KnownPlants(bench, Config()).plan, "ann")
        for _ in range(STEPS):
            if rng.random() < 0.3:
                with suppress(ConflictError):
                    self.start(random_experiment(rng))
            if self.owed and rng.random() < 0.5:
                self.acknowledge()
            if campaigns.state(number).ended_at:
                break
            # Someone resumes it, whether or not they have looked at the plant.
            campaigns.resume(number)
            Scheduler(bench, number, self._checked_start).advance()
            if self._broken:
                raise self._broken
            paused = campaigns.state(number)
            assert paused.status != "paused" or paused.alert, "it has paused in silence"
        with suppress(ConflictError):
            campaigns.cancel(number, "ann")
        if self.owed:
            self.acknowledge()

    def _checked_start(self, *arguments):
        """The scheduler would take a failed assertion for a fault of its instance."""
        try:
            self.start(*arguments)
        except AssertionError as error:
            self._broken = error
            raise


@contextmanager
def on_the_rig(shift):
    @contextmanager
    def connected(*_):
        yield shift.rig, shift.rig

    def unless_dead(method):
        def call(*arguments):
            if shift.rig.dead:
                raise DiedError
            return method(*arguments)

        return call

    def and_the_rig(method):
        def call(instance, *arguments, **keys):
            if not shift.rig.dead:
                method(instance, *arguments, **keys)
                if not keys or method.__name__ == "change":
                    getattr(shift.rig, method.__name__)(*arguments, **keys)

        return call

    def until_dead(session, run=Session._run_and_record):
        with suppress(DiedError):
            run(session)

    with ExitStack() as patched:
        for target, value in {
            "analysis.runner.Control": lambda: shift.rig.control,
            "runs.live.session.connected": connected,
            "runs.live.session.staying_awake": lambda _: ExitStack(),
            "runs.live.session.Session._run_and_record": until_dead,
            "runs.live.session.Session._let_go": unless_dead(Session._let_go),
            "runs.live.ledger.LedgerFile.keep": and_the_rig(LedgerFile.keep),
            "runs.live.recorder.Recorder.event": and_the_rig(Recorder.event),
            "runs.live.recorder.Recorder.change": and_the_rig(Recorder.change),
            "runs.live.recovery.make_driver": lambda *_: shift.rig,
            "runs.live.recovery.WallClock": lambda: shift.rig,
        }.items():
            patched.enter_context(mock.patch(f"experiments.{target}", value))
        yield


def play(bench: Workbench, seed):
    """Work one shift, and return how each run ended. It leaves no alert behind."""
    shift = Shift(bench, random.Random(seed))
    try:
        with on_the_rig(shift):
            shift.work()
    except AssertionError as error:
        error.add_note(f"seed {seed}, after {shift.endings}")
        raise
    return shift.endings
