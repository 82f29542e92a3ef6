"""Reports as HTML: of a model fitted to files or runs, or of a stored identification."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bumptest_common.words import listed

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
    from experiments.runs.stored.run import Run
    from identification import Model, Record

_MOST_SOURCES = 6


def of_records(model: "Model", tests: Sequence[tuple[str, "Record"]]) -> str:
    """Return the report of a model, from the named tests that it was fitted to."""
    from identification.report import html

    names, records = zip(*tests, strict=True)
    return html(model, records, _listed(names))


def of_identifications(bench: "Workbench", numbers: Sequence[int]) -> str:
    """Return one report for stored identifications."""
    from experiments.analysis.models.identifying import record_of, signal_names
    from experiments.specification.identify_entry import IdentifyEntry
    from identification.report.sections import html_of_several

    fits, names = [], []
    for number in numbers:
        stored = bench.fits.get(number)
        model, entry = stored.model(), IdentifyEntry.model_validate(stored.entry)
        runs = [run for run in stored.runs if run not in entry.relaxed]
        tables = [bench.table(run, **entry.signals) for run in runs]
        spelt = signal_names(tables, entry)
        fits.append((model, [record_of(table, *spelt, entry.where) for table in tables]))
        names += [_run_name(bench.store.get(run)) for run in runs]
    return html_of_several(fits, _listed(names))


def _run_name(run: "Run") -> str:
    about = ", ".join(filter(None, (run.plant, run.name)))
    return f"Run {run.id} ({about})" if about else f"Run {run.id}"


def _listed(names: Sequence[str]) -> str:
    return listed(list(dict.fromkeys(names)), _MOST_SOURCES, longest=300)
