"""What is done to a plant by the process beside its wiring, for itself or for a server."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from bumptest_common.errors import ConflictError, NotFoundError
from bumptest_common.schema import Document
from experiments.analysis.workbench import Workbench
from experiments.service.config import Config
from experiments.service.views import Live
from experiments.specification.plants import is_twin
from storage.sql.service.overview import Overview

_FRESH_S = 1.0


class PlantActions:
    def __init__(self, bench: Workbench, config: Config) -> None:
        self._bench = bench
        self._config = config
        self._overview = Overview(bench.database)
        self._lock = threading.Lock()
        self._readings: dict[str, Future[Live]] = {}
        self._read_at: dict[str, float] = {}
        self._is_fast: dict[str, bool] = {}
        """By key, the runs that this process has started or is starting."""
        self._starting: set[str] = set()

    def do(self, action: str, *arguments: Any) -> Any:
        """The names and arguments are kept in the queue of jobs, so they must not change."""
        actions: dict[str, Callable[..., Any]] = {
            "start": self._start,
            "read": self._read,
            "acknowledge": self._acknowledge,
            "recover": self._recover,
        }
        return actions[action](*arguments)

    def _start(self, experiment: Document, run_key: str, actor: str) -> int:
        speed = experiment.get("twin", {}).get("speed")
        twin = is_twin(self._bench.plant_files.get(experiment["plant"]))
        self._make_room(run_key, twin and (speed is None or speed > 1))
        try:
            return self._bench.runner.start(experiment, actor=actor, key=run_key, fit=False).id
        finally:
            with self._lock:
                self._starting.discard(run_key)

    def _make_room(self, run_key: str, fast: bool) -> None:
        with self._lock:
            going = {run.key for run in self._overview.unsettled_runs() if not run.ended_at}
            going |= self._starting
            self._is_fast = {key: was for key, was in self._is_fast.items() if key in going}
            for count, key, what in (
                (len(self._is_fast), "max_runs", "runs"),
                (sum(self._is_fast.values()) if fast else -1, "max_fast_twins", "fast twins"),
            ):
                if count >= getattr(self._config, key):
                    raise ConflictError(
                        f"{count} {what} are going, which is the limit; "
                        f"wait for one to end, or raise {key} in service.toml"
                    )
            self._is_fast[run_key] = fast
            self._starting.add(run_key)

    def _read(self, plant: str) -> Live:
        """Read every signal. All who ask within a second share one answer, or one failure."""
        with self._lock:
            reading = self._readings.get(plant)
            old = reading and reading.done() and time.monotonic() - self._read_at[plant] > _FRESH_S
            if first := reading is None or bool(old):
                reading = self._readings[plant] = Future()
        assert reading is not None
        if first:
            try:
                check = self._bench.runner.check(self._bench.plant_files.get(plant))
                live = Live.of(check, run=None, stale=False, timestamp=time.time())
            except Exception as error:
                self._read_at[plant] = time.monotonic()
                reading.set_exception(error)
            else:
                self._read_at[plant] = time.monotonic()
                reading.set_result(live)
        return reading.result()

    def _acknowledge(self, run_id: int, actor: str) -> None:
        try:
            self._bench.custody.acknowledge(run_id, actor)
        except NotFoundError:
            raise ConflictError(f"run {run_id} has no alert to acknowledge") from None

    def _recover(self, run_id: int, actor: str, leave: bool) -> None:
        if not self._bench.custody.recover(run_id, actor, asked=True, leave=leave):
            raise ConflictError(f"run {run_id} needs no recovery")
