import json
import math
import re
import shutil
import subprocess
import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from bumptest.main import run
from bumptest_common.errors import BumptestError, InputError, NotFoundError
from daq.plant import parse_plant
from experiments import Workbench
from experiments.specification.plants import plant_in
from identification import Record, identify
from identification.model.curved import Curved
from identification.model.curves import STRAIGHT, Curve, Lags
from identification.model.schema import ModelPolynomials
from identification.model.simulation import simulate
from sim_plant.serving import serve_modbus_tcp
from sim_plant.supplied.twin_file import Source, TwinFile
from tests.experiments.loops import model_of
from tests.needs import absent

EXAMPLES = Path(__file__).parents[3] / "examples" / "twins"
FMI = {
    2: """<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="1">
<CoSimulation modelIdentifier="lag"/><ModelVariables>
<ScalarVariable name="valve.u" valueReference="0" causality="input"><Real start="0"/>
</ScalarVariable>
<ScalarVariable name="y" valueReference="1" causality="output"><Real/></ScalarVariable>
<ScalarVariable name="gain" valueReference="2" causality="parameter" variability="fixed">
<Real start="1"/></ScalarVariable></ModelVariables>
<ModelStructure><Outputs><Unknown index="2"/></Outputs>
<InitialUnknowns><Unknown index="2"/></InitialUnknowns></ModelStructure></fmiModelDescription>""",
    3: """<fmiModelDescription fmiVersion="3.0" modelName="lag" instantiationToken="1">
<CoSimulation modelIdentifier="lag"/><ModelVariables>
<Float64 name="time" valueReference="9" causality="independent"/>
<Float64 name="valve.u" valueReference="0" causality="input" start="0"/>
<Float64 name="y" valueReference="1" causality="output"/>
<Float64 name="gain" valueReference="2" causality="parameter" variability="fixed" start="1"/>
</ModelVariables><ModelStructure><Output valueReference="1"/><InitialUnknown valueReference="1"/>
</ModelStructure></fmiModelDescription>""",
}
FMU_FILE = """[simulator]
fmu = "lag.fmu"
parameters = { gain = 2.5 }
[inputs.u]
variable = "valve.u"
min = 0
max = 100
start = 40
[outputs.y]
noise = 0.05
"""


@pytest.fixture(scope="module")
def library(program, tmp_path_factory):
    """Each function of the standard that lag.c leaves out answers with an error."""
    if find_spec("fmpy") is None:
        absent("FMPy is not installed")
    headers = Path(find_spec("fmpy").origin).parent.glob("c-code/fmi[23]Functions.h")
    text = "".join(header.read_text(encoding="utf-8") for header in headers)
    names, folder = set(re.findall(r"FullName\((fmi\w+)\)", text)), tmp_path_factory.mktemp("fmu")
    unused = (f"__attribute__((weak)) int {name}(void) {{ return 3; }}\n" for name in names)
    (folder / "unused.c").write_text("".join(unused))
    sources, path = (Path(__file__).with_name("lag.c"), folder / "unused.c"), folder / "lag.so"
    subprocess.run([program("cc"), "-shared", "-fPIC", "-o", path, *sources, "-lm"], check=True)
    return path


def fmu_twin_file(folder, library, version=2):
    import fmpy

    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(folder / "lag.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", FMI[version])
        archive.write(library, f"binaries/{platform}/lag{fmpy.sharedLibraryExtension}")
    (folder / "lag.toml").write_text(FMU_FILE)
    return folder / "lag.toml"


@pytest.fixture(scope="module")
def fitted():
    """Of a gain of -1.5, a lag of 20 s and a dead time of 4 s, sampled every 2 s."""
    u = np.repeat([0, 1, -1, 1, 0, -1.0], 40)
    kept, noise = math.exp(-0.1), 0.02 * np.random.default_rng(0).standard_normal(len(u))
    y = lfilter([0, 0, 0, -1.5 * (1 - kept)], [1, -kept], u) + noise
    return identify(Record(2, {"u": 40 + u}, {"y": 70 + y}))


def twin_of(model, seed=0, noise=0.0, **source):
    return TwinFile(simulator=Source(model="", **source)).of_model("model", model)(seed, noise)


def driven(twin, u, dt):
    readings = []
    for tick, value in enumerate(u):
        twin.advance_to(tick * dt)
        readings += twin.measure().values()
        twin.input_values[twin.inputs[0].name] = value
    return np.array(readings)


@pytest.mark.parametrize("kind", ["model", "python", "fmu"])
def test_each_kind_goes_through_bump_over_modbus_and_gives_back_its_gain(
    kind, request, tmp_path, capsys
):
    u, y, budget = "u", "y", "10min"
    if kind == "model":
        path, gain = tmp_path / "last year.json", -1.5
        path.write_text(json.dumps(request.getfixturevalue("fitted").to_dict()))
    elif kind == "python":
        path, gain = EXAMPLES / "heater.toml", 1 / (4.18 * 0.25)
        u, y, budget = "power", "temperature", "1h"
    else:
        path, gain = fmu_twin_file(tmp_path, request.getfixturevalue("library")), 2.5
    flags = ["-u", u, "-y", y, "--move", "4", "--budget", budget, "--goal", "B", "--json"]
    flags += ["--interval", "40s" if kind == "python" else "8s"]
    (twin := plant_in(path).twin_class()).measure()
    with serve_modbus_tcp(twin, "127.0.0.1") as served:
        text = re.sub('guard_interval = ".*"', 'guard_interval = "1min"', served.plant_text)
        (tmp_path / "served.toml").write_text(text, encoding="utf-8")
        assert run(["bump", str(tmp_path / "served.toml"), *flags]) == 0
    ended = json.loads(capsys.readouterr().out)
    assert ended["steering"]["goal_met"]
    # Grade B allows 25 %, and the moves are over 30 times the noise.
    assert ended["models"][0]["channels"][0]["gain"]["value"] == pytest.approx(gain, rel=0.1)


def curved(model):
    (channel,), (output,) = model.channels, model.outputs
    bent = Curve(np.array([38.0, 42.0]), np.array([0.5, 2.0]))
    lags = Lags(np.array([-0.1 + 0j]), np.array([2.0 + 0j]), 3.0, 0.2, 0.0)
    curves = Curved([channel], [float(bent(40))], [bent], [lags], STRAIGHT, [40.0]).to_curves()
    return model.model_copy(update={"outputs": [output.model_copy(update={"curves": curves})]})


@pytest.mark.parametrize(
    "model",
    [
        model_of([-8, 2], [15, 11.5, 1], 3.4),
        model_of([0.1], [5, 1, 0], 2.0),
        curved(model_of([2], [10, 1], 3.0)),
    ],
    ids=["inverse response", "level", "curves"],
)
def test_a_model_twin_agrees_with_the_simulator_long_after_its_memory_has_filled(model):
    u = 40 + np.repeat([0, *np.random.default_rng(1).uniform(-2, 2, 39)], 30)
    record = Record(1, {"valve": u}, {"level": u}, before={"valve": 40})
    expected = simulate(model, record)["level"]
    # Changing lags are integrated on the twin's finer steps. The rest is exact but for its memory.
    tolerance = 5e-3 if model.outputs[0].curves else 1e-4
    assert driven(twin_of(model), u, 1) == pytest.approx(expected, abs=tolerance * np.ptp(expected))


def test_a_model_twin_follows_the_continuous_response_at_any_interval():
    times = 0.37 * np.arange(100)
    step = 2 * -np.expm1(-(times - 3).clip(0) / 10)
    twin = twin_of(model_of([2], [10, 1], 3.0))
    # A reading is up to one step old, in which the output rises by 0.2 a second at most.
    assert driven(twin, [41.0] * 100, 0.37) == pytest.approx(50 + step, abs=0.2 * twin.step_s)


def test_a_model_twins_noise_has_the_models_innovations():
    model, c, d = model_of([2], [10, 1]), [1, -0.7], [1, -1.2, 0.25]
    stored = {"noise_sd": 0.3, "noise_model": ModelPolynomials(C=c, D=d)}
    model = model.model_copy(update={"outputs": [model.outputs[0].model_copy(update=stored)]})
    errors = lfilter(d, c, driven(twin_of(model, 4, 1.0), [40.0] * 4000, 1) - 50)
    # Three standard errors of each, from 4,000 samples.
    assert errors.std() == pytest.approx(0.3, rel=0.035)
    assert max(abs(np.corrcoef(errors[k:], errors[:-k])[0, 1]) for k in (1, 2, 5)) < 0.05


def test_likely_plants_are_fixed_by_their_number_and_spread_as_the_interval_does(fitted):
    def gain(likely):
        return driven(twin_of(fitted.plant, likely=likely), [41.0] * 2, 400) @ [-1, 1]

    gains, interval = list(map(gain, range(40))), fitted.plant.channels[0].gain_interval
    assert gain(7) == gains[7]
    assert sum(interval.low <= each <= interval.high for each in gains) >= 35
    assert np.ptp(gains) > 0.7 * (interval.high - interval.low)


def test_an_installed_twin_is_found_by_name_and_a_request_cannot_name_a_file(
    fitted, tmp_path, capsys
):
    (model := tmp_path / "reactor.json").write_text(json.dumps(fitted.to_dict()))
    assert plant_in(model).name == "reactor.json"
    assert run(["plants", "add", str(model), "--name", "spare"]) == 0
    step = {"signal": "staircase", "levels": [41.0, 40.0], "hold": 200, "lead_in": 0}
    test = {"plant": "spare", "interval": 10, "excite": {"u": step}, "twin": {"noise": 0}}
    with Workbench() as bench:
        assert bench.plant_files.describe("spare", None).kind == "twin"
        columns, _ = bench.export(bench.run(test)["id"])
        assert columns["y"][19] - columns["y"][0] == pytest.approx(-1.5, rel=0.02)
        for path in (model, EXAMPLES / "heater.toml"):
            with pytest.raises(NotFoundError, match="unknown plant"):
                bench.run(test | {"plant": str(path)})
    # As the text of a worker's plant, or of a stored run, is read.
    with pytest.raises(InputError, match="unknown key 'simulator'"):
        parse_plant((EXAMPLES / "heater.toml").read_text(encoding="utf-8"), "heater")


def test_an_fmu_of_fmi_3_runs_and_its_crash_ends_only_its_own_process(tmp_path, library):
    twin = plant_in(fmu_twin_file(tmp_path, library, 3)).twin_class(noise=0)
    assert driven(twin, [42.0, 95.0], 20) == pytest.approx([100, 100 + 5 * (1 - 1 / math.e)])
    with pytest.raises(BumptestError, match=r"twin lag: lag\.fmu crashed"):
        twin.advance_to(21)
    twin.advance_to(22)
    assert math.isnan(twin.measure()["y"])


def test_an_error_in_a_users_class_fails_the_run_and_is_named_with_its_line(tmp_path):
    shutil.copy(EXAMPLES / "heater.toml", tmp_path)
    code = (EXAMPLES / "heater.py").read_text(encoding="utf-8")
    code = code.replace('inputs["power"]', 'math.sqrt(11 - inputs["power"]) * 10')
    (tmp_path / "heater.py").write_text(code, encoding="utf-8")
    test = 'plant = "heater.toml"\ninterval = 5\nduration = 100\nhold = { power = 12 }'
    (tmp_path / "test.toml").write_text(test)
    with Workbench() as bench:
        ended = bench.run(tmp_path / "test.toml")
    assert ended["status"] == "failed"
    assert "heater.py, line 14: ValueError" in ended["reason"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("heater.py:", "heatr.py:", "there is no file .*heatr.py"),
        ("step =", 'fmu = "a.fmu"\nstep =', "give one of"),
        ("step =", "likely = 1\nstep =", "likely does not go with python"),
        (":Heater", "", "as FILE.py:Class"),
        ("start = 10.0", "", "inputs.power: give min, max and start"),
        ("start = 10.0", "start = 50", "start 50 is outside min 0 to max 40"),
        ("noise =", "nois =", "did you mean 'noise'"),
        (":Heater", ":Heatr", "did you mean 'Heater'"),
    ],
)
def test_a_bad_twin_file_is_refused_with_its_cause(tmp_path, old, new, message):
    shutil.copy(EXAMPLES / "heater.py", tmp_path)
    text = (EXAMPLES / "heater.toml").read_text(encoding="utf-8")
    (tmp_path / "bad.toml").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        plant_in(tmp_path / "bad.toml").twin_class().measure()


def test_an_unstable_model_is_no_twin():
    with pytest.raises(InputError, match="is unstable"):
        twin_of(model_of([1], [10, -1]))
