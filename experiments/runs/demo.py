"""The demo: a test of reflux and heat on the column twin, over Modbus TCP on loopback."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bumptest_common.schema import Document, parse_toml, validate
from bumptest_common.structs import Struct
from daq.plant import parse_plant
from experiments.engine.adaptive.interim import GainInterval
from experiments.specification.experiment import Experiment
from experiments.specification.plan import Plan, make_plan
from sim_plant.twins import TWINS
from sim_plant.twins.six_plate import SixPlate

EXPERIMENT = """\
plant = "six-plate"
name = "Reflux and heat together"
interval = "96s"

[excite.reflux]
signal = "prbs"
length = 15
hold = "96min"
low = 3.85
high = 4.15

[excite.heat]
signal = "prbs"
length = 15
hold = "96min"
low = 1.68
high = 1.78

[hold]
feed_rate = 90.0
feed_composition = 4.0

[[identify]]
inputs = ["reflux", "heat"]
outputs = ["T6"]

[[identify]]
inputs = ["reflux", "heat"]
outputs = ["top_composition"]
"""
_NUDGE = 1e-4


@contextmanager
def demo_plan() -> Iterator[Plan]:
    """Serve the twin on a free port for as long as the block lasts."""
    from sim_plant.serving import serve_modbus_tcp

    experiment = validate(Experiment, parse_toml(EXPERIMENT, "demo"), "demo")
    with serve_modbus_tcp(TWINS[experiment.plant](), "127.0.0.1") as served:
        yield make_plan(experiment, EXPERIMENT, parse_plant(served.plant_text, experiment.plant))


class TrueGain(Struct):
    input: str
    output: str
    grade: str
    gain: GainInterval
    true_gain: float


def true_gains(models: Sequence[Document]) -> list[TrueGain]:
    """Return each channel's gain beside the slope of the twin's steady state there."""
    from identification.model.stored import from_document

    held, rows = parse_toml(EXPERIMENT, "demo")["hold"], []
    for model in map(from_document, models):
        point = held | {channel.input: channel.input_level for channel in model.channels}
        for channel in model.channels:
            u, y = channel.input, channel.output
            low, high = (SixPlate.at_rest(point | {u: point[u] + step})[y] for step in (0, _NUDGE))
            slope = (high - low) / _NUDGE
            rows.append(TrueGain.of(channel, gain=channel.gain_interval, true_gain=slope))
    return rows
