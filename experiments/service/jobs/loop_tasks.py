"""What a child process makes of a stored run's loop. Arguments and answers are plain JSON."""

import math
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bumptest_common.schema import Document
from experiments.analysis.models.loops import LoopRequest, LoopSignals, trend_from
from experiments.runs.stored.plots import thin

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
    from identification.control.loop.diagnosis import Diagnosis

_POINTS = 1500


def _diagnosis(bench: "Workbench", run_id: int, request: LoopRequest) -> "Diagnosis":
    run, named = bench.database.run(run_id), request.model_dump(include={*LoopSignals.model_fields})
    return _diagnosed(
        bench, run_id, (run["key"], run["samples"]), LoopSignals(**named), request.span("op_span")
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


def loop_document(bench: "Workbench", run_id: int, asked: Document) -> Document:
    from identification.control.loop.advice import advise

    request = LoopRequest(**asked)
    found = _diagnosis(bench, run_id, request)
    return advise(found, request, request.closed_loop_s, request.interval_s)


def loop_report(bench: "Workbench", run_id: int, asked: Document) -> str:
    from identification.report.loop import html_of_loop

    found, name = _diagnosis(bench, run_id, LoopRequest(**asked)), bench.get_run(run_id)["name"]
    return html_of_loop(found, loop_document(bench, run_id, asked), name or "", run_id)


def loop_plot(bench: "Workbench", run_id: int, asked: Document, *view_s: float | None) -> Document:
    """Give PV, SP, OP and the model's PV between two times, thinned for a plot."""
    from identification.control.loop.overlay import modelled

    found = _diagnosis(bench, run_id, LoopRequest(**asked))
    trend = found.trend
    curves: dict[str, Any] = {"pv": trend.pv, "op": trend.op}
    curves |= {"sp": trend.sp} if found.logged_setpoint else {}
    curves |= {"model": modelled(found)} if found.model else {}
    times = trend.first_time_s + trend.dt * np.arange(len(trend))
    ends = (
        -math.inf if view_s[0] is None else view_s[0],
        math.inf if view_s[1] is None else view_s[1],
    )
    shown = (times >= ends[0] - trend.dt) & (times <= ends[1] + trend.dt)
    return {role: thin(times[shown], values[shown], _POINTS) for role, values in curves.items()}
