"""Columns of words, such as a controller's mode, as signals whose values number the words."""

from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array
from storage.files.cells.words import unguard_formula
from storage.files.sheet import Notes


def numbered(cells: Sequence[str], notes: Notes | None = None) -> tuple[Array, tuple[str, ...]]:
    """Return each cell's place among the distinct words, NaN where it is empty, and those words.

    With the `notes` of a text file, the mark that guards a formula is taken off.
    """
    places: dict[str, int] = {}
    codes = dict.fromkeys(cells, np.nan)
    guarded = notes is not None and "separator" in notes.guesses
    for cell in codes:
        if word := cell.strip():
            codes[cell] = places.setdefault(unguard_formula(word) if guarded else word, len(places))
    return np.fromiter(map(codes.get, cells), np.float64, len(cells)), tuple(places)
