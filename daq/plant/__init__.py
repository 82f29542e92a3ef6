"""Plant files: what a test may move, what is logged, and how each signal is reached."""

from daq.plant.model import (
    HEARTBEAT as HEARTBEAT,
    Heartbeat as Heartbeat,
    Input as Input,
    Output as Output,
    Plant as Plant,
    Safety as Safety,
    TakeOver as TakeOver,
)
from daq.plant.reader import load_plant as load_plant, parse_plant as parse_plant
