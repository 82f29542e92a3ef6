"""The designs, tried on the true plants that gave their trends."""

import numpy as np
import pytest

from bumptest_common.errors import InputError
from identification.control.controller.options import TuneOptions
from identification.control.loop.advice import advise
from identification.control.loop.diagnosis import diagnose, faults_of
from tests.identification.control.loop import plantwide
from tests.identification.control.loop.plantwide import tuned
from tests.identification.control.loop.simulated import Rig, steps


def proposed(advice):
    return advice.tuning.loops[0].comparison.proposed.standard


def level_trial(random, swing=20.0):
    """On inflows that the design has not seen."""
    rig, inflow, trend = plantwide.surge_drum(random)
    diagnosis, load = diagnose(trend), inflow()
    simc = advise(diagnosis, TuneOptions()).tuning.loops[0].controllers[0].standard
    smooth, tight = (
        tuned(rig, standard).run(random, steps(len(load)), load)
        for standard in (proposed(advise(diagnosis, TuneOptions(), swing)), simc)
    )
    return np.abs(smooth.error).max() / swing, np.diff(smooth.op).std() / np.diff(tight.op).std()


def feedforward_trial(random):
    trend, error_under = plantwide.disturbed(random)
    advice = advise(diagnose(trend), TuneOptions())
    design, standard = advice.feedforward, proposed(advice)
    true = error_under(standard, design) / error_under(standard, None)
    return design.error_with / design.error_without, true


def cascade_trial(random):
    rigs = plantwide.sluggish_cascade(random)
    outer, inner = map(diagnose, plantwide.cascade(random, *rigs, steps(1600, (200, 3), (900, -3))))
    advice = advise(outer, TuneOptions(), inner=inner)
    sides = advice.tuning.loops[0].comparison
    new = tuned(rigs[0], proposed(advice)), tuned(rigs[1], proposed(advice.cascade.inner))
    after, before = (
        np.abs(plantwide.cascade(random, *pair, steps(700, (5, 1)), noise=0)[0].error).sum()
        for pair in (new, rigs)
    )
    return sides.proposed.setpoint.iae / sides.current.setpoint.iae, after / before


def test_a_level_keeps_its_swing_with_a_calmer_outflow():
    peak, movement = level_trial(np.random.default_rng(0))
    assert 0.3 < peak < 1 and movement < 0.2


@pytest.mark.parametrize("trial", [feedforward_trial, cascade_trial])
def test_a_design_gains_what_it_predicts(trial):
    predicted, true = trial(np.random.default_rng(0))
    assert true < 0.7 and predicted == pytest.approx(true, rel=0.2)


def test_a_design_that_does_not_suit_the_loop_is_refused():
    random = np.random.default_rng(0)
    first, second = (Rig().run(random, steps(300, (row, 3))) for row in (50, 200))
    advice = advise(diagnose(first), TuneOptions(), 5.0)
    assert advice.tuning and not advice.averaging and "is for a level" in advice.warnings[-1]
    with pytest.raises(InputError, match="no cascade"):
        advise(faults_of(first), TuneOptions(), inner=faults_of(second))
