"""A model's figures as plotly objects, which draw themselves in a notebook."""

from typing import Any

from plotly.graph_objects import Figure

from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from identification.data.record import Record
from identification.model.model import PlantModel
from identification.report.figures import responses, validation

_KINDS: dict[str, Any] = {
    "step": responses.step_matrix,
    "gain": responses.gain_curves,
    "bode": responses.bode_plots,
    "poles": responses.pole_zero_plots,
}
_ON_A_RECORD: dict[str, Any] = {"compare": validation.comparison, "residuals": validation.residuals}


class Figures(list[Figure]):
    """The figures of a model with more channels than one figure holds."""

    def show(self, *arguments: Any, **options: Any) -> None:
        for figure in self:
            figure.show(*arguments, **options)

    def _ipython_display_(self) -> None:
        self.show()


def plot(model: PlantModel, kind: str, record: Record | None = None) -> Figure | Figures:
    if kind not in (kinds := _KINDS | _ON_A_RECORD):
        raise InputError(unknown("kind of plot", str(kind), kinds))
    if (record is None) == (kind in _ON_A_RECORD):
        raise InputError("the plots compare and residuals need data, and the others take none")
    figures = Figures(
        Figure(drawn["data"], drawn["layout"] | {"template": "none"})
        for drawn in (kinds[kind](model) if record is None else kinds[kind](model, record))
    )
    if not figures:
        raise InputError(
            f"no channel shows {'a gain curve' if kind == 'gain' else 'an effect'} to plot"
        )
    return figures[0] if len(figures) == 1 else figures
