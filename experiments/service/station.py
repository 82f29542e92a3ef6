"""What is done to a plant by the process beside its wiring, for itself or for a server."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from bumptest_common.errors import ConflictError, NotFoundError
from bumptest_common.schema import Document
from experiments.live.recorder import new_event
from experiments.service.config import Config
from experiments.stored.documents import iso
from experiments.workbench import Workbench
from sim_plant.twins import TWINS
from storage.sql.service.overview import Overview

_FRESH_S = 1.0


class Station:
    def __init__(self, bench: Workbench, config: Config) -> None:
        self._bench = bench
        self._config = config
        self._overview = Overview(bench.database)
        # A display that polls a plant must not make a start fail as busy.
        self._using: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._readings: dict[str, tuple[float, Document]] = {}
        self._starting = threading.Lock()
        self._is_fast: dict[int, bool] = {}

    def do(self, action: str, *arguments: Any) -> Any:
        actions: dict[str, Callable[..., Any]]
        actions = {"start": self._start, "read": self._read, "acknowledge": self._acknowledge}
        return actions[action](*arguments)

    def _start(self, experiment: Document, run_key: str, actor: str) -> int:
        plant, speed = experiment["plant"], experiment.get("twin", {}).get("speed")
        fast = plant in TWINS and (speed is None or speed > 1)
        with self._using[plant], self._starting:
            unsettled = self._overview.unsettled_runs()
            for run in unsettled:
                if run["latched"] and run["plant"] == plant and plant not in TWINS:
                    raise ConflictError(
                        f"{plant} is latched as not safe by run {run['id']}; "
                        "see to the plant, then acknowledge that run"
                    )
            self._check_room({run["id"] for run in unsettled if run["ended_at"] is None}, fast)
            run_id: int = self._bench.start(experiment, actor=actor, key=run_key, fit=False)["id"]
            self._is_fast[run_id] = fast
        return run_id

    def _check_room(self, going: set[int], fast: bool) -> None:
        self._is_fast = {run: was for run, was in self._is_fast.items() if run in going}
        for count, key, what in (
            (len(self._is_fast), "max_runs", "runs"),
            (sum(self._is_fast.values()) if fast else -1, "max_fast_twins", "fast twins"),
        ):
            if count >= getattr(self._config, key):
                raise ConflictError(
                    f"{count} {what} are going, which is the limit; "
                    f"wait for one to end, or raise {key} in service.toml"
                )

    def _read(self, plant: str) -> Document:
        """Read every signal. However many clients ask, the device is asked once a second."""
        with self._using[plant]:
            read_at, document = self._readings.get(plant, (None, {}))
            if read_at is None or time.monotonic() - read_at > _FRESH_S:
                document = self._bench.check(plant) | {"run": None, "timestamp": iso(time.time())}
                self._readings[plant] = time.monotonic(), document
        return document

    def _acknowledge(self, run_id: int, actor: str) -> None:
        try:
            self._bench.acknowledge(run_id, actor)
        except NotFoundError:
            if not self._bench.get_run(run_id)["latched"]:
                raise ConflictError(f"run {run_id} has no latch to acknowledge") from None
            # A restored backup knows of the latch, but has no marker file for it.
            event = new_event("acknowledge", "an operator acknowledged the latch", actor=actor)
            self._bench.database.append(run_id, [event])
            self._bench.database.set_latch(run_id, acknowledged_at=time.time())
