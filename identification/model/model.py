"""The one kind of result that every estimator returns."""

import json
import pickle
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from bumptest_common.dates import in_seconds
from bumptest_common.errors import InputError
from bumptest_common.words import counted, unknown
from identification.data.adjusting import transformed
from identification.data.record import Record
from identification.data.transforms import Transform
from identification.model import display, frames
from identification.model.channel import Channel
from identification.model.comparison import compare
from identification.model.curved import Curved
from identification.model.schema import ModelResult
from identification.model.simulation import held_through_gaps, total_response
from identification.model.stored import check_document
from identification.numerics.parallel import one_thread

MOST_FILE_BYTES = 200_000_000
_MARGIN = 0.02
"""Of a tested range: what reading noise may add to it."""

Seconds = float | timedelta | None


class ExtrapolationWarning(UserWarning):
    """An input has left the range over which a model's curves were fitted."""


class LazyModel:
    """A fitted model. It is all in its document, so one read from a file does what a new one does.

    Get one from `identify`, `Model.from_dict` or `Model.load`.
    """

    def __init__(
        self, build: Callable[[], ModelResult], coefficients: list[dict[str, Any]]
    ) -> None:
        self.build = build
        self.coefficients = coefficients
        """For each output: its name, order, loss, polynomials and standard errors."""
        self.joint_covariance: Array | None = None
        """Of the channels' coefficients end to end, from a new fit of all outputs at once. No
        model file holds it."""

    @classmethod
    def from_dict(cls, document: Any) -> Self:
        """Restore a model from what `to_dict` gave, or from a stored identification."""
        result, checked = check_document(document)
        model = cls(lambda: result, checked["outputs"])
        model._document = checked
        return model

    @classmethod
    def load(cls, path: str | Path) -> Self:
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
            return self.build()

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

    @cached_property
    def transforms(self) -> dict[str, Transform]:
        """By signal. Gains and all other figures are those of the transformed signals."""
        return {
            signal.name: Transform(own.kind, own.unit, own.full_scale)
            for signal in (*self.result.inputs, *self.result.outputs)
            if (own := signal.transform)
        }

    @property
    def units(self) -> dict[str, str]:
        """Each signal's unit as it is logged, before any transform."""
        signals = *self.result.inputs, *self.result.outputs
        return {own.name: (own.transform or own).unit for own in signals}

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
    ) -> Any:
        """Return the outputs, in their own units, for inputs held `dt` seconds each.

        A DataFrame gives a DataFrame with its index, and any other mapping a dictionary of arrays.

        The plant starts at rest at `before`, or else at the first inputs; for an input that
        switches faster than the plant settles, at its early mean. An input keeps its last value
        through a gap. `dt` is by default the step of a DataFrame's time index, or else the
        sample time of the record that was fitted. A model with curves uses them, and gives a
        `UserWarning` for an input outside its tested range. Transforms are applied and undone.
        """
        if frames.is_frame(inputs):
            record, rows = self._record_of(inputs, (), dt, before)
            simulated = self.simulate(record.inputs, record.dt, before)
            return frames.like(inputs, simulated, rows, self.units)
        if missing := [name for name in self.inputs if name not in inputs]:
            raise InputError(f"the model needs the input {missing[0]!r}")
        dt = self._document["record_dt"] if dt is None else dt
        record = Record(dt, {name: inputs[name] for name in self.inputs}, {}, before=before)
        for text in self.outside_range(record.inputs):
            warnings.warn(text, ExtrapolationWarning, stacklevel=2)
        record = transformed(record, self.transforms)
        held = [held_through_gaps(name, values) for name, values in record.inputs.items()]
        starts = [record.parts[0].before.get(name) for name in self.inputs]
        simulated = {}
        for index, entry in enumerate(self._document["outputs"]):
            own = slice(index * len(held), (index + 1) * len(held))
            levels = [channel["input_level"] for channel in self._document["channels"][own]]
            if curved := Curved.of(self._document, index):
                moved = curved.response(held, record.dt, starts)
            else:
                moved = total_response(self.channels[own], held, record.dt, levels, starts)
            simulated[entry["name"]] = self._logged(entry["name"], entry["offset"] + moved)
        return simulated

    def _logged(self, name: str, values: Array) -> Array:
        return self.transforms[name].undone(values) if name in self.transforms else values

    def _record_of(
        self, frame: Any, outputs: Sequence[str], dt: Seconds, before: Mapping[str, float] | None
    ) -> tuple[Record, Array]:
        usual_s = self._document["record_dt"]
        return frames.record_of(frame, self.inputs, outputs, in_seconds(dt), usual_s, before)

    def outside_range(self, inputs: Mapping[str, Array]) -> list[str]:
        """Return a warning for each input that leaves the range over which curves were fitted."""
        found = {}
        for entry in self.result.channels:
            if entry.absent or not entry.input_range:
                continue
            (low, high), u = (
                self._logged(entry.input, np.array(entry.input_range)),
                inputs[entry.input],
            )
            margin = _MARGIN * (high - low)
            if past := int(np.count_nonzero((u < low - margin) | (u > high + margin))):
                found[entry.input] = (
                    f"{entry.input} is outside the tested range of {low:.4g} to {high:.4g} in "
                    f"{counted(past, 'sample')}, where the curves are only extrapolated"
                )
        return list(found.values())

    def compare(self, record: Any) -> Any:
        """Simulate and predict a record's outputs, estimating their initial state and offset.

        A `Record` gives a `Comparison` for each output. A DataFrame gives a DataFrame whose
        columns are each output's ``measured``, ``simulated`` and ``predicted``, with the fits in
        ``attrs["fits"]``. The fits are those of the transformed signals.
        """
        if frames.is_frame(record):
            own, rows = self._record_of(record, self.outputs, None, None)
            return frames.compared(record, self.compare(own), rows)
        if not isinstance(record, Record):
            raise InputError(f"give a DataFrame or a Record, not a {type(record).__name__}")
        if record.transforms or not self.transforms:
            return compare(self._document, self.channels, record)
        found = compare(self._document, self.channels, transformed(record, self.transforms))
        return {
            name: replace(
                own,
                measured=(record.inputs | record.outputs)[name],
                simulated=self._logged(name, own.simulated),
                predicted=None if own.predicted is None else self._logged(name, own.predicted),
            )
            for name, own in found.items()
        }

    def predict(self, record: Any) -> Any:
        """Return each output as predicted one step ahead, from the record's earlier outputs too.

        A DataFrame gives a DataFrame with its index, and a `Record` a dictionary of arrays.
        """
        if frames.is_frame(record):
            if not any(name in frames.labels(record) for name in self.outputs):
                raise InputError(
                    f"one-step prediction needs {self.outputs[0]!r} in the frame too; "
                    "simulate gives the outputs from the inputs alone"
                )
            own, rows = self._record_of(record, self.outputs, None, None)
            return frames.like(record, self.predict(own), rows, self.units)
        predictions = {name: own.predicted for name, own in self.compare(record).items()}
        if any(values is None for values in predictions.values()):
            raise InputError(f"one-step prediction needs a record at the model's {self.dt:g} s")
        return predictions

    def to_control(self, dt: Seconds = None, pade: int | None = None) -> Any:
        """Return a python-control `StateSpace`, in changes from a steady state.

        It is sampled at `dt` seconds, by default the model's own, and holds its dead times
        exactly, fractions of a sample too. ``dt=0`` gives a process model in continuous time,
        where dead time needs `pade`, the order of its approximation. Dots in names become ``_``.
        """
        from identification.model.exports import to_control

        return to_control(self, in_seconds(dt), pade)

    def to_scipy(self, dt: Seconds = None, pade: int | None = None) -> Any:
        """Return a `scipy.signal.StateSpace`, with the options of `to_control`."""
        from identification.model.exports import to_scipy

        return to_scipy(self, in_seconds(dt), pade)

    def table(self) -> Any:
        """Return a DataFrame with a row for each channel: its grade, gain, lags and dead time.

        `gain_low` and `gain_high` are the 95 % confidence interval. At grade D the gain is NaN.
        """
        return display.as_frame(self._document)

    def __repr__(self) -> str:
        return display.as_text(self._document)

    def _repr_html_(self) -> str:
        return display.as_html(self._document)
