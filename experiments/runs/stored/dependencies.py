"""Why a run or a model cannot be deleted now. Deleting and pruning both ask here."""

import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterator

from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from bumptest_common.words import listed
from experiments.runs.live.custody import Custody
from experiments.runs.stored.last_model import last_model
from experiments.specification.loading import load_plan
from experiments.specification.plants import Plants
from storage.sql.schema import FitRow
from storage.sql.service.overview import Overview
from storage.sql.service.upkeep import UpkeepStore


class Dependencies:
    """The runs and fits as they are at one moment, by number, and what depends on each."""

    def __init__(self, store: UpkeepStore, custody: Custody) -> None:
        self.runs = {row.id: row for row in store.runs()}
        self.fits = {row.id: row for row in store.fits()}
        self._fits_to: dict[int, list[FitRow]] = defaultdict(list)
        for fit in self.fits.values():
            for run_id in fit.run_ids:
                self._fits_to[run_id].append(fit)
        # A marker can hold an alert, or samples, that the database has not heard of.
        self._marked = set(custody.markers.all_keys())
        self._alerted = {each.run for each in custody.alerts()}
        steps = store.steps_of_open_campaigns()
        self._awaited = {s.run_key: s.campaign_id for s in steps if s.ended_at is None}
        self._baselines = {
            model["identification"]: step.campaign_id
            for step in steps
            for model in step.models
            if model["drift"] is None and model["grade"] != "D"
        }
        self._baselines |= {
            number: campaign.id
            for campaign in store.open_campaigns()
            for step in campaign.steps
            for number in _to_confirm(custody, step["experiment"])
        }
        self._planned = {
            run_id: user
            for user, experiment in _coming_experiments(store)
            for entry in experiment.get("identify", ())
            for run_id in (*entry.get("runs", ()), *entry.get("relaxed", ()))
        }

    def fits_to(self, run_id: int) -> list[FitRow]:
        return self._fits_to.get(run_id, [])

    def of_fit(self, number: int) -> str | None:
        fit = self.fits[number]
        if fit.ended_at is None:
            return f"its fit is {fit.status}; cancel that first"
        if campaign := self._baselines.get(number):
            return f"campaign {campaign} measures drift against it; cancel the campaign first"
        if (run := self.runs.get(fit.run_id)) and (campaign := self._awaited.get(run.key)):
            return f"campaign {campaign} has not finished with it; wait, or cancel the campaign"
        return None

    def of_run(self, run_id: int, going: Collection[int]) -> str | None:
        """`going` are the models that are deleted with it. Failed and cancelled fits always are."""
        run, fits = self.runs[run_id], self.fits_to(run_id)
        if run.ended_at is None:
            return f"it is {run.status}; wait for it to end, or abort it"
        if run.attention_at is not None and run.acknowledged_at is None:
            did = f"{'latched' if run.latched_at else 'raised an alert on'} {run.plant}"
            return f"it has {did}; see to the plant, and acknowledge it first"
        if run.key in self._marked or run_id in self._alerted:
            return "its record is not complete; see to its alert first"
        if campaign := self._awaited.get(run.key):
            return f"campaign {campaign} has not finished with it; wait, or cancel the campaign"
        if user := self._planned.get(run_id):
            return f"{user} will fit a model to it; wait for that to end"
        if busy := [fit for fit in fits if fit.ended_at is None]:
            return f"the fit of {_models(busy[:1])} uses it; wait for that, or cancel it"
        if kept := [f for f in fits if f.status == "completed" and f.id not in going]:
            return f"it is a source of {_models(kept)}, which must be deleted first"
        return None


def _models(fits: list[FitRow]) -> str:
    return f"model{'s' * (len(fits) > 1)} {listed([str(fit.id) for fit in fits])}"


def _to_confirm(custody: Custody, experiment: Document) -> list[int]:
    """List the models that an experiment's next run could start from, if it has `from_last`."""
    if not experiment.get("adapt", {}).get("from_last"):
        return []
    try:
        plan = load_plan(experiment, Plants(custody.home / "plants"))
        return [earlier.identification] if (earlier := last_model(custody.database, plan)) else []
    except InputError:
        # Its plant file is beside a worker, or wrong for now, so it could be any of them.
        return [fit.id for fit in Overview(custody.database).models_of(experiment["plant"])]


def _coming_experiments(store: UpkeepStore) -> Iterator[tuple[str, Document]]:
    for run in store.open_experiments():
        yield f"run {run.id}", tomllib.loads(run.experiment_text or "")
    for campaign in store.open_campaigns():
        for step in campaign.steps:
            yield f"campaign {campaign.id}", step["experiment"]
