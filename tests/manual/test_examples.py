"""The examples that users are meant to copy."""

import ast
import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from experiments import Workbench
from tests.identification.classical.separate_tests.plants import (
    TARGET,
    TWIN_GAINS,
    TWIN_POLES,
    TWIN_ZEROS,
    roots,
)

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "stirred-tank" / "procedure.py"


def test_the_procedure_gets_the_linear_twin_back_from_stored_runs(capsys):
    example = runpy.run_path(str(EXAMPLE))
    with Workbench() as bench:
        twin = {"linear": True, "noise": 0}
        document = example["procedure"](example["InProcess"](bench), twin, ["Tw"], "10s")
    assert len(document["relaxed"]["responses"]) == 6
    assert len(document["outputs"][0]["tests"]) == 14
    for channel, zero, gain in zip(document["channels"], TWIN_ZEROS, TWIN_GAINS, strict=True):
        assert roots(channel["poles"]) == pytest.approx(TWIN_POLES, rel=TARGET)
        assert roots(channel["zeros"]) == pytest.approx([zero], rel=TARGET)
        assert roots(channel["sims"]["zeros"]) == pytest.approx([zero], rel=TARGET)
        assert channel["gain"]["value"] == pytest.approx(gain, rel=TARGET)
        assert [len(channel["bode"][kind]) for kind in ("steps", "sines", "pulses")] == [2, 3, 2]
    assert [len(channel["cancellations"]) for channel in document["channels"]] == [0, 1]
    capsys.readouterr()
    example["summarise"](document)
    printed = capsys.readouterr().out
    for words in (
        "Tw: grade A",
        f"gain   {TWIN_GAINS[0]:.4g}",
        "zeros  -0.03342 per s",
        "-0.01291",
    ):
        assert words in printed


def test_the_procedure_imports_only_public_names():
    ours = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    nodes = list(ast.walk(ast.parse(EXAMPLE.read_text("utf-8"))))
    whole = {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    assert not {name.partition(".")[0] for name in whole} & ours
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in ours:
            public = getattr(import_module(node.module), "__all__", [])
            assert {each.name for each in node.names} <= set(public), node.module


def test_the_heat_exchanger_is_steered_to_its_low_gain():
    with Workbench() as bench:
        run = bench.run(ROOT / "examples" / "adaptive-heat-exchanger.toml")
        columns, _ = bench.export(run["id"])
        decisions = [e["message"] for e in bench.events(run["id"]) if e["kind"] == "steer"]
    assert (run["status"], run["plant_state"]) == ("completed", "restored")
    assert run["reason"].startswith("the goal was met")
    assert len(decisions) > 2
    assert "teach most within" in decisions[-1]
    low_gain = run["models"][0]["directions"]["singular_values"][1]
    assert low_gain["value"] == pytest.approx(89.243, rel=0.1)  # the goal
    cold, hot = columns["cold_flow"], columns["hot_flow"]
    assert abs(np.corrcoef(cold[:44], hot[:44])[0, 1]) < 0.2
    assert np.corrcoef(cold[-60:], hot[-60:])[0, 1] > 0.9
    assert 0.8 < np.abs([cold, hot]).max() <= 1
    # Means of four samples have a noise of 25, so the band is given two of those.
    assert np.abs(np.convolve(columns["hot_outlet"], np.ones(4) / 4)).max() < 250
