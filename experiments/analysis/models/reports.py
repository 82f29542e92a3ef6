"""Reports as HTML: of a model fitted to files or runs, or of a stored identification."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bumptest_common.errors import ConflictError
from bumptest_common.words import listed

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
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
        model, stored = stored_model(bench, number), bench.identification(number)
        entry = IdentifyEntry.model_validate(stored["entry"])
        runs = [run for run in stored["runs"] if run not in entry.relaxed]
        tables = [bench.table(run, **entry.signals) for run in runs]
        spelt = signal_names(tables, entry)
        fits.append((model, [record_of(table, *spelt, entry.where) for table in tables]))
        names += [_run_name(bench.get_run(run)) for run in runs]
    return html_of_several(fits, _listed(names))


def of_run(bench: "Workbench", run: dict[str, Any]) -> str | None:
    """Return the report of the models that `Workbench.run` fitted, or None if it has none.

    A model that the run has confirmed stands in for the run's own first one.
    """
    numbers = [each["id"] for each in run["identifications"] if each["status"] == "completed"]
    if run["confirmed_model"]:
        rough = run["identifications"][0]["id"]
        numbers = [
            run["steering"]["earlier"]["identification"],
            *(n for n in numbers if n != rough),
        ]
    return of_identifications(bench, numbers) if numbers else None


def stored_model(bench: "Workbench", number: int) -> "Model":
    from identification import Model

    stored = bench.identification(number)
    if ended := {"failed": "failed", "cancelled": "was cancelled"}.get(stored["status"]):
        raise ConflictError(f"identification {number} {ended}, so it has no model; start another")
    if stored["result"] is None:
        raise ConflictError(f"identification {number} is {stored['status']}; wait for its model")
    return Model.from_dict(stored["result"])


def _run_name(run: dict[str, Any]) -> str:
    about = ", ".join(str(run[key]) for key in ("plant", "name") if run[key])
    return f"Run {run['id']} ({about})" if about else f"Run {run['id']}"


def _listed(names: Sequence[str]) -> str:
    return listed(list(dict.fromkeys(names)), _MOST_SOURCES, longest=300)
