"""What users call and hold: `identify`, and the `Model` that it returns."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from bumptest_common.dates import in_seconds
from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from identification.control.controller.options import TuneOptions
from identification.data.record import Record
from identification.data.settings import Settings
from identification.model import exports, frames, stored
from identification.model.channel import Channel
from identification.model.comparison import compare
from identification.model.findings import text_of
from identification.model.model import LazyModel, PlantModel
from identification.model.schema import ModelResult
from identification.model.simulation import outside_range, simulate
from identification.numerics.parallel import Progress, one_thread, unheeded
from identification.report import display

Seconds = float | timedelta | None


class ExtrapolationWarning(UserWarning):
    """An input has left the range over which a model's curves were fitted."""


class Model(LazyModel):
    """A model of a plant. One that is read from a file does all that a new one does.

    Get one from `identify`, `Model.from_dict` or `Model.load`.
    """

    @classmethod
    def of(cls, plant: PlantModel) -> Self:
        return cls(lambda: plant, [output.to_dict() for output in plant.outputs])

    @classmethod
    def from_dict(cls, document: Any) -> Self:
        """Restore a model from what `to_dict` gave, or from a stored identification."""
        return cls.of(stored.from_document(document))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a model file, as ``bumptest identify --json`` writes it."""
        return cls.of(stored.load(path))

    @cached_property
    def result(self) -> ModelResult:
        """The model file, as frozen typed objects."""
        with one_thread():
            return stored.to_result(self.plant)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that ``identify --json`` prints."""
        return self.result.to_dict()

    @property
    def dt(self) -> float:
        return self.plant.dt

    @property
    def inputs(self) -> list[str]:
        return self.plant.input_names

    @property
    def outputs(self) -> list[str]:
        return [entry["name"] for entry in self.coefficients]

    @property
    def units(self) -> dict[str, str]:
        """Each signal's unit as it is logged, before any transform."""
        logged = {name: transform.unit for name, transform in self.plant.transforms.items()}
        return self.plant.units | logged

    @property
    def warnings(self) -> list[str]:
        return [text_of(finding) for finding in self.plant.findings]

    @property
    def channels(self) -> list[Channel]:
        """Output by output, and within each in the order of the inputs."""
        return list(self.plant.channels)

    def channel(self, input: str | None = None, output: str | None = None) -> Channel:
        """Pick a channel. A name may be left out where the model has only one."""
        return self.plant.channel(input, output)

    def __getitem__(self, names: tuple[str, str]) -> Channel:
        """``model[cv, mv]``: the output first, as in a gain matrix."""
        if not (isinstance(names, tuple) and len(names) == 2):
            raise InputError("name the output and then the input, as in model[cv, mv]")
        return self.channel(*reversed(names))

    def simulate(
        self,
        inputs: Mapping[str, ArrayLike],
        dt: Seconds = None,
        before: Mapping[str, float] | None = None,
    ) -> Any:
        """Return the outputs, in their own units, for inputs held `dt` seconds each.

        A DataFrame gives a DataFrame with its index, and any other mapping a dictionary of arrays.

        The plant starts at rest at `before`, or else at the first inputs; for an input that
        switches faster than the plant settles, at its early mean. An input keeps its last value
        through a gap. `dt` is by default the step of a DataFrame's time index, or else the
        sample time of the record that was fitted. A model with curves uses them, and gives a
        `UserWarning` for an input outside its tested range. Transforms are applied and undone.
        An output stops at any limit of its sensor that the fit found.
        """
        if frames.is_frame(inputs):
            record, rows = frames.record_of(inputs, self.plant, (), in_seconds(dt), before)
            simulated = self.simulate(record.inputs, record.dt, before)
            return frames.like(inputs, simulated, rows, self.units)
        if missing := [name for name in self.inputs if name not in inputs]:
            raise InputError(f"the model needs the input {missing[0]!r}")
        dt = self.plant.record_dt if dt is None else dt
        record = Record(dt, {name: inputs[name] for name in self.inputs}, {}, before=before)
        for text in outside_range(self.plant, record.inputs):
            warnings.warn(text, ExtrapolationWarning, stacklevel=2)
        return simulate(self.plant, record)

    def compare(self, record: Any) -> Any:
        """Simulate and predict a record's outputs, estimating their initial state and offset.

        A model that was fitted with a drift gets one here too. On the rows that it was fitted to,
        the simulation's fit is the one that the model states.

        A `Record` gives a `Comparison` for each output. A DataFrame gives a DataFrame whose
        columns are each output's ``measured``, ``simulated`` and ``predicted``, with the fits in
        ``attrs["fits"]``. The fits are those of the transformed signals.
        """
        if frames.is_frame(record):
            gridded, rows = frames.record_of(record, self.plant, self.outputs)
            return frames.compared(record, self.compare(gridded), rows)
        return compare(self.plant, self._record(record))

    def _record(self, data: Any) -> Record:
        if frames.is_frame(data):
            return frames.record_of(data, self.plant, self.outputs)[0]
        if not isinstance(data, Record):
            raise InputError(f"give a DataFrame or a Record, not a {type(data).__name__}")
        return data

    def predict(self, record: Any, steps: int = 1) -> Any:
        """Return each output as predicted `steps` ahead, from the record's earlier outputs too.

        A DataFrame gives a DataFrame with its index, and a `Record` a dictionary of arrays.
        """
        if frames.is_frame(record):
            if not any(name in frames.labels(record) for name in self.outputs):
                raise InputError(
                    f"one-step prediction needs {self.outputs[0]!r} in the frame too; "
                    "simulate gives the outputs from the inputs alone"
                )
            gridded, rows = frames.record_of(record, self.plant, self.outputs)
            return frames.like(record, self.predict(gridded, steps), rows, self.units)
        if not (isinstance(steps, Integral) and steps >= 1):
            raise InputError(f"steps must be a whole number from 1, not {steps!r:.20}")
        compared = compare(self.plant, self._record(record), steps)
        predictions = {name: each.predicted for name, each in compared.items()}
        if any(values is None for values in predictions.values()):
            raise InputError(f"one-step prediction needs a record at the model's {self.dt:g} s")
        return predictions

    def edit(self, source: str = "a model in Python", **edits: Any) -> "Model":
        """Return a new model. `source` is what its list of edits calls this one.

        The keywords are the flags of ``bumptest edit``, such as ``gain={"steam:T": 1.2}``,
        ``absent=["feed:T"]`` or ``set={"draw:T": {"gain": 2, "lag": "5min"}}``. In ``take``, each
        channel has a `Model` or the path of one.
        """
        from identification.editing.editor import edited
        from identification.editing.edits import Edits

        others, take = {}, {}
        for channel, other in edits.pop("take", {}).items():
            held = isinstance(other, Model)
            take[channel] = f"another model's {channel}" if held else str(other)
            others[take[channel]] = other.plant if held else stored.load(other)
        asked = validate(Edits, edits | {"take": take}, "edit")
        return Model.of(edited(self.plant, asked, source, others.__getitem__))

    def control(self, controller: str = "mpc", **options: Any) -> dict[str, Any]:
        """Design an ``mpc`` or ``pid`` loops, and try that on the model's likely plants.

        It returns what ``control --json`` prints. `options` are the command's, such as
        ``cvs=["T"], limit={"steam": (20, 40)}, detune=2``.
        """
        from identification.control.multivariable.results import ControlOptions
        from identification.control.multivariable.study import study

        asked = validate(ControlOptions, {"controller": controller, **options}, "control")
        return study(self.plant, asked).to_dict()

    def check(self, data: Any) -> dict[str, Any]:
        """Return what ``check-model --json`` prints, for a DataFrame or `Record` of new history."""
        from identification.control.multivariable.checking import check

        return check(self.plant, self._record(data)).to_dict()

    def collinear_pairs(self) -> list[dict[str, Any]]:
        """List each two MVs and two CVs whose relative gain is beyond ±8, the worst first."""
        from identification.editing.reconciling import collinear_pairs

        return [pair.to_dict() for pair in collinear_pairs(self.plant)]

    def _released(self, with_grade_d: bool) -> PlantModel:
        plant = exports.released(self.plant, with_grade_d)
        if plant is not self.plant:
            names = ", ".join(c.name for c in self.plant.channels if exports.is_poor(c))
            text = f"grade D is exported as zero, unless with_grade_d=True: {names}"
            warnings.warn(text, stacklevel=3)
        return plant

    def to_gekko(self, dt: Seconds = None, *, with_grade_d: bool = False) -> dict[str, Any]:
        """Return what GEKKO's `arx` takes, with the names, `units` and `grades` too."""
        return exports.arx(self._released(with_grade_d), in_seconds(dt))

    def to_control(
        self, dt: Seconds = None, pade: int | None = None, *, with_grade_d: bool = False
    ) -> Any:
        """Return a python-control `StateSpace`, in changes from a steady state.

        It is sampled at `dt` seconds, by default the model's own, and holds its dead times
        exactly, fractions of a sample too. ``dt=0`` gives a process model in continuous time,
        where dead time needs `pade`, the order of its approximation. Dots in names become ``_``.
        It has `units` and `grades`. A channel of grade D is zero, unless it is asked for.
        """
        return exports.to_control(self._released(with_grade_d), in_seconds(dt), pade)

    def to_scipy(
        self, dt: Seconds = None, pade: int | None = None, *, with_grade_d: bool = False
    ) -> Any:
        """Return a `scipy.signal.StateSpace`, with the options of `to_control`."""
        return exports.to_scipy(self._released(with_grade_d), in_seconds(dt), pade)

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
        from identification.control.tuning import tune

        options.update(closed_loop_s=in_seconds(closed_loop_s), interval_s=in_seconds(interval_s))
        return tune(self.plant, validate(TuneOptions, options, "tune"), input, output).to_dict()

    def table(self) -> Any:
        """Return a DataFrame with a row for each channel: its grade, gain, lags and dead time.

        `gain_low` and `gain_high` are the 95 % confidence interval. At grade D the gain is NaN.
        """
        return display.as_frame(self.plant)

    def plot(self, kind: str = "step", data: Any = None) -> Any:
        """Return a plotly figure of each channel's ``step`` response, ``gain`` curve, ``bode``
        plot or ``poles``; or, on a DataFrame or `Record`, of ``compare`` or ``residuals``.

        A model with too many channels for one figure gives a list, which has `show` too.
        """
        from identification.report.figures.notebook import plot

        return plot(self.plant, kind, None if data is None else self._record(data))

    def __repr__(self) -> str:
        return display.as_text(self.plant)

    def _repr_html_(self) -> str:
        return display.as_html(self.plant)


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
    # A command that only reads a model must not wait for the estimators.
    from identification.identifying import fit_model

    fitted = fit_model(records, settings, progress)
    return Model(fitted.build, fitted.coefficients, fitted.joint_covariance)
