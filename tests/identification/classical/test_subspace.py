import json

import numpy as np
import pytest
from scipy import signal

from identification import Model, Record, identify
from tests.identification.plants import covers, switching

SYSTEM = (
    np.array([[0.9, 0, 0], [0, 0.6, 0.4], [0, -0.4, 0.6]]),
    np.array([[0.2, -0.1], [0.5, 0.0], [0.1, 0.6]]),
    np.array([[1.0, 0.5, 0.0], [-0.7, 0.0, 1.0]]),
)
GAINS = (SYSTEM[2] @ np.linalg.solve(np.eye(3) - SYSTEM[0], SYSTEM[1])).ravel()


def two_by_two(seed, noise, count=900):
    random = np.random.default_rng(seed)
    a, b, c = SYSTEM
    u = np.column_stack([switching(random, count, 5), switching(random, count, 5)])
    errors = noise * random.standard_normal((count, 2))
    k = np.array([[0.3, 0], [0, 0.2], [0.1, 0]])
    driven = (a, np.hstack([b, k]), c, np.hstack([np.zeros((2, 2)), np.eye(2)]), 1)
    _, y, _ = signal.dlsim(driven, np.hstack([u, errors]), x0=[5, -3, 2])
    return Record(1, {"a": u[:, 0] + 9, "b": u[:, 1]}, {"x": y[:, 0] + 500, "y": y[:, 1]})


def test_subspace_is_exact_on_exact_data():
    document = identify(two_by_two(0, 0.0), "subspace").to_dict()
    assert document["outputs"][0]["order"] == 3
    assert [c["gain"]["value"] for c in document["channels"]] == pytest.approx(GAINS, abs=1e-4)


def test_subspace_finds_the_order_the_noise_and_honest_gains():
    document = identify(two_by_two(1, 0.2), "subspace").to_dict()
    assert document["outputs"][0]["order"] == 3
    assert all(map(covers, document["channels"], GAINS))
    # A standard deviation from 900 samples is good to 2.4 %.
    assert document["outputs"][1]["noise_sd"] == pytest.approx(0.2, rel=0.08)


@pytest.mark.usefixtures("no_second_opinion")
def test_a_stored_state_space_model_predicts_as_the_fit_did():
    record = two_by_two(1, 0.2)
    document = identify(record, "subspace", order=3).to_dict()
    compared = Model.from_dict(json.loads(json.dumps(document))).compare(record)
    for output in document["outputs"]:
        own = compared[output["name"]]
        assert own.prediction_fit == pytest.approx(output["fit"]["prediction"], abs=0.05)
        assert own.simulation_fit == pytest.approx(output["fit"]["simulation"], abs=0.05)
