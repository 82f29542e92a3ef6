"""Fit dynamic models to records, and say how far to trust them."""

from typing import TYPE_CHECKING

from bumptest_common.lazy import on_first_use

if TYPE_CHECKING:
    from identification.data.record import Record
    from identification.front import Model, identify
    from identification.model.channel import Channel

__all__ = ["Channel", "Model", "Record", "identify"]

if not TYPE_CHECKING:
    # Reading an experiment file needs `settings`, and must not wait for SciPy.
    __getattr__ = on_first_use(
        __name__,
        Channel="model.channel",
        Model="front",
        Record="data.record",
        identify="front",
    )
