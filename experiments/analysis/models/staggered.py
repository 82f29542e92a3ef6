"""Files whose inputs and outputs are sampled in turn, at one rate but at different instants."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bumptest_common.errors import InputError
from storage.files import DataFile
from storage.table import Table


def staggered(
    file: DataFile, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Table, float] | None:
    """Pair each input sample with the output sample that follows it, with no resampling.

    Returns the table and how long after the input the output is sampled, or None for a file
    that is not of this kind.
    """
    try:
        ins, outs = file.table(inputs, []), file.table([], outputs)
    except InputError:
        return None
    apart = (outs.first_time_s - ins.first_time_s) / ins.dt_s
    rows = math.floor(apart)
    if abs(outs.dt_s / ins.dt_s - 1) > 1e-6 or not 0.01 < apart - rows < 0.99 or abs(apart) > 2:
        return None
    length = len(next(iter(ins.columns.values())))
    columns = dict(ins.columns)
    for name, values in outs.columns.items():
        placed = np.pad(values[max(-rows, 0) :], (max(rows, 0), length), constant_values=np.nan)
        columns[name] = placed[:length]
    warnings = tuple(dict.fromkeys(ins.warnings + outs.warnings))
    table = replace(ins, columns=columns, units=ins.units | outs.units, warnings=warnings)
    return table, (apart - rows) * ins.dt_s
