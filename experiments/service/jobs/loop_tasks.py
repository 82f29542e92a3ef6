"""What a child process makes of a stored run's loops."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from pydantic import Field

from experiments.analysis.models.loops import LoopRequest, LoopSignals, inner_trend, trend_from
from experiments.analysis.models.sources import signals_of_run
from experiments.analysis.models.surveys import ListedLoop, survey_of
from experiments.runs.stored.plots import thin
from experiments.service.jobs.model_tasks import Curve
from identification.control.loop.results import LoopAdvice
from identification.control.survey.results import Survey

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
    from identification.control.loop.diagnosis import Diagnosis

_POINTS = 1500
_Diagnoses = tuple["Diagnosis", "Diagnosis | None"]
"""A loop's, and its inner loop's."""


class LoopView(LoopRequest):
    view_from_s: float | None = Field(None, description="Draw only from this time on.")
    view_to_s: float | None = Field(None, description="Draw only up to this time.")


def _version(bench: "Workbench", run_id: int) -> object:
    """What is kept for a run holds only while it has the same key and length."""
    run = bench.database.run(run_id)
    return run.key, run.samples


def _diagnoses(bench: "Workbench", run_id: int, request: LoopRequest) -> _Diagnoses:
    signals = LoopSignals(**request.model_dump(include={*LoopSignals.model_fields}))
    return _diagnosed(bench, run_id, _version(bench, run_id), signals, request.span("op_span"))


@lru_cache(maxsize=2)
def _diagnosed(
    bench: "Workbench",
    run_id: int,
    _: object,
    signals: LoopSignals,
    span: tuple[float, float] | None,
) -> _Diagnoses:
    """They are kept, so that other settings are answered at once."""
    from identification.control.loop.diagnosis import diagnose

    source = signals_of_run(bench, run_id)
    trend, inner = trend_from(source.table, signals), inner_trend(source, signals)
    return diagnose(trend, span), diagnose(inner) if inner else None


def advice(bench: "Workbench", run_id: int, request: LoopRequest) -> LoopAdvice:
    from identification.control.loop.advice import advise

    diagnosis, inner = _diagnoses(bench, run_id, request)
    return advise(diagnosis, request, request.averaging, inner)


def survey(bench: "Workbench", run_id: int, loops: tuple[ListedLoop, ...]) -> Survey:
    return _surveyed(bench, run_id, _version(bench, run_id), loops)


@lru_cache(maxsize=1)
def _surveyed(bench: "Workbench", run_id: int, _: object, loops: tuple[ListedLoop, ...]) -> Survey:
    return survey_of(signals_of_run(bench, run_id), loops)


def survey_report(bench: "Workbench", run_id: int) -> str:
    from identification.report.survey import html_of_survey

    name = bench.database.run(run_id).name
    return html_of_survey(survey(bench, run_id, ()), f"run {run_id}" + f" ({name})" * bool(name))


def report(bench: "Workbench", run_id: int, request: LoopRequest) -> str:
    from identification.report.loop import html_of_loop

    diagnosis, name = _diagnoses(bench, run_id, request)[0], bench.database.run(run_id).name
    return html_of_loop(diagnosis, advice(bench, run_id, request), name or "", run_id)


def plot(bench: "Workbench", run_id: int, view: LoopView) -> dict[str, Curve]:
    """Give PV, SP, OP and the model's PV between two times, thinned for a plot."""
    diagnosis, _ = _diagnoses(bench, run_id, view)
    trend = diagnosis.trend
    curves: dict[str, Any] = {"pv": trend.pv, "op": trend.op}
    curves |= {"sp": trend.sp} if diagnosis.logged_setpoint else {}
    curves |= {"model": diagnosis.simulated()} if diagnosis.model else {}
    times = trend.times_s
    start = -math.inf if view.view_from_s is None else view.view_from_s
    end = math.inf if view.view_to_s is None else view.view_to_s
    shown = (times >= start - trend.dt) & (times <= end + trend.dt)
    return {role: Curve(**thin(times[shown], y[shown], _POINTS)) for role, y in curves.items()}
