"""Each output as the estimators get it: repaired, thinned, and tested for feedback."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from identification.data.decimation import (
    decimated,
    decimation_factor,
    once_per_reading,
    regular_pace,
)
from identification.data.excitation import Law, control_laws
from identification.data.feedback import inputs_under_feedback, moves_between_samples
from identification.data.gaps import at_readings, for_predictor, held_between_readings
from identification.data.record import OutputError
from identification.data.repair import Repair, repair
from identification.data.settings import Settings
from identification.numerics.series import LONGEST_BRIDGE, Series


@dataclass
class Output:
    whole: Series
    stated_feedback: bool | None = None
    repaired: Repair | None = None
    """On the record's own rows."""
    thinned: Series | None = None
    predicted: bool = False
    """Its model is fitted as a one-step predictor, which needs the past outputs."""

    @property
    def unthinned(self) -> Series:
        return self.repaired.series if self.repaired else self.whole

    @property
    def series(self) -> Series:
        series = self.thinned or self.unthinned
        return for_predictor(series) if self.predicted else series

    @property
    def is_logged_slowly(self) -> bool:
        """No controller acts on a laboratory's values, but one may on such an output."""
        return self.whole.is_sparse and self.whole.pace <= LONGEST_BRIDGE

    @property
    def _tested(self) -> Series:
        series = self.unthinned
        if self.is_logged_slowly:
            return dense if (dense := at_readings(series)).segments else series
        return for_predictor(series)

    @cached_property
    def laws(self) -> dict[str, Law]:
        return {} if self.stated_feedback is False else control_laws(self._tested)

    @cached_property
    def feedback(self) -> list[str]:
        names = self.whole.input_names
        if self.stated_feedback is not None:
            return list(names) * self.stated_feedback
        answering = inputs_under_feedback(self._tested)
        return [n for n in names if n in answering or (n in self.laws and self.laws[n].complete)]

    @cached_property
    def may_answer_at_once(self) -> bool:
        """A direct term would see ahead in an average, and under feedback is mostly the
        controller's."""
        return not self.thinned and (not self.feedback or moves_between_samples(self._tested))


def prepare(outputs: Sequence[Output], settings: Settings) -> None:
    """Repair each output, and thin them all alike if the record is heavily oversampled."""
    for output in outputs:
        output.repaired = repair(output.whole, settings.outliers, settings.method == "auto")
        if output.is_logged_slowly and output.feedback:
            held = held_between_readings(output.unthinned, output.feedback)
            output.repaired = output.repaired._replace(series=held)
    factor = settings.decimate or slow_pace(outputs, settings)
    # Orders and delays count samples, and averaging would smear a controller's reply backwards.
    if factor is None and (
        settings.method == "process" or (settings.searches and not settings.orders)
    ):
        fast = [output for output in outputs if not output.whole.is_sparse] or outputs
        factor = min(decimation_factor(output.unthinned) for output in fast)
        factor = 1 if factor > 1 and any(output.feedback for output in fast) else factor
    for output in outputs:
        thin(output, factor or 1, settings)


def slow_pace(outputs: Sequence[Output], settings: Settings) -> int | None:
    """A discrete model of outputs that are all read at one slow pace has that sample time."""
    paces = {regular_pace(output.whole) for output in outputs}
    discrete = settings.method not in ("auto", "process")
    return max(paces) if discrete and len(paces) == 1 and max(paces) > 1 else None


def thin(output: Output, factor: int, settings: Settings) -> None:
    if factor > 1:
        output.thinned = decimated(output.unthinned, factor)
        if output.thinned.count < 10:
            name, text = output.whole.name, "decimate = {} leaves too few samples of {}; lower it"
            raise OutputError(name, text.format(factor, name))
    elif settings.method == "auto":
        output.thinned = once_per_reading(output.unthinned)
