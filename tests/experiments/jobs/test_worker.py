from contextlib import closing

from api.examples import ENTRY, EXPERIMENT
from experiments import Workbench
from experiments.jobs.processes import Processes
from experiments.service.worker import Worker

PRBS = EXPERIMENT["excite"]["reflux"]


def test_a_fit_whose_process_dies_is_run_again_and_one_too_slow_fails(home, monkeypatch):
    started, take = [], Processes._take

    def take_and_kill_the_first(processes):
        started.append(child := take(processes))
        if len(started) == 1:
            child.kill()
        return child

    monkeypatch.setattr(Processes, "_take", take_and_kill_the_first)
    with Workbench(home) as bench, closing((worker := Worker(bench))._processes):
        bench.run(EXPERIMENT | {"identify": [], "excite": {"reflux": PRBS | {"periods": 1}}})
        first, second = (bench.create_identification(1, ENTRY)["id"] for _ in range(2))
        worker.fit(first)
        assert (bench.identification(first)["status"], len(started)) == ("completed", 2)
        worker.config = worker.config.model_copy(update={"fit_time_limit": 0.001})
        worker.fit(second)
        assert "raise fit_time_limit" in bench.identification(second)["error"]
