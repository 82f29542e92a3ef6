"""The one kind of result that every estimator returns."""

import json
import pickle
import warnings
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from bumptest_common.dates import in_seconds
from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from bumptest_common.words import counted, unknown
from identification.parallel import one_thread
from identification.record import Record
from identification.results import display
from identification.results.channel import Channel
from identification.results.comparison import Comparison, compare
from identification.results.curved import Curved
from identification.results.schema import ModelResult
from identification.results.simulation import held_through_gaps, total_response
from identification.results.stored import check_document

MOST_FILE_BYTES = 200_000_000
_MARGIN = 0.02
"""Of a tested range: what reading noise may add to it."""

Seconds = float | timedelta | None


class ExtrapolationWarning(UserWarning):
    """An input has left the range over which a model's curves were fitted."""


class Model:
    """A fitted model. It is all in its document, so one read from a file does what a new one does.

    Get one from `identify`, `Model.from_dict` or `Model.load`.
    """

    def __init__(
        self, build: Callable[[], ModelResult], coefficients: list[dict[str, Any]]
    ) -> None:
        self._build = build
        self.coefficients = coefficients
        """For each output: its name, order, loss, polynomials and standard errors."""
        self.joint_covariance: Array | None = None
        """Of the channels' coefficients end to end, from a new fit of all outputs at once. No
        model file holds it."""

    @classmethod
    def from_dict(cls, document: Any) -> "Model":
        """Restore a model from what `to_dict` gave, or from a stored identification."""
        result, checked = check_document(document)
        model = cls(lambda: result, checked["outputs"])
        model._document = checked
        return model

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model file, as ``bumptest identify --json`` writes it."""
        try:
            with Path(path).open("rb") as file:
                content = file.read(MOST_FILE_BYTES + 1)
            if len(content) > MOST_FILE_BYTES:
                raise InputError(f"it is larger than the limit of {MOST_FILE_BYTES:,} bytes")
            return cls.from_dict(json.loads(content))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is not JSON ({error}); make one with bumptest identify --save"
            ) from None

    @cached_property
    def result(self) -> ModelResult:
        """All that is known of the model, as typed objects."""
        with one_thread():
            return self._build()

    @cached_property
    def _document(self) -> dict[str, Any]:
        return self.result.model_dump(exclude_unset=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that ``identify --json`` prints."""
        return pickle.loads(pickle.dumps(self._document))  # Ten times as quick as deepcopy.

    @property
    def dt(self) -> float:
        return self.result.dt

    @property
    def inputs(self) -> list[str]:
        return [entry.name for entry in self.result.inputs]

    @property
    def outputs(self) -> list[str]:
        return [entry["name"] for entry in self.coefficients]

    @property
    def warnings(self) -> list[str]:
        return list(self.result.warnings)

    @cached_property
    def channels(self) -> list[Channel]:
        """Output by output, and within each in the order of the inputs."""
        return [Channel.from_dict(entry, self.dt) for entry in self._document["channels"]]

    def channel(self, input: str | None = None, output: str | None = None) -> Channel:
        """Pick a channel. A name may be left out where the model has only one."""
        chosen = []
        for kind, name, known in (("input", input, self.inputs), ("output", output, self.outputs)):
            if name is None and len(known) > 1:
                raise InputError(f"name the {kind}: the model has {', '.join(known)}")
            if name is not None and name not in known:
                raise InputError(unknown(kind, name, known))
            chosen.append(0 if name is None else known.index(name))
        return self.channels[chosen[1] * len(self.inputs) + chosen[0]]

    def simulate(
        self,
        inputs: Mapping[str, ArrayLike],
        dt: Seconds = None,
        before: Mapping[str, float] | None = None,
    ) -> dict[str, Array]:
        """Return the outputs, in their own units, for inputs held `dt` seconds each.

        The plant starts at rest at `before`, or else at the first inputs; for an input that
        switches faster than the plant settles, at its early mean. An input keeps its last value
        through a gap. `dt` is by default the step of a DataFrame's time index, or else the
        sample time of the record that was fitted. A model with curves uses them, and gives a
        `UserWarning` for an input outside its tested range.
        """
        if missing := [name for name in self.inputs if name not in inputs]:
            raise InputError(f"the model needs the input {missing[0]!r}")
        dt = (_step_of(inputs) or self._document["record_dt"]) if dt is None else dt
        record = Record(dt, {name: inputs[name] for name in self.inputs}, {}, before=before)
        held = [held_through_gaps(name, values) for name, values in record.inputs.items()]
        starts = [record.parts[0].before.get(name) for name in self.inputs]
        for text in self.outside_range(record.inputs):
            warnings.warn(text, ExtrapolationWarning, stacklevel=2)
        simulated = {}
        for index, entry in enumerate(self._document["outputs"]):
            own = slice(index * len(held), (index + 1) * len(held))
            levels = [channel["input_level"] for channel in self._document["channels"][own]]
            if curved := Curved.of(self._document, index):
                moved = curved.response(held, record.dt, starts)
            else:
                moved = total_response(self.channels[own], held, record.dt, levels, starts)
            simulated[entry["name"]] = entry["offset"] + moved
        return simulated

    def outside_range(self, inputs: Mapping[str, Array]) -> list[str]:
        """Return a warning for each input that leaves the range over which curves were fitted."""
        found = {}
        for entry in self.result.channels:
            if entry.absent or not entry.input_range:
                continue
            (low, high), u = entry.input_range, inputs[entry.input]
            margin = _MARGIN * (high - low)
            if past := int(np.count_nonzero((u < low - margin) | (u > high + margin))):
                found[entry.input] = (
                    f"{entry.input} is outside the tested range of {low:.4g} to {high:.4g} in "
                    f"{counted(past, 'sample')}, where the curves are only extrapolated"
                )
        return list(found.values())

    def compare(self, record: Record) -> dict[str, Comparison]:
        """Simulate and predict a record's outputs, estimating their initial state and offset."""
        return compare(self._document, self.channels, record)

    def predict(self, record: Record) -> dict[str, Array]:
        """Return each output as predicted one step ahead, from the record's earlier outputs too."""
        predictions = {name: own.predicted for name, own in self.compare(record).items()}
        if any(values is None for values in predictions.values()):
            raise InputError(f"one-step prediction needs a record at the model's {self.dt:g} s")
        return {name: values for name, values in predictions.items() if values is not None}

    def to_control(self, dt: Seconds = None, pade: int | None = None) -> Any:
        """Return a python-control `StateSpace`, in changes from a steady state.

        It is sampled at `dt` seconds, by default the model's own, and holds its dead times
        exactly, fractions of a sample too. ``dt=0`` gives a process model in continuous time,
        where dead time needs `pade`, the order of its approximation. Dots in names become ``_``.
        """
        from identification.use.exports import to_control

        return to_control(self, in_seconds(dt), pade)

    def to_scipy(self, dt: Seconds = None, pade: int | None = None) -> Any:
        """Return a `scipy.signal.StateSpace`, with the options of `to_control`."""
        from identification.use.exports import to_scipy

        return to_scipy(self, in_seconds(dt), pade)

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
        from identification.use.controller.options import TuneOptions
        from identification.use.tuning import tune

        times_s = in_seconds(closed_loop_s), in_seconds(interval_s)
        return tune(self, input, output, *times_s, validate(TuneOptions, options, "tune"))

    def table(self) -> Any:
        """Return a DataFrame with a row for each channel: its grade, gain, lags and dead time.

        `gain_low` and `gain_high` are the 95 % confidence interval. At grade D the gain is NaN.
        """
        return display.as_frame(self._document)

    def plot(self, kind: str = "step") -> Any:
        """Return a plotly figure of each channel's ``step`` response, ``gain`` curve, ``bode``
        plot or ``poles``.

        A model with too many channels for one figure gives a list, which has `show` too.
        """
        from identification.figures.notebook import plot

        return plot(self, kind)

    def __repr__(self) -> str:
        return display.as_text(self._document)

    def _repr_html_(self) -> str:
        return display.as_html(self._document)


def _step_of(inputs: Any) -> float | None:
    """The usual step of a DataFrame's index, if that holds times."""
    index = getattr(inputs, "index", None)
    if index is None or len(index) < 2 or not (index.dtype.kind in "mM" or index.name == "time_s"):
        return None
    return float(in_seconds(index.to_series().diff().median()))
