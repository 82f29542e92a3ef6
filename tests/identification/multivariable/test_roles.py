import json

import numpy as np
import pytest

from bumptest.main import run
from bumptest_common.errors import InputError
from experiments import Workbench
from identification import Model, Record, identify
from tests.identification.multivariable import drum


def test_the_rga_covers_the_mvs_and_the_level():
    array = drum.fitted().plant.directions.relative_gains
    truth = 1 / (1 - (0.8 * -0.02) / (2 * -0.05))
    assert np.shape(array.value) == (2, 2)
    assert array.low[0][0] < truth < array.high[0][0] < array.low[0][0] + 0.1


def test_a_dv_is_kept_in_the_file_and_never_tuned():
    document = drum.fitted().to_dict()
    assert document["format"] == 1.1
    loops = Model.from_dict(document).tune(output="T")["loops"]
    assert [loop["refusal_code"] for loop in loops] == [None, None, "disturbance"]
    assert loops[0]["relative_gain"] == pytest.approx(1.19, abs=0.05)
    del document["inputs"][2]["role"]
    with pytest.raises(InputError, match="should cover each output and MV"):
        Model.from_dict(document)


def test_no_remedy_moves_a_dv():
    whole = drum.record()
    u = {"steam": whole.inputs["steam"], "feed": whole.inputs["steam"] + 0.3 * whole.inputs["feed"]}
    model = identify(Record(1, u, {"T": whole.outputs["T"]}), "ls", order=1, disturbances=["feed"])
    remedies = {f.input: f.remedy for f in model.plant.findings if f.code == "inputs-correlated"}
    assert remedies["steam"].startswith("Move") and remedies["feed"].startswith("It is a DV")


def test_the_flag_adds_the_input(tmp_path, capsys):
    columns = drum.record().inputs | drum.record().outputs
    rows = np.transpose([*columns.values()])
    np.savetxt(
        path := tmp_path / "t.csv", rows, delimiter=",", header=",".join(columns), comments=""
    )
    flags = "--dt 1s -u steam -d FEED -y T --method ls --order 1 --json"
    assert run(["identify", str(path), *flags.split()]) == 0
    inputs = json.loads(capsys.readouterr().out)["inputs"]
    assert [(u["name"], u.get("role")) for u in inputs] == [("steam", None), ("feed", "DV")]


def test_a_plant_file_names_its_dvs(home):
    with Workbench() as bench:
        moves = {"reflux": {"signal": "prbs", "length": 63, "low": 3, "high": 5}}
        number = bench.run({"plant": "six-plate", "interval": "96s", "excite": moves})["id"]
        text = bench.store.database.run(number).plant_text
        marked = text.replace("[outputs.T6]", '[outputs.T6]\nrole = "DV"')
        bench.store.database.amend(number, plant_text=marked)
        entry = {"inputs": ["reflux", "T6"], "outputs": ["top_composition"], "order": 1}
        fit = bench.run_identification(bench.create_identification(number, entry)["id"])
    assert Model.from_dict(fit).plant.dvs == ["T6"]
    assert not any("a controller is taken" in text for text in fit["result"]["warnings"])
