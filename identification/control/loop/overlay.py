"""The model over the measurement."""

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.control.loop.diagnosis import Diagnosis


def modelled(found: Diagnosis) -> Array:
    """Return PV as the model simulates it from OP in each window, and NaN elsewhere."""
    trend, simulated = found.trend, np.full(len(found.trend), np.nan)
    for start, stop, *_ in found.scan.windows if found.model else ():
        assert found.model is not None
        try:
            compared = found.model.compare(trend.record(start, stop))
        except InputError:
            continue
        simulated[start:stop] = compared[trend.names["pv"]].simulated
    return simulated
