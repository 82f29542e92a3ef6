"""`identify --method zeros` on files."""

import json

import numpy as np
import pytest

from tests.identification.classical.separate_tests.plants import (
    TANK_POLES,
    TANK_ZERO,
    TARGET,
    ramp,
    response,
    roots,
    step,
)


@pytest.fixture
def identified(call):
    return lambda *given: call("identify", *given, "-u", "u", "-y", "y", "--method", "zeros")


def test_files_with_known_poles_or_a_relaxed_file(identified, tmp_path):
    paths = [tmp_path / name for name in ("step.csv", "ramp.csv", "back.csv")]
    t = 2 * np.arange(200)
    for path, shape in zip(paths, (step, ramp), strict=False):
        u, y = response([TANK_ZERO], TANK_POLES, shape, held=False)
        np.savetxt(path, np.c_[t, u, y], delimiter=",", header="time,u,y", comments="")
    free = np.exp(np.outer(t, TANK_POLES)) @ [1, -3, 3]
    np.savetxt(paths[2], np.c_[t, free], delimiter=",", header="time,y", comments="")
    out = identified(*paths[:2], "--poles=-0.0117,-0.045,-0.05833", "--zeros", 1, "--json")
    assert roots(json.loads(out)["channels"][0]["zeros"]) == pytest.approx([TANK_ZERO], rel=TARGET)
    text = identified(*paths[:2], "--relaxed", paths[2])
    for words in ("from relaxed tests", "zeros, 1/s     -0.0329", "Sims's mean", "stepped from 0"):
        assert words in text


def test_input_and_output_sampled_in_turn(identified, tmp_path):
    paths = [tmp_path / "step.csv", tmp_path / "ramp.csv"]
    for path, shape in zip(paths, (step, ramp), strict=True):
        u, y = response([TANK_ZERO], TANK_POLES, shape, 300, 1.0, held=False)
        rows = [f"{t},,{y[t]}" if t % 2 else f"{t},{u[t]}," for t in range(300)]
        path.write_text("\n".join(["time,u,y", *rows]))
    document = json.loads(identified(*paths, "--poles=-0.0117,-0.045,-0.05833", "--json"))
    assert document["settings"]["skew"] == 1
    assert document["channels"][0]["dead_time_s"] == 0
    assert roots(document["channels"][0]["zeros"]) == pytest.approx([TANK_ZERO], rel=TARGET)
