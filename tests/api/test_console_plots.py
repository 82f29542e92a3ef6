"""The thinned samples that the console's trend draws."""

import shutil

import numpy as np
import pytest

from bumptest_common.errors import InputError
from experiments import Workbench
from experiments.runs.stored.plots import PAGE_ROWS, thinned
from storage.files import read_file, write_table
from tests.api.servers import eventually

ROWS = 4 * PAGE_ROWS + 1000
SPIKES = {0: 50.0, PAGE_ROWS - 1: -60.0, 2 * PAGE_ROWS: 70.0, 50_001: -80.0, ROWS - 1: 90.0}
GAP = 40_000


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    home = tmp_path_factory.mktemp("plots")
    y = np.random.default_rng(0).normal(size=ROWS)
    y[list(SPIKES)], y[GAP] = list(SPIKES.values()), np.nan
    columns = {"time_s": 2.0 * np.arange(ROWS), "u": np.sin(np.arange(ROWS)), "y": y}
    write_table(home / "log.mat", columns, {})
    with Workbench(home) as bench:
        yield bench, bench.import_file(read_file(home / "log.mat"))["id"], y


def plot(bench, run_id, name, *window_s):
    return thinned(bench.database, bench.home, run_id, [name], 300, *window_s).to_dict()


def test_every_point_is_a_true_sample_and_spikes_and_gaps_are_kept(stored):
    bench, run_id, y = stored
    document = plot(bench, run_id, "y")
    (series,) = document["signals"]
    rows = (np.array(series["time_s"]) / 2).astype(int)
    assert document["thinned"] and document["span_s"] == [0, 2 * (ROWS - 1)]
    assert len(rows) <= 300 and (np.diff(rows) > 0).all() and {*SPIKES, GAP} <= set(rows)
    np.testing.assert_array_equal(np.array(series["values"], dtype=float), y[rows])


def test_a_narrow_window_has_every_sample(stored):
    bench, run_id, y = stored
    document = plot(bench, run_id, "y", (2.0 * (PAGE_ROWS - 50), 2.0 * (PAGE_ROWS + 50)))
    assert not document["thinned"]
    assert document["signals"][0]["values"] == y[PAGE_ROWS - 51 : PAGE_ROWS + 52].tolist()
    assert plot(bench, run_id, "y", (-9.0, -1.0))["signals"][0]["values"] == []
    with pytest.raises(InputError, match="before"):
        plot(bench, run_id, "y", (5.0, 1.0))


def test_outlines_spare_reading_and_are_remade_if_lost_or_damaged(stored, monkeypatch):
    bench, run_id, _ = stored
    offsets, read = [], bench.database.samples

    def counted(run_id, offset, limit):
        offsets.append(offset)
        return read(run_id, offset, limit)

    monkeypatch.setattr(bench.database, "samples", counted)
    wanted = plot(bench, run_id, "y")
    assert offsets == [4 * PAGE_ROWS]
    (damaged,) = bench.home.glob("cache/*/1.npz")
    damaged.write_bytes(damaged.read_bytes()[:999])
    assert plot(bench, run_id, "y") == wanted
    shutil.rmtree(bench.home / "cache")
    assert plot(bench, run_id, "y") == wanted


def test_a_test_is_outlined_when_it_ends(home, monkeypatch):
    monkeypatch.setattr("experiments.runs.stored.plots.PAGE_ROWS", 64)
    with Workbench() as bench:
        bench.start({"plant": "six-plate-published", "interval": 96, "duration": 96 * 130})
        eventually(lambda: len(list(home.glob("cache/*/?.npz"))) == 2)


def test_a_tag_with_times_of_its_own_has_no_false_gaps(stored, tmp_path):
    bench, *_ = stored
    rows = [f"{10 * n},a,{n}\n{10 * n + 3},b,{-n}" for n in range(20)]
    (path := tmp_path / "long.csv").write_text("\n".join(["time,tag,value", *rows]))
    (series,) = plot(bench, bench.import_file(read_file(path))["id"], "b")["signals"]
    assert series["values"] == [-n for n in range(20)]
    assert np.diff(series["time_s"]).tolist() == [10] * 19
