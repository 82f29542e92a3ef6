"""Each output as the estimators get it: repaired, thinned, and tested for feedback."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from bumptest_common.errors import InputError
from identification.core.series import Series
from identification.preparing.decimation import decimated, decimation_factor, once_per_reading
from identification.preparing.excitation import Law, control_laws
from identification.preparing.feedback import inputs_under_feedback, moves_between_samples
from identification.preparing.repair import Repair, repair
from identification.settings import Settings


@dataclass
class Output:
    whole: Series
    stated_feedback: bool | None = None
    repaired: Repair | None = None
    """On the record's own rows."""
    thinned: Series | None = None

    @property
    def unthinned(self) -> Series:
        return self.repaired.series if self.repaired else self.whole

    @property
    def series(self) -> Series:
        return self.thinned or self.unthinned

    @cached_property
    def laws(self) -> dict[str, Law]:
        return {} if self.stated_feedback is False else control_laws(self.unthinned)

    @cached_property
    def feedback(self) -> list[str]:
        names = self.whole.input_names
        if self.stated_feedback is not None:
            return list(names) * self.stated_feedback
        found = inputs_under_feedback(self.unthinned)
        return [n for n in names if n in found or (n in self.laws and self.laws[n].complete)]

    @cached_property
    def may_answer_at_once(self) -> bool:
        """A direct term would see ahead in an average, and under feedback is mostly the
        controller's."""
        return not self.thinned and (not self.feedback or moves_between_samples(self.series))


def prepare(outputs: Sequence[Output], settings: Settings) -> None:
    """Repair each output, and thin them all alike if the record is heavily oversampled."""
    for output in outputs:
        output.repaired = repair(output.whole, settings.outliers, settings.method == "auto")
    factor = settings.decimate
    # Orders and delays count samples, and averaging would smear a controller's reply backwards.
    if factor is None and (
        settings.method == "process" or (settings.searches and not settings.orders)
    ):
        factor = min(decimation_factor(output.series) for output in outputs)
        factor = 1 if factor > 1 and any(output.feedback for output in outputs) else factor
    if factor and factor > 1:
        for output in outputs:
            output.thinned = decimated(output.series, factor)
            if output.thinned.count < 10:
                raise InputError(f"decimate = {factor} leaves too few samples; lower it")
    elif settings.method == "auto":
        for output in outputs:
            output.thinned = once_per_reading(output.series)
