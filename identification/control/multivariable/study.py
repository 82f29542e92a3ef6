"""A controller that is designed on a model, and tried on each of the model's likely plants."""

from collections.abc import Iterator

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.words import listed
from identification.control.multivariable.closed_loop import Controller, Steps, is_stable, simulate
from identification.control.multivariable.follow_up import COARSE, follow_up, influences
from identification.control.multivariable.mpc import Mpc
from identification.control.multivariable.pid import PairedPi, paired_pi
from identification.control.multivariable.results import (
    ControlOptions,
    ControlStudy,
    Scenario,
    Trend,
)
from identification.control.multivariable.unit import Unit
from identification.diagnostics.directions import directions_of
from identification.model.ensemble import central
from identification.model.likely import likely_plants
from identification.model.matrix import gain_covariance
from identification.model.model import PlantModel
from identification.numerics.parallel import one_thread

_LOAD = 0.25
_POINTS = 90
_MOST_INFLUENCES = 8
_MOST_VALUES = 20_000_000
"""Of the trends that are held at once. It bounds how many plants are simulated."""


def design(unit: Unit, options: ControlOptions) -> Controller:
    if options.controller == "pid":
        return paired_pi(unit, options.pair, options.detune)
    return Mpc(unit, options.detune)


def study(model: PlantModel, options: ControlOptions) -> ControlStudy:
    with one_thread():
        return _study(Unit(model, options), options)


def _study(unit: Unit, options: ControlOptions) -> ControlStudy:
    controller, model, stable, errors = design(unit, options), unit.model, [], []
    for plant in likely_plants(model, options.plants, np.random.default_rng(0)):
        # The criterion takes the plant itself to be stable. One that is not counts as a failure.
        if all(plant[c.input, c.output].stable for row in unit.rows for c in row):
            steps, transform = unit.sampled(plant)
            errors.append((transform - unit.nominal.transform)[COARSE])
            stable += [steps.clip(-1e6, 1e6)] * is_stable(controller, transform)
    loops = controller.loops if isinstance(controller, PairedPi) else []
    held = [loop.cv for loop in loops] or unit.targets
    nominal_stable = is_stable(controller, unit.nominal.transform)
    rows = np.unique(np.round(np.linspace(0, (unit.length - 1) ** 0.5, _POINTS) ** 2).astype(int))
    worst = influences(unit, controller, np.array(errors)) if errors else []
    chosen = unit.rows[: len(unit.targets)]
    covariance = gain_covariance(model, [channel for row in chosen for channel in row])
    ramping = {y: unit.scale[y] * 3 for y, ramp in zip(unit.cvs, unit.ramps, strict=True) if ramp}
    shown = nominal_stable and bool(stable)
    return ControlStudy(
        controller=options.controller,
        mvs=unit.mvs,
        cvs=unit.cvs,
        interval_s=unit.dt,
        horizon_s=unit.dt * unit.horizon,
        scale=unit.scale,
        pairing={loop.cv: loop.mv for loop in loops} or None,
        loops=loops,
        directions=directions_of(chosen, covariance, unit.scale | ramping)[0],
        plants=options.plants,
        nominal_stable=nominal_stable,
        probability_stable=len(stable) / options.plants,
        time_s=(unit.dt * rows).tolist(),
        scenarios=list(_scenarios(unit, controller, held, stable, rows)) if shown else [],
        influences=worst[:_MOST_INFLUENCES],
        follow_up=follow_up(unit, controller, np.array(errors), options.plant) if worst else None,
        warnings=list(_warnings(unit, options, held, bool(worst))),
    )


def steps_of(unit: Unit, held: list[str]) -> Steps:
    """A step in each set point that needs at most a typical move; one in each DV; and a load."""
    places = [unit.cvs.index(name) for name in held]
    needed = np.abs(np.linalg.pinv(unit.gain[places], 1e-6)).max(axis=0)
    steps = np.zeros((len(held) + len(unit.dvs) + 1, len(unit.cvs) + len(unit.inputs)))
    steps[np.arange(len(held)), places] = 1 / np.maximum(needed, 1.0)
    setpoints, dvs, loads = np.split(steps, [len(unit.cvs), len(unit.cvs) + len(unit.dvs)], axis=1)
    dvs[len(held) : -1], loads[-1] = np.eye(len(unit.dvs)), _LOAD
    return Steps(setpoints, dvs, loads)


def _scenarios(
    unit: Unit, controller: Controller, held: list[str], plants: list[Array], rows: np.ndarray
) -> Iterator[Scenario]:
    steps, names, cvs = steps_of(unit, held), [*unit.cvs, *unit.mvs], len(unit.cvs)
    most = _MOST_VALUES // (len(steps.dvs) * unit.length * len(names))
    runs = simulate(
        unit, controller, np.array([unit.nominal.steps, *plants[: max(most, 20)]]), steps
    )
    low, high = np.hstack([unit.cv_limits, unit.mv_limits])
    # A soft limit gives a little, so a CV counts from a fiftieth of its typical change beyond it.
    margins = np.where(np.arange(len(names)) < cvs, 0.02, -1e-5)
    for index, signal in enumerate([*held, *unit.dvs, None]):
        nominal, likely = runs[0, index], runs[1:, index]
        misses = np.abs(likely[..., :cvs] - steps.setpoints[index])[..., np.isin(unit.cvs, held)]
        outside = misses.max(axis=2) > 0.05 * max(misses.max(axis=(1, 2)).mean(), 0.02)
        settled = (outside * np.arange(1, unit.length + 1)).max(axis=1)
        median_s, longest_s = (
            float(unit.dt * k) if k < unit.length else None
            for k in np.quantile(settled, [0.5, 0.95], method="higher")
        )
        past = ((likely < low - margins) | (likely > high + margins)).any(axis=1).mean(axis=0)
        shares = {name: share for name, share in zip(names, past.tolist(), strict=True) if share}
        curves = np.array([nominal[rows], *central(likely[:, rows])]) * [
            unit.scale[n] for n in names
        ]
        step = float(steps.setpoints[index].sum() or 1.0)
        yield Scenario(
            kind="setpoint" if signal in held else "disturbance" if signal else "load",
            signal=signal,
            size=step * unit.scale[signal] if signal else _LOAD,
            settling_s=median_s,
            longest_settling_s=longest_s,
            violations={name: share for name, share in shares.items() if name in unit.cvs},
            saturations={name: share for name, share in shares.items() if name in unit.mvs},
            trends=[
                Trend(name=name, unit=unit.model.units[name], value=value, low=below, high=above)
                for name, (value, below, above) in zip(
                    names, curves.transpose(2, 0, 1).tolist(), strict=True
                )
            ],
        )


def _warnings(unit: Unit, options: ControlOptions, held: list[str], varies: bool) -> Iterator[str]:
    model = unit.model
    if not varies:
        yield "the model states no uncertainty, so only the model itself was tried."
    if poor := [c.name for row in unit.rows for c in row if c.grade == "D" and not c.shown_absent]:
        yield f"the design uses channels of grade D: {listed(poor)}."
    if unpaired := [name for name in unit.targets if name not in held]:
        yield f"no MV is left for {listed(unpaired)}, which no loop controls."
    if len(held) > np.linalg.matrix_rank(unit.gain[[unit.cvs.index(name) for name in held]], 1e-6):
        yield "the MVs cannot hold every set point, so offsets remain. Give some CVs limits."
    if unsized := [name for name in unit.inputs if name not in {*model.ranges, *options.scale}]:
        yield f"the model has no tested range of {listed(unsized)}, so a typical move is 1."
    if curved := [y.name for y in model.outputs if y.curves and y.name in unit.cvs]:
        yield f"{listed(curved)} is nonlinear, and this holds only near the operating point."
    if changed := [name for name in unit.scale if name in model.transforms]:
        yield f"the controller works on the transform of {listed(changed)}."
