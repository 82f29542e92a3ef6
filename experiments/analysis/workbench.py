"""The use cases behind one class, for the command line and the routes alike."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from bumptest_common.errors import BumptestError, ConflictError, InputError, NotFoundError
from bumptest_common.home import home_folder
from bumptest_common.schema import Document, validate
from daq.plant import Plant, load_plant
from experiments.analysis import fits
from experiments.engine.control import Control, Request
from experiments.runs.live.custody import Custody
from experiments.runs.live.requests import request
from experiments.runs.live.session import Progress, Session
from experiments.runs.live.signals import aborting_on_signals
from experiments.runs.stored import documents, imports, plots, tables
from experiments.runs.stored.cache import all_samples
from experiments.runs.stored.last_model import last_model
from experiments.runs.stored.upkeep import Upkeep
from experiments.specification.identify_entry import IdentifyEntry
from experiments.specification.loading import ExperimentSource, load_plan
from experiments.specification.plan import Plan
from experiments.specification.plants import Plants, check_plant, is_built_in, restarts_on_connect
from experiments.specification.preview import attention_warning, plan_document
from storage.files import DataFile
from storage.sql import Database, DatabaseError
from storage.table import Table

Entry = IdentifyEntry | Mapping[str, Any]
OnProgress = Callable[[Progress], None]

_PROGRESS_S = 0.1


class Workbench:
    """One home folder and its database. Threads may share it.

    The defaults are `BUMPTEST_HOME` and `BUMPTEST_DATABASE_URL`. Methods return documents that
    are ready for JSON, and raise only `BumptestError` for what a user can put right.

    Examples
    --------
    >>> with Workbench() as bench:  # doctest: +SKIP
    ...     run = bench.run(Path("examples/experiment-1.toml"))
    """

    def __init__(self, home: Path | str | None = None, database_url: str | None = None) -> None:
        self.home = home_folder(home)
        url = database_url or os.environ.get("BUMPTEST_DATABASE_URL")
        self.database = Database(url or self.home / "bumptest.db")
        self._plants = Plants(self.home / "plants")
        self.custody = Custody(self.home, self.database)
        self.upkeep = Upkeep(self.custody)
        self._threads: dict[threading.Thread, Control] = {}
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Abort the runs that this object started, and wait until their plants are restored."""
        with self._lock:
            self._closed = True
            threads = dict(self._threads)
        for control in threads.values():
            control.ask(Request.ABORT, "bumptest was shut down")
        for thread in threads:
            thread.join()
        self.database.close()

    def plants(self) -> list[Document]:
        """List the plants. One whose file is wrong has only `name` and `error`."""
        listed = []
        for name in self._plants.names():
            try:
                listed.append(self.plant(name))
            except InputError as error:
                listed.append({"name": name, "error": str(error)})
        return listed

    def plant(self, name: str) -> Document:
        """During a run this is the plant as the run found its file, whatever has become of that."""
        return self._plants.document(name, self.custody.text_in_test(name))

    def check(self, plant: str | Path, *, advise: bool = True) -> Document:
        """Connect and read every signal, writing nothing. A `Path` is a plant file anywhere.

        To `advise` on a signal that seems wrong, it tries other byte orders and addresses.
        """
        return self._check(self.find_plant(plant), advise=advise)

    def find_plant(self, plant: str | Path) -> Plant:
        return load_plant(plant) if isinstance(plant, Path) else self._plants.get(plant)

    def _check(self, plant: Plant, *, advise: bool = False) -> Document:
        with nullcontext() if is_built_in(plant) else self.custody.borrow(plant):
            return check_plant(plant, self.home, advise=advise)

    def plan(self, experiment: ExperimentSource, *, read: bool = False) -> Document:
        """Check an experiment and say what it would do. It connects to nothing, unless to `read`.

        Reading the plant gives the true first move. One that cannot be read is no error here.
        """
        plan, check = self._load(experiment), None
        if (
            read
            and plan.levels
            and not (is_built_in(plan.plant) or restarts_on_connect(plan.plant))
        ):
            with suppress(BumptestError):
                check = self._check(plan.plant)
        return plan_document(plan, check, self.custody.attention_on(plan.plant))

    def start(self, experiment: ExperimentSource, *, fit: bool = True, **origin: str) -> Document:
        """Start a run and return at once. If it completes, its entries are fitted after it.

        With `fit` off they are only queued. A service gives the `actor` and the run's fresh `key`.
        """
        plan = self._load(experiment)
        session = self._start(plan, Control(), is_built_in(plan.plant), origin, fit=fit)
        return self.get_run(session.run_id)

    def run(
        self, experiment: ExperimentSource, progress: OnProgress | None = None, **origin: str
    ) -> Document:
        """Run to the end, then fit. The document adds `models` and `identifications`.

        Its `confirmed_model` is the earlier model that the run has confirmed, or else None.
        In the main thread, SIGINT, SIGTERM, SIGHUP and SIGBREAK abort the run.
        """
        plan = self._load(experiment)
        return self._with_models(self._run(plan, is_built_in(plan.plant), progress, **origin))

    def demo(self, progress: OnProgress | None = None) -> Document:
        """Run the column twin's first experiment over Modbus TCP on loopback, as `run` does."""
        from experiments.runs.demo import demo_plan

        with demo_plan() as plan:
            run_id = self._run(plan, True, progress)
        return self._with_models(run_id)

    def _load(self, experiment: ExperimentSource) -> Plan:
        plan = load_plan(experiment, self._plants)
        for entry in plan.experiment.identify:
            self._check_entry(entry.runs, entry)
        return plan

    def _start(
        self, plan: Plan, control: Control, private: bool, origin: Mapping[str, str], *, fit: bool
    ) -> Session:
        queued: list[int] = []

        def queue_entries(run_id: int) -> None:
            for entry in plan.experiment.identify:
                queued.append(fits.store(self.database, [run_id, *entry.runs], entry))

        def afterwards() -> None:
            for number in queued:
                if fit and not self._closed:
                    with suppress(DatabaseError, NotFoundError):
                        self.run_identification(number)
            # So that a long run opens at once in the console.
            with suppress(BumptestError):
                run = self.database.run(session.run_id)
                for _ in plots.full_pages(self.database, self.home, run):
                    if self._closed:
                        break

        if (course := plan.course) and course.settings.from_last:
            earlier = last_model(self.database, plan.plant.name, course)
            plan = replace(plan, course=replace(course, earlier=earlier))
        self.recover(retry_latched=False)
        if not private and (waiting := self.custody.attention_on(plan.plant)):
            plan = replace(plan, warnings=(attention_warning(waiting), *plan.warnings))
        if self._closed:
            raise ConflictError("bumptest is shutting down, so no run can start")
        session = Session(
            plan, self.custody, control, private=private, completed=queue_entries, **origin
        )
        with self._lock:
            if self._closed:
                control.ask(Request.ABORT, "bumptest was shut down")
            self._threads = {t: c for t, c in self._threads.items() if t.is_alive()}
            self._threads[session.start(afterwards)] = control
        return session

    def _run(self, plan: Plan, private: bool, progress: OnProgress | None, **origin: str) -> int:
        control = Control()
        with aborting_on_signals(control):
            session = self._start(plan, control, private, origin, fit=False)
            while True:
                ended = session.ended.wait(_PROGRESS_S)
                if progress is not None:
                    # A display that has lost its terminal is no reason to end a plant test.
                    with suppress(Exception):
                        progress(session.progress())
                if ended:
                    break
        if session.outcome is not None and session.storage_problem is not None:
            raise DatabaseError(
                f"run {session.run_id} {session.outcome.describe()}\n"
                f"Its record is not all stored: {session.storage_problem}; "
                "then run `bumptest recover`"
            )
        return session.run_id

    def _with_models(self, run_id: int) -> Document:
        fitted = [self.run_identification(each["id"]) for each in self.identifications(run_id)]
        run = self.get_run(run_id)
        return run | {
            "confirmed_model": self._confirmed_model(run),
            "models": [each["result"] for each in fitted if each["result"]],
            "identifications": [
                {key: each[key] for key in ("id", "status", "error")} for each in fitted
            ],
        }

    def _confirmed_model(self, run: Document) -> Document | None:
        earlier = (run["steering"] or {}).get("earlier")
        with suppress(NotFoundError):
            if earlier and earlier["verdict"] == "confirmed":
                return dict(self.identification(earlier["identification"])["result"])
        return None

    def runs(
        self,
        plant: str | None = None,
        status: str | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> list[Document]:
        """List runs, the newest first."""
        rows = self.database.runs(plant=plant, status=status, offset=offset, limit=limit)
        return [self._run_document(row) for row in rows]

    def get_run(self, run_id: int) -> Document:
        signals = [signal._asdict() for signal in self.database.signals(run_id)]
        row = self.database.run(run_id)
        more = {"signals": signals, "steering": row["details"].get("steering")}
        more["word_columns"] = [
            own["name"] for own in row["details"].get("file", {}).get("words", ())
        ]
        return self._run_document(row) | more

    def _run_document(self, row: Document) -> Document:
        stale = row["ended_at"] is None and self.custody.is_stale(row["key"])
        return documents.run_document(row) | {"stale": stale}

    def run_files(self, run_id: int) -> Document:
        """Return the run's copies of its files. The plant's holds addresses and ports."""
        row = self.database.run(run_id)
        return {"experiment": row["experiment_text"], "plant": row["plant_text"]}

    def samples(self, run_id: int, offset: int = 0, limit: int = 1000) -> Document:
        """Return a page of samples from tick `offset`. At the end, `next_offset` is None."""
        block = self.database.samples(run_id, offset, limit)
        run, signals = self.database.run(run_id), self.database.signals(run_id)
        end = max(offset, 0) + len(block)
        return {
            "run": run_id,
            "total": run["samples"],
            "offset": offset,
            "next_offset": end if end < run["samples"] else None,
            "samples": documents.sample_documents(block, signals, run["started_at"]),
        }

    def events(
        self, run_id: int, offset: int = 0, limit: int | None = None, *, writes: bool = True
    ) -> list[Document]:
        self.database.run(run_id)
        rows = self.database.events(run_id, offset, limit, writes=writes)
        return list(map(documents.event_document, rows))

    def pause(self, run_id: int, wait_s: float = 2.0, actor: str | None = None) -> Document:
        return self._request(run_id, Request.PAUSE, wait_s, actor)

    def resume(self, run_id: int, wait_s: float = 2.0, actor: str | None = None) -> Document:
        return self._request(run_id, Request.RESUME, wait_s, actor)

    def abort(
        self, run_id: int, wait_s: float = 2.0, actor: str | None = None, *, hands_off: bool = False
    ) -> Document:
        """Like `pause` and `resume`, it waits up to `wait_s` for the run to act, and returns it.

        With `hands_off` nothing more is written, and the inputs stay where they are.
        """
        wish = Request.HANDS_OFF if hands_off else Request.ABORT
        return self._request(run_id, wish, wait_s, actor)

    def _request(self, run_id: int, wish: Request, wait_s: float, actor: str | None) -> Document:
        request(self.database, self.custody.markers, run_id, wish, wait_s, actor)
        return self.get_run(run_id)

    def recover(
        self,
        run_or_plant: int | str | None = None,
        actor: str | None = None,
        *,
        retry_latched: bool = True,
        leave: bool = False,
    ) -> list[Document]:
        """Make safe the plant of each run whose process died, and complete its record.

        A plant on which anyone has moved a tested input is left alone, and with `leave` every
        plant is. Turn `retry_latched` off where no operator has asked: then only a recent crash
        gets a write, and an older one a latch. Each report has a `message` for the operator.
        """
        return self.custody.recover(run_or_plant, actor, asked=retry_latched or leave, leave=leave)

    def acknowledge(self, run_or_plant: int | str, actor: str | None = None) -> list[Document]:
        """End a plant's alert, and lift any latch. It writes nothing to the plant."""
        return self.custody.acknowledge(run_or_plant, actor)

    def alerts(self) -> list[Document]:
        """List what needs an operator at the plants. This home's own need no database."""
        return self.custody.alerts()

    def import_file(self, file: DataFile) -> Document:
        """Store a file from `storage.files.read_file` or `read_bytes` as a completed run."""
        markers = self.custody.markers
        return self.get_run(imports.store_file(self.database, self.home, markers, file))

    def imported_file(self, run_id: int) -> DataFile | None:
        """Return an import as its file was read, with its columns of words. None for a test."""
        if (run := self.database.run(run_id))["source"] != "import":
            return None
        signals, block = self.database.signals(run_id), all_samples(self.database, self.home, run)
        return imports.imported_file(run, signals, block)

    def export(self, run_id: int) -> tuple[dict[str, Any], dict[str, str]]:
        """Return a run's columns and their units, for `storage.files.write_table`."""
        run, signals = self.database.run(run_id), self.database.signals(run_id)
        block = all_samples(self.database, self.home, run)
        if run["source"] == "import":
            return imports.imported_columns(run, signals, block)
        return tables.run_columns(run, signals, block)

    def table(
        self,
        run_id: int,
        inputs: Sequence[str],
        outputs: Sequence[str],
        dt_s: float | None = None,
        *,
        others: Sequence[str] = (),
        optional: bool = False,
    ) -> Table:
        """Return signals for identification, as `DataFile.table` does."""
        if (file := self.imported_file(run_id)) is not None:
            return file.table(inputs, outputs, dt_s, others=others, optional=optional)
        run, signals = self.database.run(run_id), self.database.signals(run_id)
        block = all_samples(self.database, self.home, run)
        if dt_s not in (None, run["interval_s"]):
            raise InputError(
                f"run {run_id} was sampled every {run['interval_s']:g} s; leave the sample time out"
            )
        names = [*inputs, *outputs]
        return tables.run_table(run, signals, block, names, others, outputs if optional else ())

    def create_identification(self, run_id: int, entry: Entry) -> Document:
        """Check an `[[identify]]` entry against the run, and queue it for `run_identification`."""
        checked = _entry(entry)
        run_ids = [run_id, *checked.runs]
        self._check_entry(run_ids, checked)
        return self.identification(fits.store(self.database, run_ids, checked))

    def run_identification(self, number: int) -> Document:
        """Fit it in this thread, unless it has ended. A fit that fails is stored as `failed`."""
        fits.fit(self.database, number, self.table)
        return self.identification(number)

    def record_identification(
        self, run_ids: Sequence[int], entry: Entry, document: Document
    ) -> Document:
        """Store a model that the caller has fitted to these runs."""
        return self.identification(fits.store(self.database, run_ids, _entry(entry), document))

    def identification(self, number: int) -> Document:
        return documents.identification_document(self.database.identification(number))

    def identifications(
        self, run_id: int | None = None, *, unfinished: bool = False
    ) -> list[Document]:
        """List identifications, the oldest first: a run's, or those still queued or running."""
        if run_id is not None:
            self.database.run(run_id)
        rows = self.database.identifications(run_id, fits.UNFINISHED if unfinished else None)
        return [documents.identification_document(row) for row in rows]

    def _check_entry(self, run_ids: Sequence[int], entry: IdentifyEntry) -> None:
        """Each run needs every signal but the outputs, which one run may have for all."""
        lacking = []
        for run_id in run_ids:
            run, signals = self.database.run(run_id), self.database.signals(run_id)
            file = None
            if run["source"] == "import":
                file = imports.imported_file(run, signals, self.database.samples(run_id, 0, 0))
            for name in dict.fromkeys([*entry.inputs, *entry.outputs, *entry.where]):
                try:
                    file.resolve(name) if file else tables.check_names(run_id, signals, [name])
                except InputError:
                    lacking.append(name)
                    if name not in entry.outputs or lacking.count(name) == len(run_ids):
                        raise


def _entry(entry: Entry) -> IdentifyEntry:
    data = entry if isinstance(entry, IdentifyEntry) else dict(entry)
    return validate(IdentifyEntry, data, "identification")
