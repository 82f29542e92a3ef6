"""The plants that a service knows, here or beside a worker, and the state that each is in."""

from typing import Literal

from pydantic import Field

from bumptest_common.durations import format_duration
from bumptest_common.errors import ConflictError, InputError, NotFoundError
from daq import plant as plant_files
from experiments.analysis.workbench import Workbench
from experiments.runs.live.alerts import Alert
from experiments.service.campaigns.state import ComingCampaign
from experiments.service.campaigns.store import Campaigns
from experiments.service.config import Config
from experiments.specification.experiment import Experiment
from experiments.specification.loading import load_plan
from experiments.specification.plan import Plan
from experiments.specification.plants import PlantDescription, Plants, restarts_on_connect
from sim_plant.twins import TWINS
from storage.sql.schema import PlantHomeRow, RunRow
from storage.sql.service.overview import Overview


class Plant(PlantDescription):
    """A plant whose file is wrong has `error` in place of its signals."""

    state: Literal["idle", "in-test", "latched", "unsettled", "offline", "error"]
    runs: list[int] = Field(description="The runs that have not ended.")
    alerts: list[Alert]
    worker: str | None = Field(description="Where its worker runs, if it has one.")
    campaigns: list[ComingCampaign] = Field(description="Those that may yet start a run on it.")


class KnownPlants(Plants):
    """Where a worker has a plant, its file counts, and not one of the same name here."""

    def __init__(self, bench: Workbench, config: Config) -> None:
        super().__init__(bench.home / "plants")
        self._bench = bench
        self._config = config
        self._overview = Overview(bench.database)

    def worker_of(self, name: str) -> PlantHomeRow | None:
        return self._bench.custody.workers(name).get(name)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*sorted(self._bench.custody.workers()), *super().names()]))

    def get(self, name: str) -> plant_files.Plant:
        if remote := self.worker_of(name):
            return plant_files.parse_plant(remote.plant_text or "", name)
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

    def runs_of(self, name: str, unsettled: list[RunRow] | None = None) -> list[int]:
        """List the plant's runs that have not ended."""
        runs = self._overview.unsettled_runs() if unsettled is None else unsettled
        return [run.id for run in runs if run.plant == name and run.ended_at is None]

    def states(self, names: list[str]) -> list[Plant]:
        remote, unsettled = self._bench.custody.workers(), self._overview.unsettled_runs()
        all_alerts, campaigns = self._bench.custody.alerts(), Campaigns(self._bench).by_plant()
        plants = []
        for name in names:
            runs, worker = self.runs_of(name, unsettled), remote.get(name)
            # A twin has no file to edit, and the demo gives its device a twin's name.
            tested = runs and name not in TWINS
            text = self._bench.database.run(runs[-1]).plant_text if tested else None
            description = self.describe_or_fault(name, text)
            alerts = [alert for alert in all_alerts if alert.plant == name]
            states = {
                "latched": any(alert.latched for alert in alerts),
                "unsettled": bool(alerts),
                "offline": worker is not None and not worker.alive,
                "in-test": bool(runs),
                "error": description.error is not None,
            }
            plant = Plant.of(
                description,
                state=next((state for state, holds in states.items() if holds), "idle"),
                runs=runs,
                alerts=alerts,
                worker=worker and worker.home,
                campaigns=campaigns.get(name, []),
            )
            plants.append(plant)
        return plants
