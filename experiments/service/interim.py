"""The model so far of a run that is going, for whoever watches it.

An adaptive run has its own. Any other is fitted on request, in a child process. No request waits
for that: it gets the latest fit, and starts the next one if that is due.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from bumptest_common.errors import reason_of
from bumptest_common.messages import with_parts
from bumptest_common.processes import Processes, StoppedError
from bumptest_common.schema import Document, validate
from experiments.analysis.workbench import Workbench
from experiments.runs.stored.tables import check_names
from experiments.service.jobs import tasks
from experiments.service.run_view import run_view
from experiments.specification.identify_entry import IdentifyEntry

InterimStatus = Literal["too-few-samples", "fitting", "ready", "failed", "unavailable"]

FEWEST_SAMPLES = 30
GROWTH = 1.1
"""A run is fitted again when its record has grown by this factor."""
UNWATCHED_S = 30.0
"""A fit is stopped when nobody has asked for it for so long."""
_FIT_LIMIT_S = 300.0
_MOST_KEPT = 100


@dataclass
class _Watched:
    """One choice of signals in one run."""

    answer: Document = field(default_factory=lambda: _answer("fitting"))
    asked_at: float = 0.0
    due_samples: float = 0.0
    due_at: float = 0.0


class InterimModels:
    """Threads may share it. With no `processes` it fits nothing."""

    def __init__(
        self,
        bench: Workbench,
        processes: Processes | None,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._bench = bench
        self._processes = processes
        self._now = now
        self._lock = threading.Lock()
        self._watched: dict[tuple[object, ...], _Watched] = {}
        self._fitting: _Watched | None = None

    def of(self, run_id: int, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> Document:
        run = run_view(self._bench, run_id)
        experiment = run["experiment"] or {}
        nothing = {"inputs": [], "outputs": [], "refitting": False}
        if run["ended_at"] is not None or run["source"] != "experiment":
            return nothing | _answer("unavailable", "the run has ended; see its identifications")
        if "adapt" in experiment:
            return nothing | _steered(run)
        if self._processes is None:
            return nothing | _answer("unavailable", "this server leaves all fits to workers")
        if (entry := _entry(run, inputs, outputs)) is None:
            return nothing | _answer("unavailable", "the run moves no input")
        check_names(run_id, self._bench.database.signals(run_id), entry.inputs + entry.outputs)
        chosen = nothing | {"inputs": list(entry.inputs), "outputs": list(entry.outputs)}
        if run["samples"] < FEWEST_SAMPLES:
            return chosen | _answer("too-few-samples", f"a first fit needs {FEWEST_SAMPLES}")
        return chosen | self._latest(run, entry)

    def _latest(self, run: Document, entry: IdentifyEntry) -> Document:
        # A deleted run's number may be given out again.
        key = run["id"], run["created_at"], entry.model_dump_json()
        with self._lock:
            watched = self._watched[key] = self._watched.pop(key, _Watched())
            if len(self._watched) > _MOST_KEPT:
                del self._watched[next(iter(self._watched))]
            watched.asked_at = self._now()
            due = run["samples"] >= watched.due_samples and watched.asked_at >= watched.due_at
            if due and self._fitting is None:
                arguments = watched, run["id"], run["samples"], entry
                threading.Thread(
                    target=self._fit, name="model so far", args=arguments, daemon=True
                ).start()
                self._fitting = watched
            return watched.answer | {"refitting": self._fitting is watched}

    def _fit(self, watched: _Watched, run_id: int, samples: int, entry: IdentifyEntry) -> None:
        assert self._processes is not None
        began, answer = self._now(), None
        try:
            channels = self._processes.call(
                tasks.on_bench(tasks.model_so_far, run_id, entry),
                limit_s=_FIT_LIMIT_S,
                wanted=lambda: self._now() - watched.asked_at < UNWATCHED_S,
            )
            answer = _answer("ready", None, samples, channels)
        except StoppedError:
            pass
        except Exception as error:
            # The first rows of a test can be degenerate in any way.
            answer = _answer("failed", reason_of(error), samples)
        finally:
            with self._lock:
                if answer is not None:
                    watched.answer, watched.due_samples = answer, GROWTH * samples
                    # It rests for as long as it took, so that other runs get their turn.
                    watched.due_at = 2 * self._now() - began
                self._fitting = None


def _answer(
    status: InterimStatus,
    reason: str | None = None,
    samples: int = 0,
    channels: Sequence[Document] = (),
) -> Document:
    why = with_parts("reason", reason)
    return {"status": status, **why, "samples": samples, "channels": list(channels)}


def _steered(run: Document) -> Document:
    chosen = {side: list(run["experiment"]["adapt"][side]) for side in ("inputs", "outputs")}
    if (steering := run["steering"]) and steering["channels"]:
        return chosen | _answer("ready", None, steering["samples"], steering["channels"])
    return chosen | _answer("too-few-samples", "the run has not fitted a model yet")


def _entry(run: Document, inputs: Sequence[str], outputs: Sequence[str]) -> IdentifyEntry | None:
    """The run's first entry, unless other signals are chosen. None if it has no input to offer."""
    experiment = run["experiment"]
    first: Document = next(iter(experiment.get("identify", ())), {})
    chosen = {
        "inputs": list(inputs or first.get("inputs") or _moved(experiment)),
        "outputs": list(outputs or first.get("outputs") or _likely_output(run["signals"])),
    }
    if not chosen["inputs"]:
        return None
    same = all(first.get(side) == names for side, names in chosen.items())
    return validate(IdentifyEntry, first if same else chosen, "model so far")


def _moved(experiment: Document) -> list[str]:
    directions = [each["direction"] for each in experiment.get("along", {}).values()]
    along = [name for direction in directions for name, weight in direction.items() if weight]
    return list(dict.fromkeys([*experiment.get("excite", {}), *along]))


def _likely_output(signals: Sequence[Document]) -> list[str]:
    """The first that has a trip limit, or else the first."""
    outputs = [each for each in signals if each["role"] == "output"]
    guarded = [each for each in outputs if (each["trip_low"], each["trip_high"]) != (None, None)]
    return [each["name"] for each in (guarded or outputs)[:1]]
