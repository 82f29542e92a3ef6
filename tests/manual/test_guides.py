"""The README and the guides, run in order in one fresh home. `make manual` runs these."""

import re
from pathlib import Path

import pytest

from tests.manual.reader import Reader, blocks

pytestmark = pytest.mark.manual

# Each page, and patterns for what its text says that the commands print.
GUIDES = {
    "docs/tune-a-loop.md": [
        r"controller found +GAIN (7\.9|8\.0)\d .* RESET 1[78]\d0 s",
        r"model +grade [AB]",
        r"SP step: settling time +6\d\.\d min +2\d\.\d min",
        r"new, as edited\n +GAIN .* 16\n",
    ],
    "docs/survey-loops.md": [
        r"Its\s+likely\s+source\s+is\s+FIC100",
        r"1 +FIC100 .* valve",
        r"GAIN",
    ],
    "docs/bump.md": [
        r"it stays within 85 to 95",
        r"(?s)the goal was met.*feed_rate → T6: grade [AB].*SIMC PI",
        r"model \d+ holds: feed_rate → T6",
    ],
    "docs/rehearse.md": [
        r"(?s)(the goal was met[^\n]*temperature, 0\.9\d.*){2}",
        r"met the goal +5 of 5\n +left a band +0 of 5",
        r"All 2 signals of served are good",
    ],
    "docs/step-test.md": [
        r"504 samples every 10 min, or 3\.5 days",
        r"feed_rate\n(  \w+( +[AB] \S+){3}\n){4}",
        r"low-gain direction is poorly identified",
    ],
    "docs/gustavsson-1969.md": [
        r"reflux → T6: grade C",
        r"(?s)ml na=3,nb=3,nc=3,nk=1.*ml na=2,nb=2,nc=2,nk=2",
        r"(?m)^1 +4 .* reflux → T6 +D +not established",
        r"51 of 53 published figures agree",
    ],
    "docs/run-the-service.md": [
        r'event: end\ndata: .*"status": "completed"',
        r'"entry":\{"inputs":\["reflux"\]',
        r"campaign \d is due",
    ],
    "docs/connect-a-plant.md": [r"All 2 signals of column are good", r"reflux → T6: grade [A-D]"],
    # The gain is 0.4 / (1 − 0.8).
    "docs/python.md": [r"\A(1\.9[6-9]|2\.0[0-3])", r"completed \{'value'"],
}


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("manual"))


def test_the_readme(reader):
    printed = reader.follow("README.md")
    rows = re.findall(r"(?m)^  \w+ → \w+ +([A-D]) +(\S+) .* (\S+)$", printed)
    assert "run 1 completed with 900 samples" in printed and len(rows) == 4
    for grade, gain, truth in rows:
        assert grade in "AB" and float(gain) == pytest.approx(float(truth), rel=0.25)
    report = Path(re.search("The report is in (.*)", printed)[1]).read_text("utf-8")
    assert "<title>reflux, heat → T6, top_composition" in report
    assert "SIMC PI" in printed and "bumptest is serving" in printed
    assert (reader.folder / "report.html").stat().st_size > 1_000_000


@pytest.mark.parametrize("page", GUIDES)
def test_a_guide(reader, program, page):
    if any("curl " in code for _, code in blocks(page)):
        program("curl")
    printed = reader.follow(page)
    assert [pattern for pattern in GUIDES[page] if not re.search(pattern, printed)] == [], printed
