"""The use cases: check a plant, plan and run a test safely, and fit models to what was logged."""

from typing import TYPE_CHECKING

from bumptest_common.lazy import on_first_use

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
    from experiments.specification.bump import Bump

__all__ = ["Bump", "Workbench"]

if not TYPE_CHECKING:
    # Fitting a model to a file goes through this package too, and needs no SQL or drivers.
    __getattr__ = on_first_use(__name__, Bump="specification.bump", Workbench="analysis.workbench")
