"""The same data give the same model from a file, an import, an upload and a DataFrame."""

import warnings

import numpy as np
import pandas as pd
import pytest

from bumptest import identify, read
from experiments import Workbench
from storage.files import read_file
from tests.api.servers import server
from tests.identification.spoiled import spoiled_plant


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server(tmp_path_factory.mktemp("served")) as client:
        yield client


def export(seed):
    """Return a spoiled record as a historian might give it, and the settings of its fit."""
    random, record = np.random.default_rng(seed), spoiled_plant(seed, 700, 60)[0]
    times = pd.date_range("2031-03-01", periods=len(record), freq="min", name="time")
    frame = pd.DataFrame(record.inputs | record.outputs, times).round(4)
    frame["valve"] = np.where(np.arange(len(frame)) // 40 == random.integers(2, 15), 100.0, 60.0)
    frame = frame.drop(frame.index[random.integers(1, len(frame) - 1, 5)])
    start = times[random.integers(600)]
    entry = {
        "inputs": ["mv", "dv"],
        "outputs": ["pv", "lab"],
        "exclude": [f"pv:{start.isoformat()}..{(start + pd.Timedelta('45min')).isoformat()}"],
        "where": {"valve": "..99"},
        "transform": {str(random.choice(["pv", "dv"])): str(random.choice(["log", "sqrt"]))},
    }
    if seed % 2:
        # A long table has no row at all for what is missing.
        long = frame.stack().dropna().rename_axis(["time", "tag"]).rename("value")
        return long.to_csv(), None, entry
    return frame.to_csv(na_rep=random.choice(["", "Bad Input"])), frame, entry


def essentials(document):
    slices = [{key: own[key] for key in ("signal", "start", "end")} for own in document["slices"]]
    return document["channels"], slices


@pytest.mark.parametrize("seed", range(2))
def test_every_way_in_gives_the_same_model(api, tmp_path, seed):
    text, frame, entry = export(seed)
    (path := tmp_path / "export.csv").write_text(text)
    from_file = essentials(identify(path, **entry).to_dict())
    with warnings.catch_warnings(action="ignore"):
        frame = read(path) if frame is None else frame
    assert essentials(identify(frame, **entry).to_dict()) == from_file
    with Workbench(tmp_path / "home") as bench:
        queued = bench.create_identification(bench.import_file(read_file(path))["id"], entry)
        assert essentials(bench.run_identification(queued["id"])["result"]) == from_file
    run = api.post("/imports", content=text).json()
    queued = api.create(f"/runs/{run['id']}/identifications", entry)
    assert essentials(api.ended(f"/identifications/{queued['id']}")["result"]) == from_file
