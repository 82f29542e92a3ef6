import json
import re

import numpy as np
import pytest

from tests.bumptest.files import plant_file
from tests.identification.plants import noisy, only

FURNACE = ["-u", "InputGasRate", "-y", "CO2", "--dt", "9s"]


@pytest.fixture
def fit(call):
    return lambda *arguments: json.loads(call("identify", *arguments, "--json"))


def test_the_gas_furnace_by_maximum_likelihood(fit, data):
    orders = ["--method", "ml", "--orders", "na=2,nb=2,nc=2,nk=3"]
    output, channel = only(fit(data / "plants/gas-furnace.csv", *FURNACE, *orders))
    assert channel["gain"]["value"] == pytest.approx(-3.18, rel=0.005)
    assert output["polynomials"]["A"] == pytest.approx([1, -1.24, 0.43], abs=0.01)


def test_the_gas_furnace_by_box_jenkins(fit, data):
    orders = ["--method", "bj", "--orders", "nb=3,nf=2,nc=0,nd=2,nk=3"]
    output, channel = only(fit(data / "plants/gas-furnace.csv", *FURNACE, *orders))
    # The reference is printed to two decimals.
    polynomials = output["polynomials"]
    assert polynomials["B"]["InputGasRate"] == pytest.approx(
        [0, 0, 0, -0.53, -0.37, -0.51], abs=0.01
    )
    assert polynomials["F"]["InputGasRate"] == pytest.approx([1, -0.57, 0.01], abs=0.01)
    assert polynomials["D"] == pytest.approx([1, -1.53, 0.63], abs=0.01)
    assert (channel["gain"]["value"], output["noise_sd"]) == pytest.approx((-3.16, 0.24), abs=0.01)


@pytest.mark.parametrize("method", ["auto", "process"])
@pytest.mark.parametrize(
    ("arguments", "gain", "lag_s"),
    [
        ("tclab-step.csv -u Q1 -y T1", 0.695, 141.4),
        ("tclab-step-not-recorded.csv -u Q1 -y T1 --before Q1=0", 0.652, 154),
        ("tank-level-step.mat -u PumpeRechts -y NiveauTank2 --time Zeit", 5.83, 101),
    ],
)
@pytest.mark.usefixtures("no_second_opinion")
def test_measured_steps(fit, data, method, arguments, gain, lag_s):
    name, *flags = arguments.split()
    _, channel = only(fit(data / "plants" / name, *flags, "--method", method))
    assert channel["gain"]["value"] == pytest.approx(gain, rel=0.03)
    assert channel["time_constants_s"][0] == pytest.approx(lag_s, rel=0.1)


def test_a_step_that_was_not_recorded_is_refused(call, data):
    path = data / "plants/tclab-step-not-recorded.csv"
    error = call("identify", path, "-u", "Q1", "-y", "T1", status=2)
    assert "Q1 never moves" in error and error.count("\n") == 1


def test_a_poor_record_is_called_poor(fit, data):
    flags = [word for column in "23456" for word in ("-u", column)]
    document = fit(
        data / "plants/power-plant.dat", *flags, "-y", "7", "--dt", "1228.8s", "--method", "ml"
    )
    assert "A" not in {channel["grade"] for channel in document["channels"]}
    assert document["warnings"]


def test_the_verdict_is_in_words(call, tmp_path):
    text = call("identify", plant_file(tmp_path / "a.csv", 0), "-u", "u", "-y", "Y")
    assert "u → y: grade A" in text and "Raising u by 1 raises y by 2" in text
    assert "in simulation" in text and "candidate" in text


@pytest.mark.usefixtures("no_second_opinion")
def test_files_with_jitter_are_fitted_together_and_validated(fit, tmp_path):
    files = [plant_file(tmp_path / f"{n}.csv", n, jitter=0.1) for n in range(3)]
    changed = plant_file(tmp_path / "changed.csv", 3, gain=4)
    checks = ["--validate", files[2], "--validate", changed]
    document = fit(*files[:2], "-u", "u", "-y", "y", "--method", "process", *checks)
    same, other = document["outputs"][0]["validation"]
    assert document["samples"] == 600 and same["simulation"] > 95 > 60 > other["simulation"]
    assert [w for w in document["warnings"] if "much worse" in w] == [document["warnings"][-1]]
    assert "changed.csv" in document["warnings"][-1]


def test_an_imported_file_gives_the_same_model_and_stores_it(call, fit, tmp_path):
    source = plant_file(tmp_path / "a.csv", 0)
    flags = ["-u", "u", "-y", "y", "--method", "ml", "--order", "2"]
    number = json.loads(call("import", source, "--json"))["id"]
    assert fit(number, *flags)["channels"] == fit(source, *flags)["channels"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-y", "yy"], "did you mean 'y'"),
        (["-y", "u"], "chosen twice"),
        (["-y", "y", "--before", "u=low"], "--before: cannot read"),
        (["-y", "y", "--method", "ml", "--orders", "nx=2"], "no order 'nx'"),
        (["-y", "y", "--save", "a.csv"], "would overwrite"),
        (["-y", "y", "--save", "absent/model.json"], "there is no folder absent"),
        (["-y", "y", "--scale", "5"], "--scale: cannot read '5'"),
        (["-y", "y", "--before", "1", "--before", "u=2"], "u is given twice"),
        (["-y", "y", "--transform", "log"], "--transform: cannot use 'log'; write each once"),
        (["-y", "y", "--sign", "up"], "sign.u:y: should be '+' or '-'"),
        (["-y", "y", "--scale", "w=1"], "scale: unknown signal 'w'"),
        (["-y", "y", "--method", "ml", "--zeros", "0"], "ml takes no zeros"),
    ],
)
def test_mistakes_get_a_short_error(call, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    error = call("identify", plant_file(tmp_path / "a.csv", 0), "-u", "u", *flags, status=2)
    assert message in error and error.count("\n") <= 2


def test_a_setting_may_spell_a_tag_as_the_fit_does(fit, tmp_path):
    flags = ["-u", "U", "-y", "Y", "--order", "2", "--scale", "U=2", "--fix", "c2, c1"]
    settings = fit(plant_file(tmp_path / "a.csv", 0), *flags)["settings"]
    assert settings == {"method": "ml", "order": 2, "fix": ["c2", "c1"], "scale": {"u": 2}}


def test_a_unit_is_printed_as_a_matrix_with_what_was_stated(call, tmp_path):
    u, w = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], (2, 20)), 8, axis=1)
    outputs = [noisy(u, gain, 4, seed=gain) for gain in (2, 3, 4, 5)]
    np.savetxt(
        path := tmp_path / "unit.csv",
        np.transpose([u, w, *outputs]),
        delimiter=",",
        header="u,w,a,b,c,d",
        comments="",
    )
    flags = [flag for name in "abcd" for flag in ("-y", name, "--absent", f"w:{name}")]
    text = call("identify", path, "--dt", "1s", "-u", "u", "-u", "w", "--sign", "u:a=+", *flags)
    assert re.search(r"\n  a +A (2|1\.99|2\.01) +·\n", text) and "w → a" not in text
