"""A rehearsal: a planned test, run on many of a model's likely plants, with nothing stored.

It is a posterior predictive simulation (Gelman and others, Bayesian Data Analysis). The engine,
the steering and the fits are those of a real run. It knows nothing that the model does not: a
sticking valve, a new upset, or a plant that has changed since.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import Field

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.structs import Struct
from experiments.engine.adaptive.decision import AVERAGED
from experiments.engine.adaptive.interim import Steering
from experiments.engine.control import Control
from experiments.engine.run import Engine
from experiments.engine.states import Outcome, Status
from experiments.runs.stored.last_model import last_model
from experiments.specification.adaptive_plan import EarlierModel
from experiments.specification.experiment import Experiment
from experiments.specification.plan import Plan, make_plan
from sim_plant.in_process import TwinPlant, in_process, twin_plant
from sim_plant.supplied.twin_file import InputTable, OutputTable, Source, TwinFile
from sim_plant.twin import Twin
from storage.sql import Database, Sample

if TYPE_CHECKING:
    from identification.model.model import PlantModel
    from identification.numerics.parallel import Progress

USUAL_PLANTS, FEWEST_PLANTS, MOST_PLANTS = 20, 2, 1000
_MOST_RUNS = 100
_WORK = 25_000
"""A trial takes about as long as a fit to so many samples."""
_EXPECTED = 0.9
"""The share of tests that the expected grades and times are to hold."""


class ExpectedGrades(Struct):
    input: str
    output: str
    counts: dict[str, int] = Field(description="How many of the plants got each grade.")
    best: str
    worst: str = Field(description="From 19 plants on, nine tests in ten get `best` to this.")


class Expectation(Struct):
    """What a planned test did on likely plants. Each chance is a share of those."""

    plants: int
    model: int | None = Field(description="The identification, unless the model is a file's.")
    shortest_s: float
    median_s: float
    longest_s: float = Field(
        description="From 19 plants on, nine in ten take `shortest_s` to this."
    )
    goal_met: float | None = Field(description="Null for a test of fixed moves.")
    left_band: float | None = Field(description="By the mean of four samples. Null with no band.")
    tripped: float
    channels: list[ExpectedGrades]


class MemoryRun:
    """A run on a twin in lockstep, which keeps its log to itself."""

    problem = None

    def __init__(self, plan: Plan, twin: Twin) -> None:
        self.plan, self.twin = plan, twin
        self.rows: list[Sequence[float]] = []
        self.events: list[tuple[int, str, str]] = []
        """Each with the number of samples before it."""
        engine = Engine(plan, *in_process(twin), self, Control())
        self.outcome: Outcome = engine.run()
        self.steering: Steering | None = engine.steering

    def sample(self, sample: Sample) -> None:
        self.rows.append(sample.measured)

    def event(self, kind: str, message: str, *_: Any, **__: Any) -> None:
        self.events.append((len(self.rows), kind, message))

    def change(self, **columns: Any) -> None:
        """The engine has the status and the steering."""

    def catch_up(self) -> None:
        """Nothing waits for a disk."""

    def signals(self, names: Sequence[str]) -> dict[str, Array]:
        order = [*self.plan.plant.inputs, *self.plan.plant.outputs]
        table = np.reshape(self.rows, (-1, len(order)))
        return {name: table[:, order.index(name)] for name in names}


class Trial(NamedTuple):
    time_s: float
    tripped: bool
    goal_met: bool | None
    left_band: bool | None
    grades: dict[tuple[str, str], str]


class Stage(NamedTuple):
    """A test cut down to what a model knows, with the plant's limits. It pickles."""

    experiment: Experiment
    limits: TwinFile
    model: "PlantModel"
    number: int | None = None
    """The model's, as an identification."""
    earlier: EarlierModel | None = None

    @classmethod
    def of(cls, database: Database, plan: Plan) -> "Stage":
        if (chosen := model_for(database, plan)) is None:
            raise InputError(
                f"{plan.plant.name} has no model of {', '.join(sorted(_tested(plan)))} to rehearse "
                "on; test it once, or give a model file as the plant"
            )
        (number, model), experiment, plant = chosen, plan.experiment, plan.plant
        known, steady = {*model.input_names, *model.output_names}, experiment.steady
        changes = {
            "hold": _among(experiment.hold, known),
            "steady": steady if steady and steady.within.keys() <= known else None,
            "identify": tuple(e.model_copy(update={"runs": ()}) for e in experiment.identify),
            "operating_point": {},
            "twin": None,
        }
        limits = TwinFile(
            simulator=Source(model=""),
            inputs={
                name: InputTable(**spec.model_dump(include={*InputTable.model_fields}))
                for name, spec in _among(plant.inputs, known).items()
            },
            outputs={
                name: OutputTable(trip_low=spec.trip_low, trip_high=spec.trip_high)
                for name, spec in _among(plant.outputs, known).items()
            },
        )
        return cls(
            experiment.model_copy(update=changes), limits, model, number, last_model(database, plan)
        )

    def plan(self, likely: int | None) -> Plan:
        source = Source(model="", likely=likely)
        twin_class = self.limits.model_copy(update={"simulator": source}).of_model(
            "model", self.model
        )
        plan = make_plan(self.experiment, "", twin_plant(twin_class))
        return replace(
            plan, adaptive=plan.adaptive and replace(plan.adaptive, earlier=self.earlier)
        )

    def trial(self, likely: int | None, seed: int) -> Trial:
        plan = self.plan(likely)
        assert isinstance(plan.plant, TwinPlant)
        run = MemoryRun(plan, plan.plant.twin_class(seed))
        if run.outcome.status not in (Status.COMPLETED, Status.TRIPPED):
            raise InputError(f"on the model, the test did not complete: {run.outcome.reason}")
        steering, tripped = run.steering, run.outcome.status is Status.TRIPPED
        grades: dict[tuple[str, str], str] = {}
        if steering and not tripped:
            grades = {(each.input, each.output): each.grade for each in steering.channels}
        elif not tripped:
            grades = _fitted_grades(run)
        return Trial(
            plan.experiment.settle + len(run.rows) * plan.experiment.interval,
            tripped,
            steering.goal_met if steering else None,
            (tripped or _left_band(run, steering)) if steering else None,
            grades,
        )


def model_for(database: Database, plan: Plan) -> "tuple[int | None, PlantModel] | None":
    """Return a model twin's model; or the plant's newest usable one that has the test's signals."""
    tested = _tested(plan)
    if not plan.experiment.identify:
        return None
    if isinstance(plan.plant, TwinPlant) and (
        model := getattr(plan.plant.twin_class, "model", None)
    ):
        return (None, model) if tested <= {*model.input_names, *model.output_names} else None
    for run in database.runs(plant=plan.plant.name, limit=_MOST_RUNS):
        for fit in database.identifications(run.id, ["completed"], newest_first=True):
            if tested <= {*fit.entry["inputs"], *fit.entry["outputs"]}:
                from identification.model.stored import from_document

                model = from_document(fit.result)
                usable = all(
                    c.stable and (c.grade != "D" or c.shown_absent) for c in model.channels
                )
                fitted = {*model.output_names, *(plan.plant.inputs.keys() & model.input_names)}
                if usable and tested <= fitted:
                    return fit.id, model
    return None


def _tested(plan: Plan) -> set[str]:
    moved = (name for name, levels in plan.levels.items() if np.ptp(levels))
    return {*moved, *(name for e in plan.experiment.identify for name in (*e.inputs, *e.outputs))}


def _among(tables: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: table for name, table in tables.items() if name in names}


def _left_band(run: MemoryRun, steering: Steering) -> bool | None:
    left = []
    for name, values in run.signals(list(steering.bands)).items():
        low, high = steering.bands[name].low, steering.bands[name].high
        means = np.convolve(values, np.ones(AVERAGED) / AVERAGED, "valid")
        left += [means.min() < low] if low is not None else []
        left += [means.max() > high] if high is not None else []
    return any(left) if left else None


def _fitted_grades(run: MemoryRun) -> dict[tuple[str, str], str]:
    from identification import Record
    from identification.front import identify_with

    grades: dict[tuple[str, str], str] = {}
    for entry in run.plan.experiment.identify:
        signals = run.signals(entry.inputs), run.signals(entry.outputs)
        try:
            model = identify_with(Record(run.plan.experiment.interval, *signals), entry).plant
        except InputError:
            continue
        grades = {(each.input, each.output): each.grade for each in model.channels} | grades
    return grades


def rehearse(stage: Stage, plants: int, progress: "Progress | None" = None) -> Expectation:
    """A channel with no model counts as grade D."""
    from identification.numerics.parallel import each, unheeded

    if not FEWEST_PLANTS <= plants <= MOST_PLANTS:
        raise InputError(f"a rehearsal takes {FEWEST_PLANTS} to {MOST_PLANTS} plants, not {plants}")
    stage.plan(None)
    tasks = [partial(stage.trial, index, index) for index in range(plants)]
    trials = each(tasks, plants * _WORK, progress or unheeded)
    shortest_s, longest_s = _range_of([trial.time_s for trial in trials])
    entries, channels = stage.experiment.identify[: 1 if stage.experiment.adapt else None], []
    for u, y in dict.fromkeys((u, y) for e in entries for y in e.outputs for u in e.inputs):
        grades = sorted(trial.grades.get((u, y), "D") for trial in trials)
        best, worst = _range_of(grades)
        channels.append(
            ExpectedGrades(input=u, output=y, counts=Counter(grades), best=best, worst=worst)
        )
    return Expectation(
        plants=plants,
        model=stage.number,
        shortest_s=shortest_s,
        median_s=float(np.median([trial.time_s for trial in trials])),
        longest_s=longest_s,
        goal_met=_share([trial.goal_met for trial in trials]),
        left_band=_share([trial.left_band for trial in trials]),
        tripped=sum(trial.tripped for trial in trials) / plants,
        channels=channels,
    )


def _range_of(values: Sequence[Any]) -> tuple[Any, Any]:
    """A new draw lies between the k-th of n from each end with the chance 1 − 2k / (n + 1)."""
    ordered, k = sorted(values), max(math.floor((1 - _EXPECTED) * (len(values) + 1) / 2), 1)
    return ordered[k - 1], ordered[-k]


def _share(answers: Sequence[bool | None]) -> float | None:
    given = [answer for answer in answers if answer is not None]
    return sum(given) / len(given) if given else None
