"""A home folder and its database: the typed use cases, and their JSON for users' programs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from bumptest_common.home import home_folder
from bumptest_common.schema import Document
from bumptest_common.structs import as_document
from experiments.analysis.fits import UNFINISHED, Entry, Fits
from experiments.analysis.runner import OnProgress, Runner
from experiments.engine.control import Request, abort_request
from experiments.runs.live.custody import Custody
from experiments.runs.stored.store import RunStore
from experiments.runs.stored.upkeep import Upkeep
from experiments.specification.loading import ExperimentSource
from experiments.specification.plants import PlantDescription, Plants
from storage.files import DataFile
from storage.sql import Database


class Workbench:
    """One home folder and its database. Threads may share it.

    The defaults are `BUMPTEST_HOME` and `BUMPTEST_DATABASE_URL`. Methods return documents that
    are ready for JSON, and raise only `BumptestError` for what a user can put right. The commands
    and routes use its typed parts: `plant_files`, `runner`, `custody`, `store`, `fits`, `upkeep`.

    Examples
    --------
    >>> with Workbench() as bench:  # doctest: +SKIP
    ...     run = bench.run(Path("examples/experiment-1.toml"))
    """

    def __init__(self, home: Path | str | None = None, database_url: str | None = None) -> None:
        self.home = home_folder(home)
        url = database_url or os.environ.get("BUMPTEST_DATABASE_URL")
        self.database = Database(url or self.home / "bumptest.db")
        self.plant_files = Plants(self.home / "plants")
        self.custody = Custody(self.home, self.database)
        self.store = RunStore(self.custody)
        self.fits = Fits(self.store)
        self.runner = Runner(self.plant_files, self.custody, self.store, self.fits)
        self.upkeep = Upkeep(self.custody)
        # Arrays are no JSON, so these need no conversion.
        self.table, self.export = self.store.table, self.store.export

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Abort the runs that this object started, and wait until their plants are restored."""
        self.runner.close()
        self.database.close()

    def described_plants(self) -> list[PlantDescription]:
        files, in_test = self.plant_files, self.custody.text_in_test
        return [files.describe_or_fault(name, in_test(name)) for name in files.names()]

    def plants(self) -> list[Document]:
        """List the plants. One whose file is wrong has only `name` and `error`."""
        return as_document(self.described_plants())

    def plant(self, name: str) -> Document:
        """During a run this is the plant as the run found its file, whatever has become of that."""
        return self.plant_files.describe(name, self.custody.text_in_test(name)).to_dict()

    def check(self, plant: str | Path, *, advise: bool = True) -> Document:
        """Connect and read every signal, writing nothing. A `Path` is a plant file anywhere.

        To `advise` on a signal that seems wrong, it tries other byte orders and addresses.
        """
        return self.runner.check(self.plant_files.find(plant), advise=advise).to_dict()

    def plan(self, experiment: ExperimentSource, *, read: bool = False) -> Document:
        """Check an experiment and say what it would do. It connects to nothing, unless to `read`.

        Reading the plant gives the true first move. One that cannot be read is no error here.
        """
        return self.runner.plan(experiment, read=read).to_dict()

    def start(self, experiment: ExperimentSource, *, fit: bool = True, **origin: str) -> Document:
        """Start a run and return at once. If it completes, its entries are fitted after it.

        With `fit` off they are only queued.
        """
        return self.runner.start(experiment, fit=fit, **origin).to_dict()

    def run(
        self, experiment: ExperimentSource, progress: OnProgress | None = None, **origin: str
    ) -> Document:
        """Run to the end, then fit. The document adds `models` and `identifications`.

        Its `confirmed_model` is the earlier model that the run has confirmed, or else None.
        In the main thread, SIGINT, SIGTERM, SIGHUP and SIGBREAK abort the run.
        """
        return self.runner.run(experiment, progress, **origin).to_dict()

    def runs(
        self,
        plant: str | None = None,
        status: str | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> list[Document]:
        """List runs, the newest first."""
        return as_document(self.store.listed(plant, status, offset, limit))

    def get_run(self, run_id: int) -> Document:
        return self.store.get(run_id).to_dict()

    def run_files(self, run_id: int) -> Document:
        """Return the run's copies of its files. The plant's holds addresses and ports."""
        row = self.database.run(run_id)
        return {"experiment": row.experiment_text, "plant": row.plant_text}

    def samples(self, run_id: int, offset: int = 0, limit: int = 1000) -> Document:
        """Return a page of samples from tick `offset`. At the end, `next_offset` is None."""
        return self.store.samples(run_id, offset, limit).to_dict()

    def events(
        self, run_id: int, offset: int = 0, limit: int | None = None, *, writes: bool = True
    ) -> list[Document]:
        return as_document(self.store.events(run_id, offset, limit, writes=writes))

    def pause(self, run_id: int, wait_s: float = 2.0, actor: str | None = None) -> Document:
        return self.runner.request(run_id, Request.PAUSE, wait_s, actor).to_dict()

    def resume(self, run_id: int, wait_s: float = 2.0, actor: str | None = None) -> Document:
        return self.runner.request(run_id, Request.RESUME, wait_s, actor).to_dict()

    def abort(
        self, run_id: int, wait_s: float = 2.0, actor: str | None = None, *, hands_off: bool = False
    ) -> Document:
        """Like `pause` and `resume`, it waits up to `wait_s` for the run to act, and returns it.

        With `hands_off` nothing more is written, and the inputs stay where they are.
        """
        return self.runner.request(run_id, abort_request(hands_off), wait_s, actor).to_dict()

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
        asked = retry_latched or leave
        return as_document(self.custody.recover(run_or_plant, actor, asked=asked, leave=leave))

    def acknowledge(self, run_or_plant: int | str, actor: str | None = None) -> list[Document]:
        """End a plant's alert, and lift any latch. It writes nothing to the plant."""
        return as_document(self.custody.acknowledge(run_or_plant, actor))

    def alerts(self) -> list[Document]:
        """List what needs an operator at the plants. This home's own need no database."""
        return as_document(self.custody.alerts())

    def import_file(self, file: DataFile) -> Document:
        """Store a file from `storage.files.read_file` or `read_bytes` as a completed run."""
        return self.store.import_file(file).to_dict()

    def create_identification(self, run_id: int, entry: Entry) -> Document:
        """Check an `[[identify]]` entry against the run, and queue it for `run_identification`."""
        return self.fits.queue(run_id, entry).to_dict()

    def run_identification(self, number: int) -> Document:
        """Fit it in this thread, unless it has ended. A fit that fails is stored as `failed`."""
        return self.fits.fit(number).to_dict()

    def record_identification(
        self, run_ids: Sequence[int], entry: Entry, document: Document
    ) -> Document:
        """Store a model that the caller has fitted to these runs."""
        return self.identification(self.fits.store(run_ids, entry, document))

    def identification(self, number: int) -> Document:
        return self.fits.get(number).to_dict()

    def identifications(
        self, run_id: int | None = None, *, unfinished: bool = False
    ) -> list[Document]:
        """List identifications, the oldest first: a run's, or those still queued or running."""
        return as_document(self.fits.listed(run_id, UNFINISHED if unfinished else None))
