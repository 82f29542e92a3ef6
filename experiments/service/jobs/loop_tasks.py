"""What a child process makes of a stored run's loop."""

import math
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from experiments.analysis.models.loops import LoopRequest, LoopSignals, trend_from
from experiments.runs.stored.plots import thin
from experiments.service.jobs.model_tasks import Curve
from identification.control.loop.results import LoopAdvice

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
    from identification.control.loop.diagnosis import Diagnosis

_POINTS = 1500


class LoopView(LoopRequest):
    view_from_s: float | None = Field(None, description="Draw only from this time on.")
    view_to_s: float | None = Field(None, description="Draw only up to this time.")


def _diagnosis(bench: "Workbench", run_id: int, request: LoopRequest) -> "Diagnosis":
    run, named = bench.database.run(run_id), request.model_dump(include={*LoopSignals.model_fields})
    return _diagnosed(
        bench, run_id, (run.key, run.samples), LoopSignals(**named), request.span("op_span")
    )


@lru_cache(maxsize=2)
def _diagnosed(
    bench: "Workbench",
    run_id: int,
    _: object,
    signals: LoopSignals,
    span: tuple[float, float] | None,
) -> "Diagnosis":
    """It is kept for the run's key and length, so that other settings are answered at once."""
    from identification.control.loop.diagnosis import diagnose

    return diagnose(trend_from(partial(bench.table, run_id), signals), span)


def advice(bench: "Workbench", run_id: int, request: LoopRequest) -> LoopAdvice:
    from identification.control.loop.advice import advise

    return advise(_diagnosis(bench, run_id, request), request)


def report(bench: "Workbench", run_id: int, request: LoopRequest) -> str:
    from identification.report.loop import html_of_loop

    diagnosis, name = _diagnosis(bench, run_id, request), bench.database.run(run_id).name
    return html_of_loop(diagnosis, advice(bench, run_id, request), name or "", run_id)


def plot(bench: "Workbench", run_id: int, view: LoopView) -> dict[str, Curve]:
    """Give PV, SP, OP and the model's PV between two times, thinned for a plot."""
    diagnosis = _diagnosis(bench, run_id, view)
    trend = diagnosis.trend
    curves: dict[str, Any] = {"pv": trend.pv, "op": trend.op}
    curves |= {"sp": trend.sp} if diagnosis.logged_setpoint else {}
    curves |= {"model": diagnosis.simulated()} if diagnosis.model else {}
    times = trend.first_time_s + trend.dt * np.arange(len(trend))
    start = -math.inf if view.view_from_s is None else view.view_from_s
    end = math.inf if view.view_to_s is None else view.view_to_s
    shown = (times >= start - trend.dt) & (times <= end + trend.dt)
    return {role: Curve(**thin(times[shown], y[shown], _POINTS)) for role, y in curves.items()}
