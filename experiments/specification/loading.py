"""From an experiment, as a file or as data, to its checked plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from bumptest_common.errors import InputError
from bumptest_common.messages import located
from bumptest_common.schema import parse_toml, read_text, validate
from experiments.specification.experiment import Experiment, as_written
from experiments.specification.plan import Plan, make_plan
from experiments.specification.plants import Plants


@dataclass(frozen=True)
class Local:
    """An experiment that was typed on this machine's command line."""

    experiment: Experiment


ExperimentSource = Path | Local | Mapping[str, Any] | Experiment
"""An experiment file, or its content. Only the first two may give their plant as a path."""


_OTHER_FILES = (
    ("connections", "plant file", "check"),
    ("simulator", "twin file", "check"),
    ("experiments", "campaign", "campaign"),
)


def load_plan(source: ExperimentSource, plants: Plants) -> Plan:
    folder = None
    if isinstance(source, Local):
        folder, source = Path(), source.experiment
    if isinstance(source, Path):
        folder = source.parent
        where, text = str(source), read_text(source)
        content = parse_toml(text, where)
        for key, kind, command in _OTHER_FILES:
            if key in content:
                raise InputError(f"{where} is a {kind}, not an experiment; try bumptest {command}")
        experiment = validate(Experiment, content, where)
    else:
        where = "experiment"
        data = source if isinstance(source, Experiment) else dict(source)
        experiment = validate(Experiment, data, where)
        try:
            text = tomli_w.dumps(as_written(experiment))
        except (TypeError, ValueError) as error:
            problem = f"it holds a value that no file could: {error}"
            raise InputError(located(where, problem)) from None
    plant = plants.find(experiment.plant, folder) if folder else plants.get(experiment.plant)
    try:
        return make_plan(experiment, text, plant)
    except InputError as error:
        raise InputError(located(where, error)) from None
