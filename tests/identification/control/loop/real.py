"""The real loops in ../shared/data, with the labels that their authors gave them."""

from experiments.analysis.models.loops import LoopSignals, trend_from
from experiments.analysis.models.sources import Sources
from storage.files import ReadOptions

STICKING = ("FIC46005", "FIC20102", "FIC31102", "LIC30501", "FIC10104")


def read(path, **signals):
    numbered = {"op": "2", "pv": "3", "sp": "4", "mode": "5"}
    usual = numbered if path.suffix == ".txt" else {"op": "OP", "pv": "PV"}
    with Sources(ReadOptions()) as sources:
        return trend_from(sources.signals(str(path)).table, LoopSignals(**usual | signals))


def labelled_loops(data):
    """Yield each record's name, whether its valve sticks, and its trend."""
    for path in sorted(data.glob("loops*/*")):
        yield path.stem, "stiction" in path.stem or path.stem.startswith(STICKING), read(path)
