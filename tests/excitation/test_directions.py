import numpy as np
import pytest

from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from excitation import Prbs
from excitation.directions import Along, generate_along


def along(**changes):
    keys = {
        "direction": {"L": 1, "V": -0.5},
        "signal": "prbs",
        "length": 7,
        "low": -0.2,
        "high": 0.2,
    }
    return {"weak": validate(Along, keys | changes, "along")}


def test_held_inputs_move_in_step_and_exactly_to_the_sum():
    values = generate_along({}, {"L": 0.1, "V": 3, "F": 1}, along(), 1).values
    assert list(values) == ["L", "V"]
    assert set(zip(values["L"], values["V"], strict=True)) == {(0.3, 2.9), (-0.1, 3.1)}


def test_a_lead_in_extends_an_uncorrelated_test():
    own = {name: Prbs(length=15, low=1, high=3) for name in "LV"}
    schedule = generate_along(own, {}, along(lead_in=15), 1)
    first, extension = np.split(np.array(list(schedule.values.values())) - 2, [15], axis=1)
    assert abs(first[0] @ first[1]) == 1  # the least that two shifted m-sequences can have
    assert extension[1] == pytest.approx(-0.5 * extension[0])
    assert np.abs(extension[0]) == pytest.approx([0.2] * 7)
    assert schedule.base == {"L": 2, "V": 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direction": {"L": 0}}, "direction moves nothing"),
        ({"direction": {"W": 1}}, r"along.weak: W has no level to move about; .*\[hold\]"),
        ({"hold": 1.5}, "^along.weak: hold 1.5s is not a multiple"),
        ({"lenght": 7}, "did you mean 'length'"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        generate_along({}, {"L": 0, "V": 0}, along(**changes), 1)
