"""Faults put into the methods under the studies' rows, to show that each row can say NO.

`benchmarks/spoiled_studies.py` tries them all, and the tests try the quick ones.
"""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from experiments.analysis.studies import friman, gustavsson, recycle
from experiments.analysis.studies.sims import appendix, errors, nonlinear, placement
from identification import Channel, Record
from identification.classical.prediction_error import order_table
from identification.classical.separate_tests.convolution import Chain
from identification.data.settings import Settings
from identification.diagnostics import directions
from sim_plant.control.dae import RankError, Realisation
from sim_plant.control.linearising import OutputFeedback
from sim_plant.twins.ill_conditioned import column_a_balances


@contextmanager
def wrapped(owner, name, spoil):
    """`spoil` is called in place of the function, with that as its first argument."""
    real = getattr(owner, name)
    with mock.patch.object(owner, name, lambda *args, **keys: spoil(real, *args, **keys)):
        yield


def scaled(owner, name, factor):
    return lambda: wrapped(owner, name, lambda real, *args, **keys: factor * real(*args, **keys))


def misread(owner, name, change):
    """The estimator sees `change(y)` in place of each output."""

    def spoil(real, record, *args, **keys):
        outputs = {y: change(values) for y, values in record.outputs.items()}
        return real(Record(record.dt, record.inputs, outputs), *args, **keys)

    return lambda: wrapped(owner, name, spoil)


def poles_times(factor):
    return lambda: wrapped(Chain, "__init__", lambda real, own, p, dt: real(own, factor * p, dt))


def states_late():
    return wrapped(Chain, "states", lambda real, *args: np.roll(real(*args), 3, axis=-1))


def with_unrotated_outputs():
    """The ARX fit that rotation is meant to beat stands in for it."""
    return wrapped(friman, "papers_fits", lambda real, record: [real(record)[0]] * 4)


def with_every_fit_rotated():
    return wrapped(friman, "papers_fits", lambda real, record: real(record)[2:] + real(record)[:2])


def with_g51_unrotated():
    return wrapped(friman, "papers_fits", lambda real, record: (own := real(record))[:3] + own[:1])


def without_the_fast_mode():
    def spoil(real, outputs, settings):
        return real(outputs, Settings(method="rotation", structure="G51", estimator="arx"))

    return wrapped(friman, "fit_rotation", spoil)


def verdicts(word):
    return lambda: wrapped(directions, "_judged", lambda real, *a: real(*a) | {"verdict": word})


def no_realisation(real, column):
    raise RankError("ii", "spoiled")


def readings_off(real, own, set_points, measured):
    return real(own, set_points, np.add(measured, [1.0, 0.02, 0.0]))


def every_input_integrated(real, column):
    return mock.Mock(wraps=(model := real(column)), integrated=[0, 1], start=model.start)


def rows_of(module):
    return lambda: module.rerun().rows


SPOILED = {
    "gustavsson, tables": (
        gustavsson.from_the_tables,
        [
            scaled(gustavsson, "f_statistic", 0.01),
            lambda: mock.patch.object(Channel, "gain", property(lambda own: own.numerator.sum())),
        ],
    ),
    "gustavsson, fits": (
        lambda: gustavsson.from_simulation().rows,
        [
            misread(gustavsson, "identify", lambda y: np.roll(y, -1)),
            misread(gustavsson, "identify", lambda y: 2 * np.convolve(y, [1, 0.9])[:-1]),
            misread(gustavsson, "identify", lambda y: np.diff(y, prepend=0)),
            lambda: mock.patch.object(order_table, "penalised_bic", lambda fit: -fit.size),
        ],
    ),
    "sims, appendix": (rows_of(appendix), [poles_times(1.05)]),
    "sims, placement": (
        rows_of(placement),
        [poles_times(1.5), scaled(Chain, "read", 0.2)],
    ),
    "sims, errors": (rows_of(errors), [poles_times(3), scaled(Chain, "read", 5), states_late]),
    "sims, nonlinear": (
        rows_of(nonlinear),
        [
            scaled(Chain, "read", 5),
            lambda: wrapped(nonlinear, "shared_poles", lambda real, y, dt, n: real(y, 1.1 * dt, n)),
        ],
    ),
    "friman, heat exchanger": (
        lambda: friman.heat_exchanger_rows(friman.DRAWS),
        [
            with_unrotated_outputs,
            with_every_fit_rotated,
            with_g51_unrotated,
            misread(friman, "papers_fits", lambda y: 0.5 * y),
            without_the_fast_mode,
        ],
    ),
    "friman, column": (
        friman.column_rows,
        [lambda: mock.patch.object(column_a_balances, "VOLATILITY", 1.4)],
    ),
    "friman, column tests": (
        lambda: friman.column_test_rows(*friman.column_tests()),
        [verdicts("good"), verdicts("poor"), misread(friman, "identify", lambda y: 2 * y)],
    ),
    "recycle, structure": (
        recycle.structure,
        [
            lambda: wrapped(recycle, "slow_model", no_realisation),
            lambda: wrapped(recycle, "slow_model", every_input_integrated),
            lambda: wrapped(
                recycle, "_decoupling", lambda real, model: real(model) * [[0], [1], [1]]
            ),
        ],
    ),
    "recycle, control": (
        lambda: (
            recycle.disturbed_rows(recycle.scenario(True, 1500))
            + recycle.undisturbed_rows(recycle.scenario(False, 150))
        ),
        [lambda: wrapped(OutputFeedback, "scan", readings_off)],
    ),
    "recycle, slow model": (
        lambda: recycle.slow_model_rows(*recycle.slow_against_full((8000, 16000))),
        [lambda: wrapped(Realisation, "rates", lambda real, *args: real(*args) + 1e-4)],
    ),
}


def unshaken(part):
    """Return the rows that agree, and those of them that no fault turns into a NO."""
    rows, faults = SPOILED[part]
    agreeing = {row.what for row in rows() if row.agrees}
    left = set(agreeing)
    for fault in faults:
        with fault():
            left -= {row.what for row in rows() if not row.agrees}
    return agreeing, left
