"""What a worker has its child processes do. Each task takes the child's workbench first."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from bumptest_common.processes import Processes
from experiments.analysis import rehearsal
from experiments.analysis.inspection import Inspection, inspection_of
from experiments.analysis.models.identifying import identify_tables
from experiments.analysis.workbench import Workbench
from experiments.engine.adaptive.interim import ChannelSoFar, channels_so_far
from experiments.specification.identify_entry import IdentifyEntry
from storage.files import ReadOptions, read_bytes

P = ParamSpec("P")
T = TypeVar("T")

_workbench = cache(Workbench)


def processes_for(bench: Workbench, **environment: str) -> Processes:
    """Their children open the same home and database, and give way to the runs."""
    home = {"BUMPTEST_HOME": str(bench.home), "BUMPTEST_DATABASE_URL": bench.database.url_for()}
    return Processes(home | environment, niceness=2)


def on_bench(
    task: Callable[Concatenate[Workbench, P], T], *arguments: P.args, **keywords: P.kwargs
) -> Callable[[], T]:
    """Bind a task for `Processes.call`."""
    return partial(_run, task, *arguments, **keywords)


def _run(task: Callable[..., T], *arguments: object, **keywords: object) -> T:
    return task(_workbench(), *arguments, **keywords)


def fit(bench: Workbench, number: int) -> None:
    bench.fits.fit(number)


def inspect_upload(_: Workbench, path: Path, name: str, options: ReadOptions) -> Inspection:
    return inspection_of(read_bytes(path.read_bytes(), name, options))


def import_upload(bench: Workbench, path: Path, name: str, options: ReadOptions) -> int:
    return bench.store.import_file(read_bytes(path.read_bytes(), name, options)).id


def rehearse(_: Workbench, stage: rehearsal.Stage, plants: int) -> rehearsal.Expectation:
    return rehearsal.rehearse(stage, plants)


def model_so_far(bench: Workbench, run_id: int, entry: IdentifyEntry) -> list[ChannelSoFar]:
    """Fit a run that is still going. Nothing is stored."""
    tables = [bench.table(each, **entry.signals) for each in dict.fromkeys([run_id, *entry.runs])]
    return channels_so_far(identify_tables(tables, entry).plant)
