"""A model's figures as plotly objects, which draw themselves in a notebook."""

from typing import Any

from plotly.graph_objects import Figure

from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from identification.model.model import PlantModel
from identification.report.figures import responses

_KINDS: dict[str, Any] = {
    "step": responses.step_matrix,
    "gain": responses.gain_curves,
    "bode": responses.bode_plots,
    "poles": responses.pole_zero_plots,
}


class Figures(list[Figure]):
    """The figures of a model with more channels than one figure holds."""

    def show(self, *arguments: Any, **options: Any) -> None:
        for figure in self:
            figure.show(*arguments, **options)

    def _ipython_display_(self) -> None:
        self.show()


def plot(model: PlantModel, kind: str) -> Figure | Figures:
    if kind not in _KINDS:
        raise InputError(unknown("kind of plot", str(kind), _KINDS))
    figures = Figures(
        Figure(drawn["data"], drawn["layout"] | {"template": "none"})
        for drawn in _KINDS[kind](model)
    )
    if not figures:
        raise InputError(
            f"no channel shows {'a gain curve' if kind == 'gain' else 'an effect'} to plot"
        )
    return figures[0] if len(figures) == 1 else figures
