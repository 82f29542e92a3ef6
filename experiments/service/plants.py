"""The plants that a service knows, here or beside a worker, and the state that each is in."""

from collections.abc import Callable
from contextlib import suppress

from bumptest_common.durations import format_duration
from bumptest_common.errors import BumptestError, ConflictError, InputError, NotFoundError
from bumptest_common.schema import Document
from daq.plant import Plant, parse_plant
from experiments.analysis.workbench import Workbench
from experiments.runs.stored.last_model import last_model
from experiments.service.campaigns.store import Book
from experiments.service.config import Config
from experiments.specification.experiment import Experiment
from experiments.specification.loading import load_plan
from experiments.specification.plan import Plan
from experiments.specification.plants import Plants, is_built_in, restarts_on_connect
from experiments.specification.preview import plan_document
from sim_plant.twins import TWINS
from storage.sql.service.overview import Overview


class KnownPlants(Plants):
    """Where a worker has a plant, its file counts, and not one of the same name here."""

    def __init__(self, bench: Workbench, config: Config) -> None:
        super().__init__(bench.home / "plants")
        self._bench = bench
        self._config = config
        self._overview = Overview(bench.database)

    def worker_of(self, name: str) -> Document | None:
        return self._bench.custody.workers(name).get(name)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*sorted(self._bench.custody.workers()), *super().names()]))

    def get(self, name: str) -> Plant:
        if remote := self.worker_of(name):
            return parse_plant(remote["plant_text"], name)
        try:
            return super().get(name)
        except InputError as error:
            # Where the server keeps its files is no client's business.
            raise type(error)(str(error).replace(str(self._bench.home), "BUMPTEST_HOME")) from None

    def check_readable(self, name: str, *, operator: bool) -> None:
        """Refuse a mere look that would restart a board, and a viewer's that may disturb one."""
        plant = self.get(name)
        if restarts_on_connect(plant):
            raise ConflictError(
                f"connecting to {name} restarts its device, so between runs it is read only if an "
                f"operator asks: POST to /api/v1/plants/{name}/read, or run `bumptest check {name}`"
            )
        if not (operator or all(each.harmless_to_open for each in plant.connections.values())):
            raise ConflictError(
                f"connecting to {name} may disturb its device, so between runs only an operator "
                "can read it"
            )

    def plan(self, experiment: Experiment) -> Plan:
        try:
            plan = load_plan(experiment, self)
            for number in {run for entry in experiment.identify for run in entry.runs}:
                self._bench.database.run(number)
        except NotFoundError as error:
            # It is the content of the request that is wrong, and not its address.
            raise InputError(str(error)) from None
        if not plan.duration_s <= (limit_s := self._config.max_run_duration):
            raise InputError(
                f"experiment: it takes {format_duration(plan.duration_s)}, over the limit of "
                f"{format_duration(limit_s)}; shorten it, or raise max_run_duration in service.toml"
            )
        return plan

    def preview(self, experiment: Experiment, read: Callable[[str], Document]) -> Document:
        """`read` gives a plant's present values, from which the first move starts."""
        plan, check = self.plan(experiment), None
        if plan.levels and not is_built_in(plan.plant):
            with suppress(BumptestError):
                check = read(plan.plant.name)
        attention = self._bench.custody.attention_on(plan.plant)
        return plan_document(plan, check, attention) | {"earlier": self._earlier(plan)}

    def _earlier(self, plan: Plan) -> int | None:
        if not (plan.course and plan.course.settings.from_last):
            return None
        found = last_model(self._bench.database, plan.plant.name, plan.course)
        return None if found is None else found.identification

    def runs_of(self, name: str, unsettled: list[Document] | None = None) -> list[int]:
        """List the plant's runs that have not ended."""
        runs = self._overview.unsettled_runs() if unsettled is None else unsettled
        return [run["id"] for run in runs if run["plant"] == name and run["ended_at"] is None]

    def documents(self, names: list[str]) -> list[Document]:
        remote, unsettled = self._bench.custody.workers(), self._overview.unsettled_runs()
        alerts, campaigns = self._bench.alerts(), Book(self._bench).by_plant()
        documents = []
        for name in names:
            runs = self.runs_of(name, unsettled)
            # A twin has no file to edit, and the demo gives its device a twin's name.
            tested = runs and name not in TWINS
            text = self._bench.run_files(runs[-1])["plant"] if tested else None
            try:
                document = self.document(name, text)
            except NotFoundError:
                raise
            except InputError as error:
                document = {"name": name, "error": str(error)}
            own = [alert for alert in alerts if alert["plant"] == name]
            states = {
                "latched": any(alert["latched"] for alert in own),
                "unsettled": bool(own),
                "offline": name in remote and not remote[name]["alive"],
                "in-test": bool(runs),
                "error": "error" in document,
            }
            state = next((state for state, holds in states.items() if holds), "idle")
            worker = remote[name]["home"] if name in remote else None
            documents.append(
                document
                | {"state": state, "runs": runs, "alerts": own, "worker": worker}
                | {"campaigns": campaigns.get(name, [])}
            )
        return documents
