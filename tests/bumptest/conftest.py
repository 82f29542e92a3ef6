import pytest

from bumptest.main import run


@pytest.fixture
def cli(capsys):
    """Run a command. Give its exit status, its standard output and its standard error."""
    return lambda *arguments: (run(list(map(str, arguments))), *capsys.readouterr())


@pytest.fixture
def call(cli):
    """Run a command that must end with `status`. Give its output, or its error if it fails."""

    def call(*arguments, status=0):
        ended, out, err = cli(*arguments)
        assert ended == status, err
        return err if status else out

    return call
