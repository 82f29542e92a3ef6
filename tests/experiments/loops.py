"""A single loop behind the rig's valve and level, sampled every second."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from experiments.analysis.rehearsal import MemoryRun, Stage
from experiments.specification.bump import Bump
from identification.model.channel import Channel
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import ModelInput, ModelOutput, ModelPolynomials
from identification.model.simulation import response
from sim_plant.supplied.twin_file import OutputTable, Source, TwinFile
from tests.experiments.rigs import FOUND, Rig

NO_TRIPS = {"level": {"trip_low": None, "trip_high": None}}


class Loop(NamedTuple):
    """Times are in samples. A level's `gain` is its slope."""

    gain: float
    lags: tuple = (4.0,)
    dead_time: int = 0
    level: bool = False
    noise: float = 0.3
    wandering: float = 0.0
    """The share of the noise's variance that is a load, with this `memory`."""
    memory: float = 1.0
    drift: float = 0.0
    backlash: float = 0.0


def model_of(numerator, denominator, dead_time=0.0, noise=0.0, wandering=0.0, memory=1.0):
    """Return an exact model of one loop, sampled every second, which rests at 40 and 50.

    Its noise is as a `Loop`'s: white noise plus a first-order load, which is C/D of first order.
    """
    exact = Channel.exact("valve", "level", "s", 1.0, numerator, denominator, dead_time)
    kept = math.exp(-1 / memory)
    square, product = (
        wandering * (1 - kept**2) + (1 - wandering) * (1 + kept**2),
        kept * (1 - wandering),
    )
    zero = min(np.roots([product, -square, product]).real)
    level = ModelOutput(
        name="level",
        unit="",
        structure="",
        offset=50,
        drift_per_s=None,
        noise_sd=noise * math.sqrt(product / zero),
        noise_model=ModelPolynomials(C=[1, -zero], D=[1, -kept]),
    )
    return PlantModel(
        dt=1.0,
        record_dt=1.0,
        inputs=[ModelInput(name="valve", unit="")],
        outputs=[level],
        channels=[GradedChannel(**vars(exact), grade="A", input_level=FOUND["valve"])],
    )


def bumped_model(model, move, band, budget, seed=0):
    """Bump a model's twin, which trips at twice the band. Return the run, and the noise-free
    output's change until long after the valve is back."""
    bump = Bump(
        plant="model",
        moves={"valve": move},
        outputs=("level",),
        bands={"level": band},
        budget=budget,
        interval=1,
    )
    trips = {"level": OutputTable(trip_low=50 - 2 * band, trip_high=50 + 2 * band)}
    limits = TwinFile(simulator=Source(model=""), outputs=trips)
    plan = Stage(bump.experiment(), limits, model).plan(None)
    run, (channel,) = MemoryRun(plan, plan.plant.twin_class(seed)), model.channels
    valve = np.append(run.signals(["valve"])["valve"], [40.0] * round(channel.horizon_s))
    return run, response(channel, valve, 1.0, 40.0, 40.0)


def looped(document, loop, seed=0, **plant):
    """Return a rig in lockstep whose level starts at rest at 50."""
    fine = {"valve": {"type": "float32", "scale": None, "address": 10}}
    rig = Rig(document, **({"inputs": fine, "outputs": NO_TRIPS} | plant))
    random, kept = np.random.default_rng(seed), math.exp(-1 / loop.memory)
    pipe, states = deque([0.0] * loop.dead_time), [0.0] * len(loop.lags)
    now = {"tick": -1, "sum": 0.0, "load": random.normal(), "reading": 50.0, "valve": 0.0}

    def level(time_s):
        while now["tick"] < math.floor(time_s + 1e-9):
            command, play = rig.values["valve"] - FOUND["valve"], loop.backlash / 2
            now["valve"] = min(max(now["valve"], command - play), command + play)
            pipe.append(now["valve"])
            passed = loop.gain * pipe.popleft()
            for index, lag in enumerate(loop.lags):
                states[index] = passed = passed + math.exp(-1 / lag) * (states[index] - passed)
            now["tick"], now["sum"] = now["tick"] + 1, now["sum"] * loop.level + passed
            now["load"] = kept * now["load"] + math.sqrt(1 - kept**2) * random.normal()
            noise = (
                loop.wandering**0.5 * now["load"] + (1 - loop.wandering) ** 0.5 * random.normal()
            )
            now["reading"] = 50 + now["sum"] + loop.noise * noise + loop.drift * now["tick"]
        return now["reading"]

    rig.sensors["level"], rig.lockstep = level, True
    rig.catch_up = lambda: None
    return rig
