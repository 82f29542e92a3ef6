import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from bumptest_common import InputError
from identification import Model, Record, identify
from tests.identification.plants import lag, record_1b, siso, switching

pytestmark = pytest.mark.usefixtures("no_second_opinion")


@pytest.fixture(scope="module")
def model():
    return identify(record_1b(0), "ml", order=2)


@pytest.fixture(scope="module")
def exact():
    u = switching(np.random.default_rng(0), 300, 8)
    return identify(siso(u + 10, 50 + lag(u, 2, 5, nk=3), dt=4), "ls", orders="na=1,nb=1,nk=3")


def test_responses_are_those_of_the_polynomials(model):
    polynomials = model.coefficients[0]["polynomials"]
    b, a = polynomials["B"]["u"], polynomials["A"]
    step = model.channel().step_response()
    assert step.value == pytest.approx(lfilter(b, a, np.ones(len(step.at))))
    assert (step.low[1:] < step.value[1:]).all() and step.at[1] == 96
    size, phase = model.channel("u", "y").frequency_response()
    _, expected = freqz(b, a, size.at * 96)
    assert size.value * np.exp(1j * np.radians(phase.value)) == pytest.approx(expected)


def test_simulation_is_in_engineering_units_from_rest_at_the_first_input(exact):
    u = np.r_[np.full(10, 12.0), np.full(60, 7.0)]
    assert exact.simulate({"u": u})["y"] == pytest.approx(54 + lag(u - 12, 2, 5, nk=3), abs=1e-5)
    assert exact.simulate({"u": u}, before={"u": 10})["y"][0] == pytest.approx(50, abs=1e-5)
    gapped = np.where(np.arange(70) % 7 == 6, np.nan, u)
    assert exact.simulate({"u": gapped})["y"] == pytest.approx(exact.simulate({"u": u})["y"])


@pytest.mark.parametrize("dt", [1, 12])
def test_another_interval(exact, dt):
    u = 10.0 + (np.arange(240 // dt) * dt >= 24)
    truth = 50 + 2 * -np.expm1(-np.maximum(np.arange(len(u)) * dt - 32, 0) / 20)
    # Between its own samples a discrete model is interpolated: h²/8 of the curvature.
    assert exact.simulate({"u": u}, dt)["y"] == pytest.approx(truth, abs=0.011)
    compared = exact.compare(siso(u, truth, dt))["y"]
    assert compared.simulation_fit > 99 and compared.prediction_fit is None


def test_simulation_and_prediction_are_told_apart(model):
    other = record_1b(1)
    compared = model.compare(other)["y"]
    # A standard deviation from 315 samples is good to 4 %.
    assert np.std(compared.measured - model.predict(other)["y"]) == pytest.approx(12.49, rel=0.1)
    assert np.std(compared.measured - compared.simulated) > 18
    assert compared.prediction_fit > compared.simulation_fit


@pytest.mark.parametrize("method", ["ml", "gls", "oe", "bj", "process", "correlation", "subspace"])
def test_a_model_read_back_fits_its_record_as_it_said(method, tmp_path):
    record = record_1b(2)
    original = identify(record, method, order=20 if method == "correlation" else 2)
    (path := tmp_path / "model.json").write_text(json.dumps(original.to_dict()), encoding="utf-16")
    restored = Model.load(path)
    assert restored.to_dict() == original.to_dict()
    compared, fit = restored.compare(record)["y"], original.to_dict()["outputs"][0]["fit"]
    assert compared.simulation_fit == pytest.approx(fit["simulation"], abs=0.3)
    assert compared.prediction_fit == pytest.approx(fit["prediction"], abs=0.3)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(format=2), "upgrade bumptest"),
        (lambda d: d.pop("format"), "no bumptest model"),
        (lambda d: d.update(dt=0), "damaged: dt"),
        (lambda d: d["channels"].clear(), "one channel for each"),
        (lambda d: d["channels"][0]["numerator"].pop(), "covariance should be"),
        (lambda d: d["outputs"][0].update(offset="high"), "offset"),
        (lambda d: d["channels"][0]["gain"].update(value=-26.0), "gain.value of u → y disagrees"),
        (lambda d: d["channels"][0]["gain"].update(high=-90.0), "gain interval of"),
        (lambda d: d["channels"][0]["time_constants_s"].reverse(), "time_constants_s of"),
        (lambda d: d["channels"][0]["fopdt"].update(gain=1.0), "fopdt of"),
        (lambda d: d["channels"][0].update(dead_time_s=500.0), "settling_time_s of"),
        (lambda d: d["channels"][0].update(absent=True), "absent of"),
    ],
)
def test_a_damaged_document_is_refused(model, damage, message):
    damage(document := model.to_dict())
    with pytest.raises(InputError, match=message):
        Model.from_dict(document)


def test_an_edit_makes_a_new_model_in_which_all_figures_follow(model):
    channel = model.channel()
    with pytest.raises(ValueError, match="frozen"):
        model.result.channels[0].gain.value = 1.0
    with pytest.raises(ValueError, match="read-only"):
        channel.numerator[1] = 1.0
    doubled = replace(channel, numerator=2 * channel.numerator)
    edited = Model.of(model.plant.model_copy(update={"channels": [doubled]}))
    for each in (edited, Model.from_dict(edited.to_dict())):
        system = each.to_scipy()
        exported = system.C @ np.linalg.solve(np.eye(2) - system.A, system.B) + system.D
        assert [exported.item(), each.table()["gain"][0]] == pytest.approx([2 * channel.gain] * 2)


def test_keys_of_a_later_release_pass_through(model):
    document = model.to_dict()
    for entry in (document, document["outputs"][0], document["channels"][0]):
        entry["later"] = {"key": [1]}
    assert Model.from_dict(document).to_dict() == document


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "armax"}, "armax is called 'ml' here"),
        ({"method": "proces"}, "did you mean 'process'"),
        ({"method": "ml", "ordre": 2}, "did you mean 'order'"),
        ({"method": "ls", "process": "P1D"}, "ls takes no process"),
        ({"method": "ml", "order": 0}, "order"),
        ({"method": "ml", "order": 10**6}, "limit of 30"),
        ({"method": "ls", "orders": "na=2,nc=2"}, "ls has no order 'nc'"),
        ({"method": "ml", "orders": "na:2"}, "cannot read 'na:2'"),
        ({"method": "ml", "orders": "na=2,nk=1/2"}, "2 numbers for 1 input"),
        ({"method": "ml", "orders": "na=2,nk=400"}, "too few"),
        ({"method": "ml", "order": 2, "fix": ["a3"]}, "no coefficient 'a3'"),
        ({"method": "process", "process": "P1Z"}, "no process model"),
        ({"exclude": ["5h..1h"]}, "ends before it starts"),
        ({"exclude": ["50h..60h"]}, "holds no sample"),
        ({"exclude": [".."]}, "no 6 good rows"),
        ({"before": {"v": 1}}, "unknown input 'v'"),
        ({"decimate": 100}, "too few samples"),
    ],
)
def test_bad_settings_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        identify(record_1b(0), **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: siso([1, 2], [1, 2, 3]), "u has 2, y has 3"),
        (lambda: siso([[1, 2]], [1, 2]), "shape"),
        (lambda: siso(["a"], [1]), "real numbers"),
        (lambda: siso([1], [1], dt=0), "above zero"),
        (lambda: Record(1, [1, 2], {}), "must map names"),
        (lambda: Record(1, {"u": [1]}, {"u": [1]}), "both an input and an output"),
        (
            lambda: Record.join([siso([1], [1]), siso([1], [1], dt=2)]),
            "sample times of 1 s and 2 s",
        ),
        (lambda: identify(siso([], [])), "0 samples"),
        (lambda: identify(siso(np.arange(50), np.ones(50))), "output y never moves"),
        (lambda: identify(siso(np.arange(50), np.full(50, np.nan))), "good rows"),
    ],
)
def test_bad_records_name_their_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"order": 2}, "ml"),
        ({"orders": "na=2,nb=2"}, "ls"),
        ({"orders": "na=2,nb=2,nc=2"}, "ml"),
        ({"orders": "nb=2,nf=2"}, "oe"),
        ({"orders": "nb=2,nf=2,nc=1,nd=1"}, "bj"),
        ({"process": "P1D"}, "process"),
    ],
)
def test_a_structure_without_a_method_implies_its_own(options, method):
    found = identify(record_1b(0), **options).to_dict()
    assert found == identify(record_1b(0), method, **options).to_dict()


def test_auto_keeps_to_a_given_delay():
    found = identify(record_1b(0), orders="nk=3").to_dict()
    assert found["method"] == "auto" and 2 <= found["channels"][0]["dead_time_s"] / 96 < 3
