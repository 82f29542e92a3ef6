"""The use cases: check a plant, plan and run a test safely, and fit models to what was logged."""

from typing import TYPE_CHECKING

from bumptest_common.lazy import on_first_use

if TYPE_CHECKING:
    from experiments.bump import Bump
    from experiments.workbench import Workbench

__all__ = ["Bump", "Workbench"]

if not TYPE_CHECKING:
    # Fitting a model to a file goes through this package too, and needs no SQL or drivers.
    __getattr__ = on_first_use(__name__, Bump="bump", Workbench="workbench")
