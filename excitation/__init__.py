"""Test signals as frozen data, and the schedule of input values that they make."""

from excitation.schedule import Schedule, generate
from excitation.signals import (
    Gbn,
    Multisine,
    Prbs,
    Pulse,
    Ramp,
    Signal,
    Sine,
    Staircase,
    Step,
    ThreeLevel,
)

__all__ = [
    "Gbn",
    "Multisine",
    "Prbs",
    "Pulse",
    "Ramp",
    "Schedule",
    "Signal",
    "Sine",
    "Staircase",
    "Step",
    "ThreeLevel",
    "generate",
]
