"""Commands that keep the store tidy: listing models, naming, cancelling, deleting and pruning."""

import getpass
import json
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import experiments
from bumptest.commands.records.runs import local_time
from bumptest.console import print_json, print_table, say, show, show_list, warn
from bumptest.flags import JsonFlag, option
from bumptest_common.errors import BumptestError, ConflictError, InputError
from bumptest_common.schema import validate
from bumptest_common.words import counted, listed

if TYPE_CHECKING:
    from experiments import Workbench
    from experiments.analysis.fits import Identification
    from experiments.runs.stored.run import Run
    from experiments.runs.stored.upkeep import AuditEntry, Deletion, Pruned

Kind = Annotated[Literal["run", "import", "model"], typer.Argument(metavar="run|import|model")]
Last = Annotated[int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only the newest.")]

_IN_COLUMNS = "inputs", "outputs", "runs", "method"


def _actor() -> str:
    try:
        return f"{getpass.getuser()} (command line)"
    except (OSError, KeyError, ImportError):
        # An account in a container may have no name.
        return "command line"


def models(
    run: Annotated[int | None, option("RUN", "Only this run's.", "--run")] = None,
    last: Last = None,
    as_json: JsonFlag = False,
) -> None:
    """List the stored models and the fits under way, the newest last."""
    with experiments.Workbench() as bench:
        fits = bench.fits.listed(run, newest_first=True, limit=last)[::-1]
    header = "model", "created", "runs", "method", "signals", "status", "note", "settings"
    empty = "There are no models yet. `bumptest identify RUN -u IN -y OUT` stores one."
    show_list(fits, as_json, header, _model_row, empty)


def _model_row(fit: "Identification") -> tuple[object, ...]:
    entry, channels = fit.entry, (fit.result or {}).get("channels", [])
    grades = "/".join(
        sorted({channel["grade"] for channel in channels if not channel.get("absent")})
    )
    stated = (
        f"{key}={json.dumps(value, separators=(',', ':'), ensure_ascii=False):.60}"
        for key, value in entry.items()
        if value not in ([], {}) and key not in _IN_COLUMNS
    )
    return (
        fit.id,
        local_time(fit.created_at),
        " ".join(map(str, fit.runs)),
        entry.get("method", "auto"),
        " → ".join(listed(entry[side], 3) for side in ("inputs", "outputs")),
        f"grade {grades}" if grades else fit.status,
        " ".join((fit.name or fit.error or "").split()),
        " ".join(stated),
    )


def cancel(
    model: Annotated[int, typer.Argument(metavar="MODEL", show_default=False)],
    as_json: JsonFlag = False,
) -> None:
    """Cancel a fit that is queued or running. `bumptest models` gives its number."""
    with experiments.Workbench() as bench:
        bench.upkeep.cancel(model, _actor())
        fit = bench.fits.get(model)
    show(fit, as_json, f"the fit of model {model} is cancelled")


def name(
    kind: Kind,
    number: Annotated[int, typer.Argument(metavar="NUMBER", show_default=False)],
    text: Annotated[str, typer.Argument(metavar="NAME", show_default=False)],
    as_json: JsonFlag = False,
) -> None:
    """Name a run, an import or a model. Pruning keeps it then, until its name is set to ""."""
    with experiments.Workbench() as bench:
        named: Identification | Run
        if kind == "model":
            bench.upkeep.name_model(number, text, _actor())
            named = bench.fits.get(number)
        else:
            _check_imports(bench, kind, [number])
            bench.upkeep.name_run(number, text, _actor())
            named = bench.store.get(number)
    state = f"is named {named.name}" if named.name else "has no name"
    show(named, as_json, f"{kind} {number} {state}")


def _check_imports(bench: "Workbench", kind: str, numbers: list[int]) -> None:
    """Imports and plant tests share their numbers, so a slip could hit a test."""
    for number in numbers if kind == "import" else ():
        if (run := bench.store.get(number)).source != "import":
            raise InputError(f"run {number} is a test of {run.plant}, and not an import")


def delete(
    kind: Kind,
    numbers: Annotated[list[int], typer.Argument(metavar="NUMBER...", show_default=False)],
    with_models: Annotated[
        bool, typer.Option("--with-models", help="Also the models fitted to these runs alone.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask at a terminal.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Delete runs, imports or models for good: all of them, or none.

    A run that is live, unacknowledged or a model's source is refused.
    """
    with experiments.Workbench() as bench:
        _check_imports(bench, kind, numbers)
        work: Callable[..., Deletion]
        if kind == "model":
            work = partial(bench.upkeep.delete_models, numbers, _actor())
        else:
            work = partial(bench.upkeep.delete_runs, numbers, _actor(), with_models=with_models)
        try:
            foreseen = work(dry_run=True)
        except ConflictError as refusal:
            if kind == "model" or with_models:
                raise
            # This raises too, with the better reason, if it is more than its models that hold it.
            bench.upkeep.delete_runs(numbers, _actor(), with_models=True, dry_run=True)
            raise ConflictError(f"{refusal}; or add --with-models") from None
        if not yes and sys.stdin is not None and sys.stdin.isatty():
            _ask(foreseen)
        listed_models = [each.id for each in foreseen.deleted if each.kind == "model"]
        report = work() if kind == "model" else work(with_models=listed_models)
        show(report, as_json, f"deleted {_summary(report)}")
        bench.upkeep.erase()


def _ask(report: "Deletion") -> None:
    for each in report.deleted:
        warn(f"{each.kind} {each.id}  {each.name}")
    warn(f"Delete {_summary(report)} for good? [y/N]")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise BumptestError("nothing was deleted")


def _summary(report: "Deletion") -> str:
    counts = Counter(each.kind for each in report.deleted)
    return " and ".join(counted(count, kind) for kind, count in counts.items()) or "nothing"


def prune(
    kinds: Annotated[list[str], typer.Argument(metavar="runs|imports|models...")],
    older_than: Annotated[str, option("AGE", "How long ago it ended, such as 90d, 6mo or 2y.")],
    plant: Annotated[str | None, option("NAME", "Only this plant's.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Delete, and do not only list.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List old runs, imports or models, and with --yes delete them for good.

    Whatever has been named, has an alert, or is needed by a model or a campaign is kept.
    """
    from experiments.runs.stored.upkeep import Pruning

    asked = {"kinds": kinds, "older_than": older_than, "plant": plant, "dry_run": not yes}
    pruning = validate(Pruning, asked, "prune")
    with experiments.Workbench() as bench:
        report = bench.upkeep.prune(pruning, _actor())
        print_json(report) if as_json else _print_pruning(report)
        if yes:
            bench.upkeep.erase()


def _print_pruning(report: "Pruned") -> None:
    say(f"What ended before {local_time(report.ended_before)}:")
    fate = "to delete" if report.dry_run else "deleted"
    rows = [(f"{each.kind} {each.id}", each.name, fate) for each in report.deleted]
    rows += [(f"{each.kind} {each.id}", each.name, f"kept: {each.reason}") for each in report.kept]
    if rows:
        print_table(("what", "name", "outcome"), rows)
    if not report.deleted:
        say("There is nothing to delete.")
    elif report.dry_run:
        say(f"Nothing has been deleted yet. Add --yes to delete {_summary(report)}.")
    else:
        say(f"deleted {_summary(report)}")


def audit(last: Last = None, as_json: JsonFlag = False) -> None:
    """Show who named, cancelled, deleted or pruned what, the newest last."""
    with experiments.Workbench() as bench:
        log = bench.upkeep.log(limit=last)[::-1]
    empty = "Nothing has been named, cancelled or deleted."
    show_list(log, as_json, ("when", "who", "action", "what", "name"), _audit_row, empty)


def _audit_row(entry: "AuditEntry") -> tuple[str, ...]:
    was = f" (was {entry.old_name})" if entry.old_name else ""
    what = f"{entry.kind} {entry.id}"
    return (local_time(entry.timestamp), entry.actor, entry.action, what, entry.name + was)
