"""The published studies, on fewer draws. `benchmarks/spoiled_studies.py` spoils all their rows."""

import json

import numpy as np
import pytest

from bumptest.main import run
from experiments.analysis.models.study_report import summary_of, tables_of
from experiments.analysis.studies import (
    Row,
    Study,
    friman,
    gustavsson,
    recomputed,
    recycle,
    reproduce,
)
from experiments.analysis.studies.sims import errors
from tests.experiments.analysis.studies.spoilers import unshaken


def differing(rows):
    assert all(row.note for row in rows if not row.agrees), "a NO needs its reason"
    assert len({row.what for row in rows}) == len(rows)
    return [row.what for row in rows if not row.agrees]


def test_only_published_rows_are_counted_and_printed_as_published():
    rows = [Row.within("a", 1, 1.4, 0.5), *recomputed(Row.within("b", 1, np.nan, 0.5, "no data"))]
    study = Study("", rows)
    assert summary_of(study) == "1 of 1 published figures agree. 0 of 1 recomputed figures agree."
    assert [(header[1], body) for header, body in tables_of(study).values()] == [
        ("published", [["a", "1", "1.4", "yes", "within 0.5"]]),
        ("recomputed", [["b", "1", "nan", "NO", "not within 0.5: no data"]]),
    ]


def test_the_1969_report_but_for_what_depends_on_the_size_of_its_input(monkeypatch, capsys):
    monkeypatch.setattr(gustavsson, "_RECORDS", 12)
    monkeypatch.setattr(gustavsson, "_SEARCHED", 1)
    assert run(["reproduce", "gustavsson", "--json"]) == 0
    study = json.loads(capsys.readouterr().out)
    assert differing([Row(**row) for row in study["rows"]]) == [
        f"1B simulated: {method}, order 1, λ" for method in ("ml", "ls")
    ]
    assert study["counts"]["published"] == {"rows": 53, "agreeing": 51}
    (table,) = study["tables"].values()
    misses = {(row["model"], row["method"]): row["impulse response error, %"] for row in table}
    assert misses["1B", "ml"] < misses["1B", "ls"] < misses["1B", "correlation"]


def test_only_rotation_finds_the_heat_exchangers_low_gain_under_noise():
    _, low_gain = friman.heat_exchanger_fits([100], friman.papers_fits, 3)
    ((usual, paper, default, _),) = np.median(low_gain, axis=0)
    assert usual < 0.5 < paper < default
    assert default == pytest.approx(0.996, abs=0.02)  # the reference, and the required tolerance


def test_column_a_is_poor_in_the_low_gain_direction_until_the_test_is_extended():
    first, extended = friman.column_tests()
    rows = friman.column_rows() + friman.column_test_rows(first, extended)
    assert differing(rows) == []
    assert [row.published for row in rows if row.source == "published"] == [
        *(0.99, 0.01, "good", "poor", "good")
    ]
    low_gain = extended.directions.singular_values[1]
    assert low_gain.low < 0.01356 < low_gain.high


def test_the_dissertation_differs_only_where_the_manual_says(monkeypatch):
    monkeypatch.setattr(errors, "_DRAWS", 3)
    study = reproduce("sims")
    json.dumps([study.to_dict(), study.figures], allow_nan=False)
    known = {"predicted error": 2, "Table 4-1": 10, "Table 4-2": 2, "steady state": 3}
    known |= {"gain off at worst": 2, "Noise": 4}
    found = differing(study.rows)
    assert {words: sum(words in what for what in found) for words in known} == known
    assert (len(found), len(study.rows)) == (23, 70)


def test_the_recycle_study_meets_the_paper_but_for_the_singular_law(monkeypatch):
    monkeypatch.setattr(recycle, "_REFLUXES", (8000, 16000))
    study = recycle.reproduce(scan="2min")
    rank, *late = differing(study.rows)
    assert "decoupling" in rank and len(late) == 5 and all("x3B" in what for what in late)
    assert (len(study.rows), len(study.figures)) == (21, 5)
    json.dumps([study.to_dict(), study.figures], allow_nan=False)


@pytest.mark.parametrize("part", ["gustavsson, tables", "recycle, structure", "friman, column"])
def test_a_row_says_no_when_the_method_under_it_is_spoiled(part):
    agreeing, left = unshaken(part)
    assert agreeing and not left
