"""An import comes back from the database, or from the cache, as it was in the file."""

import numpy as np
import pytest

from bumptest_common.errors import InputError
from experiments.analysis.workbench import Workbench
from experiments.runs.stored import cache
from storage.files import ReadOptions, csv_chunks, read_bytes
from storage.sql import Database, file_rows

MODES = ["AUTO"] * 7 + ["MAN", "", '=CAS "ü"'] + ["AUTO"] * 10
CELLS = [f'"{mode.replace(chr(34), chr(34) * 2)}"' for mode in MODES]


def stamp(second):
    return f"2024-03-01 10:{second // 60:02}:{second % 60:02}"


FORMS = {
    "wide": ["time,y,mode", *(f"{stamp(10 + 5 * k)},{k / 7},{c}" for k, c in enumerate(CELLS))],
    "untimed": ["y,mode", *(f"{k / 7},{cell}" for k, cell in enumerate(CELLS))],
    "long": [
        "time,tag,value",
        *(f"{stamp(10 + 5 * k)},y,{k / 7}" for k in range(20)),
        *(f"{stamp(3 * k)},mode,{cell}" for k, cell in enumerate(CELLS)),
    ],
    "paired": [
        "time,y,time,x,mode",
        *(f"{stamp(10 + 5 * k)},{k / 7},{stamp(10 + 3 * k)},{k},{c}" for k, c in enumerate(CELLS)),
    ],
}
TIMES = {"wide": (0, 5), "untimed": (0, 5), "long": (-10, 3), "paired": (0, 3)}


@pytest.mark.parametrize("form", FORMS)
def test_words_survive_an_import_and_its_export(tmp_path, monkeypatch, form):
    monkeypatch.setenv("BUMPTEST_HOME", str(tmp_path))
    monkeypatch.setattr(file_rows, "_VALUES_PER_BLOCK", 5)
    file = read_bytes("\n".join(FORMS[form]).encode(), "a.csv", ReadOptions(dt=5))
    with Workbench() as bench:
        run = bench.import_file(file)
        with pytest.raises(InputError, match="holds text such as 'AUTO'"):
            bench.create_identification(run["id"], {"inputs": ["mode"], "outputs": ["y"]})
        stored, exported = bench.store.imported_file(run["id"]), bench.export(run["id"])
    first_s, step_s = TIMES[form]
    for source in file, stored:
        assert source.text("MODE") == MODES
        assert source.words("mode").labels == ("AUTO", "MAN", '=CAS "ü"')
        times = source.words("mode").times_or_every(5)
        np.testing.assert_array_equal(times, first_s + step_s * np.arange(20))
        assert source.words("y") is None and "mode" not in source.names
        with pytest.raises(InputError, match="holds text such as 'AUTO'"):
            source.resolve("mode")
    again = read_bytes("".join(csv_chunks(*exported)).encode(), "b.csv")
    assert [cell for cell in again.text("mode") if cell] == [mode for mode in MODES if mode]


def test_a_long_run_is_read_from_the_cache_unless_that_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(file_rows, "_VALUES_PER_BLOCK", 3)
    monkeypatch.setattr(cache, "_VALUES_PER_FILE", 7)
    file = read_bytes("\n".join(FORMS["wide"]).encode(), "a.csv")

    def check(*, database):
        with monkeypatch.context() as patch:
            if not database:
                patch.setattr(Database, "samples", None)
            stored = bench.store.imported_file(run_id)
        np.testing.assert_equal(stored.rows(["y"]), file.rows(["y"]))
        assert stored.text("mode") == MODES

    with Workbench(tmp_path) as bench:
        run_id = bench.import_file(file)["id"]
        check(database=False)
        (path,) = tmp_path.glob("cache/*/from-8.npz")
        path.write_bytes(path.read_bytes().replace(np.float64(9 / 7).tobytes(), bytes(8)))
        check(database=True)
        check(database=False)
