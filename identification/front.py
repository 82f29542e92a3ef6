"""What users call and hold: `identify`, and the `Model` that it returns."""

from collections.abc import Sequence
from typing import Any

from bumptest_common.dates import in_seconds
from bumptest_common.schema import validate
from identification.control.controller.options import TuneOptions
from identification.control.tuning import tune
from identification.data.record import Record
from identification.data.settings import Settings
from identification.identifying import fit_model
from identification.model.model import LazyModel, Seconds
from identification.numerics.parallel import Progress, unheeded


class Model(LazyModel):
    """A fitted model. Get one from `identify`, `Model.from_dict` or `Model.load`."""

    def tune(
        self,
        input: str | None = None,
        output: str | None = None,
        closed_loop_s: Seconds = None,
        interval_s: Seconds = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Return PI and PID settings for each channel: the document that ``tune --json`` prints.

        `closed_loop_s` is SIMC's τc and lambda tuning's λ. `interval_s` is the controller's, by
        default the model's. A grade D channel gets no `controllers`, and `refused` says why.
        `options` are the command's, such as ``pv_span="0..200", current="kc=2,ti=5min"``.
        """
        times_s = in_seconds(closed_loop_s), in_seconds(interval_s)
        return tune(self, input, output, *times_s, validate(TuneOptions, options, "tune"))

    def plot(self, kind: str = "step") -> Any:
        """Return a plotly figure of each channel's ``step`` response, ``gain`` curve, ``bode``
        plot or ``poles``.

        A model with too many channels for one figure gives a list, which has `show` too.
        """
        from identification.report.figures.notebook import plot

        return plot(self, kind)


def identify(
    record: Record | Sequence[Record],
    method: str = "auto",
    *,
    progress: Progress = unheeded,
    **options: Any,
) -> Model:
    """Fit a model of each output to all the inputs.

    Parameters
    ----------
    record
        One record, or several tests of the same plant.
    method
        ``auto``, ``ml``, ``ls``, ``gls``, ``correlation``, ``oe``, ``bj``, ``subspace`` or
        ``process``. ``ls`` is biased unless the noise happens to suit it, and ``oe`` and
        ``correlation`` are biased under feedback. ``zeros``, ``pulse`` and ``frequency`` fit a
        continuous model to separate open-loop tests. ``rotation`` fits several outputs at once,
        direction by direction, to open-loop data.
    progress
        Is called with the number of outputs that are done, and the number of all.
    **options
        The keys of `Settings`, such as ``order=2``, ``orders="na=2,nb=2,nc=2,nk=3"`` or
        ``starts=1``.

    Returns
    -------
    Model
        Its `coefficients` are ready at once. Residual tests, intervals and grades are computed
        when `to_dict` or anything else first needs them. An output that cannot be fitted is left
        out of it, with a finding that says why.
    """
    settings = validate(Settings, {"method": method, **options}, "identify")
    return identify_with(record, settings, progress)


def identify_with(
    records: Record | Sequence[Record], settings: Settings, progress: Progress = unheeded
) -> Model:
    """As `identify`, for settings that have been checked already."""
    fitted = fit_model(records, settings, progress)
    model = Model(fitted.build, fitted.coefficients)
    model.joint_covariance = fitted.joint_covariance
    return model
