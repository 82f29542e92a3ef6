"""The MPC guide, and its controller on the splitter's true gains."""

import shutil

import numpy as np
import pytest

from benchmarks.splitter import GAINS, INPUTS
from identification import Model
from identification.control.multivariable.closed_loop import is_stable, simulate
from identification.control.multivariable.results import ControlOptions
from identification.control.multivariable.study import design, steps_of, study
from identification.control.multivariable.unit import Unit
from tests.manual.reader import Reader

pytestmark = pytest.mark.manual


def share_within_bands(model):
    """Only the true gains are known, so the plant has those with the fitted dynamics."""
    limits = {"DP": (170, 190), "STEAM": (28, 32)}
    options = ControlOptions(cvs=["TTOP", "PPM", "LEVEL"], limit=limits)
    unit, result = Unit(model, options), study(model, options)
    truth = {
        (c.input, c.output): c.scaled(GAINS[c.output][INPUTS.index(c.input)] / (c.gain or 1))
        for c in model.channels
    }
    (steps, transform), controller = unit.sampled(truth), design(unit, options)
    assert is_stable(controller, transform)
    runs = simulate(unit, controller, steps[None], steps_of(unit, unit.targets))[0]
    runs = runs[:, np.round(np.array(result.time_s) / unit.dt).astype(int), : len(unit.cvs)]
    bands = [[(t.low, t.high) for t in s.trends[: len(unit.cvs)]] for s in result.scenarios]
    low, high = np.transpose(bands, (2, 0, 3, 1)) / unit.y_sizes
    # A band closes as a CV settles, so a thousandth of a typical change is allowed.
    return np.mean((low - 1e-3 <= runs) & (runs <= high + 1e-3))


def test_the_mpc_guide(tmp_path, data):
    for path in data.glob("field/splitter-test-*.csv"):
        shutil.copy(path, tmp_path)
    printed = Reader(tmp_path).follow("docs/design-an-mpc.md")
    assert "The MPC is stable on 100 %" in printed and "exactly collinear" in printed
    # The bands are 95 % at each time, and neighbouring times miss together.
    assert share_within_bands(Model.load(tmp_path / "edited.json").plant) > 0.9
