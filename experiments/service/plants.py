"""The plants that a service knows, here or beside a worker, and the state that each is in."""

from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError, NotFoundError
from bumptest_common.schema import Document
from daq.plant import Plant, parse_plant
from experiments.experiment import Experiment
from experiments.loading import load_plan
from experiments.plan import Plan
from experiments.plants import Plants, plant_document
from experiments.service.config import Config
from experiments.workbench import Workbench
from storage.sql.service.machines import MachineStore
from storage.sql.service.overview import Overview


class KnownPlants(Plants):
    """Where a worker has a plant, its file counts, and not one of the same name here."""

    def __init__(self, bench: Workbench, config: Config) -> None:
        super().__init__(bench.home / "plants")
        self._bench = bench
        self._config = config
        self._machines = MachineStore(bench.database)
        self._overview = Overview(bench.database)

    def _remote(self, name: str | None = None) -> dict[str, Document]:
        return {row["name"]: row for row in self._machines.homes(name) if row["worker"]}

    def worker_of(self, name: str) -> Document | None:
        return self._remote(name).get(name)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*sorted(self._remote()), *super().names()]))

    def get(self, name: str) -> Plant:
        if remote := self.worker_of(name):
            return parse_plant(remote["plant_text"], name)
        try:
            return super().get(name)
        except InputError as error:
            # Where the server keeps its files is no client's business.
            raise type(error)(str(error).replace(str(self._bench.home), "BUMPTEST_HOME")) from None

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

    def alerts(self) -> list[Document]:
        return self._alerts(self._remote(), self._overview.unsettled_runs())

    def _alerts(self, remote: dict[str, Document], unsettled: list[Document]) -> list[Document]:
        keys = ("run", "plant", "latched", "message")
        found = [*self._bench.alerts(), *(a for row in remote.values() for a in row["alerts"])]
        alerts = [{key: alert[key] for key in keys} for alert in found]
        told = {alert["run"] for alert in alerts}
        for run in unsettled:
            plant, number = run["plant"], run["id"]
            if run["latched"] and number not in told:
                message = f"run {number} left {plant} NOT SAFE; see to it, then acknowledge the run"
            elif not run["latched"] and plant in remote and not remote[plant]["alive"]:
                message = (
                    f"the worker at {remote[plant]['home']} is silent, and run {number} may have "
                    f"left {plant} in a test; see to the plant, and start the worker again"
                )
            else:
                continue
            alerts.append(
                dict(zip(keys, (number, plant, bool(run["latched"]), message), strict=True))
            )
        return alerts

    def documents(self, names: list[str]) -> list[Document]:
        remote, unsettled = self._remote(), self._overview.unsettled_runs()
        alerts = self._alerts(remote, unsettled)
        documents = []
        for name in names:
            try:
                document = plant_document(self.get(name))
            except NotFoundError:
                raise
            except InputError as error:
                document = {"name": name, "error": str(error)}
            own = [alert for alert in alerts if alert["plant"] == name]
            runs = [r["id"] for r in unsettled if r["plant"] == name and r["ended_at"] is None]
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
                document | {"state": state, "runs": runs, "alerts": own, "worker": worker}
            )
        return documents
