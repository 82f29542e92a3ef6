"""Every estimator, by the name that users give. A new one needs only a line here."""

from typing import NamedTuple


class Estimator(NamedTuple):
    entry: str
    """``module:function`` within this package, which is imported when it is first used. It takes
    a `Record`, the `Settings` and a `Progress`, and returns a `Model`."""
    orders: tuple[str, ...] = ()
    """The keys that `orders` may have."""
    separate_tests: bool = False
    """Whether it fits a continuous model to several separate open-loop tests."""


_BY_OUTPUT = "classical.named:identify_by_output"
_FROM_POINTS = "classical.separate_tests.frequency:identify_from_points"

ESTIMATORS = {
    "auto": Estimator("bayes.auto:identify_auto", ("nk",)),
    "ml": Estimator(_BY_OUTPUT, ("na", "nb", "nc", "nk")),
    "ls": Estimator(_BY_OUTPUT, ("na", "nb", "nk")),
    "gls": Estimator(_BY_OUTPUT, ("na", "nb", "nd", "nk")),
    "correlation": Estimator(_BY_OUTPUT, ("nb", "nd", "nk")),
    "oe": Estimator(_BY_OUTPUT, ("nb", "nf", "nk")),
    "bj": Estimator(_BY_OUTPUT, ("nb", "nf", "nc", "nd", "nk")),
    "subspace": Estimator("classical.named:identify_subspace", ("nk",)),
    "process": Estimator(_BY_OUTPUT, ("nc", "nd")),
    "rotation": Estimator("classical.named:identify_rotation", ("nk",)),
    "zeros": Estimator("classical.separate_tests.zeros:identify_zeros", separate_tests=True),
    "pulse": Estimator(_FROM_POINTS, separate_tests=True),
    "frequency": Estimator(_FROM_POINTS, separate_tests=True),
}
