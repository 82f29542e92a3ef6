import doctest
import json

import numpy as np
import plotly.graph_objects
import pytest

from bumptest_common.arrays import for_json
from identification.report.figures import style
from identification.report.figures.style import Panel


def test_the_example():
    assert doctest.testmod(style) == (0, 3)


def test_thinning_keeps_spikes_gaps_and_ends():
    y = np.sin(np.arange(1_000_003) / 5e4)
    y[[17, 500_001, 1_000_001]] = 9, -7, 5
    y[200_000:210_000] = y[500_000] = np.nan
    rows = style.thinned(y, style.MOST_POINTS)
    assert len(rows) <= style.MOST_POINTS + 2
    assert {0, 17, 500_001, 1_000_001, len(y) - 1} <= set(rows.tolist())
    gaps = rows[np.isnan(y[rows])]
    assert len(gaps) and gaps.min() >= 200_000 and gaps.max() < 210_000


def test_small_changes_on_a_large_value_survive_rounding():
    values = 101_325 + np.array([0.0, 1.23456e-3, 2e-3])
    # A millionth of the range, and a little for the subtraction.
    assert np.array(for_json(values)) - 101_325 == pytest.approx(values - 101_325, abs=1e-8)
    assert for_json([1.0, np.nan, np.inf]) == [1.0, None, None]


def test_plotly_knows_every_key_and_no_markup_gets_through():
    name = '<a href="x">tag</a>'
    traces = [style.band([1, 2], 1, 2, name), style.line([1, 2], [1, 2], name, held=True)]
    panel = Panel(traces, name, name, name, log_x=True, levels=[1], marks=[1], y_range=(0, 3))
    other = Panel([style.points([1], [1], name)], square=True, y_step=1)
    figure = style.grid([[panel, other], [panel, None]], share_x=True)
    plotly.graph_objects.Figure(figure)
    assert "<a" not in json.dumps(figure)
    assert sum(trace["showlegend"] for trace in figure["data"]) == 1
