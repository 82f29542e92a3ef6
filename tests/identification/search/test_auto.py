import numpy as np
import pytest

from benchmarks import held_out
from identification import identify
from tests.identification.plants import (
    coloured,
    covers,
    lag,
    noisy,
    only,
    siso,
    switching,
)


def test_auto_shows_its_candidates_and_prefers_the_simple_truth():
    u = switching(np.random.default_rng(3), 500, 10)
    document = identify(siso(u, noisy(u, 2, 6))).to_dict()
    output, channel = only(document)
    assert (output["order"], channel["grade"], document["warnings"]) == (1, "A", [])
    (chosen,) = [entry for entry in output["candidates"] if entry["chosen"]]
    assert chosen["structure"] == output["structure"] and "held-out" in output["reason"]
    assert len({entry["method"] for entry in output["candidates"]}) >= 3


@pytest.mark.parametrize("name", ["gas furnace", "hair dryer", "heat exchanger"])
def test_auto_keeps_up_with_the_peers_hindsight(data, name):
    """benchmarks/held_out.py also runs the two slow records."""
    fit = held_out.held_out_fit(held_out.load(data / "plants", name))
    assert fit >= held_out.RECORDS[name][-1] - 1


def test_auto_finds_a_long_dead_time():
    random = np.random.default_rng(4)
    u = switching(random, 900, 15)
    y = lag(u, -3, 10, nk=91) + coloured(random, 900, 0.7, 0.2)
    _, channel = only(identify(siso(u, y)).to_dict())
    assert channel["dead_time_s"] == pytest.approx(90, abs=1) and covers(channel, -3)
