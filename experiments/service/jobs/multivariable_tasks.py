"""What a child process makes of a stored model on its way to a controller."""

from typing import TYPE_CHECKING

from bumptest_common.errors import InputError
from experiments.service.jobs.model_tasks import Rows
from identification.control.multivariable.results import ControlOptions, ControlStudy, ModelCheck
from identification.data.notation import slices
from identification.editing.edits import CollinearPair, Edits

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench


def edit(bench: "Workbench", number: int, edits: Edits) -> int:
    """The new model is stored with the runs and settings of the one that was edited."""
    from identification import Model
    from identification.editing.editor import edited

    others = {}
    for text in edits.take.values():
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise InputError(f"take: name a stored model by its number, not {text!r:.40}")
        others[f"model {text}"] = bench.fits.get(int(text)).model().plant
    take = {channel: f"model {text}" for channel, text in edits.take.items()}
    fit, edits = bench.fits.get(number), edits.model_copy(update={"take": take})
    model = edited(fit.model().plant, edits, f"model {number}", others.__getitem__)
    return bench.fits.store(fit.runs, fit.entry, Model.of(model).to_dict())


def pairs(bench: "Workbench", number: int) -> list[CollinearPair]:
    from identification.editing.reconciling import collinear_pairs

    return collinear_pairs(bench.fits.get(number).model().plant)


def control(bench: "Workbench", number: int, options: ControlOptions) -> ControlStudy:
    from identification.control.multivariable.study import study

    return study(bench.fits.get(number).model().plant, options)


def control_report(bench: "Workbench", number: int, options: ControlOptions) -> str:
    from identification.report.control import html_of_control

    return html_of_control(control(bench, number, options), f"Model {number}")


def check(bench: "Workbench", number: int, rows: Rows) -> ModelCheck:
    from experiments.analysis.models.validation import checked

    fit = bench.fits.get(number)
    model, run = fit.model(), rows.run or fit.run
    table = bench.table(run, model.inputs, model.outputs, optional=True)
    return checked(model, f"run {run}", table, rows.period, slices(rows.exclude))
