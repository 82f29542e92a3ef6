"""Fit dynamic models to records, and say how far to trust them."""

from typing import TYPE_CHECKING

from bumptest_common.lazy import on_first_use

if TYPE_CHECKING:
    from identification.identifying import identify
    from identification.record import Record
    from identification.results.channel import Channel
    from identification.results.model import Model

__all__ = ["Channel", "Model", "Record", "identify"]

if not TYPE_CHECKING:
    # Reading an experiment file needs `settings`, and must not wait for SciPy.
    __getattr__ = on_first_use(
        __name__,
        Channel="results.channel",
        Model="results.model",
        Record="record",
        identify="identifying",
    )
