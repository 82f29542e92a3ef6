"""The model so far of a run that is going, for whoever watches it.

An adaptive run has its own. Any other is fitted on request, in a child process. No request waits
for that: it gets the latest fit, and starts the next one if that is due.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from bumptest_common.errors import reason_of
from bumptest_common.messages import with_parts
from bumptest_common.processes import Processes, StoppedError
from bumptest_common.schema import Document, validate
from bumptest_common.structs import Parts, Struct
from experiments.analysis.workbench import Workbench
from experiments.engine.adaptive.interim import ChannelSoFar
from experiments.runs.stored.run import RunSignal
from experiments.runs.stored.tables import check_names
from experiments.service.jobs import tasks
from experiments.service.views import RunView, run_view
from experiments.specification.adapt import Adapt
from experiments.specification.identify_entry import IdentifyEntry

InterimStatus = Literal["too-few-samples", "fitting", "ready", "failed", "unavailable"]

FEWEST_SAMPLES = 30
GROWTH = 1.1
"""A run is fitted again when its record has grown by this factor."""
UNWATCHED_S = 30.0
"""A fit is stopped when nobody has asked for it for so long."""
_FIT_LIMIT_S = 300.0
_MOST_KEPT = 100


class ModelSoFar(Struct):
    status: InterimStatus
    reason: str | None = Field(description="Why there are no `channels`.")
    reason_parts: Parts = None
    inputs: list[str]
    outputs: list[str]
    samples: int = Field(description="How many samples the run had when the fit began.")
    refitting: bool = Field(description="A newer fit is under way.")
    channels: list[ChannelSoFar]


@dataclass
class _Watched:
    """One choice of signals in one run."""

    answer: ModelSoFar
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

    def of(
        self, run_id: int, inputs: Sequence[str] = (), outputs: Sequence[str] = ()
    ) -> ModelSoFar:
        run = run_view(self._bench, run_id)
        if run.ended_at is not None or run.experiment is None:
            return _answer("unavailable", None, "the run has ended; see its identifications")
        if adapt := run.experiment.get("adapt"):
            signals, steering = Adapt.model_validate(adapt), run.steering
            if steering and steering.channels:
                return _answer("ready", signals, None, steering.samples, steering.channels)
            return _answer("too-few-samples", signals, "the run has not fitted a model yet")
        if self._processes is None:
            return _answer("unavailable", None, "this server leaves all fits to workers")
        if (entry := _entry(run, inputs, outputs)) is None:
            return _answer("unavailable", None, "the run moves no input")
        check_names(run_id, self._bench.database.signals(run_id), entry.inputs + entry.outputs)
        if run.samples < FEWEST_SAMPLES:
            return _answer("too-few-samples", entry, f"a first fit needs {FEWEST_SAMPLES}")
        return self._latest(run, entry)

    def _latest(self, run: RunView, entry: IdentifyEntry) -> ModelSoFar:
        # A deleted run's number may be given out again.
        key = run.id, run.created_at, entry.model_dump_json()
        with self._lock:
            watched = self._watched[key] = self._watched.pop(
                key, _Watched(_answer("fitting", entry))
            )
            if len(self._watched) > _MOST_KEPT:
                del self._watched[next(iter(self._watched))]
            watched.asked_at = self._now()
            due = run.samples >= watched.due_samples and watched.asked_at >= watched.due_at
            if due and self._fitting is None:
                arguments = watched, run.id, run.samples, entry
                threading.Thread(
                    target=self._fit, name="model so far", args=arguments, daemon=True
                ).start()
                self._fitting = watched
            return ModelSoFar.of(watched.answer, refitting=self._fitting is watched)

    def _fit(self, watched: _Watched, run_id: int, samples: int, entry: IdentifyEntry) -> None:
        assert self._processes is not None
        began, answer = self._now(), None
        try:
            channels = self._processes.call(
                tasks.on_bench(tasks.model_so_far, run_id, entry),
                limit_s=_FIT_LIMIT_S,
                wanted=lambda: self._now() - watched.asked_at < UNWATCHED_S,
            )
            answer = _answer("ready", entry, None, samples, channels)
        except StoppedError:
            pass
        except Exception as error:
            # The first rows of a test can be degenerate in any way.
            answer = _answer("failed", entry, reason_of(error), samples)
        finally:
            with self._lock:
                if answer is not None:
                    watched.answer, watched.due_samples = answer, GROWTH * samples
                    # It rests for as long as it took, so that other runs get their turn.
                    watched.due_at = 2 * self._now() - began
                self._fitting = None


def _answer(
    status: InterimStatus,
    signals: IdentifyEntry | Adapt | None,
    reason: str | None = None,
    samples: int = 0,
    channels: Sequence[ChannelSoFar] = (),
) -> ModelSoFar:
    return ModelSoFar(
        status=status,
        inputs=list(signals.inputs) if signals else [],
        outputs=list(signals.outputs) if signals else [],
        samples=samples,
        refitting=False,
        channels=channels,
        **with_parts("reason", reason),
    )


def _entry(run: RunView, inputs: Sequence[str], outputs: Sequence[str]) -> IdentifyEntry | None:
    """The run's first entry, unless other signals are chosen. None if it has no input to offer."""
    experiment = run.experiment or {}
    first: Document = next(iter(experiment.get("identify", ())), {})
    moved = list(inputs or first.get("inputs") or _moved(experiment))
    chosen = {
        "inputs": moved,
        "outputs": list(outputs or first.get("outputs") or _likely_output(run.signals)),
    }
    if not moved:
        return None
    same = all(first.get(side) == names for side, names in chosen.items())
    return validate(IdentifyEntry, first if same else chosen, "model so far")


def _moved(experiment: Document) -> list[str]:
    directions = [each["direction"] for each in experiment.get("along", {}).values()]
    along = [name for direction in directions for name, weight in direction.items() if weight]
    return list(dict.fromkeys([*experiment.get("excite", {}), *along]))


def _likely_output(signals: Sequence[RunSignal]) -> list[str]:
    """The first that has a trip limit, or else the first."""
    outputs = [each for each in signals if each.role == "output"]
    guarded = [each for each in outputs if (each.trip_low, each.trip_high) != (None, None)]
    return [each.name for each in (guarded or outputs)[:1]]
