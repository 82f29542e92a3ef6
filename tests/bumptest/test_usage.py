"""A slip on the command line gets a line or two that name it, and exit status 2."""

import errno
import sys
from types import SimpleNamespace

import pytest

from bumptest.main import run
from identification import Model
from tests.bumptest.files import plant_file


def test_with_no_arguments_the_commands_are_listed(call):
    assert call() == call("--help")


@pytest.mark.parametrize(
    ("arguments", "cause", "command"),
    [
        (["identfy"], "identfy", "bumptest"),
        (["runs", "--jsno"], "--json", "bumptest runs"),
        (["predict"], "Missing argument", "bumptest predict"),
        (["serve", "--port", "http"], "'--port'", "bumptest serve"),
    ],
)
def test_a_wrong_command_line(call, arguments, cause, command):
    first, second = call(*arguments, status=2).splitlines()
    assert cause in first and f"`{command} --help`" in second


def test_columns_listed_with_commas(call, tmp_path):
    source = plant_file(tmp_path / "a.csv", 0)
    assert "its own -u or -y" in call("identify", source, "-u", "u,y", "-y", "y", status=2)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('[connections.plc]\nprotocol = "modbus-tcp"', "try bumptest check"),
        ('[[experiments]]\nplant = "six-plate"', "try bumptest campaign"),
        ("plant = \u201csix-plate\u201d", "left double quotation mark"),
    ],
)
def test_a_file_that_is_no_experiment(call, tmp_path, text, remedy):
    (path := tmp_path / "test.toml").write_text(text, "utf-8")
    assert remedy in call("run", path, status=2)


def test_the_model_is_saved_even_if_nothing_reads_the_output(tmp_path, monkeypatch):
    def closed(_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    source, saved = plant_file(tmp_path / "a.csv", 0), tmp_path / "model.json"
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(write=closed, flush=lambda: None))
        patch.setattr(sys, "stderr", sys.stderr)
        status = run(["identify", str(source), "-uu", "-yy", "--order=1", f"--save={saved}"])
    assert status == 1 and Model.load(saved).inputs == ["u"]
