import ast
import json
import pickle
import re
from dataclasses import asdict
from pathlib import Path

import pytest

from bumptest_common.errors import InputError
from bumptest_common.messages import (
    Mention,
    Message,
    located,
    read_with_parts,
    with_parts,
    without_source,
)
from bumptest_common.schema import validate
from experiments.service.jobs.errors import packed, unpacked
from identification.data.settings import Settings

ROOT = Path(__file__).parents[2]
UNIT = Mention("time_unit", "--time-unit")
ADVICE = Message("give {time_unit} min")


def test_a_message_is_the_command_lines_sentence_and_its_values_mention_nothing():
    said = Message("{!r} is {:.2f}; {}", "--dt {dt}", 1 / 3, InputError(ADVICE))
    assert said == "'--dt {dt}' is 0.33; give --time-unit min"
    assert said.parts == ("'--dt {dt}' is 0.33; give ", UNIT, " min")


def test_an_error_keeps_its_parts_on_the_way_from_another_process():
    def fail():
        raise InputError(ADVICE)

    with pytest.raises(InputError) as caught:
        unpacked(json.loads(json.dumps(packed(fail))))
    assert str(pickle.loads(pickle.dumps(caught.value))).parts == ADVICE.parts


def test_parts_are_stored_only_beside_a_sentence_that_mentions_something():
    assert with_parts("warnings", ["plain"]) == {"warnings": ["plain"]}
    assert with_parts("error", None) == {"error": None}
    stored = json.loads(json.dumps(with_parts("warnings", ["plain", ADVICE])))
    assert stored["warnings_parts"] == [None, ["give ", asdict(UNIT), " min"]]
    plain, advice = read_with_parts(stored, "warnings")
    assert (plain, advice.parts) == ("plain", ADVICE.parts)


def test_a_schemas_error_mentions_its_source_and_its_settings():
    with pytest.raises(InputError, match=r"^entry: .* goes with --method") as caught:
        validate(Settings, {"method": "ls", "zeros": 1}, "entry")
    problem = without_source(caught.value)
    assert problem.startswith("the method ls") and Mention("method", "--method") in problem.parts
    assert without_source(InputError("a: b")) == "a: b" == located("a", "b")


def test_no_sentence_that_the_console_can_show_spells_a_flag_out():
    files = [*ROOT.glob("storage/files/**/*.py"), *ROOT.glob("identification/**/*.py")]
    spelt = set()
    for file in (own for own in files if b"--" in own.read_bytes().replace(b"---", b"")):
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
        flags = re.findall(r"(?:^|\s)(--[a-z-]+[a-z])", "\n".join(map(str, texts)))
        spelt |= {(file.name, flag) for flag in flags}
    # Only the command line opens a model file, which is what `--save` is about.
    assert {own for own in spelt if own[1] != "--save"} == {("findings.py", "--no")}
