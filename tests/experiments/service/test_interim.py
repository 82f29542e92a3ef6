"""When the model so far of a fixed test is fitted, on a record that grows as the test says."""

import threading
from types import SimpleNamespace

import pytest

from bumptest_common.errors import InputError
from bumptest_common.processes import StoppedError
from experiments.service.interim import UNWATCHED_S, InterimModels
from tests.experiments.rigs import ONE_PERIOD, QUICK, SHORT, merged
from tests.waiting import eventually

TEST = merged(ONE_PERIOD, {"excite": {"reflux": {"periods": 2}}, "twin": {"noise": 0.002}})


class Replay:
    """A finished run stored again as one that is going, and a child that works when it is let."""

    def __init__(self, bench, experiment):
        self._bench, self._stored, self.calls = bench, 0, 0
        self._source = bench.start(experiment, fit=False)["id"]
        eventually(lambda: bench.get_run(self._source)["ended_at"])
        row = bench.database.run(self._source)._asdict()
        del row["id"], row["samples"]
        row |= {"key": "replay", "status": "running", "ended_at": None}
        self.id = bench.database.create_run(bench.database.signals(self._source), **row)
        self.clock, self._turns = SimpleNamespace(s=0.0), threading.Semaphore(0)
        self.models = InterimModels(bench, self, lambda: self.clock.s)

    def grow_to(self, samples):
        block = self._bench.database.samples(self._source, self._stored, samples - self._stored)
        self._bench.database.append_block(self.id, block)
        self._stored = samples

    def call(self, task, *, limit_s, wanted):
        self.calls += 1
        assert self._turns.acquire(timeout=60)
        if not wanted():
            raise StoppedError("it was stopped")
        work, *arguments = task.args
        return work(self._bench, *arguments)

    def ask(self, **chosen):
        return self.models.of(self.id, **chosen).to_dict()

    def finish(self, after_s=0.0):
        """Let the fit under way end, with nobody asking meanwhile."""
        (thread,) = [each for each in threading.enumerate() if each.name == "model so far"]
        self.clock.s += after_s
        self._turns.release()
        thread.join()


@pytest.mark.usefixtures("no_second_opinion")
def test_one_fit_at_a_time_and_only_for_a_grown_record_that_someone_watches(bench):
    run = Replay(bench, TEST | {"identify": [QUICK]})
    run.grow_to(29)
    assert (run.ask()["status"], run.ask()["refitting"]) == ("too-few-samples", False)
    run.grow_to(60)
    assert (run.ask()["status"], run.ask()["refitting"]) == ("fitting", True)
    assert not run.ask(outputs=["top_composition"])["refitting"]
    run.finish()
    first = run.ask()
    assert (first["status"], first["samples"], first["outputs"]) == ("ready", 60, ["T6"])

    run.grow_to(65)
    assert run.ask() == first and run.calls == 1
    run.grow_to(70)
    assert run.ask() == first | {"refitting": True}
    run.finish(after_s=10)
    run.grow_to(126)
    assert (run.ask()["samples"], run.ask()["refitting"]) == (70, False)
    run.clock.s += 10
    assert run.ask()["refitting"]
    run.finish(after_s=UNWATCHED_S)
    assert (run.ask()["samples"], run.ask()["refitting"]) == (70, True)
    run.finish()
    assert run.ask()["samples"] == 126 and bench.identifications(run.id) == []


def test_without_an_entry_the_moved_inputs_are_fitted_to_the_chosen_outputs(bench):
    run = Replay(bench, TEST)
    run.grow_to(126)
    asked = run.ask(outputs=["top_composition"])
    assert (asked["inputs"], asked["status"]) == (["reflux"], "fitting")
    run.finish()
    (channel,) = run.ask(outputs=["top_composition"])["channels"]
    # Model 1B's gain is -0.702 / 0.026; so little of its noise leaves well under 1 %.
    assert channel["gain"]["value"] == pytest.approx(-27.0, rel=0.01)
    with pytest.raises(InputError, match="did you mean 'T6'"):
        run.ask(outputs=["T66"])
    assert "leaves all fits to workers" in InterimModels(bench, None).of(run.id).reason


def test_a_fit_that_fails_says_why_and_is_not_repeated_on_the_same_record(bench):
    run = Replay(bench, TEST | {"identify": [QUICK | {"order": 25}]})
    run.grow_to(30)
    run.ask()
    run.finish()
    answer = run.ask()
    assert (answer["status"], answer["refitting"], answer["channels"]) == ("failed", False, [])
    assert "too few" in answer["reason"]


def test_a_run_that_only_logs_has_no_model(bench):
    assert Replay(bench, SHORT).ask()["reason"] == "the run moves no input"
