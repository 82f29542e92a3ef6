"""Records that release 0.1 got wrong. benchmarks/hard.py runs them all."""

import pytest

from benchmarks import hard


@pytest.mark.parametrize(
    "name",
    ["air-pi-step.mat", "p-control.csv", "level-pi.csv", "FIC46002-1102.txt", "LIC42502-0620.txt"],
)
def test_a_hard_record_gets_its_right_answer(data, name):
    assert hard.faults(name, hard.fitted(data, name)) == []
