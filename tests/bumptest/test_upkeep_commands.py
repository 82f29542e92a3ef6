"""Listing models, naming, cancelling, deleting and pruning, from the command line."""

import getpass
import io
import json
import re

import pytest

from experiments import Workbench
from tests.experiments.rigs import SHORT

ENTRY = {"inputs": ["reflux"], "outputs": ["T6"]}


@pytest.fixture(autouse=True)
def stored(call, tmp_path):
    """Run 1 is a test with the model 1 and the queued fit 2, and run 2 is an import."""
    with Workbench() as bench:
        bench.run(SHORT)
        bench.record_identification(
            [1], ENTRY, {"channels": [{"grade": "B"}, {"grade": "D", "absent": True}]}
        )
        bench.create_identification(1, ENTRY | {"exclude": [[0, 96]]})
    (file := tmp_path / "log.csv").write_text("time,u,y\n0,1,2\n1,2,3\n2,1,4\n")
    call("import", file)


def test_tidying_up(call):
    call("name", "model", 1, "in the MPC")
    _, first, second = call("models").splitlines()
    assert "grade B  in the MPC" in first and second.split()[-2:] == [
        "queued",
        "exclude=[[0.0,96.0]]",
    ]
    call("cancel", 2)
    assert "add --with-models" in call("delete", "run", 1, 2, status=1)
    assert "not an import" in call("delete", "import", 1, "--with-models", status=2)
    assert "has no unit" in call("prune", "runs", "--older-than", 90, "--yes", status=2)
    pruning = "prune", "runs", "imports", "models", "--older-than", "0s"
    assert "minutes or months" in call("prune", "runs", "--older-than", "3m", "--yes", status=2)
    assert re.match(r"(?s)What ended before 20\d\d-.*to delete 1 run and 1 model", call(*pruning))
    assert len(json.loads(call("runs", "--json"))) == 2
    assert "kept: it has been named" in call(*pruning, "--yes")
    assert call("delete", "run", 1, "--with-models") == "deleted 1 run and 1 model\n"
    assert f"deleted by {getpass.getuser()} (command line)" in call("export", 1, status=2)
    actions = [entry["action"] for entry in json.loads(call("audit", "--json"))]
    assert actions == ["name", "cancel", "prune", "prune", "delete", "delete"]
    with Workbench() as bench:
        assert len(bench.database.samples(1)) == len(bench.database.samples(2)) == 0


@pytest.mark.parametrize(("answer", "status"), [("\n", 1), ("", 1), ("y\n", 0)])
def test_a_terminal_is_asked_before_a_deletion(call, monkeypatch, answer, status):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    call("delete", "import", 2, status=status)
    assert len(json.loads(call("runs", "--json"))) == 1 + status
