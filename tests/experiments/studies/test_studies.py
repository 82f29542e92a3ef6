"""The published studies. tests/bumptest runs Gustavsson's, through its command."""

import json

import pytest

from experiments.studies import friman, recycle, reproduce
from experiments.studies.sims import errors


def test_only_rotation_finds_the_heat_exchangers_low_gain_under_noise():
    ((usual, paper, default),) = friman.low_gain_fits([100], friman.papers_fits, 3)
    assert usual < 0.5 < paper < default
    assert default == pytest.approx(0.996, abs=0.02)  # the reference, and the required tolerance


def test_column_a_is_poor_in_the_low_gain_direction_until_the_test_is_extended():
    first, extended = (own["directions"]["singular_values"] for own in friman.column_tests())
    assert [entry["verdict"] for entry in first] == ["good", "poor"]
    assert extended[1]["verdict"] == "good"
    assert extended[1]["low"] < 0.01356 < extended[1]["high"]


def test_the_dissertation_is_reproduced(monkeypatch):
    monkeypatch.setattr(errors, "_DRAWS", 3)
    study = reproduce("sims")
    json.dumps([study.to_dict(), study.figures], allow_nan=False)
    # Three draws cannot span the one published trial.
    assert [row.what for row in study.rows if not row.agrees and "one trial" not in row.note] == []


def test_the_recycle_study_meets_the_paper_but_for_the_singular_law():
    study = recycle.reproduce(scan="2min")
    assert [row.what for row in study.rows if not row.agrees] == [
        "rank of the decoupling matrix",
        "disturbed: x3B at 100 min, % of its step",
    ]
    assert len(study.rows) == 14
    assert len(study.figures) == 5
    json.dumps([study.to_dict(), study.figures], allow_nan=False)
